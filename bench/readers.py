"""Exports as other people's libraries read them. The tests use these too.

Each gives {(frame, joint): position}, in meters with z up, and leaves out what the file marks as missing.
"""

import csv
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from markerless.runtime import Array

Points = dict[tuple[int, str], Array]
_SIDED = {"Arm": "shoulder", "ForeArm": "elbow", "Hand": "wrist", "UpLeg": "hip", "Leg": "knee", "Foot": "ankle"}
_SIDED |= {"ToeBase": "toe", "Heel": "heel"}
_JOINTS = {side + bone: f"{side.lower()}_{joint}" for side in ("Left", "Right") for bone, joint in _SIDED.items()}
_JOINTS["Nose"] = "nose"


def stored(result: Path, person: int = 0) -> Points:
    """What joints.csv says."""
    with (result / "joints.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["person"] == str(person)]
    return {(int(row["frame"]), row["joint"]): np.array([float(row[axis]) for axis in "xyz"]) for row in rows}


def worst_mm(found: Points, true: Points) -> float:
    """The largest distance, over the true points of the joints that were found at all."""
    names = {name for _, name in found}
    return 1000 * max(float(np.linalg.norm(found[key] - point)) for key, point in true.items() if key[1] in names)


def quiet_opensim() -> ModuleType:
    """OpenSim, kept from writing its log into the working folder."""
    import opensim

    opensim.Logger.removeFileSink()
    opensim.Logger.setLevelString("error")
    return opensim


def _from_opensim(vector: Array) -> Array:
    return np.array([vector[0], -vector[2], vector[1]])


def trc(path: Path) -> Points:
    """By OpenSim."""
    table = quiet_opensim().TimeSeriesTableVec3(str(path))
    fps = float(table.getTableMetaDataString("DataRate"))
    scale = {"mm": 0.001}[table.getTableMetaDataString("Units")]
    flat = table.flatten()  # must outlive its matrix
    values = flat.getMatrix().to_numpy().reshape(table.getNumRows(), -1, 3)
    return {
        (round(time * fps), name): scale * _from_opensim(point)
        for time, row in zip(table.getIndependentColumn(), values, strict=True)
        for name, point in zip(table.getColumnLabels(), row, strict=True)
        if np.isfinite(point).all()
    }


def mot(path: Path, fps: float) -> tuple[Points, dict[tuple[int, str], float]]:
    """By OpenSim: where the motion puts the markers of the model beside it, and the model's coordinates."""
    opensim = quiet_opensim()
    model = opensim.Model(str(path.with_suffix(".osim")))
    table = opensim.TimeSeriesTable(str(path))
    state = model.initSystem()
    model.getSimbodyEngine().convertDegreesToRadians(table)
    coordinates = [model.getCoordinateSet().get(name) for name in table.getColumnLabels()]
    points = {}
    angles = {}
    for time, row in zip(table.getIndependentColumn(), table.getMatrix().to_numpy(), strict=True):
        for coordinate, value in zip(coordinates, row, strict=True):
            coordinate.setValue(state, value, False)
            angles[round(time * fps), coordinate.getName()] = coordinate.getValue(state)
        model.realizePosition(state)
        for marker in model.getMarkerSet():
            points[round(time * fps), marker.getName()] = _from_opensim(marker.getLocationInGround(state).to_numpy())
    return points, angles


def c3d(path: Path, prefix: str = "") -> Points:
    """By the `c3d` package: the points whose labels have a prefix."""
    import c3d

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No analog data")
        reader = c3d.Reader(file)
        scale = {"mm": 0.001}[reader.get("POINT:UNITS").string_value.strip()]
        return {
            (frame - 1, label.strip().removeprefix(prefix)): scale * point[:3]
            for frame, points, _ in reader.read_frames()
            for label, point in zip(reader.point_labels, points, strict=True)
            if point[3] >= 0 and label.startswith(prefix)
        }


def bvh(path: Path) -> Points:
    """By `bvhio`."""
    import bvhio

    root = bvhio.readAsHierarchy(str(path))
    points = {}
    for frame in range(root.getKeyframeRange()[1] + 1):
        root.loadPose(frame)
        for joint, _, _ in root.layout():
            if joint.Name in _JOINTS:
                points[frame, _JOINTS[joint.Name]] = np.array(joint.PositionWorld)[[2, 0, 1]] / 100
    return points


def glb_frames(path: Path, times: Array) -> list[dict[str, Array]]:
    """By `gltflib`: each node's 4x4 transform into the scene at each time, by the last key before it."""
    import gltflib

    file: Any = gltflib.GLTF.load_glb(str(path))  # type: ignore[misc]
    model = file.model
    data = file.get_glb_resource().data

    def values(index: int) -> Array:
        view = model.bufferViews[model.accessors[index].bufferView]
        return np.frombuffer(data, "<f4", view.byteLength // 4, view.byteOffset).reshape(
            model.accessors[index].count, -1
        )

    (animation,) = model.animations
    keys = {
        (channel.target.node, channel.target.path): (values(sampler.input)[:, 0], values(sampler.output))
        for channel in animation.channels
        for sampler in [animation.samplers[channel.sampler]]
    }

    def placed(index: int, parent: Array, time: float) -> dict[str, Array]:
        node = model.nodes[index]
        local = np.eye(4)
        now = {"translation": node.translation or (0, 0, 0), "rotation": (0, 0, 0, 1), "scale": (1, 1, 1)}
        for name in now:
            if (index, name) in keys:
                clock, track = keys[index, name]
                now[name] = track[max(int(np.searchsorted(clock, time + 1e-4)) - 1, 0)].copy()
        local[:3, :3] = Rotation.from_quat(now["rotation"]).as_matrix() * now["scale"]
        local[:3, 3] = now["translation"]
        found = {node.name: parent @ local}
        for child in node.children or ():
            found |= placed(child, found[node.name], time)
        return found

    tops = model.scenes[model.scene].nodes
    return [{name: at for top in tops for name, at in placed(top, np.eye(4), time).items()} for time in times]


def glb(path: Path, times: Array, prefix: str = "") -> Points:
    """The joints of `glb_frames` whose nodes' names have a prefix."""
    return {
        (frame, joint): nodes[prefix + bone][[2, 0, 1], 3]
        for frame, nodes in enumerate(glb_frames(path, times))
        for bone, joint in _JOINTS.items()
        if nodes[prefix + bone][:3, :3].any()
    }
