"""The tracker, the animator and the recognizer, on the reports of viewers and on any cameras of their own."""

from launch import LaunchDescription
from markerless.ros.launching import description


def generate_launch_description() -> LaunchDescription:
    """See the arguments with `ros2 launch markerless_mocap tracker.launch.py --show-args`."""
    return description("tracker")
