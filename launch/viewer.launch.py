"""A viewer, beside a camera whose driver is running. The machine that fuses them starts cameras.launch.py."""

from launch import LaunchDescription
from markerless.ros.launching import description


def generate_launch_description() -> LaunchDescription:
    """See the arguments with `ros2 launch markerless_mocap viewer.launch.py --show-args`."""
    return description("viewer")
