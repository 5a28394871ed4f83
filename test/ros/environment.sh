#!/usr/bin/env bash
# Builds the package with colcon and runs a command beside it, with ROS traffic kept on this machine.
# It uses the ROS 2 that is sourced, or else community wheels of Jazzy, or with WHEELS=kilted of Kilted.
# With --check it only says whether it can.
set -eo pipefail
cd "$(dirname "$0")/../.."
python=${PYTHON:-python3}

if [ "$1" = --check ]; then
    if [ -z "$ROS_DISTRO" ] && [ "$(uname -sm)" != "Linux x86_64" ]; then
        echo "no ROS 2 is sourced, and its wheels are for Linux on x86_64 only"; exit 1
    fi
    command -v c++ >/dev/null || { echo "building the messages needs a C++ compiler"; exit 1; }
    headers=$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')
    [ -f "$headers/Python.h" ] || { echo "building the messages needs Python's headers (python3-dev)"; exit 1; }
    exit 0
fi

# Outside the checkout, because CMake refuses headers that lie under a package's source.
version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
flavor=wheels${WHEELS:+-$WHEELS}
home=${XDG_CACHE_HOME:-$HOME/.cache}/markerless/ros-${ROS_DISTRO:-$flavor}-$version
work=$home/workspace-$(pwd | cksum | cut -d' ' -f1)
wanted=$(cat pyproject.toml "test/ros/$flavor.txt" test/ros/environment.sh | cksum)
if [ "$(cat "$home/installed" 2>/dev/null)" != "$wanted" ]; then
    echo "Setting up ROS for the tests in $home"
    "$python" -m venv ${ROS_DISTRO:+--system-site-packages} "$home"
    wheels=(); [ -n "$ROS_DISTRO" ] || wheels=(--requirement "test/ros/$flavor.txt")
    # From a copy, as another pip may be building the checkout.
    copy=$(mktemp -d)
    tar --create --exclude=__pycache__ pyproject.toml setup.py README.md LICENSE config msg src/markerless |
        tar --extract --directory "$copy"
    "$home/bin/pip" install --quiet "$copy" 'numpy<2' 'opencv-python-headless<4.11' pytest pytest-xdist yourdfpy \
        "${wheels[@]}"
    rm -r "$copy"
    "$home/bin/pip" uninstall --quiet --yes markerless  # the tests run what colcon installs
    # The wheels' CMake files name the Python of the machine that built them.
    [ -n "$ROS_DISTRO" ] || sed -i 's#"/opt/python/[^"]*"#""#' "$home"/share/*/cmake/*generator_pyExport.cmake
    echo "$wanted" >"$home/installed"
fi
source "$home/bin/activate"

mkdir -p "$work"
packages=(.)
[ -n "$ROS_DISTRO" ] || { export AMENT_PREFIX_PATH=$home CMAKE_PREFIX_PATH=$home; packages+=(test/interfaces/tf2_msgs); }
for name in hri_msgs vision_msgs object_recognition_msgs moveit_msgs; do
    python -c "import $name" 2>/dev/null || packages+=("test/interfaces/$name")
done
colcon --log-base "$work/log" build --base-paths "${packages[@]}" --build-base "$work/build" \
    --install-base "$work/install" >"$work/build.log" 2>&1 || { cat "$work/build.log"; exit 1; }
source "$work/install/setup.bash"

export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST ROS_DOMAIN_ID=$((RANDOM % 80 + 20)) ROS_LOG_DIR=$work/log/ros
export FASTRTPS_DEFAULT_PROFILES_FILE=$PWD/config/fastdds_localhost.xml
if command -v ip >/dev/null && unshare --net true 2>/dev/null; then
    # There is no connection inside.
    python -c 'from markerless.io import demo_footage, weights; weights.fetch(); demo_footage.fetch()'
    exec unshare --net bash -c 'ip link set lo up && exec "$@"' - "$@"
fi
exec "$@"
