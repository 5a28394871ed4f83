"""What each launch file starts, as plain data, so that tests can start the same without `launch`."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from markerless.errors import SettingsError

PACKAGE = "markerless_mocap"
ARGUMENTS = {
    "namespace": ("", "The namespace of the nodes and of their topics."),
    "id_prefix": ("", "Goes before ids in TF and under /humans: the namespace by default, or none."),
    "params_file": ("", "A parameter file for the nodes, such as a copy of config/tracker.yaml."),
    "log_level": ("info", "debug, info, warn, error or fatal."),
    "respawn": ("false", "Start a node again when it ends, in place of ending the others."),
    "autostart": ("", "false leaves the tracker unconfigured, for a lifecycle manager."),
    "rviz": ("false", "Start RViz with the package's layout."),
    "use_sim_time": ("false", "Follow /clock."),
    "cameras": ("", "Image topics or camera namespaces, with commas between. With a recording, all by default."),
    "camera": ("", "An image topic, or a camera's namespace."),
    "viewers": ("", "The cameras that have a viewer, named as it names them, with commas between."),
    "depth": ("", "off, or a depth topic for each camera; by default it is found beside the color."),
    "detections": ("", "Your own detector's Detection2DArray topic for each camera."),
    "models": ("", "A folder with the networks' weights, in place of the cache."),
    "calibration": ("", "A calibration file, in place of CameraInfo and TF or of the recording's own."),
    "world_frame": ("", "The frame in which bodies are reported; by default world, or else the root of TF."),
    "transform_tolerance": ("", "The most seconds that an image waits for its transform."),
    "method": ("", "The tracking method; auto by default."),
    "height": ("", "The person's height in meters, which gives one camera without depth its scale."),
    "subject": ("", "A subject file: the shape of the person to expect."),
    "marks": ("", "A file of joints marked in one frame, for the method appearance."),
    "background": ("", "A folder with each camera's picture of the empty scene."),
    "recognize": ("true", "Start the recognizer of postures, gestures, falls and actions."),
    "model": ("", "A model of actions for the recognizer, which `markerless learn` wrote."),
    "horizon": ("", "Seconds ahead that the occupancy covers."),
    "probability": ("", "With which the occupancy holds a joint."),
    "links": ("", "TF frames of the robot, with commas between. With them the separation node is started."),
    "radii": ("", "The links' radii in meters: one for each, or one for all."),
    "moveit": ("false", "Send the bodies to MoveIt's topic collision_object."),
    "driver": ("true", "Start realsense2_camera, with depth aligned to color."),
    "mount": ("", "x,y,z,roll,pitch,yaw of camera_link in base_frame [m, rad], if the robot's URDF lacks it."),
    "base_frame": ("base_link", "The frame that the camera is mounted on."),
    "recording": ("", "A folder of videos with their calibration, or a bag."),
    "bag": ("", "A ROS 1 bag, or a ROS 2 bag in sqlite3 or MCAP."),
    "rate": ("1.0", "The speed of playing, as a multiple of real time."),
    "loop": ("false", "Play again and again."),
    "output": ("", "The result folder to write."),
    "overwrite": ("false", "Replace a result that is there."),
    "wait_for": ("", "Your own nodes that must listen to bodies before playing starts, with commas between."),
}
_COMMON = ("namespace", "params_file", "log_level", "models")
_TRACKING = (*_COMMON, "id_prefix", "rviz", "horizon", "probability", "links", "radii", "moveit")
_CAMERAS = ("cameras", "depth", "detections", "calibration", "world_frame")
_SOURCE = (*_CAMERAS, "method", "height", "subject", "marks", "background")
_LIVE = ("use_sim_time", "respawn", "autostart", "transform_tolerance")
_ACTIONS = ("recognize", "model")
TAKES = {
    "cameras": (*_TRACKING, *_SOURCE, "viewers", *_ACTIONS, *_LIVE),
    "realsense": (*_TRACKING, *_SOURCE, *_ACTIONS, *_LIVE, "driver", "mount", "base_frame"),
    "demo": (*_TRACKING, *_ACTIONS, "rate"),
    "replay": (*_TRACKING, *_SOURCE, *_ACTIONS, "bag", "rate", "loop"),
    "experiment": (*_TRACKING, *_SOURCE, "model", "recording", "output", "overwrite", "wait_for"),
    "viewer": (*_COMMON, "camera", "calibration", "world_frame", "background", "use_sim_time", "respawn"),
    "head": (*_COMMON, "id_prefix", "camera", "calibration", "use_sim_time", "respawn"),
}
SIMILAR_PARAMETERS = frozenset({"camera", "cameras", "model", "models", "max_age", "max_range"})
"""Those of one node that another, which reads the same parameter file, would take for its own misspelt."""
_REALSENSE_DEFAULTS = {"cameras": "camera/camera/color/image_raw", "world_frame": "odom"}
_REALSENSE_PARAMETERS = {
    "align_depth.enable": True,
    "enable_sync": True,
    "rgb_camera.color_profile": "640x480x30",
    "depth_module.depth_profile": "640x480x30",
}
_LOCKSTEP_RATE = 100.0  # the player's highest: the tracker sets the pace
_LOCKSTEP_TIMEOUT_S = 3600.0  # in lockstep a pause is a busy machine, and nobody has left
_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")


@dataclass(frozen=True)
class Process:
    """A node. Its `parameters` override those in its `files`, and its `namespace` lies in the launch file's."""

    executable: str
    parameters: dict[str, Any]
    files: list[str] = field(default_factory=list)
    remappings: dict[str, str] = field(default_factory=dict)
    package: str = PACKAGE
    arguments: list[str] = field(default_factory=list)
    namespace: str = ""
    name: str | None = None


