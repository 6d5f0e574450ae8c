#cloud-config
# Makes a host a meshtime node at its first boot. The image must hold the package as /meshtime.deb.
# Put the code from `meshtimectl setup --make-code` in the place of JOIN_CODE, and keep this file secret.

packages: [chrony]

write_files:
  - path: /run/meshtime-code
    permissions: "0600"
    content: JOIN_CODE

runcmd:
  - dpkg --install /meshtime.deb
  # Exit code 1 means that the node is set up, and has not met another yet.
  - meshtimectl setup --yes --no-anchor --interface wlan0 --timeout 0 --join /run/meshtime-code || test $? = 1
  - rm /run/meshtime-code
