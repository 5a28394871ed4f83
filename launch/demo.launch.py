"""The player, the tracker, the animator and the recognizer, on the demo's footage, in a loop."""

from launch import LaunchDescription
from markerless.ros.launching import description


def generate_launch_description() -> LaunchDescription:
    """See the arguments with `ros2 launch markerless_mocap demo.launch.py --show-args`."""
    return description("demo")
