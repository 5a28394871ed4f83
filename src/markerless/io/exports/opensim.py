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

_PELVIS_ROTATIONS = {"pelvis_tilt": (0, 0, 1), "pelvis_list": (1, 0, 0), "pelvis_rotation": (0, 1, 0)}
_PELVIS_TRANSLATIONS = ("pelvis_tx", "pelvis_ty", "pelvis_tz")
_COORDINATES = (*_PELVIS_ROTATIONS, *_PELVIS_TRANSLATIONS, *skeleton.ANGLES)
_PELVIS_RANGE = np.array([np.pi] * 3 + [10.0] * 3)  # rad and m each way; widened where the motion exceeds it
_GRAVITY = 9.80665  # m/s^2, the standard value
_BODY_MASS_INDEX = 23.0  # kg/m^2, within the normal range for adults
# Placeholders for a clavicle, which carries no part, since a body may not be massless.
_MIN_MASS = 0.05  # kg
_MIN_SECOND_MOMENT = 1e-5  # kg m^2


def _coordinates(take: Take) -> Array:
    """(samples, coordinates), in radians and meters."""
    rotations = Rotation.from_rotvec(take.poses[:, 3:6] @ OPENSIM_FROM_UPRIGHT.T).as_euler("ZXY")
    return np.hstack(
        [np.unwrap(rotations, axis=0), take.poses[:, :3] @ OPENSIM_FROM_UPRIGHT.T, take.poses[:, skeleton.ROOT_SIZE :]]
    )


def mot_text(take: Take) -> str:
    """A row for each sample, in degrees and meters. A gap has no rows, since OpenSim's tools stop at NaN."""
    values = _coordinates(take) * [1.0 if name in _PELVIS_TRANSLATIONS else 180 / np.pi for name in _COORDINATES]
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
    centers = (vertices.max(1) + vertices.min(1)) / 2
    radii = np.ptp(vertices, axis=1) / 2
    masses = radii.prod(1) * _BODY_MASS_INDEX * dimensions.height(shape) ** 2 / radii.prod(1).sum()
    bodies = _objects(model, "BodySet")
    for index, bone in enumerate(BONES):
        if bone.joint:
            continue
        own = np.flatnonzero(index == PART_BONES)
        mass = _MIN_MASS
        center = np.zeros(3)
        second_moments = np.full(3, _MIN_SECOND_MOMENT)
        if len(own):
            mass = masses[own].sum()
            center = np.average(centers[own], 0, masses[own])
            # Along each axis: an ellipsoid's m r^2 / 5, and the parallel axis theorem.
            second_moments = masses[own] @ (radii[own] ** 2 / 5 + (centers[own] - center) ** 2)
        inertia = [*(second_moments.sum() - second_moments), 0, 0, 0]
        frames = _add(_add(bodies, "Body", bone.segment, mass=mass, mass_center=center, inertia=inertia), "components")
        for part in own:
            name = f"{sites.PARTS[part].name}_center"
            frame = _add(frames, "PhysicalOffsetFrame", name, socket_parent="..", translation=centers[part])
            _add(_add(frame, "attached_geometry"), "Ellipsoid", "surface", socket_frame="..", radii=radii[part])


def _hinges(bone: Bone) -> list[skeleton.Hinge]:
    """The hinges between the bone's parent and itself, from the parent on."""
    chain: list[skeleton.Hinge] = []
    link = bone.link
    while link != BONES[bone.parent].link:
        chain.insert(0, skeleton.HINGES[link - 1])
        link = skeleton.PARENTS[link - 1]
    return chain


def _add_joint(joints: ET.Element, bone: Bone, offset: Array, ranges: dict[str, Array]) -> None:
    root = bone.parent < 0
    if root:
        rotations = {name: np.array(axis) for name, axis in _PELVIS_ROTATIONS.items()}
    else:
        rotations = {hinge.name: OPENSIM_FROM_UPRIGHT @ hinge.axis for hinge in _hinges(bone)}
    sockets = {"socket_parent_frame": "origin", "socket_child_frame": f"/bodyset/{bone.segment}"}
    joint = _add(joints, "CustomJoint", f"{bone.segment}_joint", **sockets)
    parent = "/ground" if root else f"/bodyset/{BONES[bone.parent].segment}"
    _add(_add(joint, "frames"), "PhysicalOffsetFrame", "origin", socket_parent=parent, translation=offset)
    coordinates = _add(joint, "coordinates")
    translations = _PELVIS_TRANSLATIONS if root else ()
    for name in (*rotations, *translations):
        clamped = "false" if root else "true"
        _add(coordinates, "Coordinate", name, default_value=ranges[name][2], range=ranges[name][:2], clamped=clamped)
    # A joint names three independent axes, even if it has fewer hinges. The null space supplies the rest.
    axes = [*rotations.values(), *np.linalg.svd(list(rotations.values()))[2][len(rotations) :]]
    transform = _add(joint, "SpatialTransform")
    for kind, names, directions in (("rotation", list(rotations), axes), ("translation", translations, np.eye(3))):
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
    standing = PosedBody(np.zeros(skeleton.POSE_SIZE), take.median_shape)
    values = _coordinates(take)
    lower = np.minimum(values.min(0) - 1e-6, [*-_PELVIS_RANGE, *skeleton.LOWER])
    upper = np.maximum(values.max(0) + 1e-6, [*_PELVIS_RANGE, *skeleton.UPPER])
    default = np.where(np.array(_COORDINATES) == "pelvis_ty", -standing.vertices[:, 2].min(), 0)
    ranges = dict(zip(_COORDINATES, np.column_stack([lower, upper, default]), strict=True))
    document = ET.Element("OpenSimDocument", Version="40000")
    model = _add(
        document, "Model", f"person{take.person}", length_units="meters", force_units="N", gravity=(0, -_GRAVITY, 0)
    )
    _add_bodies(model, take.median_shape)
    positions = origins(standing) @ OPENSIM_FROM_UPRIGHT.T
    joints = _objects(model, "JointSet")
    for bone, position in zip(BONES, positions, strict=True):
        if not bone.joint:
            _add_joint(joints, bone, position - positions[max(bone.parent, 0)], ranges)
    markers = _objects(model, "MarkerSet")
    for name, point in zip(sites.JOINTS, standing.joints @ OPENSIM_FROM_UPRIGHT.T, strict=True):
        # The elbow's link is no bone. The wrist lies on the axis of pronation, so the forearm can carry it.
        link = skeleton.LINK[sites.JOINT_PLACES[name][0].replace("elbow_flexion", "forearm_pronation")]
        index = [bone.link for bone in BONES].index(link)
        frame = f"/bodyset/{BONES[index].segment}"
        _add(markers, "Marker", name, socket_parent_frame=frame, location=point - positions[index], fixed="true")
    ET.indent(document, "\t")
    return '<?xml version="1.0" encoding="UTF-8" ?>\n' + ET.tostring(document, encoding="unicode") + "\n"
