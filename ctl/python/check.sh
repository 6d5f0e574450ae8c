#!/bin/bash
# Builds the wheel as pip does from a path, installs it in a fresh virtual environment outside the
# checkout, and runs its tests, ruff and mypy. Those that need a daemon take it from
# MESHTIME_PROGRAMS, by default the workspace's debug build.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
target=$(realpath -m "${CARGO_TARGET_DIR:-$here/../../target}")
export MESHTIME_PROGRAMS=${MESHTIME_PROGRAMS:-$target/debug} CARGO_TARGET_DIR=$target/python
export PYTHONDONTWRITEBYTECODE=1 PIP_DISABLE_PIP_VERSION_CHECK=1
unset PYTHONPATH

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
python3 -m venv "$work/venv"
PATH=$work/venv/bin:$PATH

cd "$here"
cargo fmt --check
cargo clippy --quiet --release --locked -- -D warnings

cd "$work"
pip wheel --quiet --no-deps --wheel-dir wheels "$here"
pip install --quiet --no-index wheels/meshtime-*.whl
python -c 'import meshtime; print("meshtime", meshtime.__version__, "needs nothing else")'

pip install --quiet --no-compile -r "$here/requirements-check.txt"
ruff check --no-cache "$here"
ruff format --no-cache --check "$here"
mypy --config-file "$here/pyproject.toml" "$here/python" "$here/tests" "$here/examples"
python -m mypy.stubtest meshtime
pytest -q -rs -p no:cacheprovider "$here/tests"