class _Arguments:
    """A launch file's arguments as text. One that the file does not take is empty."""

    def __init__(self, graph: str, values: Mapping[str, str]) -> None:
        self._values = {name: ARGUMENTS[name][0] for name in TAKES[graph]} | dict(values)
        self.files = [self["params_file"]] if self["params_file"] else []
        self.in_file = _tracker_parameters(Path(self.files[0]), self["namespace"]) if self.files else {}

    def __getitem__(self, name: str) -> str:
        return self._values.get(name, "")

    def set_default(self, name: str, text: str) -> None:
        """Give an argument a value, unless the user gave it one or the parameter file has it."""
        if not self[name] and name not in self.in_file:
            self._values[name] = text

    def flag(self, name: str) -> bool:
        return flag(self._values, name)

    def needed(self, name: str) -> str:
        if not self[name]:
            raise SettingsError(f"give {name}:=...: {ARGUMENTS[name][1]}")
        return self[name]

    def names(self, name: str) -> list[str]:
        return [item.strip() for item in self[name].split(",") if item.strip()]

    def texts(self, *names: str) -> dict[str, Any]:
        """Those of these arguments that are given."""
        return {name: self[name] for name in names if self[name]}

    def numbers(self, *names: str) -> dict[str, Any]:
        """Those of these arguments that are given, as numbers."""
        return {name: _number(name, text) for name, text in self.texts(*names).items()}

    @property
    def world_frame(self) -> str:
        return self["world_frame"] or str(self.in_file.get("world_frame", "world"))

    @property
    def id_prefix(self) -> dict[str, Any]:
        """The parameter, if it is to be set."""
        if self["id_prefix"]:
            return {"id_prefix": "" if self["id_prefix"] == "none" else self["id_prefix"]}
        words = re.findall("[A-Za-z0-9]+", self["namespace"])
        return {"id_prefix": "_".join(words) + "_"} if words and "id_prefix" not in self.in_file else {}


def flag(values: Mapping[str, str], name: str) -> bool:
    """An argument that is true or false."""
    text = values.get(name, "false").lower()
    if text not in ("true", "false", "1", "0"):
        raise SettingsError(f"the argument '{name}' must be true or false, not '{values[name]}'")
    return text in ("true", "1")


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise SettingsError(f"the argument '{name}' must be a number, not '{text}'") from None


