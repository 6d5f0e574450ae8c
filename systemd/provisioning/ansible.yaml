# Makes a host that has the package a meshtime node. Keep the code from `meshtimectl setup --make-code`
# in a vault, as `meshtime_join_code`. A second run changes nothing.

- name: Join the meshtime network
  become: true
  ansible.builtin.command:
    cmd: meshtimectl setup --json --yes --no-anchor --interface wlan0 --timeout 0 --join
    stdin: "{{ meshtime_join_code }}"
  register: meshtime
  # The log would otherwise hold the code.
  no_log: true
  # Exit code 1 means that the node is set up, and has not met another yet.
  failed_when: meshtime.rc not in [0, 1]
  changed_when: meshtime.rc in [0, 1] and (meshtime.stdout | from_json).changes | length > 0
