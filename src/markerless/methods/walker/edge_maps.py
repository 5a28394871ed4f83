"""Distance and phase maps: how near each pixel is to an edge that runs in a given direction.

After Cheng and Moura, "Capture and Representation of Human Walking in Live Video Sequences", section V-A.
The similarity of a contour is the mean over its points of max(1 - d / reach, 0), where d is the distance to the
nearest edge of about the point's own direction. The paper calls that direction the edge's phase.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from markerless.runtime import Array, kernel


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial. Pixels are those of the resized box."""

    directions: int = 8  # in half a turn; an edge counts for those within one step of its own
    canny: tuple[int, int] = (40, 90)  # thresholds on the Sobel gradient
    blur_sigma_px: float = 1.0
    min_box_px: int = 8  # in the image's own pixels
    min_mask_level: int = 64  # of 255, in the resized mask


_PARAMS = _Parameters()


class EdgeMaps:
    """The edges in a box of an image (left, top, right, bottom), at `shrink` times its size.

    An edge counts up to `reach` pixels of the image away. With a `mask`, only those in it count, and its outline.
    """

    def __init__(self, image: Array, box: Array, shrink: float, reach: float, mask: Array | None = None) -> None:
        left, top = np.clip(box[:2], 0, np.array(image.shape[1::-1]) - _PARAMS.min_box_px).astype(int)
        window = np.s_[
            top : max(int(box[3]), top + _PARAMS.min_box_px), left : max(int(box[2]), left + _PARAMS.min_box_px)
        ]

        def shrunk(picture: Array) -> Array:
            size = np.maximum(np.array(picture[window].shape[1::-1]) * shrink, 2).round().astype(int)
            return cv2.resize(picture[window], size, interpolation=cv2.INTER_AREA if shrink < 1 else cv2.INTER_LINEAR)

        small = shrunk(image)
        if mask is not None:
            # The background is pushed away from the walker's colors, which makes its outline an edge.
            within = shrunk(255 * mask.astype(np.uint8))
            small = np.dstack([small * (cv2.dilate(within, np.ones((5, 5), np.uint8)) > 0)[..., None], within])
        small = cv2.GaussianBlur(small, (5, 5), _PARAMS.blur_sigma_px)
        slopes = [cv2.Sobel(small, cv2.CV_16S, 1 - axis, axis) for axis in (0, 1)]
        steepest = (np.abs(slopes[0]) + np.abs(slopes[1])).argmax(2)[..., None]
        dx, dy = (np.take_along_axis(slope, steepest, 2)[..., 0] for slope in slopes)
        edges = cv2.Canny(dx, dy, *_PARAMS.canny) > 0
        if mask is not None:
            edges &= cv2.dilate(within, np.ones((3, 3), np.uint8)) > _PARAMS.min_mask_level
        directions = np.arctan2(dy, dx) / np.pi * _PARAMS.directions
        self._maps = np.empty((_PARAMS.directions, *edges.shape), np.float32)
        for index in range(_PARAMS.directions):
            alike = edges & (
                np.abs((directions - index + _PARAMS.directions / 2) % _PARAMS.directions - _PARAMS.directions / 2) <= 1
            )
            distances = cv2.distanceTransform((~alike).view(np.uint8), cv2.DIST_L2, 3)
            self._maps[index] = np.maximum(1 - np.minimum(distances, 1e4) / (reach * shrink), 0)
        self._corner = np.array([left, top])
        self._shrink = shrink

    def similarity(self, pixels: Array, normals: Array, shifts: Array) -> Array:
        """From zero to one: how near a contour lies to edges of its own direction, for each of (n, 2) shifts."""
        directions = (
            np.rint(np.arctan2(normals[:, 1], normals[:, 0]) / np.pi * _PARAMS.directions).astype(np.int64)
            % _PARAMS.directions
        )
        return _similarity(self._maps, (pixels - self._corner + 0.5) * self._shrink, directions, shifts * self._shrink)


@kernel
def _similarity(maps: Array, points: Array, directions: Array, shifts: Array) -> Array:
    sums = np.zeros(len(shifts))
    for s in range(len(shifts)):
        for i in range(len(points)):
            x, y = points[i, 0] + shifts[s, 0], points[i, 1] + shifts[s, 1]
            if 0 <= x < maps.shape[2] and 0 <= y < maps.shape[1]:
                sums[s] += maps[directions[i], int(y), int(x)]
    return sums / max(len(points), 1)
