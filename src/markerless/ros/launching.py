"""Turns one of `graphs` into a launch description."""

import os
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, SetEnvironmentVariable, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription
from markerless.ros import graphs

_PACKAGE = "markerless_mocap"
_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")


def _actions(context: LaunchContext, graph: str) -> list[Any]:
    values = {name: context.launch_configurations[name] for name in graphs.TAKES[graph]}
    share, actions = Path(get_package_share_directory(_PACKAGE)), []
    if not any(map(os.environ.get, _PROFILE_VARIABLES)):
        actions.append(SetEnvironmentVariable(_PROFILE_VARIABLES[0], str(share / "config" / "fastdds.xml")))
    common = {
        "namespace": values["namespace"],
        "ros_arguments": ["--log-level", values["log_level"]],
        "output": "screen",
    }
    processes = graphs.processes(graph, values)
    for process in processes:
        texts = {
            name: ParameterValue(value, value_type=str)
            for name, value in process.parameters.items()
            if isinstance(value, str)
        }
        parameters = [*process.files, process.parameters | texts]
        ending = Shutdown(reason=f"the {process.executable} ended")
        actions.append(
            Node(package=_PACKAGE, executable=process.executable, parameters=parameters, on_exit=ending, **common)
        )
    if graphs.flag(values, "rviz"):
        tracker = processes[0].parameters
        options = ["-d", str(share / "rviz" / "markerless.rviz"), "-f", tracker.get("world_frame", "world")]
        clock = [{"use_sim_time": tracker["use_sim_time"]}]
        actions.append(Node(package="rviz2", executable="rviz2", arguments=options, parameters=clock, **common))
    return actions


def description(graph: str) -> LaunchDescription:
    """The arguments of a graph, and its nodes."""
    arguments = [
        DeclareLaunchArgument(name, default_value=graphs.ARGUMENTS[name][0], description=graphs.ARGUMENTS[name][1])
        for name in graphs.TAKES[graph]
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_actions, args=[graph])])
