"""OpenSim's files: joint angles as a motion (.mot), and the model that they move (.osim)."""

import xml.etree.ElementTree as ET
from collections.abc import Iterable

import numpy as np
from scipy.spatial.transform import Rotation

from markerless.body import dimensions, sites, skeleton
from markerless.body.kinematics import PosedBody
from markerless.body.urdf import part_vertices
from markerless.io.exports.bones import BONES, PART_BONES, Bone, origins
from markerless.rendering.takes import Take
from markerless.runtime import Array

OPENSIM_FROM_UPRIGHT = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
"""OpenSim has x forward, y up and z to the right."""

_PELVIS_TURNS = {"pelvis_tilt": (0, 0, 1), "pelvis_list": (1, 0, 0), "pelvis_rotation": (0, 1, 0)}
_PELVIS_SHIFTS = ("pelvis_tx", "pelvis_ty", "pelvis_tz")
_COORDINATES = (*_PELVIS_TURNS, *_PELVIS_SHIFTS, *skeleton.ANGLES)
_BODY_MASS_INDEX = 23.0


def _coordinates(take: Take) -> Array:
    """(samples, coordinates), in radians and meters."""
    turns = Rotation.from_rotvec(take.poses[:, 3:6] @ OPENSIM_FROM_UPRIGHT.T).as_euler("ZXY")
    return np.hstack([np.unwrap(turns, axis=0), take.poses[:, :3] @ OPENSIM_FROM_UPRIGHT.T, take.poses[:, 6:]])


def mot_text(take: Take) -> str:
    """A row for each sample, in degrees and meters. A gap has no rows, since OpenSim's tools stop at NaN."""
    values = _coordinates(take) * [1.0 if name in _PELVIS_SHIFTS else 180 / np.pi for name in _COORDINATES]
    head = f"Coordinates\nversion=1\nnRows={len(take)}\nnColumns={1 + len(_COORDINATES)}\ninDegrees=yes\nendheader\n"
    row = "\t".join(["%.6f"] * (1 + len(_COORDINATES))) + "\n"
    rows = (row % (time, *cells) for time, cells in zip(take.times, values.tolist(), strict=True))
    return head + "\t".join(("time", *_COORDINATES)) + "\n" + "".join(rows)


def _add(parent: ET.Element, tag: str, name: str | None = None, **properties: str | float | Iterable) -> ET.Element:
    element = ET.SubElement(parent, tag, {"name": name} if name else {})
    for key, value in properties.items():
        text = value if isinstance(value, str) else " ".join(f"{number:.10g}" for number in np.ravel(value))  # type: ignore[arg-type]
        ET.SubElement(element, key).text = text
    return element


def _objects(parent: ET.Element, kind: str) -> ET.Element:
    return _add(_add(parent, kind, kind.lower()), "objects")


def _add_bodies(model: ET.Element, shape: Array) -> None:
    """Each part is a solid ellipsoid, and all are equally dense."""
    vertices = part_vertices(shape) @ OPENSIM_FROM_UPRIGHT.T
    centers, radii = (vertices.max(1) + vertices.min(1)) / 2, np.ptp(vertices, axis=1) / 2
    masses = radii.prod(1) * _BODY_MASS_INDEX * dimensions.height(shape) ** 2 / radii.prod(1).sum()
    bodies = _objects(model, "BodySet")
    for index, bone in enumerate(BONES):
        if bone.joint:
            continue
        own = np.flatnonzero(index == PART_BONES)
        mass, center, squares = (
            0.05,
            np.zeros(3),
            np.full(3, 1e-5),
        )  # a clavicle has no flesh, and may not weigh nothing
        if len(own):
            mass, center = masses[own].sum(), np.average(centers[own], 0, masses[own])
            squares = masses[own] @ (radii[own] ** 2 / 5 + (centers[own] - center) ** 2)
        inertia = [*(squares.sum() - squares), 0, 0, 0]
        frames = _add(_add(bodies, "Body", bone.segment, mass=mass, mass_center=center, inertia=inertia), "components")
        for part in own:
            name = f"{sites.PARTS[part].name}_center"
            frame = _add(frames, "PhysicalOffsetFrame", name, socket_parent="..", translation=centers[part])
            _add(_add(frame, "attached_geometry"), "Ellipsoid", "surface", socket_frame="..", radii=radii[part])


