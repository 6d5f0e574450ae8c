#!/bin/sh
# Installs what it takes to build for a Raspberry Pi on Debian 12 for amd64, and to run the result there.
# Debian's own Rust compiler comes along, since it has the standard library for both ARM targets.
set -eu

packages="rustc-web libstd-rust-web-dev:arm64 libstd-rust-web-dev:armhf
    gcc-aarch64-linux-gnu gcc-arm-linux-gnueabihf libc6-dev-arm64-cross libc6-dev-armhf-cross
    qemu-user"

missing=
for package in $packages; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
        missing="$missing $package"
done
[ -n "$missing" ] || exit 0

host=$(sed -n 's/^VERSION_CODENAME=//p' "${OS_RELEASE:-/etc/os-release}")/$(dpkg --print-architecture)
if [ "$host" != bookworm/amd64 ]; then
    echo "these cross compilers are those of Debian 12 on amd64, and this is $host" >&2
    echo "hint: build in a container of Debian 12, or use systemd/static/build.sh" >&2
    exit 2
fi
if [ "$(id -u)" != 0 ]; then
    echo "building for ARM needs these packages:$missing" >&2
    echo "hint: sudo $0" >&2
    exit 2
fi

# A failure takes the new architectures away again, since apt would go on asking its mirrors for them.
added=
trap 'for architecture in $added; do dpkg --remove-architecture "$architecture" || true; done' EXIT
trap 'exit 1' INT TERM
for architecture in arm64 armhf; do
    dpkg --print-foreign-architectures | grep -qx "$architecture" && continue
    dpkg --add-architecture "$architecture"
    added="$added $architecture"
done
apt-get update -qq
# shellcheck disable=SC2086 # one word for each package
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
added=
