"""A bag's cameras played with /clock, through the tracker, the animator and the recognizer."""

from launch import LaunchDescription
from markerless.ros.launching import description


def generate_launch_description() -> LaunchDescription:
    """See the arguments with `ros2 launch markerless_mocap replay.launch.py --show-args`."""
    return description("replay")
