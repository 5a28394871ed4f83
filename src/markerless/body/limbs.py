"""The four limbs, and closed-form inverse kinematics from joint positions."""

import math
from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions, sites, skeleton
from markerless.body.kinematics import PosedBody
from markerless.body.skeleton import ROOT_SIZE
from markerless.geometry.rotations import matrix_from_vector, unit, vector_from_matrix
from markerless.runtime import Array

JOINT = {name: index for index, name in enumerate(sites.JOINTS)}
TRUNK_JOINTS = [JOINT[name] for name in ("left_shoulder", "right_shoulder", "left_hip", "right_hip")]

# In radians, both chosen by trial.
_STRAIGHT_FLEXION = 0.5  # with less flexion than this, the joints' positions do not show a limb's twist
MIN_FLEXION = 0.1  # inverse kinematics keeps this much, since a straight limb is singular


@dataclass(frozen=True)
class Limb:
    """An arm or a leg: a ball joint, a hinge, and the hand or foot.

    Attributes:
        joints: Indices in `sites.JOINTS` of its root, middle and end.
        coordinates: Its part of the pose: the ball's three angles, the hinge's, and the rest.
        parts: Indices in `sites.PARTS` of its three parts.
    """

    name: str
    joints: list[int]
    coordinates: slice
    parts: list[int]


def _limb(side: str, name: str, joints: tuple[str, ...], hinges: tuple[str, str], parts: tuple[str, ...]) -> Limb:
    first, last = (skeleton.COORDINATE[f"{side}_{hinge}"] for hinge in hinges)
    indices = [JOINT[f"{side}_{joint}"] for joint in joints]
    return Limb(f"{side}_{name}", indices, slice(first, last + 1), [sites.PART[f"{side}_{part}"] for part in parts])


_ARM = ("shoulder", "elbow", "wrist"), ("shoulder_elevation", "wrist_deviation"), ("upper_arm", "forearm", "hand")
_LEG = ("hip", "knee", "ankle"), ("hip_flexion", "ankle_adduction"), ("thigh", "shank", "foot")
LIMBS = tuple(_limb(side, name, *kind) for name, kind in (("arm", _ARM), ("leg", _LEG)) for side, _ in skeleton.SIDES)


def size_of(joints: Array) -> float:
    """A person's size as a multiple of the typical one, from those joints that are not NaN."""
    typical = PosedBody(np.zeros(skeleton.POSE_SIZE), dimensions.TYPICAL).joints
    bones = [limb.joints[i : i + 2] for limb in LIMBS for i in (0, 1)] + [TRUNK_JOINTS[::2], TRUNK_JOINTS[1::2]]
    lengths, nominal = (np.linalg.norm(np.diff(points[bones], axis=1)[:, 0], axis=1) for points in (joints, typical))
    return float(np.nansum(lengths) / max(nominal[np.isfinite(lengths)].sum(), 1e-9))


def pose_from_joints(joints: Array, shape: Array) -> Array:
    """A pose that is close to the joints. Hips and shoulders are needed; others may be NaN."""
    left_shoulder, right_shoulder, left_hip, right_hip = joints[TRUNK_JOINTS]
    up = unit(left_shoulder + right_shoulder - left_hip - right_hip)
    forward = unit(np.cross(left_hip - right_hip + left_shoulder - right_shoulder, up))
    rotation = vector_from_matrix(np.column_stack([forward, np.cross(up, forward), up]))
    pose = np.concatenate([(left_hip + right_hip) / 2, rotation, skeleton.REST])
    for limb in LIMBS:
        if np.isfinite(joints[limb.joints[1:]]).all():
            pose = reach(PosedBody(pose, shape), limb, joints)
    return pose


def reach(posed_body: PosedBody, limb: Limb, joints: Array) -> Array:
    """The body's pose, with one limb's bones pointed at its middle and end joints in `joints`, within the limits."""
    first_hinge = limb.coordinates.start - ROOT_SIZE
    hinges = slice(first_hinge, first_hinge + 4)
    first, second, third, bend = skeleton.AXES[hinges]
    parent = posed_body.links[skeleton.PARENTS[hinges.start], :, :3]
    middle, end = joints[limb.joints[1:]]
    # The directions of the two bones, in the frame of the link that carries the limb.
    upper = unit(middle - posed_body.joints[limb.joints[0]]) @ parent
    lower = unit(end - middle) @ parent
    down = np.array([0.0, 0.0, -1.0])

    # Only the second hinge changes the upper bone's component along the first one's axis.
    swing = math.asin(float(np.clip((upper @ first) * (np.cross(second, down) @ first), -1, 1)))
    lift = math.atan2(upper @ np.cross(first, down), upper @ down)
    center = (skeleton.LOWER[hinges.start] + skeleton.UPPER[hinges.start]) / 2
    lift = (lift - center + math.pi) % math.tau + center - math.pi  # wrapped to the middle of its range
    # Without the first two rotations, the lower bone's direction gives the flexion and the twist.
    lower = lower @ matrix_from_vector(lift * first) @ matrix_from_vector(swing * second)
    flexion = math.acos(float(np.clip(lower @ down, -1, 1)))
    bent = np.cross(bend, down)
    twist = math.atan2(lower @ np.cross(third, bent), lower @ bent)
    if flexion < _STRAIGHT_FLEXION:
        twist = 0.0
        flexion = max(math.atan2(lower @ bent, lower @ down), MIN_FLEXION)

    pose = posed_body.pose.copy()
    pose[limb.coordinates][:4] = np.clip([lift, swing, twist, flexion], skeleton.LOWER[hinges], skeleton.UPPER[hinges])
    return pose
