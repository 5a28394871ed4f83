#!/usr/bin/env bash
# Installs the package outside the checkout, from its wheel and from a git URL, and tracks videos and an RGB-D bag.
set -euo pipefail
python=$1
root=$(cd "$(dirname "$0")/.." && pwd)
data=${MARKERLESS_DATA:-$root/../shared/data}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# A repository of the files as they are now, committed or not.
git init --quiet --bare project.git
snapshot() { git --git-dir="$work/project.git" --work-tree="$root" -c user.name=test -c user.email= "$@"; }
snapshot add --all
snapshot commit --quiet --no-gpg-sign --message snapshot
git clone --quiet project.git clone

"$python" -m build --outdir dist clone >build.log 2>&1 || { cat build.log; exit 1; }
"$python" -m venv env
env/bin/pip install --quiet dist/*.whl
# The git URL must give the very same package, so that what follows holds for both.
env/bin/pip install --quiet --no-deps --target from-git "git+file://$work/project.git"
diff --recursive --exclude=__pycache__ from-git/markerless env/lib/python*/site-packages/markerless

env/bin/python "$root/test/share_kernels.py"
env/bin/markerless demo -o result
test -s result/report.html
env/bin/markerless export result -o result.mcap
grep ',left_wrist,' result/joints.csv | cut -d, -f3 | sort | uniq -c | grep -w '^ *100' >/dev/null  # somebody, in every frame

if [ ! -d "$data" ] && [ -z "${CI:-}" ]; then
    echo "The package installs and tracks the demo. No bag was tried: the test recordings are not in $data."
    exit 0
fi
cp "$data/real/opencap-walk/cam01.mp4" phone.mp4
env/bin/python "$root/test/robot_bag.py" "$data/robot/follow" robot 45
env/bin/python - "$data/robot/follow/truth.csv" <<'END'
import sys

from markerless import api

assert max(len(person.frames) for person in api.track("phone.mp4", output="phone").people) > 55
result = api.track("robot", output="bag")
assert result.run["depth"] and result.run["world_frame"] == "odom", result.run
scores = api.evaluate(sys.argv[1], result)
assert scores.error_mm < 90 and max(len(person.frames) for person in result.people) > 35, scores
END
echo "The package installs, and tracks a rig, a video and an RGB-D bag. Its environment takes $(du -sh env | cut -f1)."
