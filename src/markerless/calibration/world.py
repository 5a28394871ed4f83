"""A world from a person: its size from their height, and its floor from their feet."""

from collections.abc import Sequence

import numpy as np

from markerless.body import dimensions, limbs, sites
from markerless.body.kinematics import PosedBody
from markerless.calibration.layout import transformed
from markerless.calibration.views import median
from markerless.geometry.camera import Camera
from markerless.geometry.rotations import rigid, unit
from markerless.networks.keypoints import INDEX
from markerless.runtime import Array

SHOES_AND_HAIR_M = 0.02
_FEET = [INDEX[f"{side}_{part}"] for side in ("left", "right") for part in ("heel", "toe")]
_ANKLES, _SHOULDERS = ([INDEX[f"left_{part}"], INDEX[f"right_{part}"]] for part in ("ankle", "shoulder"))
_ABOVE_SOLE_M = 0.02
_FOOT_M, _STEPS = 0.01, 8  # a planted foot's error, and how many independent ones a take has
_ROLL, _LEAN = np.radians(2), np.radians(5)  # of a camera on a tripod, and of a body
_VERTICES = np.arange(len(sites.PARTS) * sites.PART_VERTICES).reshape(len(sites.PARTS), -1)
_HEAD, _SOLES = _VERTICES[sites.PART["head"]], _VERTICES[[sites.PART["left_foot"], sites.PART["right_foot"]]].ravel()
_LEAST_UPRIGHT = 4
_STRAIGHT, _PLUMB, _FLAT = np.cos(np.radians(30)), np.cos(np.radians(15)), 0.3


def rough_height(points: Array) -> float:
    """A person's height to about 5%, from their keypoints (t, k, 3) in the world; NaN if there are none."""
    sizes = [limbs.size_of(joints) for joints in points[:: max(len(points) // 30, 1), : len(sites.JOINTS)]]
    return float(median(np.array([size or np.nan for size in sizes] or [np.nan]))) * dimensions.height(
        dimensions.TYPICAL
    )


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

    Feet that cover little ground leave its slope open. The body's axis and cameras that stand level then decide.
    """
    level = upright_frame(np.nanmean(feet, axis=(0, 1)), axis, cameras[0].rotation[2])
    feet = transformed(level, feet)
    sides = np.array([min(camera.rotation[:2] @ level[:3, :3].T, key=lambda side: abs(side[2])) for camera in cameras])
    plane = np.zeros(3)  # slopes along x and y, and height
    for turn in range(20):
        lowest = feet[np.arange(len(feet)), np.nanargmin(feet[..., 2] - feet[..., :2] @ plane[:2], axis=1)]
        plane[2] = plane[2] if turn else np.median(lowest[:, 2])
        terms = np.vstack([np.column_stack([lowest[:, :2], np.ones(len(feet))]), sides * (1, 1, 0), np.eye(3)[:2]])
        goals, counts = np.concatenate([lowest[:, 2], sides[:, 2], [0, 0]]), (len(feet), len(sides), 2)
        sigmas = np.repeat([_FOOT_M, _ROLL, _LEAN], counts)
        weights = np.repeat([_STEPS / len(feet), 1, 1], counts) / (sigmas**2 + (goals - terms @ plane) ** 2 / 2)
        plane = np.linalg.solve(terms.T * weights @ terms, terms.T * weights @ goals)
    return upright_frame(np.array([0, 0, plane[2]]), unit(np.append(-plane[:2], 1)), np.eye(3)[0]) @ level


def floor_under_keypoints(points: Array, cameras: Sequence[Camera]) -> Array | None:
    """`new_from_old` for a world whose origin is on the floor amid the person's path; None if no feet were seen."""
    axis, feet = body_axis(points), points[:, _FEET]
    feet = feet[np.isfinite(feet[..., 0]).any(1)]
    return _floor_frame(feet - _ABOVE_SOLE_M * axis, axis, cameras) if len(feet) and axis.any() else None


def floor_under_figures(posed_bodies: Sequence[PosedBody], cameras: Sequence[Camera]) -> Array:
    """The same from the soles of a tracked body."""
    soles = np.array([posed_body.vertices[_SOLES] for posed_body in posed_bodies])
    return _floor_frame(soles, body_axis(np.array([posed_body.joints for posed_body in posed_bodies])), cameras)


def _stands(posed_body: PosedBody, up: Array) -> bool:
    """Whether the trunk is plumb above a straight leg whose foot is flat."""
    at = dict(zip(sites.JOINTS, posed_body.joints, strict=True))
    trunk = unit(at["left_shoulder"] + at["right_shoulder"] - at["left_hip"] - at["right_hip"])
    side = min(("left", "right"), key=lambda side: min(at[f"{side}_heel"] @ up, at[f"{side}_toe"] @ up))
    hip, knee, ankle, heel, toe = (at[f"{side}_{part}"] for part in ("hip", "knee", "ankle", "heel", "toe"))
    straight = unit(hip - knee) @ unit(knee - ankle) > _STRAIGHT
    return bool(straight and min(trunk @ up, unit(hip - ankle) @ up) > _PLUMB and abs(unit(toe - heel) @ up) < _FLAT)


def stature(posed_bodies: Sequence[PosedBody], up: Array) -> float:
    """A tracked person's height with shoes and hair.

    The sum of their lengths errs high, as the fit bends what is too long. From sole to crown errs low, as people who
    move are seldom at their tallest. It is the mean of both, or the sum alone if they never stand.
    """
    summed = dimensions.height(posed_bodies[-1].shape)
    tall = [
        (one.vertices[_HEAD] @ up).max() - (one.vertices[_SOLES] @ up).min() for one in posed_bodies if _stands(one, up)
    ]
    return (summed + float(np.quantile(tall, 0.75))) / 2 if len(tall) >= _LEAST_UPRIGHT else summed
