#!/bin/bash
# Builds static programs, and has each daemon synchronize with this machine's on loopback. Those for
# other processors run under qemu-user.
#
#     tests/daemons/check-static.sh [ARCHITECTURE...]
set -euo pipefail
cd "$(dirname "$0")/../.."

target_dir=${CARGO_TARGET_DIR:-target}
# What both programs may take together on x86-64.
most_bytes=4000000

(($#)) || set -- x86_64 armv7 mipsel
systemd/static/build.sh "$@"
cargo build --release -p meshtimed -p meshtimectl -p meshtime-daemons

for architecture; do
    echo "== $architecture"
    programs=$(realpath "$target_dir/static/$architecture")
    "$target_dir/release/loopback-bench" mixed "qemu-${architecture/armv7/arm}" "$programs/meshtimed"
    bytes=$(cat "$programs"/{meshtimed,meshtimectl} | wc -c)
    if [[ $architecture == x86_64 ]] && ((bytes > most_bytes)); then
        echo "the programs take $bytes bytes, which is over $most_bytes" >&2
        exit 1
    fi
done
