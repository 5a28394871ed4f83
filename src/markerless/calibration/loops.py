"""Gavrila's loop check: one camera's pose from another's, along two paths of pairs that are each measured alone.

See "Vision-based 3-D Tracking of Humans in Action", section 3.7.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from markerless.calibration import layout, walking, world
from markerless.calibration.tracklets import Tracklet
from markerless.geometry.camera import Camera
from markerless.geometry.rotations import rigid
from markerless.runtime import Array

_SAMPLES = 60  # times that each pair is adjusted on; chosen by trial


@dataclass(frozen=True)
class Loop:
    """Two paths between two cameras.

    Attributes:
        paths: The cameras' names along each.
        closure: How the two poses differ: in position, as a share of the distance, and in the worst axis, in degrees.
        from_calibration: The same between the calibration and the path that is nearer to it.
    """

    paths: tuple[list[str], list[str]]
    closure: tuple[float, float]
    from_calibration: tuple[float, float]


def deviation(first: Array, second: Array) -> tuple[float, float]:
    """Equations 3.25 and 3.26 of the thesis for two transforms, with the largest of the three axes' angles."""
    share = np.linalg.norm(first[:3, 3] - second[:3, 3]) / max(float(np.linalg.norm(first[:3, 3])), 1e-9)
    return float(share), float(np.degrees(np.arccos(np.clip((first[:3, :3] * second[:3, :3]).sum(0).min(), -1, 1))))


def _between(source: Camera, target: Camera) -> Array:
    return target.camera_from_world @ np.linalg.inv(source.camera_from_world)


def _measured(pair: Sequence[Camera], tracklets: Mapping[str, Tracklet], height: float) -> Array:
    """`second_from_first`, adjusted on these two cameras alone. The person's height gives the baseline's length."""
    views = walking.refine(
        pair, tracklets, np.zeros(2), free=[pair[1].name], timed=False, most=_SAMPLES, rounds=1
    ).views
    pose = _between(*views.cameras)
    return rigid(pose[:3, :3], pose[:3, 3] * height / world.rough_height(views.points))


def loop_check(cameras: Sequence[Camera], tracklets: Mapping[str, Tracklet], points: Array) -> Loop | None:
    """From the first camera to the opposite one, both ways round the person; None with fewer than three."""
    if len(cameras) < 3 or not (up := world.body_axis(points)).any():
        return None
    middle = np.nanmean(points, axis=(0, 1))
    level = world.upright_frame(middle, up, cameras[0].position - middle)

    def bearing(camera: Camera) -> float:
        x, y, _ = layout.transformed(level, camera.position)
        return float(np.arctan2(y, x) % (2 * np.pi))

    around = [cameras[0], *sorted(cameras[1:], key=bearing)]
    paths = around[: len(around) // 2 + 1], [around[0], *around[: len(around) // 2 - 1 : -1]]
    poses = [np.eye(4), np.eye(4)]
    height = world.rough_height(points)
    for index, path in enumerate(paths):
        for pair in itertools.pairwise(path):
            poses[index] = _measured(pair, tracklets, height) @ poses[index]
    if not np.isfinite(poses).all():
        return None
    stated = _between(around[0], paths[0][-1])
    names = [camera.name for camera in paths[0]], [camera.name for camera in paths[1]]
    return Loop(names, deviation(*poses), min(deviation(stated, pose) for pose in poses))
