"""A recording played with no frame dropped, tracked and recorded. It exits when it is done."""

from launch import LaunchDescription
from markerless.ros.launching import description


def generate_launch_description() -> LaunchDescription:
    """See the arguments with `ros2 launch markerless_mocap experiment.launch.py --show-args`."""
    return description("experiment")
