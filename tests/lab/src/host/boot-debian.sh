# Unpacks a Debian system into memory and hands the guest to its systemd, which runs the job.
set -e
mkdir /debian
mount -t tmpfs -o mode=755,size=90% debian /debian
tar -x -f /debian.tar -C /debian
rm /debian.tar

# The lab's own programs stay off the path, which is the package's.
mkdir -p /debian/opt/lab /debian/out /debian/host/out /debian/modules
cp /usr/local/bin/meshtime* /debian/opt/lab
[ ! -d /opt ] || cp -r /opt /debian
cp /job /run-job /package.deb /debian
cp /modules/at-boot /modules/9pnet_virtio.ko /modules/*_hwsim.ko /debian/modules
cp /bin/busybox /debian/opt/lab

# As on a host with no battery. systemd would otherwise move the clock to the date of its build.
date -s @86400 > /dev/null
touch -d @1 /debian/usr/lib/clock-epoch

cat > /debian/etc/systemd/system/lab.service <<UNIT
[Unit]
After=multi-user.target
Requires=multi-user.target

[Service]
ExecStart=/bin/sh /run-job
UNIT
# Nobody logs in, and the console is for the job's messages.
ln -s /dev/null /debian/etc/systemd/system/serial-getty@ttyS0.service
# The one job that needs a profile loads it. Compiling them all would slow every boot.
ln -s /dev/null /debian/etc/systemd/system/apparmor.service
exec switch_root /debian /lib/systemd/systemd --unit=lab.service --show-status=false