def _sections(tree: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Each node name of a parameter file, which may be nested or hold wildcards, with its parameters."""
    for key, value in tree.items() if isinstance(tree, dict) else ():
        if key == "ros__parameters":
            yield path, value
        else:
            yield from _sections(value, f"{path}/{str(key).strip('/')}")


def _tracker_parameters(file: Path, namespace: str) -> dict[str, Any]:
    """What a parameter file gives the tracker in a namespace."""
    if not file.is_file():
        raise SettingsError(f"{file}: there is no such parameter file")
    try:
        tree = yaml.safe_load(file.read_bytes())
    except yaml.YAMLError as fault:
        raise SettingsError(f"{file}: it is not YAML: {fault}") from None
    node = "".join(f"/{word}" for word in (*namespace.split("/"), "tracker") if word)
    wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
    found: dict[str, Any] = {}
    for name, parameters in _sections(tree):
        pattern = "".join(wildcards.get(word, f"/{re.escape(word)}") for word in name.split("/") if word)
        if re.fullmatch(pattern, node) and isinstance(parameters, dict):
            found |= parameters
    return found


def _played(graph: str, given: _Arguments) -> tuple[Process, dict[str, Any]]:
    """The player, and the parameters that the tracker needs to hear it."""
    from markerless.io import demo_footage
    from markerless.io.messages.cameras import namespace_of
    from markerless.io.recordings.opening import open_recording

    path = demo_footage.fetch() if graph == "demo" else given.needed("bag" if graph == "replay" else "recording")
    recording = open_recording(
        path,
        calibration=given["calibration"],
        cameras=given.names("cameras"),
        world_frame=given.world_frame,
        depth="off",
    )
    player = {
        "recording": str(path),
        "world_frame": given.world_frame,
        "rate": _LOCKSTEP_RATE,
        "loop": graph == "demo" or given.flag("loop"),
        "clock": True,
        "lockstep": graph == "experiment",
    }
    player |= given.texts("cameras", "calibration", "depth") | given.numbers("rate") | given.id_prefix
    cameras = [f"{namespace_of(name)}/image_raw" for name in recording.rig.names]
    return Process("player", player), {"cameras": cameras, "world_frame": recording.world_frame, "use_sim_time": True}


def _realsense(given: _Arguments) -> Iterator[Process]:
    """The camera's driver and its mount, as far as they are wanted."""
    if given.flag("driver"):
        parameters = dict(_REALSENSE_PARAMETERS)
        yield Process(
            "realsense2_camera_node", parameters, package="realsense2_camera", namespace="camera", name="camera"
        )
    if mount := [_number("mount", text) for text in given.names("mount")]:
        options = ("--x", "--y", "--z", "--roll", "--pitch", "--yaw")
        if len(mount) != len(options):
            raise SettingsError(f"the argument 'mount' must be x,y,z,roll,pitch,yaw, not '{given['mount']}'")
        words = [word for option, value in zip(options, mount, strict=True) for word in (option, str(value))]
        words += ["--frame-id", given["base_frame"], "--child-frame-id", "camera_link"]
        yield Process("static_transform_publisher", {}, package="tf2_ros", arguments=words)


def _tracker(given: _Arguments, source: Mapping[str, Any]) -> Process:
    parameters = {**source} | given.id_prefix
    parameters |= given.texts("viewers", "method", "subject", "marks", "background", "models", "detections")
    parameters |= given.numbers("height", "horizon", "probability", "transform_tolerance")
    if given["autostart"]:
        parameters["autostart"] = given.flag("autostart")
    remappings = {"body_collision_objects": "collision_object"} if given.flag("moveit") else {}
    return Process("tracker", parameters, given.files, remappings)


def _listeners(graph: str, given: _Arguments, source: Mapping[str, Any]) -> Iterator[Process]:
    """The nodes that listen to `bodies`."""
    clock = {"use_sim_time": source["use_sim_time"]}
    experiment = graph == "experiment"
    if experiment:
        output = {"output": given.needed("output"), "overwrite": given.flag("overwrite")}
        yield Process("recorder", output | given.texts("recording"))
    if not experiment or given.flag("rviz"):
        view = {name: source[name] for name in ("cameras", "calibration") if name in source}
        yield Process("animator", view | clock | given.id_prefix, given.files)
    if given.flag("recognize") or (experiment and given["model"]):
        patience = {"timeout": _LOCKSTEP_TIMEOUT_S} if experiment else {}
        yield Process("recognizer", given.texts("model") | clock | given.id_prefix | patience, given.files)
    if given["links"] or "links" in given.in_file:
        robot = given.texts("links", "radii") | given.numbers("horizon", "probability")
        yield Process("separation", robot | clock, given.files)


def processes(graph: str, values: Mapping[str, str]) -> list[Process]:
    """The nodes of a launch file, given the text of its arguments. The tracker comes first, if there is one."""
    given = _Arguments(graph, values)
    clock = {"use_sim_time": given.flag("use_sim_time")}
    if graph in ("head", "viewer"):
        if graph == "viewer" and not given.files:
            given.needed("camera")
        own = given.texts("camera", "calibration", "world_frame", "background", "models") | clock
        return [Process(graph, own | (given.id_prefix if graph == "head" else {}), given.files)]
    if graph in ("cameras", "realsense"):
        for name, text in _REALSENSE_DEFAULTS.items() if graph == "realsense" else ():
            given.set_default(name, text)
        if not (given.files or given["viewers"]):
            given.needed("cameras")
        source = given.texts("cameras", "calibration", "world_frame", "depth") | clock
        feeders = [*_realsense(given)]
    else:
        player, source = _played(graph, given)
        feeders = [player]
    tracker = _tracker(given, source)
    others = [*feeders, *_listeners(graph, given, source)]
    if graph == "experiment":
        tracker.parameters["adaptive"] = False
        tracker.parameters["wait_for"] = [*(one.executable for one in others), *given.names("wait_for")]
    return [tracker, *others]


def rviz(graph: str, values: Mapping[str, str], tracker: Process, layout: Path) -> Process:
    """RViz, with the tracker's world frame as its fixed frame."""
    world = tracker.parameters.get("world_frame") or _Arguments(graph, values).world_frame
    clock = {"use_sim_time": tracker.parameters["use_sim_time"]}
    return Process("rviz2", clock, package="rviz2", arguments=["-d", str(layout), "-f", world])


def dds_environment(environment: Mapping[str, str], config: Path) -> dict[str, str]:
    """The variable that gives the nodes Fast DDS's profile for large images, unless the user chose the transports.

    A profile's transports are added to those that ROS makes, so where the user confined ROS, so must the profile.
    """
    chosen = any(map(environment.get, (*_PROFILE_VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS")))
    if chosen or any(Path(f"DEFAULT_{name}_PROFILES.xml").exists() for name in ("FASTRTPS", "FASTDDS")):
        return {}
    local_only = environment.get("ROS_LOCALHOST_ONLY", "0") not in ("", "0")
    confined = local_only or environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "").upper() in ("LOCALHOST", "OFF")
    return {_PROFILE_VARIABLES[0]: str(config / ("fastdds_localhost.xml" if confined else "fastdds.xml"))}
