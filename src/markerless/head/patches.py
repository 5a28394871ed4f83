"""Features as small patches of the head. Each is sought as it looked at its birth, so that it cannot drift."""

import math

import cv2
import numpy as np

from markerless.geometry.camera import Camera
from markerless.head import generic
from markerless.head.surface import Surface
from markerless.runtime import Array, inlined, kernel

RADIUS = 7
_APART, _QUALITY = 10, 0.002
_LEAST_FACING = 0.45
_FAINTEST = 1.5  # gray levels, as a patch's standard deviation


def choose(gray: Array, surface: Surface, allowed: Array, taken: Array, count: int) -> Array:
    """The pixels of up to so many corners, on rigid parts of the head that face the camera, and away from `taken`."""
    mask: Array = surface.mask(~(generic.MOBILE | generic.UNDERSIDE)) & allowed
    mask &= cv2.erode(surface.mask(np.ones(len(surface.facing), bool)), np.ones((2 * RADIUS + 5,) * 2, np.uint8))
    mask &= surface.mask(surface.facing > _LEAST_FACING)
    for x, y in np.rint(taken).astype(int).tolist():
        cv2.circle(mask, (x, y), _APART, (0,), -1)
    corners = cv2.goodFeaturesToTrack(gray, count, _QUALITY, _APART, mask=mask, blockSize=7)
    return np.zeros((0, 2)) if corners is None else corners[:, 0].astype(float)


def find(
    born: Array, born_camera: Camera, gray: Array, camera: Camera, points: Array, normals: Array, reach: int
) -> tuple[Array, Array]:
    """The pixels of features in `gray` within `reach` of where they should be, and their correlations there.

    Each patch of the image `born` is first warped as its tangent plane would be between the two cameras.
    """
    pixels = camera.project(points)
    rays = camera.rays((pixels[:, None] + np.array([[0, 0], [1, 0], [0, 1]])).reshape(-1, 2)).reshape(-1, 3, 3)
    lengths = ((points - camera.position) * normals).sum(1)[:, None, None] / (rays @ normals[:, :, None])
    sources = born_camera.project((camera.position + lengths * rays).reshape(-1, 3)).reshape(-1, 3, 2)
    return _correlate(born, sources, gray, pixels, reach)


@inlined
def _peak(before: float, at: float, after: float) -> float:
    return 0.5 * (before - after) / min(before - 2 * at + after, -1e-9)


@kernel
def _correlate(born: Array, sources: Array, gray: Array, pixels: Array, reach: int) -> tuple[Array, Array]:
    side, span = 2 * RADIUS + 1, 2 * reach + 1
    found, best = pixels.copy(), np.zeros(len(pixels))
    template, scores = np.empty((side, side), np.float32), np.empty((span, span))
    border = RADIUS + reach
    for k in range(len(pixels)):
        x, y = pixels[k, 0], pixels[k, 1]
        if not (border <= x < gray.shape[1] - border - 1 and border <= y < gray.shape[0] - border - 1):
            continue
        if not np.isfinite(sources[k].sum()):
            continue
        column, row, s = round(x), round(y), sources[k]
        for i in range(side):
            for j in range(side):
                dx, dy = column + j - RADIUS - x, row + i - RADIUS - y
                u = min(max(s[0, 0] + dx * (s[1, 0] - s[0, 0]) + dy * (s[2, 0] - s[0, 0]), 0), born.shape[1] - 1.001)
                v = min(max(s[0, 1] + dx * (s[1, 1] - s[0, 1]) + dy * (s[2, 1] - s[0, 1]), 0), born.shape[0] - 1.001)
                a, b = int(u), int(v)
                upper = (a + 1 - u) * born[b, a] + (u - a) * born[b, a + 1]
                lower = (a + 1 - u) * born[b + 1, a] + (u - a) * born[b + 1, a + 1]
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
                        product, total, squares = (
                            product + template[i, j] * line[j],
                            total + line[j],
                            squares + line[j] ** 2,
                        )
                spread, floor = float(squares - total**2 / side**2), (_FAINTEST * side) ** 2
                scores[top, left] = product / math.sqrt(max(power, floor) * max(spread, floor))
        top, left = divmod(int(scores.argmax()), span)
        if 0 < top < span - 1 and 0 < left < span - 1:
            best[k] = scores[top, left]
            found[k, 0] += left - reach + _peak(scores[top, left - 1], best[k], scores[top, left + 1])
            found[k, 1] += top - reach + _peak(scores[top - 1, left], best[k], scores[top + 1, left])
    return found, best
