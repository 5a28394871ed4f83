"""Turns one of `graphs` into a launch description, which a robot's own launch file may include."""

import os
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, EmitEvent, GroupAction, OpaqueFunction
from launch.events.process import ShutdownProcess
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription
from markerless.ros import graphs

_RESPAWN_DELAY_S = 2.0


def _actions(context: LaunchContext, graph: str) -> list[Any]:
    values = {name: context.launch_configurations[name] for name in graphs.TAKES[graph]}
    # An including file may have pushed a namespace, which the ids and the parameter file must allow for.
    pushed = context.launch_configurations.get("ros_namespace", "").rstrip("/")
    if pushed and not values["namespace"].startswith("/"):
        values["namespace"] = f"{pushed}/{values['namespace']}"
    share = Path(get_package_share_directory(graphs.PACKAGE))
    processes = graphs.processes(graph, values)
    if graphs.flag(values, "rviz"):
        processes.append(graphs.rviz(graph, values, processes[0], share / "rviz" / "markerless.rviz"))
    respawn = graphs.flag(values, "respawn")
    nodes: list[Any] = []

    def end_the_others(_: Any, context: LaunchContext) -> list[Any]:
        """Only ours are ended. A launch that has no others then ends by itself, and a robot's goes on."""
        return [] if context.is_shutdown else [EmitEvent(event=ShutdownProcess(process_matcher=nodes.__contains__))]

    for process in processes:
        # Launch would read a text such as "1" or "off" as YAML.
        texts = {
            name: ParameterValue(value, value_type=str)
            for name, value in process.parameters.items()
            if isinstance(value, str)
        }
        node = Node(
            package=process.package,
            executable=process.executable,
            name=process.name,
            namespace="/".join(filter(None, (values["namespace"].rstrip("/"), process.namespace))),
            parameters=[*process.files, process.parameters | texts] if process.parameters else None,
            remappings=[*process.remappings.items()],
            arguments=process.arguments,
            ros_arguments=["--log-level", values["log_level"]],
            additional_env=graphs.dds_environment(os.environ, share / "config"),
            output="screen",
            respawn=respawn and process.package != "rviz2",
            respawn_delay=_RESPAWN_DELAY_S,
            on_exit=end_the_others if process.package == graphs.PACKAGE and not respawn else None,
        )
        nodes.append(node)
    return nodes


def description(graph: str) -> LaunchDescription:
    """The arguments of a graph, and its nodes."""
    arguments = [
        DeclareLaunchArgument(name, default_value=graphs.ARGUMENTS[name][0], description=graphs.ARGUMENTS[name][1])
        for name in graphs.TAKES[graph]
    ]
    # In a scope, or a file that is included after this one would get our defaults, such as an empty params_file.
    return LaunchDescription([GroupAction([*arguments, OpaqueFunction(function=_actions, args=[graph])])])
