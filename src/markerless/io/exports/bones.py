"""The skeleton as other tools have it: one bone for each chain of hinges that share an origin."""

from typing import NamedTuple

import numpy as np

from markerless.body import sites, skeleton
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import JOINT
from markerless.geometry.rotations import matrix_from_vector
from markerless.rendering.takes import Take
from markerless.runtime import Array


class Bone(NamedTuple):
    """A bone. Its frame is that of a link, at that link's origin or at one of `sites.JOINTS` on it.

    Attributes:
        name: As animation tools know it.
        segment: As anatomists know it.
        parent: The index of the bone that carries it, or -1.
        link: The index of its link.
        joint: For a leaf bone that only marks a joint and never rotates, that joint.
    """

    name: str
    segment: str
    parent: int
    link: int
    joint: str | None = None


def _bones() -> tuple[Bone, ...]:
    # Name, segment, parent and link. A leaf bone has no link of its own, and its segment names its joint.
    rows = [
        ("Hips", "pelvis", "", skeleton.ROOT),
        ("Spine", "abdomen", "Hips", "waist_turn_left"),
        ("Spine1", "chest", "Spine", "chest_turn_left"),
        ("Head", "head", "Spine1", "neck_turn_left"),
        ("Nose", "nose", "Head", ""),
    ]
    for side, _ in skeleton.SIDES:
        s = side.title()
        rows += [
            (f"{s}Shoulder", f"{side}_clavicle", "Spine1", f"{side}_clavicle_protraction"),
            (f"{s}Arm", f"{side}_upper_arm", f"{s}Shoulder", f"{side}_shoulder_internal_rotation"),
            (f"{s}ForeArm", f"{side}_forearm", f"{s}Arm", f"{side}_forearm_pronation"),
            (f"{s}Hand", f"{side}_hand", f"{s}ForeArm", f"{side}_wrist_deviation"),
            (f"{s}UpLeg", f"{side}_thigh", "Hips", f"{side}_hip_internal_rotation"),
            (f"{s}Leg", f"{side}_shank", f"{s}UpLeg", f"{side}_knee_flexion"),
            (f"{s}Foot", f"{side}_foot", f"{s}Leg", f"{side}_ankle_adduction"),
            (f"{s}ToeBase", f"{side}_toe", f"{s}Foot", ""),
            (f"{s}Heel", f"{side}_heel", f"{s}Foot", ""),
        ]
    index = {row[0]: number for number, row in enumerate(rows)} | {"": -1}
    return tuple(
        Bone(
            name,
            segment,
            index[parent],
            skeleton.LINK[link or sites.JOINT_PLACES[segment][0]],
            None if link else segment,
        )
        for name, segment, parent, link in rows
    )


BONES = _bones()
PARENTS = np.array([bone.parent for bone in BONES])
_LINKS = np.array([bone.link for bone in BONES])
_LEAVES = [index for index, bone in enumerate(BONES) if bone.joint]
_LEAF_JOINTS = [JOINT[bone.joint] for bone in BONES if bone.joint]
PART_BONES = np.array([list(_LINKS).index(skeleton.LINK[part.link]) for part in sites.PARTS])
"""The bone that carries each of `sites.PARTS`."""

_RAISED = {f"{side.title()}{name}": s for side, s in skeleton.SIDES for name in ("Arm", "ForeArm", "Hand")}
T_POSE = np.array([matrix_from_vector(np.array([_RAISED.get(bone.name, 0) * np.pi / 2, 0, 0])) for bone in BONES])
"""Each bone's rotation in a T-pose, which is where animation tools expect a skeleton to rest."""


def origins(posed_body: PosedBody) -> Array:
    """(bones, 3), in the world."""
    points = posed_body.links[_LINKS, :, 3]
    points[_LEAVES] = posed_body.joints[_LEAF_JOINTS]
    return points


def local_motion(take: Take, axes: Array) -> tuple[Array, Array]:
    """Each bone's (samples, bones, 3, 3) rotation and (samples, bones, 3) translation in its parent's frame.

    Every rotation is the identity in the T-pose. `axes` is the rotation from the take's axes to the format's.
    """
    posed_bodies = [take.posed_body(index) for index in range(len(take))]
    rotations = np.array([posed_body.links[_LINKS, :, :3] for posed_body in posed_bodies]) @ T_POSE.swapaxes(1, 2)
    translations = np.array([origins(posed_body) for posed_body in posed_bodies])
    parent_from_world = rotations[:, PARENTS[1:]].swapaxes(2, 3)
    translations[:, 1:] = (parent_from_world @ (translations[:, 1:] - translations[:, PARENTS[1:]])[..., None])[..., 0]
    rotations[:, 1:] = parent_from_world @ rotations[:, 1:]
    return axes @ rotations @ axes.T, translations @ axes.T
