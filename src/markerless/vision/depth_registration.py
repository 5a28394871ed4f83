"""Preparing a sensor's depth: removing flying pixels, and redrawing it as a color camera would see it."""

import math
from dataclasses import replace

import numpy as np

from markerless.geometry import lens
from markerless.geometry.camera import Camera
from markerless.runtime import Array, inlined, kernel

# A step between neighboring pixels, as a share of the depth, that no surface makes: at a focal length of 300 pixels it
# is a slope of 85 degrees.
_FLYING_STEP = 0.04
_MOST_PIXELS = 150_000  # of a depth image that is redrawn; a larger one is subsampled, to bound the cost
_SAME_VIEW_PX = 0.5  # in pixels of the depth image: nearer than this, redrawing would change nothing
_FOOTPRINT = 0.6  # half the width that a pixel is drawn with; a little over 0.5, so that no cracks open
_NEAREST_PERSON_M = 1.0  # where the parallax between two views is judged


@inlined
def _between(before: float, here: float, after: float) -> bool:
    step = _FLYING_STEP * here
    return min(before, after) > 0 and min(before, after) + step < here < max(before, after) - step


@kernel
def without_flying_pixels(meters: Array) -> Array:
    """float32 depth, with 0 for the pixels that hang between a near surface and a far one, as a mixture of both."""
    result = meters.copy()
    for row in range(1, meters.shape[0] - 1):
        for column in range(1, meters.shape[1] - 1):
            here = meters[row, column]
            across = _between(meters[row, column - 1], here, meters[row, column + 1])
            if across or _between(meters[row - 1, column], here, meters[row + 1, column]):
                result[row, column] = 0
    return result


@kernel
def _redraw(meters: Array, rays: Array, color_lens: Array, half_width: float, result: Array) -> None:
    """Draw each pixel as a small square, the nearest on top. OpenCV's registerDepth is not in its main package."""
    height, width = result.shape
    for row in range(meters.shape[0]):
        for column in range(meters.shape[1]):
            z = meters[row, column]
            if z <= 0:
                continue
            u, v, depth = lens.pixel_of(color_lens, z * rays[row, column, 0], z * rays[row, column, 1], z)
            if not (-1 < u < width and -1 < v < height):
                continue
            for y in range(max(math.ceil(v - half_width), 0), min(math.floor(v + half_width) + 1, height)):
                for x in range(max(math.ceil(u - half_width), 0), min(math.floor(u + half_width) + 1, width)):
                    if result[y, x] == 0 or depth < result[y, x]:
                        result[y, x] = depth


class DepthRegistration:
    """Turns one depth camera's images into a color camera's, at about their own resolution.

    Only the two cameras' lenses and sizes are used; how they stand to each other is given with each image.
    """

    def __init__(self, depth: Camera, color: Camera) -> None:
        width, height = depth.size
        self._stride = math.ceil(math.sqrt(width * height / _MOST_PIXELS))
        pixels = np.dstack(np.meshgrid(np.arange(0, width, self._stride), np.arange(0, height, self._stride)))
        self._rays = lens.unproject(depth.packed, pixels.reshape(-1, 2).astype(float)).reshape(*pixels.shape[:2], 3)
        focal = depth.focal / self._stride
        scale = min(1.0, focal / color.focal)
        self._color = color.resized((max(round(scale * color.size[0]), 1), max(round(scale * color.size[1]), 1)))
        self._half_width = _FOOTPRINT * self._color.focal / focal
        sparse = np.s_[:: max(len(pixels) // 4, 1), :: max(pixels.shape[1] // 4, 1)]
        self._probes = _NEAREST_PERSON_M * self._rays[sparse].reshape(-1, 3)
        self._probe_pixels = pixels[sparse].reshape(-1, 2)
        self._color_at_depth_size = replace(color.resized(depth.size), camera_from_world=np.eye(4))

    def changes_nothing(self, color_from_depth: Array) -> bool:
        """Whether the depth is registered already."""
        probes = self._probes @ color_from_depth[:3, :3].T + color_from_depth[:3, 3]
        moved = np.abs(self._color_at_depth_size.project(probes) - self._probe_pixels).max()
        along = np.abs(probes[:, 2] - _NEAREST_PERSON_M).max() * self._color_at_depth_size.focal / _NEAREST_PERSON_M
        return bool(moved < _SAME_VIEW_PX and along < _SAME_VIEW_PX)

    def register(self, meters: Array, color_from_depth: Array) -> Array:
        """Depth along the color camera's axis, over its field; 0 where the depth camera did not see."""
        if self.changes_nothing(color_from_depth):
            return meters
        color_lens = self._color.packed.copy()
        color_lens[:12] = color_from_depth[:3].ravel()
        result = np.zeros(self._color.size[::-1], np.float32)
        subsampled = np.ascontiguousarray(meters[:: self._stride, :: self._stride])
        _redraw(subsampled, self._rays, color_lens, self._half_width, result)
        return result