def _hinges(bone: Bone) -> list[skeleton.Hinge]:
    """Those between the bone's parent and itself, from the parent on."""
    chain: list[skeleton.Hinge] = []
    link = bone.link
    while link != BONES[bone.parent].link:
        chain.insert(0, skeleton.HINGES[link - 1])
        link = skeleton.PARENTS[link - 1]
    return chain


def _add_joint(joints: ET.Element, bone: Bone, offset: Array, ranges: dict[str, Array]) -> None:
    root = bone.parent < 0
    turns = {n: np.array(a) for n, a in _PELVIS_TURNS.items()} if root else {}
    turns |= {} if root else {hinge.name: OPENSIM_FROM_UPRIGHT @ hinge.axis for hinge in _hinges(bone)}
    sockets = {"socket_parent_frame": "origin", "socket_child_frame": f"/bodyset/{bone.segment}"}
    joint = _add(joints, "CustomJoint", f"{bone.segment}_joint", **sockets)
    parent = "/ground" if root else f"/bodyset/{BONES[bone.parent].segment}"
    _add(_add(joint, "frames"), "PhysicalOffsetFrame", "origin", socket_parent=parent, translation=offset)
    coordinates, shifts = _add(joint, "coordinates"), _PELVIS_SHIFTS if root else ()
    for name in (*turns, *shifts):
        clamped = "false" if root else "true"
        _add(coordinates, "Coordinate", name, default_value=ranges[name][2], range=ranges[name][:2], clamped=clamped)
    # A joint names three independent axes, even if it turns about fewer.
    axes = [*turns.values(), *np.linalg.svd(list(turns.values()))[2][len(turns) :]]
    transform = _add(joint, "SpatialTransform")
    for kind, names, directions in (("rotation", list(turns), axes), ("translation", shifts, np.eye(3))):
        for index, direction in enumerate(directions):
            moved = index < len(names)
            axis = _add(transform, "TransformAxis", f"{kind}{index + 1}", coordinates=names[index] if moved else "")
            ET.SubElement(axis, "axis").text = " ".join(f"{number:.12g}" for number in direction)
            if moved:
                _add(axis, "LinearFunction", "function", coefficients=(1, 0))
            else:
                _add(axis, "Constant", "function", value=0)


def osim_text(take: Take) -> str:
    """The person's skeleton, with the coordinates of `mot_text` and a marker for each joint."""
    standing, values = PosedBody(np.zeros(skeleton.POSE_SIZE), take.build), _coordinates(take)
    lower = np.minimum(values.min(0) - 1e-6, [*[-np.pi] * 3, *[-10] * 3, *skeleton.LOWER])
    upper = np.maximum(values.max(0) + 1e-6, [*[np.pi] * 3, *[10] * 3, *skeleton.UPPER])
    default = np.where(np.array(_COORDINATES) == "pelvis_ty", -standing.vertices[:, 2].min(), 0)
    ranges = dict(zip(_COORDINATES, np.column_stack([lower, upper, default]), strict=True))
    document = ET.Element("OpenSimDocument", Version="40000")
    model = _add(
        document, "Model", f"person{take.person}", length_units="meters", force_units="N", gravity=(0, -9.80665, 0)
    )
    _add_bodies(model, take.build)
    places, joints = origins(standing) @ OPENSIM_FROM_UPRIGHT.T, _objects(model, "JointSet")
    for bone, place in zip(BONES, places, strict=True):
        if not bone.joint:
            _add_joint(joints, bone, place - places[max(bone.parent, 0)], ranges)
    markers = _objects(model, "MarkerSet")
    for name, point in zip(sites.JOINTS, standing.joints @ OPENSIM_FROM_UPRIGHT.T, strict=True):
        link = skeleton.LINK[sites.JOINT_PLACES[name][0].replace("elbow_flexion", "forearm_pronation")]
        index = [bone.link for bone in BONES].index(link)
        frame = f"/bodyset/{BONES[index].segment}"
        _add(markers, "Marker", name, socket_parent_frame=frame, location=point - places[index], fixed="true")
    ET.indent(document, "\t")
    return '<?xml version="1.0" encoding="UTF-8" ?>\n' + ET.tostring(document, encoding="unicode") + "\n"
