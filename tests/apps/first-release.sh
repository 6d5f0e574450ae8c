#!/bin/bash
# Compiles programs of release 0.1.0, unchanged, against today's libraries: its Rust and C examples,
# and its tests of `Node` and of the client libraries. They are taken from git's history.
#
#     first-release.sh [--run]      # --run also runs the Rust tests
set -euo pipefail
release=f534787
root=$(cd "$(dirname "$0")/../.." && pwd)
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$root/target}

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git -C "$root" archive "$release" protocol/tests ctl/client/{examples,tests} \
    ctl/libmeshtime/examples tests/apps/tests/apps/interface.c | tar -x -C "$work"
cp "$root/Cargo.lock" "$work"
cat >"$work/Cargo.toml" <<EOF
[package]
name = "first-release"
version = "0.1.0"
edition = "2024"

[[example]]
name = "tick"
path = "ctl/client/examples/tick.rs"

[[test]]
name = "node"
path = "protocol/tests/node/main.rs"

[[test]]
name = "pages"
path = "ctl/client/tests/pages.rs"

[dependencies]
meshtime-client = { path = "$root/ctl/client" }
meshtime-protocol = { path = "$root/protocol" }
hex = "0.4"
proptest = { version = "1", default-features = false, features = ["std"] }
rand = { version = "0.9", default-features = false, features = ["small_rng"] }
serde_json = "1"
tempfile = "3"

# Old names may warn.
[lints.rust]
deprecated = "allow"

[profile.dev]
debug = false
EOF
# The tests of `Node` look for their recorded frames beside the manifest.
ln -s ../protocol/tests/frames "$work/tests/frames"

cd "$work"
cargo check --quiet --examples --tests
cargo build --quiet --locked --manifest-path "$root/Cargo.toml" -p libmeshtime
for program in ctl/libmeshtime/examples/stamp.c tests/apps/tests/apps/interface.c; do
    cc -Wall -Wextra -pedantic -Werror -I "$root/ctl/libmeshtime/include" "$program" \
        -L "$CARGO_TARGET_DIR/debug" -lmeshtime -o program
done
if [[ ${1:-} == --run ]]; then
    cargo test --quiet --tests --config 'profile.dev.package.meshtime-protocol.opt-level=1'
fi
echo "The programs of release 0.1.0 compile."
