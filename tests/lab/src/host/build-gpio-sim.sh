# Builds gpio-sim, which Debian's kernels lack, for the kernel release $1. The working folder holds
# Debian's unpacked source, headers and kbuild packages, and gets the two modules.
set -e
root=$PWD
headers=$root/usr/src/linux-headers-$1
mkdir build
cd build
tar -x -f "$root"/usr/src/linux-source-*.tar.xz --transform 's,.*/,,' --occurrence --wildcards \
    '*/drivers/gpio/gpio-sim.c' '*/drivers/gpio/gpiolib.h' '*/kernel/irq/irq_sim.c'
# The kernel does not offer irq_to_desc to modules.
sed -i 's/irq_to_desc(\([a-z]*\))/irq_data_to_desc(irq_get_irq_data(\1))/' irq_sim.c
printf '#include <linux/module.h>\nMODULE_LICENSE("GPL");\n' >> irq_sim.c
echo 'obj-m := irq_sim.o gpio-sim.o' > Kbuild
# The headers expect to be installed.
sed -i "s,\([ =]\)/usr/src/,\1$root/usr/src/," "$headers/Makefile"
make -C "$headers" M="$PWD" CONFIG_DEBUG_INFO_BTF_MODULES= modules
strip --strip-debug ./*.ko
mv ./*.ko "$root"
cd "$root"
rm -r build usr
