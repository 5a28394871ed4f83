"""The four limbs as units, and a pose in closed form from joint positions."""

import math
from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions, sites, skeleton
from markerless.body.kinematics import PosedBody
from markerless.geometry.rotations import matrix_from_vector, unit, vector_from_matrix
from markerless.runtime import Array

JOINT = {name: index for index, name in enumerate(sites.JOINTS)}
TRUNK_JOINTS = [JOINT[name] for name in ("left_shoulder", "right_shoulder", "left_hip", "right_hip")]


@dataclass(frozen=True)
class Limb:
    """A ball joint, a hinge and what hangs from them.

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
    found, usual = (np.linalg.norm(np.diff(points[bones], axis=1)[:, 0], axis=1) for points in (joints, typical))
    return float(np.nansum(found) / max(usual[np.isfinite(found)].sum(), 1e-9))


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
    """The figure's pose, with one limb turned toward its middle and end in `joints`."""
    hinges = slice(limb.coordinates.start - 6, limb.coordinates.start - 2)
    first, second, third, bend = skeleton.AXES[hinges]
    parent = posed_body.links[skeleton.PARENTS[hinges.start], :, :3]
    middle, end = joints[limb.joints[1:]]
    upper, lower = unit(middle - posed_body.joints[limb.joints[0]]) @ parent, unit(end - middle) @ parent
    down = np.array([0.0, 0.0, -1.0])

    # The second hinge alone swings the bone toward the first one's axis.
    swing = math.asin(float(np.clip((upper @ first) * (np.cross(second, down) @ first), -1, 1)))
    lift = math.atan2(upper @ np.cross(first, down), upper @ down)
    center = (skeleton.LOWER[hinges.start] + skeleton.UPPER[hinges.start]) / 2
    lift = (lift - center + math.pi) % math.tau + center - math.pi
    lower = lower @ matrix_from_vector(lift * first) @ matrix_from_vector(swing * second)
    flexion = math.acos(float(np.clip(lower @ down, -1, 1)))
    bent = np.cross(bend, down)
    twist = math.atan2(lower @ np.cross(third, bent), lower @ bent)
    if flexion < 0.5:  # a nearly straight limb does not show its twist
        twist, flexion = 0.0, max(math.atan2(lower @ bent, lower @ down), 0.1)

    pose = posed_body.pose.copy()
    pose[limb.coordinates][:4] = np.clip([lift, swing, twist, flexion], skeleton.LOWER[hinges], skeleton.UPPER[hinges])
    return pose
