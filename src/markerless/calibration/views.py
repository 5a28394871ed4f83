"""One person's keypoints in several cameras at the same times: triangulation, residuals and epipolar distances.

Errors are "meters on the person": an angle at a camera times the person's distance, as their apparent size gives it.
So they depend neither on the lens nor on the rig's scale, which may be wrong or unknown.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from markerless.calibration.tracklets import Tracklet
from markerless.geometry.camera import Camera
from markerless.geometry.vectors import units
from markerless.networks.keypoints import MIRRORED, NAMES
from markerless.runtime import Array


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial."""

    most_partners: int = 5  # cameras that each one is compared with
    nearest_m: float = 0.1  # the least distance of a person
    parallel_cosine: float = 0.995  # rays within 6 degrees of parallel may meet behind a camera by noise alone
    behind_m: float = 1.0  # the epipolar distance of rays that meet behind a camera
    swap_gain: float = 0.6  # left and right are swapped if that leaves less than this share of the cost


_P = _Parameters()

LEAST_WEIGHT = 0.3
"""Keypoints of less confidence are ignored. Chosen by trial."""

FAR_M = 0.15
"""Residuals are truncated here, since a keypoint that is farther off is an outlier. Chosen by trial."""

_ARMS = np.array([name.endswith(("elbow", "wrist", "hand")) for name in NAMES])
_LEGS = np.array([name.endswith(("knee", "ankle", "heel", "toe")) for name in NAMES])


def median(values: Array, axis: int | None = None) -> Array:
    """The median of the values that are not NaN; NaN, with no warning, if there are none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanmedian(values, axis)


def rays_of(camera: Camera, pixels: Array) -> Array:
    """The directions in the world of pixels of any shape (..., 2)."""
    return camera.rays(pixels.reshape(-1, 2)).reshape(*pixels.shape[:-1], 3)


def ranges_of(tracklet: Tracklet) -> Array:
    """(t, 1) the person's distance from the camera in meters, if they are of the size that the network guesses."""
    return np.maximum(np.linalg.norm(tracklet.points.mean(1), axis=1, keepdims=True), _P.nearest_m)


def epipolar_distances(baseline: Array, rays: tuple[Array, Array], ranges: tuple[Array, Array]) -> Array:
    """Sampson's first-order distance of two rays from the epipolar constraint, in meters on the person.

    For a baseline b, unit rays r and s, and ranges d and e, it is

        |(b x r) . s| / sqrt((|b x s|^2 / d^2 + |b x r|^2 / e^2) / 2).

    The baseline's length cancels. Rays that meet behind a camera get a large constant.
    """
    first, second = (np.cross(baseline, ray) for ray in rays)
    spread = (second**2).sum(-1) / ranges[0] ** 2 + (first**2).sum(-1) / ranges[1] ** 2
    distances = np.abs((first * rays[1]).sum(-1)) / np.sqrt(spread / 2 + 1e-18)
    cosine = (rays[0] * rays[1]).sum(-1)
    along = [ray @ baseline for ray in rays]
    behind = (along[0] - cosine * along[1] <= 0) | (cosine * along[0] - along[1] <= 0)
    return np.where(behind & (np.abs(cosine) < _P.parallel_cosine), _P.behind_m, distances)


def partners(index: int, count: int) -> list[int]:
    """The cameras that one is compared with: all of a small rig, and some spread over a large one."""
    steps = np.unique(np.linspace(1, count - 1, min(count - 1, _P.most_partners)).round().astype(int))
    return [int(index + step) % count for step in steps]


