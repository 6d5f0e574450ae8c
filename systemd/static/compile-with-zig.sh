#!/bin/bash
# The C compiler that build.sh gives crates with C in them: Zig's, which has musl for every target.
set -euo pipefail

arguments=()
for argument; do
    case $argument in
    # Zig has its own names for targets and processors.
    --target=* | -march=* | -mfpu=* | -mfloat-abi=*) ;;
    *) arguments+=("$argument") ;;
    esac
done
# Without optimization Zig would add checks whose library the programs are not linked with.
exec "$ZIG" cc -target "$ZIG_TARGET" -mcpu="$ZIG_CPU" -fno-sanitize=undefined "${arguments[@]}"
