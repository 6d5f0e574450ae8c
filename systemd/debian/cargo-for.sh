#!/bin/bash
# Runs a cargo command for a Debian architecture. Programs for another machine run under qemu-user.
#
#     systemd/debian/cargo-for.sh armhf test -p meshtime-protocol
#
# `cargo-for.sh ARCHITECTURE where` prints the folder of the release build.
set -euo pipefail

architecture=${1:?name an architecture: amd64, arm64 or armhf}
command=${2:?name a cargo command}
shift 2
here=$(dirname "$(realpath "$0")")
target_dir=$(realpath -m "${CARGO_TARGET_DIR:-$here/../../target}")

case $architecture in
amd64) target=x86_64-unknown-linux-gnu gnu=x86_64-linux-gnu qemu=x86_64 ;;
arm64) target=aarch64-unknown-linux-gnu gnu=aarch64-linux-gnu qemu=aarch64 ;;
armhf) target=armv7-unknown-linux-gnueabihf gnu=arm-linux-gnueabihf qemu=arm ;;
*)
    echo "there is no architecture '$architecture'; choose amd64, arm64 or armhf" >&2
    exit 2
    ;;
esac

if [[ $architecture == "$(dpkg --print-architecture)" ]]; then
    [[ $command != where ]] || exec echo "$target_dir/release"
    CARGO_TARGET_DIR=$target_dir exec cargo "$command" "$@"
fi

# A folder of its own, since it may be another compiler that builds here.
export CARGO_TARGET_DIR=$target_dir/cross
[[ $command != where ]] || exec echo "$CARGO_TARGET_DIR/$target/release"

if [[ ! -d $(rustc --print target-libdir --target "$target") ]] || ! hash "$gnu-gcc" 2>/dev/null; then
    "$here/install-cross-tools.sh" >&2
    export RUSTC=/usr/bin/rustc RUSTDOC=/usr/bin/rustdoc
fi
variable=CARGO_TARGET_$(tr a-z- A-Z_ <<<"$target")
export "${variable}_LINKER=$gnu-gcc" "${variable}_RUNNER=qemu-$qemu"
# Where the architecture's own C library is installed, the loader must come from it too.
[[ -e /lib/$gnu/libc.so.6 ]] || export QEMU_LD_PREFIX=/usr/$gnu
exec cargo "$command" --target "$target" "$@"