@dataclass(frozen=True, eq=False)
class MultiViewKeypoints:
    """Cameras, and a tracklet for each. All have the same times.

    Shapes are given in c cameras, t times and k keypoints.
    """

    cameras: Sequence[Camera]
    tracklets: Sequence[Tracklet]

    @classmethod
    def sampled(cls, cameras: Sequence[Camera], tracklets: Mapping[str, Tracklet], most: int) -> "MultiViewKeypoints":
        """The tracklets at up to `most` of the times at which two of them show the person."""
        own = [tracklets[camera.name] for camera in cameras]
        step = max(tracklet.step for tracklet in own)
        times = np.arange(min(t.times[0] for t in own), max(t.times[-1] for t in own) + step / 2, step)
        times = times[sum(tracklet.at(times).weights.any(1) for tracklet in own) >= 2]
        times = times[:: max(-(-len(times) // most), 1)]
        return cls(cameras, [tracklet.at(times) for tracklet in own])

    def only(self, indices: Sequence[int]) -> "MultiViewKeypoints":
        """Some of the cameras."""
        return MultiViewKeypoints([self.cameras[i] for i in indices], [self.tracklets[i] for i in indices])

    @cached_property
    def rays(self) -> Array:
        """(c, t, k, 3) each keypoint's unit direction in the world."""
        return np.array([rays_of(c, tracklet.pixels) for c, tracklet in zip(self.cameras, self.tracklets, strict=True)])

    @cached_property
    def weights(self) -> Array:
        """(c, t, k) confidences, with zero for those under `LEAST_WEIGHT`."""
        return np.array([tracklet.weights * (tracklet.weights > LEAST_WEIGHT) for tracklet in self.tracklets])

    @cached_property
    def ranges(self) -> Array:
        """(c, t, 1) as `ranges_of`."""
        return np.array([ranges_of(tracklet) for tracklet in self.tracklets])

    @cached_property
    def origins(self) -> Array:
        """(c, 1, 1, 3) the cameras' positions."""
        return np.array([camera.position for camera in self.cameras])[:, None, None]

    def epipolar(self, first: int, second: int) -> Array:
        """(t, k) the epipolar distances between two cameras; NaN where either lacks the point."""
        baseline = self.cameras[second].position - self.cameras[first].position
        distances = epipolar_distances(
            baseline, (self.rays[first], self.rays[second]), (self.ranges[first], self.ranges[second])
        )
        return np.where(self.weights[first] * self.weights[second] > 0, distances, np.nan)

    def with_sides_matched(self) -> "MultiViewKeypoints":
        """The views with left and right swapped in the arms, the legs or the rest, where other cameras agree better."""
        rays = self.rays.copy()
        weights = self.weights.copy()
        tracklets = list(self.tracklets)
        for own, tracklet in enumerate(tracklets):
            costs = np.zeros((2, *weights.shape[1:]))
            both = np.minimum(weights[own], weights[own][:, MIRRORED])
            for other in partners(own, len(tracklets)):
                baseline = self.cameras[other].position - self.cameras[own].position
                for cost, ray in zip(costs, (rays[own], rays[own][:, MIRRORED]), strict=True):
                    distances = epipolar_distances(baseline, (ray, rays[other]), (self.ranges[own], self.ranges[other]))
                    cost += both * weights[other] * np.minimum(distances, FAR_M)
            order = np.tile(np.arange(len(NAMES)), (len(tracklet.times), 1))
            for group in (_ARMS, _LEGS, ~_ARMS & ~_LEGS):
                kept, swapped = costs[:, :, group].sum(2)
                order[np.ix_(swapped < _P.swap_gain * kept, group)] = MIRRORED[group]
            at = (np.arange(len(order))[:, None], order)
            rays[own] = rays[own][at]
            weights[own] = weights[own][at]
            tracklets[own] = replace(
                tracklet, pixels=tracklet.pixels[at], weights=tracklet.weights[at], points=tracklet.points[at]
            )
        return MultiViewKeypoints(self.cameras, tracklets)

    @cached_property
    def points(self) -> Array:
        """(t, k, 3) triangulated; NaN where fewer than two cameras have the point.

        With P = w (I - r r^T) for a ray along r from the position c, it solves (sum of P) x = sum of P c.
        """
        across = (np.eye(3) - self.rays[..., :, None] * self.rays[..., None, :]) * self.weights[..., None, None]
        right = (across @ self.origins[..., None]).sum(0)
        points = np.linalg.solve(across.sum(0) + 1e-9 * np.eye(3), right)[..., 0]
        return np.where((np.count_nonzero(self.weights, axis=0) >= 2)[..., None], points, np.nan)

    def residuals(self, points: Array) -> Array:
        """(c, t, k, 3) from each ray to its point, in meters on the person; NaN where there is none."""
        offsets = points - self.origins
        directions = units(offsets)
        return np.where(self.weights[..., None] > 0, (directions - self.rays) * self.ranges[..., None], np.nan)
