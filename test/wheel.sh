#!/usr/bin/env bash
# Builds the wheel, installs it outside the checkout, and tracks the demo's footage with it.
set -euo pipefail
python=$1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
"$python" -m build --outdir "$work/dist" "$(dirname "$0")/.." >"$work/build.log" 2>&1 || { cat "$work/build.log"; exit 1; }
cd "$work"
"$python" -m venv env
env/bin/pip install --quiet dist/*.whl
export NUMBA_CACHE_DIR=$work/kernels
env/bin/markerless demo -o result
test -s result/report.html
env/bin/markerless export result -o result.mcap
test "$(grep -c ',0,left_wrist,' result/joints.csv)" = 100
echo "The wheel installs and tracks."
