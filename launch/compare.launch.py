"""Several methods on one recording, and the table that compares them. It exits when it is done."""

import sys
from typing import Any

from launch.actions import DeclareLaunchArgument, ExecuteProcess, GroupAction, OpaqueFunction

from launch import LaunchContext, LaunchDescription
from markerless.errors import MarkerlessError
from markerless.ros.graphs import flag

# name: (default, description). One whose default is None must be given.
_ARGUMENTS = {
    "recording": (None, "A video, a folder of videos with their calibration, or a bag."),
    "output": (None, "The folder that gets a result for each method, and comparison.csv."),
    "methods": ("", "The methods, with commas between; all by default."),
    "truth": ("", "True joints. Without them, each method is compared with the first that finds somebody."),
    "cameras": ("", "Use only these cameras, with commas between."),
    "calibration": ("", "A calibration file, in place of the recording's own."),
    "config": ("", "Settings in YAML, for all methods."),
    "height": ("", "The person's height in meters."),
    "subject": ("", "A subject file: the shape of the person to expect."),
    "marks": ("", "A file of joints marked in one frame, for the method appearance."),
    "models": ("", "A folder with the networks' weights, in place of the cache."),
    "overwrite": ("false", "Replace the results that are there."),
}


def _check(event: Any, context: LaunchContext) -> None:
    """Launch would otherwise exit with the status 0 after a failure."""
    if event.returncode and not context.is_shutdown:
        raise MarkerlessError("the comparison failed; its error is above")


def _actions(context: LaunchContext) -> list[ExecuteProcess]:
    values = {name: context.launch_configurations[name] for name in _ARGUMENTS}
    options = [f"--{name}={text}" for name, text in values.items() if text and name not in ("recording", "overwrite")]
    if flag(values, "overwrite"):
        options.append("--overwrite")
    command = [sys.executable, "-m", "markerless", "compare", *options, "--", values["recording"]]
    return [ExecuteProcess(cmd=command, name="compare", output="screen", on_exit=_check)]


def generate_launch_description() -> LaunchDescription:
    """See the arguments with `ros2 launch markerless_mocap compare.launch.py --show-args`."""
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in _ARGUMENTS.items()
    ]
    return LaunchDescription([GroupAction([*arguments, OpaqueFunction(function=_actions)])])
