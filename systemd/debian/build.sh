#!/bin/bash
# Builds Debian packages into target/debian: for the architectures named, or for all three.
#
#     systemd/debian/build.sh [amd64] [arm64] [armhf]
set -euo pipefail
cd "$(dirname "$0")/../.."
umask 022

here=systemd/debian
out=${CARGO_TARGET_DIR:-target}/debian
python=usr/lib/python3/dist-packages/meshtime
version=$(sed -n 's/^version = "\(.*\)"$/\1/p' Cargo.toml)
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH
(($#)) || set -- amd64 arm64 armhf

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

compile() {
    local packages=(-p meshtimed -p meshtimectl -p libmeshtime)
    [[ $1 != "$native" ]] || packages+=(-p meshtime-manuals)
    "$here/cargo-for.sh" "$1" build --release --locked "${packages[@]}"
}

# The module keeps to Python's stable ABI, so building it takes no Python, and any from 3.9 on loads it.
compile_python() {
    PYO3_NO_PYTHON=1 PYO3_BUILD_EXTENSION_MODULE=1 \
        "$here/cargo-for.sh" "$1" build --release --locked --manifest-path ctl/python/Cargo.toml
}

# What is the same for every architecture.
stage_common() {
    local root=$1 docs=$1/usr/share/doc/meshtime
    install -D -m 644 -t "$root/etc/meshtime" systemd/meshtime.toml
    install -D -m 644 -t "$root/lib/systemd/system" systemd/*.service
    install -D -m 644 systemd/meshtime.sysusers "$root/usr/lib/sysusers.d/meshtime.conf"
    install -D -m 644 systemd/meshtime.rules "$root/lib/udev/rules.d/40-meshtime.rules"
    install -D -m 644 -t "$root/$python" ctl/python/python/meshtime/{*.py,*.pyi,py.typed}
    mkdir -p "$docs/examples"
    cp -r docs/* "$docs"
    cp -r systemd/{chrony,drop-ins,networkmanager,prometheus,provisioning,meshtime.toml} "$docs/examples"
    cp ctl/wireshark/meshtime.lua "$docs/examples"
    cat "$here/copyright" LICENSE-MIT >"$docs/copyright"
    compile "$native"
    "$("$here/cargo-for.sh" "$native" where)/meshtime-manuals" "$root/usr/share"
    gzip -9n "$root"/usr/share/man/*/*
    chmod -R u=rwX,go=rX "$root"
}

package() {
    local architecture=$1 root=$work/$1 built multiarch libc size
    compile "$architecture"
    compile_python "$architecture"
    built=$("$here/cargo-for.sh" "$architecture" where)
    multiarch=$(dpkg-architecture -a "$architecture" -q DEB_HOST_MULTIARCH 2>/dev/null)

    cp -a "$work/common" "$root"
    install -D -t "$root/usr/bin" "$built/meshtimed" "$built/meshtimectl"
    DESTDIR=$root PREFIX=/usr LIBDIR=/usr/lib/$multiarch \
        ctl/libmeshtime/install.sh "$built/libmeshtime.so"
    install -m 644 "$built/libmeshtime_python.so" "$root/$python/_native.abi3.so"
    libc=$("$here/needed-libc.sh" "$built"/{meshtimed,meshtimectl,libmeshtime{,_python}.so})
    size=$(du -sk "$root" | cut -f1)

    install -D -t "$root/DEBIAN" "$here"/{postinst,prerm,postrm}
    echo /etc/meshtime/meshtime.toml >"$root/DEBIAN/conffiles"
    echo activate-noawait ldconfig >"$root/DEBIAN/triggers"
    echo "libmeshtime 0 meshtime (>= $version)" >"$root/DEBIAN/shlibs"
    (cd "$root" && find lib usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)
    sed -e "s/@VERSION@/$version/" -e "s/@ARCHITECTURE@/$architecture/" \
        -e "s/@LIBC@/$libc/" -e "s/@SIZE@/$size/" "$here/control" >"$root/DEBIAN/control"
    # Ubuntu's dpkg-deb would use zstd, which an older dpkg cannot unpack.
    dpkg-deb -Zxz --root-owner-group --build "$root" "$out/meshtime_${version}_$architecture.deb"
}

if ! hash dpkg-deb dpkg-architecture readelf 2>/dev/null; then
    printf '%s\n' "the tools that build packages are missing" "hint: apt-get install dpkg-dev" >&2
    exit 2
fi
native=$(dpkg --print-architecture)
for architecture; do "$here/cargo-for.sh" "$architecture" where >/dev/null; done
mkdir -p "$out"
stage_common "$work/common"
for architecture; do package "$architecture"; done
