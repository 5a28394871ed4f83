"""What each launch file starts, as plain data, so that tests can start the same without `launch`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from markerless.errors import SettingsError

ARGUMENTS = {
    "namespace": ("", "The namespace of the nodes and of their topics."),
    "params_file": ("", "A parameter file for the nodes, such as a copy of config/tracker.yaml."),
    "log_level": ("info", "debug, info, warn, error or fatal."),
    "rviz": ("false", "Start RViz with the package's layout."),
    "use_sim_time": ("false", "Follow /clock."),
    "cameras": ("", "Image topics or camera namespaces, with commas between. With a recording, all by default."),
    "camera": ("", "An image topic, or a camera's namespace that has image_raw."),
    "viewers": ("", "The cameras that have a viewer, named as it names them, with commas between."),
    "models": ("", "A folder with the networks' weights, in place of the cache."),
    "calibration": ("", "A calibration file, in place of CameraInfo and TF or of the recording's own."),
    "world_frame": ("", "The frame in which bodies are reported; world by default."),
    "method": ("", "The tracking method; auto by default."),
    "height": ("", "The person's height in meters, which gives one camera its scale."),
    "subject": ("", "A subject file: the build of the person to expect."),
    "marks": ("", "A file of joints marked in one frame, for the method appearance."),
    "background": ("", "A folder with each camera's picture of the empty scene."),
    "recognize": ("true", "Start the recognizer of postures, gestures and actions."),
    "model": ("", "A model of actions for the recognizer, which `markerless learn` wrote."),
    "recording": ("", "A folder of videos with their calibration, or a bag."),
    "bag": ("", "A ROS 1 bag, or a ROS 2 bag in sqlite3 or MCAP."),
    "rate": ("1.0", "The speed of playing, as a multiple of real time."),
    "loop": ("false", "Play again and again."),
    "output": ("", "The result folder to write."),
    "overwrite": ("false", "Replace a result that is there."),
    "wait_for": ("", "Your own nodes that must listen to bodies before playing starts, with commas between."),
}
_COMMON = ("namespace", "params_file", "log_level", "models")
_SOURCE = ("cameras", "calibration", "world_frame", "method", "height", "subject", "marks", "background")
_ACTIONS = ("recognize", "model")
TAKES = {
    "cameras": (*_COMMON, "rviz", *_SOURCE, "viewers", *_ACTIONS, "use_sim_time"),
    "demo": (*_COMMON, "rviz", *_ACTIONS, "rate"),
    "replay": (*_COMMON, "rviz", *_SOURCE, *_ACTIONS, "bag", "rate", "loop"),
    "experiment": (*_COMMON, "rviz", *_SOURCE, "model", "recording", "output", "overwrite", "wait_for"),
    "viewer": (*_COMMON, "camera", "calibration", "world_frame", "use_sim_time"),
    "head": (*_COMMON, "camera", "calibration", "use_sim_time"),
}


@dataclass(frozen=True)
class Process:
    """One of the package's nodes. Its `parameters` override those in its `files`."""

    executable: str
    parameters: dict[str, Any]
    files: list[str] = field(default_factory=list)


def flag(values: Mapping[str, str], name: str) -> bool:
    """An argument that is true or false."""
    text = values.get(name, "false").lower()
    if text not in ("true", "false", "1", "0"):
        raise SettingsError(f"the argument '{name}' must be true or false, not '{values[name]}'")
    return text in ("true", "1")


def _needed(values: Mapping[str, str], name: str) -> str:
    if not values[name]:
        raise SettingsError(f"give {name}:=...: {ARGUMENTS[name][1]}")
    return values[name]


def _number(values: Mapping[str, str], name: str) -> float:
    try:
        return float(values[name])
    except ValueError:
        raise SettingsError(f"the argument '{name}' must be a number, not '{values[name]}'") from None


def _names(values: Mapping[str, str], name: str) -> list[str]:
    return [item.strip() for item in values.get(name, "").split(",") if item.strip()]


def _given(values: Mapping[str, str], *names: str) -> dict[str, Any]:
    return {name: values[name] for name in names if values.get(name)}


def _played(graph: str, values: Mapping[str, str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The player's parameters, and those that the tracker needs to hear it."""
    from markerless.io import demo_footage
    from markerless.io.messages.cameras import namespace_of
    from markerless.io.recordings.opening import open_recording

    path = demo_footage.fetch() if graph == "demo" else _needed(values, "bag" if graph == "replay" else "recording")
    cameras, world = _names(values, "cameras"), values.get("world_frame") or "world"
    recording = open_recording(path, calibration=values.get("calibration"), cameras=cameras, world_frame=world)
    rate = _number(values, "rate") if "rate" in values else 100.0
    player = {"recording": str(path), "rate": rate, "world_frame": world, **_given(values, "cameras", "calibration")}
    player |= {
        "loop": graph == "demo" or flag(values, "loop"),
        "clock": True,
        "lockstep": graph == "experiment",
    }
    heard = {"cameras": [f"{namespace_of(name)}/image_raw" for name in recording.rig.names], "world_frame": world}
    return player, heard | {"use_sim_time": True}


def processes(graph: str, values: Mapping[str, str]) -> list[Process]:
    """The nodes of a launch file, given the text of its arguments. When any of them ends, all should."""
    values = {name: ARGUMENTS[name][0] for name in TAKES[graph]} | dict(values)
    files = [values["params_file"]] if values["params_file"] else []
    if files and not Path(files[0]).is_file():
        raise SettingsError(f"{files[0]}: there is no such parameter file")
    if graph in ("head", "viewer"):
        if graph == "viewer" and not files:
            _needed(values, "camera")
        own = _given(values, "camera", "calibration", "world_frame", "models")
        return [Process(graph, own | {"use_sim_time": flag(values, "use_sim_time")}, files)]
    nodes = []
    if graph == "cameras":
        if not (files or values["viewers"]):
            _needed(values, "cameras")
        heard = _given(values, "cameras", "calibration", "world_frame") | {"use_sim_time": flag(values, "use_sim_time")}
    else:
        player, heard = _played(graph, values)
        nodes.append(Process("player", player))
    tracker = heard | _given(values, "viewers", "method", "subject", "marks", "background", "models")
    if values.get("height"):
        tracker["height"] = _number(values, "height")
    if graph == "experiment":
        tracker["adaptive"] = False
        recorder = {
            "output": _needed(values, "output"),
            "overwrite": flag(values, "overwrite"),
            "recording": values["recording"],
        }
        nodes.append(Process("recorder", recorder))
    if graph != "experiment" or flag(values, "rviz"):
        nodes.append(
            Process("animator", {name: value for name, value in heard.items() if name != "world_frame"}, files)
        )
    if flag(values, "recognize") or (graph == "experiment" and values["model"]):
        recognizer = _given(values, "model") | {"use_sim_time": heard["use_sim_time"]}
        if graph == "experiment":
            recognizer["timeout"] = 3600.0  # in lockstep a pause is a busy machine, and nobody has left
        nodes.append(Process("recognizer", recognizer, files))
    if graph == "experiment":
        tracker["wait_for"] = [*(node.executable for node in nodes), *_names(values, "wait_for")]
    return [Process("tracker", tracker, files), *nodes]
