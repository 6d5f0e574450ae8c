#!/bin/bash
# The linker that build.sh gives rustc: Zig's C compiler, which has musl for every target.
set -euo pipefail

arguments=()
for argument; do
    case $argument in
    # Zig adds its own C library and start files, and does not know GNU ld's workaround.
    -lc | -nodefaultlibs | -nostartfiles | -Wl,--fix-cortex-a53-843419) ;;
    # Zig's own has the same functions.
    */libcompiler_builtins-*.rlib) ;;
    *) arguments+=("$argument") ;;
    esac
done
exec "$ZIG" cc -target "$ZIG_TARGET" -mcpu="$ZIG_CPU" "${arguments[@]}"
