"""Following small patches from one image to the next, using only the pixels of their own region."""

import math

import numpy as np

from markerless.geometry.raster import cell_at
from markerless.runtime import Array, inlined, kernel
from markerless.vision.colors import sample

_RADIUS = 2
_SAMPLES = (2 * _RADIUS + 1) ** 2
_LEAST_SAMPLES = 13
_NOISE = 3.0  # gray levels


@kernel
def follow(
    before: Array,
    after: Array,
    starts: Array,
    guesses: Array,
    warps: Array,
    sigmas: Array,
    stride: int,
    window: Array,
    labels: Array,
    regions: Array,
) -> tuple[Array, Array]:
    """Find patches again, by a search about each guess and then by Lucas and Kanade's iteration.

    Args:
        before: The earlier RGB image.
        after: The later one.
        starts: (n, 2) the patches' centers in `before`.
        guesses: (n, 2) where they are expected in `after`.
        warps: (n, 2, 2) how each is expected to have turned and stretched.
        sigmas: (n,) how far off each guess may be, in pixels.
        stride: Pixels between a patch's samples.
        window: The place of `labels` in `before`.
        labels: The region of each cell. A patch leaves out what is not of its own region.
        regions: (n,) each patch's.

    Returns:
        (n, 2) centers in `after`, and (n, 3) the xx, xy and yy of the inverse of their
        covariance, which is zero for a patch that was not found.
    """
    ends, precisions = guesses.copy(), np.zeros((len(starts), 3))
    # For each sample: its place from the center (2), its color (3), and its gradients in x (3) and y (3).
    patch = np.empty((_SAMPLES, 11))
    for i in range(len(starts)):
        count = _cut(before, starts[i, 0], starts[i, 1], warps[i], stride, window, labels, regions[i], patch)
        if count >= _LEAST_SAMPLES:
            x, y = _search(after, patch[:count], guesses[i, 0], guesses[i, 1], sigmas[i], stride)
            ends[i, 0], ends[i, 1] = _refine(after, patch[:count], x, y, stride, precisions[i])
    return ends, precisions


@inlined
def _cut(
    image: Array, x: float, y: float, warp: Array, stride: int, window: Array, labels: Array, region: int, patch: Array
) -> int:
    margin, count = (_RADIUS + 1) * stride + 1, 0
    if not (margin <= x < image.shape[1] - margin and margin <= y < image.shape[0] - margin):
        return 0
    scale = 1 / (2 * stride * (warp[0, 0] * warp[1, 1] - warp[0, 1] * warp[1, 0]))
    for n in range(_SAMPLES):
        k = n * 19 % _SAMPLES  # scattered, so that the first few samples already span the patch
        column = int(x + 0.5) + (k % (2 * _RADIUS + 1) - _RADIUS) * stride
        row = int(y + 0.5) + (k // (2 * _RADIUS + 1) - _RADIUS) * stride
        if labels[cell_at(window, labels.shape, column, row)] != region:
            continue
        patch[count, 0] = warp[0, 0] * (column - x) + warp[0, 1] * (row - y)
        patch[count, 1] = warp[1, 0] * (column - x) + warp[1, 1] * (row - y)
        for c in range(3):
            across = float(image[row, column + stride, c]) - float(image[row, column - stride, c])
            down = float(image[row + stride, column, c]) - float(image[row - stride, column, c])
            patch[count, 2 + c] = image[row, column, c]
            patch[count, 5 + c] = scale * (warp[1, 1] * across - warp[1, 0] * down)
            patch[count, 8 + c] = scale * (warp[0, 0] * down - warp[0, 1] * across)
        count += 1
    return count


@inlined
def _search(image: Array, patch: Array, x: float, y: float, sigma: float, stride: int) -> tuple[float, float]:
    """The best of a grid of shifts, tried in rings from the guess outward."""
    step = 1.5 * stride
    rings = min(int(2 * sigma / step + 0.5), 7)
    margin = rings * step + 3 * (_RADIUS + 1) * stride
    if not rings or not (margin <= x < image.shape[1] - margin - 1 and margin <= y < image.shape[0] - margin - 1):
        return x, y
    count = min(len(patch), 16)
    best, best_x, best_y = np.inf, x, y
    for ring in range(rings + 1):
        for i in range(-ring, ring + 1):
            for j in range(-ring, ring + 1, 1 if abs(i) == ring else 2 * ring):
                # A far match must be better by a factor, so that stripes do not slip by a period.
                handicap = 1 + 0.15 * (i * i + j * j) * (step / sigma) ** 2
                cost, bound = 6.0 * count, best / handicap
                for k in range(count):
                    row, column = (
                        np.uint64(y + i * step + patch[k, 1] + 0.5),
                        np.uint64(x + j * step + patch[k, 0] + 0.5),
                    )
                    for c in range(3):
                        cost += abs(image[row, column, c] - patch[k, 2 + c])
                    if cost > bound:
                        break
                if cost < bound:
                    best, best_x, best_y = cost * handicap, x + j * step, y + i * step
    return best_x, best_y


@inlined
def _refine(image: Array, patch: Array, x: float, y: float, stride: int, precision: Array) -> tuple[float, float]:
    """Fit a shift and a change of brightness. Fills `precision` if the fit settles."""
    n = 3 * len(patch)
    xx = xy = yy = mean_x = mean_y = 0.0
    for k in range(len(patch)):
        for c in range(3):
            gx, gy = patch[k, 5 + c], patch[k, 8 + c]
            xx, xy, yy, mean_x, mean_y = xx + gx * gx, xy + gx * gy, yy + gy * gy, mean_x + gx / n, mean_y + gy / n
    xx, xy, yy = xx - n * mean_x**2, xy - n * mean_x * mean_y, yy - n * mean_y**2
    floor = n * (0.5 * _NOISE / stride) ** 2  # the gradients that noise alone would give
    if xx + yy < 3 * floor:
        return x, y
    determinant = (xx + floor) * (yy + floor) - xy * xy
    for _ in range(4):
        bx = by = total = square = 0.0
        for k in range(len(patch)):
            color = sample(image, x + patch[k, 0], y + patch[k, 1])
            for c in range(3):
                error = patch[k, 2 + c] - color[c]
                bx, by = bx + error * patch[k, 5 + c], by + error * patch[k, 8 + c]
                total, square = total + error, square + error * error
        bx, by = bx - total * mean_x, by - total * mean_y
        dx, dy = ((yy + floor) * bx - xy * by) / determinant, ((xx + floor) * by - xy * bx) / determinant
        x, y = x + dx, y + dy
        if math.hypot(dx, dy) < 0.12 * stride:
            left = max(square - total**2 / n - dx * bx - dy * by, 0.0) / n
            # Channels and neighboring pixels are far from independent: a patch is worth a few.
            weight = 6 / (n * (left + _NOISE**2))
            precision[0], precision[1], precision[2] = weight * xx, weight * xy, weight * yy
            break
    return x, y
