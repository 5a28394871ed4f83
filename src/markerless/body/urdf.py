"""The skeleton as a URDF and as a tree of frames, with the link names of REP-155."""

import xml.etree.ElementTree as ET
from typing import NamedTuple

import numpy as np

from markerless.body import dimensions, sites, skeleton
from markerless.body.kinematics import PosedBody
from markerless.runtime import Array

_SKIN_RGBA = "0.24 0.78 1 1"
# URDF requires both on a revolute joint. They are placeholders, in N m and rad/s.
_ACTUATOR_LIMITS = {"effort": "100", "velocity": "30"}

# The skeleton's links that REP-155 names. The others keep their own names.
_SIDED = {
    "shoulder_elevation": "p_shoulder",
    "shoulder_forward": "y_shoulder",
    "shoulder_internal_rotation": "shoulder",
    "elbow_flexion": "elbow",
    "wrist_deviation": "wrist",
    "hip_flexion": "p_hip",
    "hip_abduction": "y_hip",
    "hip_internal_rotation": "hip",
    "knee_flexion": "knee",
    "ankle_adduction": "ankle",
}
_RENAMED = {skeleton.ROOT: "body", "waist_turn_left": "waist", "chest_turn_left": "chest"}
_RENAMED |= {"neck_flexion": "p_head", "neck_lean_left": "r_head", "neck_turn_left": "y_head"}
_RENAMED |= {f"{side}_{ours}": f"{side[0]}_{theirs}" for side, _ in skeleton.SIDES for ours, theirs in _SIDED.items()}
# Frames that are fixed to a link: that link, and their position on it.
_FIXED: dict[str, tuple[str, sites.Place]] = {
    "torso": ("chest_turn_left", {"trunk": (0, 0, skeleton.CHEST_LENGTH)}),
    "head": ("neck_turn_left", sites.HEAD_CENTER),
    "nose": sites.JOINT_PLACES["nose"],
    **{
        f"{side[0]}_{end}": sites.JOINT_PLACES[f"{side}_{end}"] for side, _ in skeleton.SIDES for end in ("heel", "toe")
    },
}


class Joint(NamedTuple):
    """A joint of the URDF. `hinge` is None for a fixed one."""

    name: str
    parent: str
    child: str
    origin: Array
    hinge: skeleton.Hinge | None


def tag(person: int | str) -> str:
    """A person's id in REP-155's names. A number gets a letter in front, as ROS names need; text is an id already."""
    return person if isinstance(person, str) else f"b{person}"


def link_name(link: str, person: int | str) -> str:
    """The URDF's and TF's name for one of the skeleton's links."""
    return f"{_RENAMED.get(link, link)}_{tag(person)}"


def joints(person: int | str, shape: Array) -> list[Joint]:
    """The hinges in the order of the pose, and then the fixed joints."""
    origins = shape[skeleton.ORIGIN_LENGTHS, None] * skeleton.ORIGIN_DIRECTIONS
    result = [
        Joint(
            f"{hinge.name}_{tag(person)}", link_name(hinge.parent, person), link_name(hinge.name, person), origin, hinge
        )
        for hinge, origin in zip(skeleton.HINGES, origins, strict=True)
    ]
    for name, (link, place) in _FIXED.items():
        origin = np.sum([shape[dimensions.INDEX[size]] * np.array(vector) for size, vector in place.items()], axis=0)
        result.append(Joint(link_name(name, person), link_name(link, person), link_name(name, person), origin, None))
    return result


def part_vertices(shape: Array) -> Array:
    """(parts, vertices, 3): each part's surface in its link's frame."""
    posed_body = PosedBody(np.zeros(skeleton.POSE_SIZE), shape)  # in which all links are parallel to the world
    local = posed_body.vertices - posed_body.links[sites.LINKS[sites.FIRST_VERTEX :], :, 3]
    return local.reshape(len(sites.PARTS), -1, 3)


def _triple(values: Array | skeleton.Vector) -> str:
    return " ".join(f"{value:.7g}" for value in values)


def describe(person: int | str, shape: Array) -> str:
    """The URDF. It draws each part as a cylinder, since URDF has no superquadric."""
    tree = joints(person, shape)
    robot = ET.Element("robot", name=f"human_{tag(person)}")
    ET.SubElement(ET.SubElement(robot, "material", name="skin"), "color", rgba=_SKIN_RGBA)
    links = {
        name: ET.SubElement(robot, "link", name=name) for name in (tree[0].parent, *(joint.child for joint in tree))
    }
    for part, vertices in zip(sites.PARTS, part_vertices(shape), strict=True):
        low = vertices.min(0)
        high = vertices.max(0)
        horizontal = part.name.endswith("foot")
        length, *across = (high - low)[[0, 1, 2] if horizontal else [2, 0, 1]]
        visual = ET.SubElement(links[link_name(part.link, person)], "visual")
        ET.SubElement(visual, "origin", xyz=_triple((low + high) / 2), rpy=_triple((0, horizontal * np.pi / 2, 0)))
        ET.SubElement(
            ET.SubElement(visual, "geometry"), "cylinder", radius=f"{sum(across) / 4:.4f}", length=f"{length:.4f}"
        )
        ET.SubElement(visual, "material", name="skin")
    for joint in tree:
        element = ET.SubElement(robot, "joint", name=joint.name, type="revolute" if joint.hinge else "fixed")
        ET.SubElement(element, "parent", link=joint.parent)
        ET.SubElement(element, "child", link=joint.child)
        ET.SubElement(element, "origin", xyz=_triple(joint.origin), rpy="0 0 0")
        if joint.hinge:
            lower, upper = map(str, joint.hinge.limits)
            ET.SubElement(element, "axis", xyz=_triple(joint.hinge.axis))
            ET.SubElement(element, "limit", {"lower": lower, "upper": upper} | _ACTUATOR_LIMITS)
    return ET.tostring(robot, encoding="unicode")
