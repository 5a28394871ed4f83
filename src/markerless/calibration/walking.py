"""Camera poses and time offsets from a person who moves about, whose keypoints are the points of a bundle."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from markerless.calibration import bundle, matching
from markerless.calibration.layout import posed
from markerless.calibration.trails import Tracklet
from markerless.calibration.views import FAR_M, MultiViewKeypoints
from markerless.errors import CalibrationError
from markerless.geometry.camera import Camera
from markerless.geometry.rotations import rigid
from markerless.networks.keypoints import NAMES
from markerless.runtime import Array

# Hips and shoulders lie deep and have no mark on the skin: where the network puts them changes with the view.
_SCATTER_M = np.array([0.05 if name.endswith(("hip", "shoulder")) else 0.02 for name in NAMES])
_LEAST_SHARED_S = 1.0


@dataclass(frozen=True, eq=False)
class Solution:
    """Views under adjusted cameras, and the seconds that were added to each camera's times."""

    views: MultiViewKeypoints
    offsets: Array

    @property
    def miss(self) -> float:
        """The mean distance of a ray from its point, in meters on the person."""
        misses = np.linalg.norm(self.views.misses(self.views.points), axis=-1)
        return float(np.minimum(misses[np.isfinite(misses)], FAR_M).mean()) if np.isfinite(misses).any() else FAR_M


def synchronized(
    cameras: Sequence[Camera], trails: Mapping[str, Tracklet], offsets: Array, most: int
) -> MultiViewKeypoints:
    """The trails on one clock, with left and right made alike."""
    shifted = {c.name: trails[c.name].shifted(offset) for c, offset in zip(cameras, offsets, strict=True)}
    return MultiViewKeypoints.sampled(cameras, shifted, most).sided()


def rough_poses(cameras: Sequence[Camera], trails: Mapping[str, Tracklet], offsets: Array) -> list[Camera]:
    """Poses to some tens of centimeters, from the network's guesses at depth. The world is the first camera's frame."""
    own = [trails[c.name].shifted(offset) for c, offset in zip(cameras, offsets, strict=True)]
    shared = np.array([[b.at(a.times).weights.any(1).sum() * a.step for b in own] for a in own])
    poses = {0: np.eye(4)}
    while len(poses) < len(cameras):
        old, new = max(((a, b) for a in poses for b in range(len(own)) if b not in poses), key=shared.__getitem__)
        if shared[old, new] < _LEAST_SHARED_S:
            lost = ", ".join(camera.name for index, camera in enumerate(cameras) if index not in poses)
            raise CalibrationError(
                f"{lost} and the other cameras do not see the person at the same time for even {_LEAST_SHARED_S:g} s; "
                "record somebody who walks about in view of all"
            )
        pair = own[new].at(own[old].times), own[old]
        rotation, both = matching.turn_between(pair)[0], pair[0].weights.any(1)
        shift = np.median((pair[0].points - pair[1].points @ rotation.T)[both].mean(1), axis=0)
        poses[new] = rigid(rotation, shift) @ poses[old]
    return [posed(camera, poses[index]) for index, camera in enumerate(cameras)]


def _velocities(views: MultiViewKeypoints, trails: Mapping[str, Tracklet], offsets: Array) -> Array:
    """(c, t, k, 2) of the triangulated person in each image. One view's own would share the noise of its pixels."""
    step = max(trail.step for trail in trails.values())
    ends = []
    for sign in (-1, 1):
        times = views.trails[0].times + sign * step
        own = [trails[c.name].shifted(offset).at(times) for c, offset in zip(views.cameras, offsets, strict=True)]
        points = MultiViewKeypoints(views.cameras, own).sided().points
        ends.append([camera.project(points.reshape(-1, 3)).reshape(*points.shape[:2], 2) for camera in views.cameras])
    return np.nan_to_num(np.subtract(ends[1], ends[0]) / (2 * step))


def refine(
    cameras: Sequence[Camera],
    trails: Mapping[str, Tracklet],
    offsets: Array,
    *,
    loose: Collection[str],
    timed: bool = True,
    most: int = 250,
    rounds: int = 3,
) -> Solution:
    """Adjust the poses of the `loose` cameras, and if `timed` all offsets, on up to `most` moments."""
    spreads = np.zeros((len(cameras), bundle.PARAMETERS))
    # Wide enough not to matter, but for holding the world's place and size, and the clock of a person who is still.
    spreads[[camera.name in loose for camera in cameras], bundle.POSE] = 1.0
    spreads[:, bundle.TIME] = 0.02 * timed
    for _ in range(rounds):
        views = synchronized(cameras, trails, offsets, most)
        points = views.points
        usable = np.isfinite(points[..., 0])
        if not usable.any():
            break
        at = camera_at, *_ = np.nonzero((views.weights > 0) & usable)
        focals = np.array([camera.focal for camera in cameras])[:, None, None]
        seen = bundle.Observations(
            camera_at,
            (np.cumsum(usable) - 1).reshape(usable.shape)[at[1:]],
            np.zeros((len(camera_at), 3)),
            np.array([trail.pixels for trail in views.trails])[at],
            (views.weights * views.ranges / (_SCATTER_M * focals))[at],
            _velocities(views, trails, offsets)[at] if timed else None,
        )
        things = np.tile(np.eye(4), (usable.sum(), 1, 1))
        things[:, :3, 3] = points[usable]
        fit = bundle.adjust(cameras, spreads, things, np.full(len(things), 3), seen, steps=15)
        cameras, offsets = fit.cameras, offsets + fit.delays
    return Solution(synchronized(cameras, trails, offsets, most), offsets)


def matched(
    cameras: Sequence[Camera], found: Mapping[str, Sequence[Tracklet]], most: int
) -> tuple[Solution, dict[str, Tracklet]]:
    """From poses that are roughly right: one person's trails, and all poses and offsets adjusted to them."""
    trails = matching.one_person(cameras, found, matching.by_geometry)
    offsets = matching.rough_offsets(cameras, trails, matching.by_geometry)
    if offsets.any():  # who is who shows better on one clock
        shifts = {camera.name: offset for camera, offset in zip(cameras, offsets, strict=True)}
        timed = {name: [trail.shifted(shift) for trail in found[name]] for name, shift in shifts.items()}
        chosen = matching.one_person(cameras, timed, matching.by_geometry)
        trails = {name: trail.shifted(-shifts[name]) for name, trail in chosen.items()}
    return refine(cameras, trails, offsets, loose=list(trails), most=most, rounds=2), trails
