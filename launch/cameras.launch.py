"""The tracker, the animator and the recognizer, on cameras whose drivers are running and on the reports of viewers."""

from launch import LaunchDescription
from markerless.ros.launching import description


def generate_launch_description() -> LaunchDescription:
    """See the arguments with `ros2 launch markerless_mocap cameras.launch.py --show-args`."""
    return description("cameras")
