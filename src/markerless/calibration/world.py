"""A world frame from a person: its scale from their height, and its floor from their feet."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions, limbs, sites
from markerless.body.kinematics import PosedBody
from markerless.calibration.layout import transformed
from markerless.calibration.views import median
from markerless.geometry.camera import Camera
from markerless.geometry.rotations import rigid, unit
from markerless.networks.keypoints import INDEX
from markerless.runtime import Array


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial, unless noted."""

    above_sole_m: float = 0.02  # of the network's heel and toe keypoints
    foot_sigma_m: float = 0.01  # a planted foot's error in height
    independent_steps: int = 8  # all the feet of a recording count as so many measurements
    roll_sigma_deg: float = 2  # of a camera on a tripod
    lean_sigma_deg: float = 5  # of a body's median axis
    floor_iterations: int = 20
    height_samples: int = 30  # times that a rough height is taken from
    fewest_upright: int = 4  # poses, for a height from sole to crown
    height_quantile: float = 0.75  # of those heights; chosen on four rendered people, with walk-turn and dance
    straight_knee_deg: float = 30
    plumb_deg: float = 15  # the most lean of a standing trunk and leg
    flat_foot_sine: float = 0.3  # of the most slope of a flat foot


_P = _Parameters()

SHOES_AND_HAIR_M = 0.02
"""By how much a person as filmed is taller than their stated height."""

_FEET = [INDEX[f"{side}_{part}"] for side in ("left", "right") for part in ("heel", "toe")]
_ANKLES = [INDEX["left_ankle"], INDEX["right_ankle"]]
_SHOULDERS = [INDEX["left_shoulder"], INDEX["right_shoulder"]]
_ROLL = np.radians(_P.roll_sigma_deg)
_LEAN = np.radians(_P.lean_sigma_deg)
_VERTICES = np.arange(len(sites.PARTS) * sites.PART_VERTICES).reshape(len(sites.PARTS), -1)
_HEAD = _VERTICES[sites.PART["head"]]
_SOLES = _VERTICES[[sites.PART["left_foot"], sites.PART["right_foot"]]].ravel()
_STRAIGHT = np.cos(np.radians(_P.straight_knee_deg))
_PLUMB = np.cos(np.radians(_P.plumb_deg))


