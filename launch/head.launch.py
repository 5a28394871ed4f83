"""The tracker, the animator and the recognizer, on head whose drivers are running."""

from launch import LaunchDescription
from markerless.ros.launching import description


def generate_launch_description() -> LaunchDescription:
    """See the arguments with `ros2 launch markerless_mocap head.launch.py --show-args`."""
    return description("head")
