#!/bin/bash
# Builds static programs, which run on any Linux, into target/static/ARCHITECTURE.
#
#     systemd/static/build.sh [--full] ARCHITECTURE...
#
# The architectures are x86_64, aarch64, armv7, mipsel and mips. meshtimectl is the small one, unless
# --full is given. docs/install.md says which tools it takes.
set -euo pipefail
cd "$(dirname "$0")/../.."

target_dir=$(realpath -m "${CARGO_TARGET_DIR:-target}")
profile=${PROFILE:-small}
features=(--no-default-features)

refuse() {
    printf '%s\nhint: %s\n' "$1" "$2" >&2
    exit 2
}

# Sets the names that Rust and Zig have for an architecture. Routers with MIPS have no FPU.
name_target() {
    case $1 in
    x86_64 | aarch64) target=$1-unknown-linux-musl zig_target=$1-linux-musl zig_cpu=baseline ;;
    armv7) target=armv7-unknown-linux-musleabi zig_target=arm-linux-musleabi zig_cpu=generic+v7a ;;
    mipsel | mips) target=$1-unknown-linux-musl zig_target=$1-linux-musleabi zig_cpu=mips32r2+soft_float ;;
    *) refuse "there is no architecture '$1'" "choose x86_64, aarch64, armv7, mipsel or mips" ;;
    esac
}

# `rustup target add` brings the standard library, musl and all else that linking takes.
has_standard_library() {
    [[ -e $(rustc --print target-libdir --target "$target")/self-contained/libc.a ]]
}

# Without it, the standard library is built from its source, and Zig brings musl and the linker.
require_source_and_zig() {
    local instead="; or run: rustup target add $target"
    [[ $target != mips* ]] || instead=
    rust_source=${RUST_SRC_PATH:-$(rustc --print sysroot)/lib/rustlib/src/rust/library}
    [[ -e $rust_source/std/Cargo.toml ]] ||
        refuse "this Rust has no standard library for $target, nor its source at $rust_source" \
            "run: rustup component add rust-src, or set RUST_SRC_PATH$instead"
    require_zig "linking for $target" "$instead"
}

# Takes what Zig is needed for, and another cure.
require_zig() {
    ZIG=$(command -v "${ZIG:-zig}" || command -v python-zig) ||
        refuse "$1 takes Zig, which is not on the PATH" \
            "run: pipx install ziglang==0.15.2, or set ZIG$2"
    export ZIG ZIG_TARGET=$zig_target ZIG_CPU=$zig_cpu
}

# The full meshtimectl packs bags with zstd and lz4, which are written in C.
require_c_compiler() {
    ((${#features[@]})) || require_zig "compiling C for --full" "; or leave out --full"
}

build() {
    local out=$target_dir/static/$1 flags="-C target-feature=+crt-static" options=() linker=rust-lld
    local variable=CARGO_TARGET_${target//-/_}_LINKER
    # A panic aborts, so nothing unwinds.
    flags+=" -C force-unwind-tables=no"
    if ! has_standard_library; then
        require_source_and_zig
        linker=$PWD/systemd/static/link-with-zig.sh
        flags+=" -C link-self-contained=no -C relocation-model=static"
        options=("-Zbuild-std=std,panic_abort" -Zbuild-std-features=optimize_for_size)
        # Building the standard library is unstable, and this is cargo's only way to name its source.
        export RUSTC_BOOTSTRAP=1 __CARGO_TESTS_ONLY_SRC_ROOT=$rust_source
    fi
    require_c_compiler
    export "CC_${target//-/_}=$PWD/systemd/static/compile-with-zig.sh"
    export "${variable^^}=$linker" RUSTFLAGS="$flags ${RUSTFLAGS:-}"
    options+=(--locked --profile "$profile" --target "$target" --target-dir "$target_dir/static/build")
    cargo build "${options[@]}" -p meshtimed -p meshtimectl "${features[@]}"
    install -D -t "$out" "$target_dir/static/build/$target/${profile/#dev/debug}"/{meshtimed,meshtimectl}
    wc -c "$out"/{meshtimed,meshtimectl}
}

if [[ ${1:-} == --full ]]; then
    features=()
    shift
fi
(($#)) || refuse "no architecture was named" "$0 x86_64, or aarch64, armv7, mipsel or mips"
for architecture; do
    name_target "$architecture"
    has_standard_library || require_source_and_zig
    require_c_compiler
done
for architecture; do
    name_target "$architecture"
    # In a shell of its own, so that one target's variables do not reach the next.
    (build "$architecture")
done
