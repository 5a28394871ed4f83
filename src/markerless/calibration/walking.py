"""Camera poses and time offsets from a person who moves about, whose keypoints are the points of a bundle."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from markerless.calibration import bundle, matching
from markerless.calibration.layout import posed
from markerless.calibration.tracklets import Tracklet
from markerless.calibration.views import FAR_M, MultiViewKeypoints
from markerless.errors import CalibrationError
from markerless.geometry.camera import Camera
from markerless.geometry.rotations import rigid
from markerless.networks.keypoints import NAMES
from markerless.runtime import Array


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial."""

    keypoint_sigma_m: float = 0.02
    trunk_sigma_m: float = 0.05  # hips and shoulders have no mark on the skin, so their keypoints shift with the view
    least_shared_s: float = 1.0  # for which two cameras must see the person together
    pose_prior_sigma: float = 1.0  # radians and meters: it only fixes the world's place and scale
    time_prior_sigma_s: float = 0.02  # in each round; it holds the clocks if the person is still
    iterations: int = 15  # in each round


_P = _Parameters()

_KEYPOINT_SIGMAS_M = np.array(
    [_P.trunk_sigma_m if name.endswith(("hip", "shoulder")) else _P.keypoint_sigma_m for name in NAMES]
)


@dataclass(frozen=True, eq=False)
class Solution:
    """Views under adjusted cameras, and the seconds that were added to each camera's times."""

    views: MultiViewKeypoints
    offsets: Array

    @property
    def mean_residual(self) -> float:
        """The mean distance of a ray from its point, in meters on the person."""
        residuals = np.linalg.norm(self.views.residuals(self.views.points), axis=-1)
        known = residuals[np.isfinite(residuals)]
        return float(np.minimum(known, FAR_M).mean()) if len(known) else FAR_M


def synchronized(
    cameras: Sequence[Camera], tracklets: Mapping[str, Tracklet], offsets: Array, most: int
) -> MultiViewKeypoints:
    """The tracklets on one clock at up to `most` times, with left and right matched across the cameras."""
    shifted = {c.name: tracklets[c.name].shifted(offset) for c, offset in zip(cameras, offsets, strict=True)}
    return MultiViewKeypoints.sampled(cameras, shifted, most).with_sides_matched()


def rough_poses(cameras: Sequence[Camera], tracklets: Mapping[str, Tracklet], offsets: Array) -> list[Camera]:
    """Poses to some tens of centimeters, from the network's guesses at depth. The world is the first camera's frame."""
    own = [tracklets[c.name].shifted(offset) for c, offset in zip(cameras, offsets, strict=True)]
    shared = np.array([[b.at(a.times).weights.any(1).sum() * a.step for b in own] for a in own])
    poses = {0: np.eye(4)}
    while len(poses) < len(cameras):
        old, new = max(((a, b) for a in poses for b in range(len(own)) if b not in poses), key=shared.__getitem__)
        if shared[old, new] < _P.least_shared_s:
            lost = ", ".join(camera.name for index, camera in enumerate(cameras) if index not in poses)
            raise CalibrationError(
                f"{lost} and the other cameras do not see the person at the same time for even "
                f"{_P.least_shared_s:g} s; record somebody who walks about in view of all"
            )
        pair = own[new].at(own[old].times), own[old]
        rotation = matching.rotation_between(pair)[0]
        both = pair[0].weights.any(1)
        shift = np.median((pair[0].points - pair[1].points @ rotation.T)[both].mean(1), axis=0)
        poses[new] = rigid(rotation, shift) @ poses[old]
    return [posed(camera, poses[index]) for index, camera in enumerate(cameras)]


def _velocities(views: MultiViewKeypoints, tracklets: Mapping[str, Tracklet], offsets: Array) -> Array:
    """(c, t, k, 2) the triangulated keypoints' pixels a second in each image, by central differences.

    Differences of a camera's own pixels would share their noise with the residuals, and bias the offsets.
    """
    step = max(tracklet.step for tracklet in tracklets.values())
    ends = []
    for sign in (-1, 1):
        times = views.tracklets[0].times + sign * step
        own = [tracklets[c.name].shifted(offset).at(times) for c, offset in zip(views.cameras, offsets, strict=True)]
        points = MultiViewKeypoints(views.cameras, own).with_sides_matched().points
        ends.append([camera.project(points.reshape(-1, 3)).reshape(*points.shape[:2], 2) for camera in views.cameras])
    return np.nan_to_num(np.subtract(ends[1], ends[0]) / (2 * step))


def refine(
    cameras: Sequence[Camera],
    tracklets: Mapping[str, Tracklet],
    offsets: Array,
    *,
    free: Collection[str],
    timed: bool = True,
    most: int = 250,
    rounds: int = 3,
) -> Solution:
    """Adjust the poses of the `free` cameras, and if `timed` all offsets, on up to `most` times.

    Each round samples and triangulates anew. With no round, it only evaluates the cameras as they are.
    """
    prior_sigmas = np.zeros((len(cameras), bundle.PARAMETERS))
    prior_sigmas[[camera.name in free for camera in cameras], bundle.POSE] = _P.pose_prior_sigma
    prior_sigmas[:, bundle.TIME] = _P.time_prior_sigma_s * timed
    for _ in range(rounds):
        views = synchronized(cameras, tracklets, offsets, most)
        points = views.points
        usable = np.isfinite(points[..., 0])
        if not usable.any():
            break
        at = np.nonzero((views.weights > 0) & usable)
        camera_at = at[0]
        focals = np.array([camera.focal for camera in cameras])[:, None, None]
        seen = bundle.Observations(
            camera_at,
            (np.cumsum(usable) - 1).reshape(usable.shape)[at[1:]],
            np.zeros((len(camera_at), 3)),
            np.array([tracklet.pixels for tracklet in views.tracklets])[at],
            (views.weights * views.ranges / (_KEYPOINT_SIGMAS_M * focals))[at],
            _velocities(views, tracklets, offsets)[at] if timed else None,
        )
        targets = np.tile(np.eye(4), (usable.sum(), 1, 1))
        targets[:, :3, 3] = points[usable]
        fit = bundle.adjust(cameras, prior_sigmas, targets, np.full(len(targets), 3), seen, steps=_P.iterations)
        cameras = fit.cameras
        offsets = offsets + fit.delays
    return Solution(synchronized(cameras, tracklets, offsets, most), offsets)


def matched(
    cameras: Sequence[Camera], found: Mapping[str, Sequence[Tracklet]], most: int
) -> tuple[Solution, dict[str, Tracklet]]:
    """From poses that are roughly right: one person's tracklets, and all poses and offsets adjusted to them."""
    tracklets = matching.one_person(cameras, found, matching.by_geometry)
    offsets = matching.rough_offsets(cameras, tracklets, matching.by_geometry)
    if offsets.any():  # who is who shows better on one clock
        shifts = {camera.name: offset for camera, offset in zip(cameras, offsets, strict=True)}
        timed = {name: [tracklet.shifted(shift) for tracklet in found[name]] for name, shift in shifts.items()}
        chosen = matching.one_person(cameras, timed, matching.by_geometry)
        tracklets = {name: tracklet.shifted(-shifts[name]) for name, tracklet in chosen.items()}
    return refine(cameras, tracklets, offsets, free=list(tracklets), most=most, rounds=2), tracklets