def rough_height(points: Array) -> float:
    """A person's height to about 5%, from their keypoints (t, k, 3) in the world; NaN if there are none."""
    sampled = points[:: max(len(points) // _P.height_samples, 1), : len(sites.JOINTS)]
    sizes = [limbs.size_of(joints) or np.nan for joints in sampled]
    return float(median(np.array(sizes or [np.nan]))) * dimensions.height(dimensions.TYPICAL)


def body_axis(points: Array) -> Array:
    """The usual direction from the ankles, or else the hips, to the shoulders; zero if they were not seen."""
    top = points[:, _SHOULDERS].mean(1)
    axes = (median(top - points[:, low].mean(1), 0) for low in (_ANKLES, limbs.TRUNK_JOINTS[2:]))
    return next((unit(axis) for axis in axes if np.isfinite(axis).all()), np.zeros(3))


def upright_frame(origin: Array, up: Array, ahead: Array) -> Array:
    """`new_from_old` for a world with z up, and x as near to a direction as that allows."""
    left = unit(np.cross(up, ahead if abs(unit(ahead) @ up) < 0.99 else np.roll(up, 1) * (1, -1, 1)))
    rotation = np.array([np.cross(left, up), left, up])
    return rigid(rotation, -rotation @ origin)


def _floor_frame(feet: Array, axis: Array, cameras: Sequence[Camera]) -> Array:
    """`new_from_old` for a floor under the lowest of some points (t, n, 3) at each time.

    The plane z = a x + b y + c is fitted by iteratively reweighted least squares with Cauchy weights. Feet that cover
    little ground leave its slope open, so two priors join them: each camera has a level axis, and the body is upright.
    """
    level = upright_frame(np.nanmean(feet, axis=(0, 1)), axis, cameras[0].rotation[2])
    feet = transformed(level, feet)
    sides = np.array([min(camera.rotation[:2] @ level[:3, :3].T, key=lambda side: abs(side[2])) for camera in cameras])
    plane = np.zeros(3)  # slopes along x and y, and height
    for iteration in range(_P.floor_iterations):
        lowest = feet[np.arange(len(feet)), np.nanargmin(feet[..., 2] - feet[..., :2] @ plane[:2], axis=1)]
        plane[2] = plane[2] if iteration else np.median(lowest[:, 2])
        design = np.vstack([np.column_stack([lowest[:, :2], np.ones(len(feet))]), sides * (1, 1, 0), np.eye(3)[:2]])
        goals = np.concatenate([lowest[:, 2], sides[:, 2], [0, 0]])
        counts = (len(feet), len(sides), 2)
        sigmas = np.repeat([_P.foot_sigma_m, _ROLL, _LEAN], counts)
        shares = np.repeat([_P.independent_steps / len(feet), 1, 1], counts)
        weights = shares / (sigmas**2 + (goals - design @ plane) ** 2 / 2)
        plane = np.linalg.solve(design.T * weights @ design, design.T * weights @ goals)
    return upright_frame(np.array([0, 0, plane[2]]), unit(np.append(-plane[:2], 1)), np.eye(3)[0]) @ level


def floor_under_keypoints(points: Array, cameras: Sequence[Camera]) -> Array | None:
    """`new_from_old` for a world whose origin is on the floor amid the person's path; None if no feet were seen."""
    axis = body_axis(points)
    feet = points[:, _FEET]
    feet = feet[np.isfinite(feet[..., 0]).any(1)]
    return _floor_frame(feet - _P.above_sole_m * axis, axis, cameras) if len(feet) and axis.any() else None


def floor_under_bodies(posed_bodies: Sequence[PosedBody], cameras: Sequence[Camera]) -> Array:
    """As `floor_under_keypoints`, from the soles of a tracked body."""
    soles = np.array([posed_body.vertices[_SOLES] for posed_body in posed_bodies])
    return _floor_frame(soles, body_axis(np.array([posed_body.joints for posed_body in posed_bodies])), cameras)


def _stands_upright(posed_body: PosedBody, up: Array) -> bool:
    """Whether the trunk is plumb above a straight leg whose foot is flat."""
    at = dict(zip(sites.JOINTS, posed_body.joints, strict=True))
    trunk = unit(at["left_shoulder"] + at["right_shoulder"] - at["left_hip"] - at["right_hip"])
    side = min(("left", "right"), key=lambda side: min(at[f"{side}_heel"] @ up, at[f"{side}_toe"] @ up))
    hip, knee, ankle, heel, toe = (at[f"{side}_{part}"] for part in ("hip", "knee", "ankle", "heel", "toe"))
    straight = unit(hip - knee) @ unit(knee - ankle) > _STRAIGHT
    plumb = min(trunk @ up, unit(hip - ankle) @ up) > _PLUMB
    return bool(straight and plumb and abs(unit(toe - heel) @ up) < _P.flat_foot_sine)


def stature(posed_bodies: Sequence[PosedBody], up: Array) -> float:
    """A tracked person's height with shoes and hair.

    The sum of the segments' lengths errs high, as the fit bends what is too long. From sole to crown errs low, as
    people who move are seldom at their tallest. This is the mean of both, or the sum alone if they never stand.
    """
    summed = dimensions.height(posed_bodies[-1].shape)
    tall = [
        (one.vertices[_HEAD] @ up).max() - (one.vertices[_SOLES] @ up).min()
        for one in posed_bodies
        if _stands_upright(one, up)
    ]
    return (summed + float(np.quantile(tall, _P.height_quantile))) / 2 if len(tall) >= _P.fewest_upright else summed
