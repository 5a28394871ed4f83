"""Choosing small patches of the head, and matching them by normalized cross-correlation.

A patch is always matched against the keyframe in which it was chosen, so that it cannot drift.
"""

import math

import cv2
import numpy as np

from markerless.geometry.camera import Camera
from markerless.head import generic
from markerless.head.surface import RenderedHead
from markerless.runtime import Array, inlined, kernel

# All chosen by trial. The kernel reads the first two.
RADIUS = 7  # cells from a patch's center to its edge
_MIN_CONTRAST = 1.5  # gray levels: a floor on a patch's standard deviation, so that flat ones score low
_MIN_SPACING_CELLS = 10
_CORNER_QUALITY = 0.002  # of the strongest corner's response
_CORNER_WINDOW_CELLS = 7
_SILHOUETTE_MARGIN_CELLS = RADIUS + 2
_MIN_FACING = 0.45  # the cosine between the normal and the direction to the camera


def choose(gray: Array, surface: RenderedHead, allowed: Array, taken: Array, count: int) -> Array:
    """Up to `count` Shi-Tomasi corners on rigid parts of the head that face the camera, away from those `taken`."""
    mask: Array = surface.mask(~(generic.MOBILE | generic.UNDERSIDE)) & allowed
    square = np.ones((2 * _SILHOUETTE_MARGIN_CELLS + 1,) * 2, np.uint8)
    mask &= cv2.erode(surface.mask(np.ones(len(surface.facing), bool)), square)
    mask &= surface.mask(surface.facing > _MIN_FACING)
    for x, y in np.rint(taken).astype(int).tolist():
        cv2.circle(mask, (x, y), _MIN_SPACING_CELLS, (0,), -1)
    corners = cv2.goodFeaturesToTrack(
        gray, count, _CORNER_QUALITY, _MIN_SPACING_CELLS, mask=mask, blockSize=_CORNER_WINDOW_CELLS
    )
    return np.zeros((0, 2)) if corners is None else corners[:, 0].astype(float)


def find(
    keyframe: Array, keyframe_camera: Camera, gray: Array, camera: Camera, points: Array, normals: Array, radius: int
) -> tuple[Array, Array]:
    """The positions of features in `gray`, within `radius` cells of their projections, and their correlations.

    Each patch of the image `keyframe` is first warped by the affine map that its tangent plane induces between the
    two cameras.
    """
    pixels = camera.project(points)
    rays = camera.rays((pixels[:, None] + np.array([[0, 0], [1, 0], [0, 1]])).reshape(-1, 2)).reshape(-1, 3, 3)
    lengths = ((points - camera.position) * normals).sum(1)[:, None, None] / (rays @ normals[:, :, None])
    sources = keyframe_camera.project((camera.position + lengths * rays).reshape(-1, 3)).reshape(-1, 3, 2)
    return _correlate(keyframe, sources, gray, pixels, radius)


@inlined
def _subpixel_peak(before: float, at: float, after: float) -> float:
    """The offset of the vertex of the parabola through three equally spaced values."""
    return 0.5 * (before - after) / min(before - 2 * at + after, -1e-9)


@kernel
def _correlate(keyframe: Array, sources: Array, gray: Array, pixels: Array, radius: int) -> tuple[Array, Array]:
    """Warp and match all patches in one call; OpenCV's `matchTemplate` would take two calls for each.

    `sources` is (n, 3, 2): where each pixel, and its neighbors to the right and below, lie in the keyframe.
    A patch that leaves the image, or whose peak is on the search window's border, scores zero.
    """
    side = 2 * RADIUS + 1
    span = 2 * radius + 1
    found = pixels.copy()
    best = np.zeros(len(pixels))
    template = np.empty((side, side), np.float32)
    scores = np.empty((span, span))
    border = RADIUS + radius
    for k in range(len(pixels)):
        x, y = pixels[k, 0], pixels[k, 1]
        if not (border <= x < gray.shape[1] - border - 1 and border <= y < gray.shape[0] - border - 1):
            continue
        if not np.isfinite(sources[k].sum()):
            continue
        column = round(x)
        row = round(y)
        s = sources[k]
        for i in range(side):
            for j in range(side):
                dx, dy = column + j - RADIUS - x, row + i - RADIUS - y
                u = s[0, 0] + dx * (s[1, 0] - s[0, 0]) + dy * (s[2, 0] - s[0, 0])
                v = s[0, 1] + dx * (s[1, 1] - s[0, 1]) + dy * (s[2, 1] - s[0, 1])
                # Bilinear interpolation, from just inside the last row and column.
                u = min(max(u, 0), keyframe.shape[1] - 1.001)
                v = min(max(v, 0), keyframe.shape[0] - 1.001)
                a = int(u)
                b = int(v)
                upper = (a + 1 - u) * keyframe[b, a] + (u - a) * keyframe[b, a + 1]
                lower = (a + 1 - u) * keyframe[b + 1, a] + (u - a) * keyframe[b + 1, a + 1]
                template[i, j] = (b + 1 - v) * upper + (v - b) * lower
        template -= np.float32(template.mean())
        power = (template * template).sum()
        window = gray[row - border : row + border + 1, column - border : column + border + 1].astype(np.float32)
        window -= np.float32(window.mean())
        for top in range(span):
            for left in range(span):
                product = total = squares = np.float32(0)
                for i in range(side):
                    line = window[top + i, left : left + side]
                    for j in range(side):
                        product += template[i, j] * line[j]
                        total += line[j]
                        squares += line[j] ** 2
                window_power = float(squares - total**2 / side**2)
                floor = (_MIN_CONTRAST * side) ** 2
                scores[top, left] = product / math.sqrt(max(power, floor) * max(window_power, floor))
        top, left = divmod(int(scores.argmax()), span)
        if 0 < top < span - 1 and 0 < left < span - 1:
            best[k] = scores[top, left]
            found[k, 0] += left - radius + _subpixel_peak(scores[top, left - 1], best[k], scores[top, left + 1])
            found[k, 1] += top - radius + _subpixel_peak(scores[top - 1, left], best[k], scores[top + 1, left])
    return found, best
