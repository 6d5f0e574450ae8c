# Runs the job, hands its files to the host, and powers off.
cd /out
# Given a bare name, busybox would run its own shell.
timeout -s KILL 3600 "$(command -v sh)" -e /job < /dev/null > output 2>&1
status=$?
dmesg > kernel.log
insmod /modules/9pnet_virtio.ko
mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000 out /host/out
find . -type f -exec cp --parents -t /host/out {} +
cd /
umount /host/out
echo "@ended $status" > /dev/console
poweroff -f
