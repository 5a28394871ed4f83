"""A viewer, beside a camera whose driver is running. Start tracker.launch.py on the machine that fuses them."""

from launch import LaunchDescription
from markerless.ros.launching import description


def generate_launch_description() -> LaunchDescription:
    """See the arguments with `ros2 launch markerless_mocap viewer.launch.py --show-args`."""
    return description("viewer")
