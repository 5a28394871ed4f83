"""One person in several cameras at the same times, and how well a rig explains that."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from markerless.calibration.trails import Tracklet
from markerless.geometry.camera import Camera
from markerless.geometry.vectors import units
from markerless.networks.keypoints import MIRRORED, NAMES
from markerless.runtime import Array

LEAST_WEIGHT = 0.3
FAR_M = 0.15
"""A miss beyond this tells nothing more: the keypoint is just wrong."""
_MOST_PARTNERS = 5
_ARMS = np.array([name.endswith(("elbow", "wrist", "hand")) for name in NAMES])
_LEGS = np.array([name.endswith(("knee", "ankle", "heel", "toe")) for name in NAMES])


def median(values: Array, axis: int | None = None) -> Array:
    """The median of what is not NaN; quietly NaN if that is nothing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanmedian(values, axis)


def rays_of(camera: Camera, pixels: Array) -> Array:
    """The directions in the world of pixels of any shape (..., 2)."""
    return camera.rays(pixels.reshape(-1, 2)).reshape(*pixels.shape[:-1], 3)


def ranges_of(trail: Tracklet) -> Array:
    """(t, 1) the distance at which the person would be as large as people are. It makes angles into meters."""
    return np.maximum(np.linalg.norm(trail.points.mean(1), axis=1, keepdims=True), 0.1)


def epipolar_gaps(baseline: Array, rays: tuple[Array, Array], ranges: tuple[Array, Array]) -> Array:
    """How far two cameras' rays are from lying in one plane with the baseline, in meters on the person.

    The rig's own scale does not matter. Rays that meet behind a camera are a meter apart.
    """
    first, second = (np.cross(baseline, ray) for ray in rays)
    spread = (second**2).sum(-1) / ranges[0] ** 2 + (first**2).sum(-1) / ranges[1] ** 2
    gaps = np.abs((first * rays[1]).sum(-1)) / np.sqrt(spread / 2 + 1e-18)
    cosine, along = (rays[0] * rays[1]).sum(-1), [ray @ baseline for ray in rays]
    behind = (along[0] - cosine * along[1] <= 0) | (cosine * along[0] - along[1] <= 0)
    return np.where(behind & (np.abs(cosine) < 0.995), 1.0, gaps)


def partners(index: int, count: int) -> list[int]:
    """The cameras that one is compared with: all of a small rig, and some spread over a large one."""
    steps = np.unique(np.linspace(1, count - 1, min(count - 1, _MOST_PARTNERS)).round().astype(int))
    return [int(index + step) % count for step in steps]


@dataclass(frozen=True, eq=False)
class MultiViewKeypoints:
    """Cameras, and for each a trail. All the trails have the same times."""

    cameras: Sequence[Camera]
    trails: Sequence[Tracklet]

    @classmethod
    def sampled(cls, cameras: Sequence[Camera], trails: Mapping[str, Tracklet], most: int) -> "MultiViewKeypoints":
        """The trails at up to `most` of the times at which two of them show the person."""
        own = [trails[camera.name] for camera in cameras]
        step = max(trail.step for trail in own)
        times = np.arange(min(t.times[0] for t in own), max(t.times[-1] for t in own) + step / 2, step)
        times = times[sum(trail.at(times).weights.any(1) for trail in own) >= 2]
        times = times[:: max(-(-len(times) // most), 1)]
        return cls(cameras, [trail.at(times) for trail in own])

    def only(self, indices: Sequence[int]) -> "MultiViewKeypoints":
        """Some of the cameras."""
        return MultiViewKeypoints([self.cameras[i] for i in indices], [self.trails[i] for i in indices])

    @cached_property
    def rays(self) -> Array:
        """(c, t, k, 3)."""
        return np.array([rays_of(c, trail.pixels) for c, trail in zip(self.cameras, self.trails, strict=True)])

    @cached_property
    def weights(self) -> Array:
        """(c, t, k), with zero for doubtful keypoints."""
        return np.array([trail.weights * (trail.weights > LEAST_WEIGHT) for trail in self.trails])

    @cached_property
    def ranges(self) -> Array:
        """(c, t, 1)."""
        return np.array([ranges_of(trail) for trail in self.trails])

    @cached_property
    def origins(self) -> Array:
        """(c, 1, 1, 3)."""
        return np.array([camera.position for camera in self.cameras])[:, None, None]

    def epipolar(self, first: int, second: int) -> Array:
        """(t, k) the gaps between two cameras; NaN where either lacks the point."""
        baseline = self.cameras[second].position - self.cameras[first].position
        gaps = epipolar_gaps(baseline, (self.rays[first], self.rays[second]), (self.ranges[first], self.ranges[second]))
        return np.where(self.weights[first] * self.weights[second] > 0, gaps, np.nan)

    def sided(self) -> "MultiViewKeypoints":
        """The views with left and right swapped, for the body or a pair of limbs, where the others outvote one."""
        rays, weights, trails = self.rays.copy(), self.weights.copy(), list(self.trails)
        for own, trail in enumerate(trails):
            costs = np.zeros((2, *weights.shape[1:]))
            both = np.minimum(weights[own], weights[own][:, MIRRORED])
            for other in partners(own, len(trails)):
                baseline = self.cameras[other].position - self.cameras[own].position
                for cost, ray in zip(costs, (rays[own], rays[own][:, MIRRORED]), strict=True):
                    gaps = epipolar_gaps(baseline, (ray, rays[other]), (self.ranges[own], self.ranges[other]))
                    cost += both * weights[other] * np.minimum(gaps, FAR_M)
            order = np.tile(np.arange(len(NAMES)), (len(trail.times), 1))
            for group in (_ARMS, _LEGS, ~_ARMS & ~_LEGS):
                kept, swapped = costs[:, :, group].sum(2)
                order[np.ix_(swapped < 0.6 * kept, group)] = MIRRORED[group]
            at = np.arange(len(order))[:, None], order
            rays[own], weights[own] = rays[own][at], weights[own][at]
            trails[own] = replace(trail, pixels=trail.pixels[at], weights=trail.weights[at], points=trail.points[at])
        return MultiViewKeypoints(self.cameras, trails)

    @cached_property
    def points(self) -> Array:
        """(t, k, 3) nearest to the rays, by least squares; NaN where fewer than two cameras have the point."""
        across = (np.eye(3) - self.rays[..., :, None] * self.rays[..., None, :]) * self.weights[..., None, None]
        right = (across @ self.origins[..., None]).sum(0)
        points = np.linalg.solve(across.sum(0) + 1e-9 * np.eye(3), right)[..., 0]
        return np.where((np.count_nonzero(self.weights, axis=0) >= 2)[..., None], points, np.nan)

    def misses(self, points: Array) -> Array:
        """(c, t, k, 3) from each ray to its point, in meters on the person; NaN where there is none."""
        offsets = points - self.origins
        directions = units(offsets)
        return np.where(self.weights[..., None] > 0, (directions - self.rays) * self.ranges[..., None], np.nan)
