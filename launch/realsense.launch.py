"""A RealSense on a mobile base: its driver, the tracker with depth in odom, the animator and the recognizer."""

from launch import LaunchDescription
from markerless.ros.launching import description


def generate_launch_description() -> LaunchDescription:
    """See the arguments with `ros2 launch markerless_mocap realsense.launch.py --show-args`."""
    return description("realsense")
