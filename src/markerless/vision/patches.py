"""Tracking small color patches from one image to the next, using only the pixels of their own region.

A block-matching search is followed by Lucas and Kanade's iteration, which minimizes over the shift d and
the brightness offset b

    sum over samples and channels of (after(guess + warp @ offset + d) - before(start + offset) + b)^2.

OpenCV's `calcOpticalFlowPyrLK` takes neither a mask nor a warp for each patch, and gives no covariance.
"""

import math

import numpy as np

from markerless.geometry.raster import cell_at
from markerless.runtime import Array, inlined, kernel
from markerless.vision.colors import sample

# Kernels cannot read a dataclass, so the parameters are constants. All were chosen by trial.
_RADIUS = 2  # samples on each side of a patch's center
_SAMPLES = (2 * _RADIUS + 1) ** 2
_SHUFFLE = 19  # coprime to _SAMPLES; it orders the samples so that the first few already span the patch
_MIN_SAMPLES = 13  # that must lie in the patch's region: more than half
_NOISE = 3.0  # gray levels, of a pixel

_SEARCH_STEP = 1.5  # strides between the shifts that are tried
_SEARCH_SIGMAS = 2  # how far they reach, in deviations of the guess
_MAX_RINGS = 7  # of shifts about the guess
_SEARCH_SAMPLES = 16  # that are compared at each shift
_BASE_COST = 6.0  # gray levels for each sample, so that the penalty also acts on a perfect match
_DISTANCE_PENALTY = 0.15  # relative cost of a shift of one deviation; it keeps stripes from slipping by a period

_MIN_TEXTURE = 3  # the trace of the structure tensor, over the squared gradients that noise gives along one axis
_ITERATIONS = 4
_TOLERANCE = 0.12  # strides, the step at which the iteration has converged
_EFFECTIVE_SAMPLES = 6  # independent samples that a patch is worth, since channels and neighbors are correlated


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
    """Find patches of one image in the next.

    Args:
        before: The earlier RGB image.
        after: The later one.
        starts: (n, 2) the patches' centers in `before`.
        guesses: (n, 2) where they are expected in `after`.
        warps: (n, 2, 2) the linear part of each one's expected affine motion.
        sigmas: (n,) the deviation of each guess, in pixels.
        stride: Pixels between a patch's samples.
        window: The position of `labels` in `before`, as `raster.rasterize` takes it.
        labels: The region of each cell. A patch leaves out what is not of its own region.
        regions: (n,) each patch's region.

    Returns:
        (n, 2) centers in `after`, and (n, 3) the xx, xy and yy of the inverse of their
        covariance, which is zero for a patch that was not found.
    """
    ends = guesses.copy()
    precisions = np.zeros((len(starts), 3))
    # For each sample: its warped offset from the center (2), its color (3), and its gradients in x (3) and y (3).
    patch = np.empty((_SAMPLES, 11))
    for i in range(len(starts)):
        count = _extract(before, starts[i, 0], starts[i, 1], warps[i], stride, window, labels, regions[i], patch)
        if count >= _MIN_SAMPLES:
            x, y = _search(after, patch[:count], guesses[i, 0], guesses[i, 1], sigmas[i], stride)
            ends[i, 0], ends[i, 1] = _refine(after, patch[:count], x, y, stride, precisions[i])
    return ends, precisions


@inlined
def _extract(
    image: Array, x: float, y: float, warp: Array, stride: int, window: Array, labels: Array, region: int, patch: Array
) -> int:
    """Fill `patch` with the template about a point, warped as expected. Returns the count of its samples."""
    margin = (_RADIUS + 1) * stride + 1
    count = 0
    if not (margin <= x < image.shape[1] - margin and margin <= y < image.shape[0] - margin):
        return 0
    # Gradients are central differences, times the inverse transpose of the warp.
    scale = 1 / (2 * stride * (warp[0, 0] * warp[1, 1] - warp[0, 1] * warp[1, 0]))
    for n in range(_SAMPLES):
        k = n * _SHUFFLE % _SAMPLES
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
    """The position with the least sum of absolute differences, on a grid that is tried from the guess outward."""
    step = _SEARCH_STEP * stride
    rings = min(int(_SEARCH_SIGMAS * sigma / step + 0.5), _MAX_RINGS)
    margin = rings * step + 3 * (_RADIUS + 1) * stride
    if not rings or not (margin <= x < image.shape[1] - margin - 1 and margin <= y < image.shape[0] - margin - 1):
        return x, y
    count = min(len(patch), _SEARCH_SAMPLES)
    best = np.inf
    best_x, best_y = x, y
    for ring in range(rings + 1):
        for i in range(-ring, ring + 1):
            for j in range(-ring, ring + 1, 1 if abs(i) == ring else 2 * ring):
                penalty = 1 + _DISTANCE_PENALTY * (i * i + j * j) * (step / sigma) ** 2
                cost = _BASE_COST * count
                bound = best / penalty
                for k in range(count):
                    row = np.uint64(y + i * step + patch[k, 1] + 0.5)
                    column = np.uint64(x + j * step + patch[k, 0] + 0.5)
                    for c in range(3):
                        cost += abs(image[row, column, c] - patch[k, 2 + c])
                    if cost > bound:
                        break
                if cost < bound:
                    best = cost * penalty
                    best_x, best_y = x + j * step, y + i * step
    return best_x, best_y


@inlined
def _refine(image: Array, patch: Array, x: float, y: float, stride: int, precision: Array) -> tuple[float, float]:
    """Lucas and Kanade's iteration from a position. Fills `precision` if it converges."""
    n = 3 * len(patch)
    # The structure tensor. Centering the gradients eliminates the brightness offset.
    xx = xy = yy = mean_x = mean_y = 0.0
    for k in range(len(patch)):
        for c in range(3):
            gx, gy = patch[k, 5 + c], patch[k, 8 + c]
            xx += gx * gx
            xy += gx * gy
            yy += gy * gy
            mean_x += gx / n
            mean_y += gy / n
    xx -= n * mean_x**2
    xy -= n * mean_x * mean_y
    yy -= n * mean_y**2
    floor = n * (0.5 * _NOISE / stride) ** 2  # the gradients that noise alone would give
    if xx + yy < _MIN_TEXTURE * floor:
        return x, y
    determinant = (xx + floor) * (yy + floor) - xy * xy
    for _ in range(_ITERATIONS):
        bx = by = total = square = 0.0
        for k in range(len(patch)):
            color = sample(image, x + patch[k, 0], y + patch[k, 1])
            for c in range(3):
                error = patch[k, 2 + c] - color[c]
                bx, by = bx + error * patch[k, 5 + c], by + error * patch[k, 8 + c]
                total += error
                square += error * error
        bx, by = bx - total * mean_x, by - total * mean_y
        dx, dy = ((yy + floor) * bx - xy * by) / determinant, ((xx + floor) * by - xy * bx) / determinant
        x, y = x + dx, y + dy
        if math.hypot(dx, dy) < _TOLERANCE * stride:
            residual_variance = max(square - total**2 / n - dx * bx - dy * by, 0.0) / n
            weight = _EFFECTIVE_SAMPLES / (n * (residual_variance + _NOISE**2))
            precision[0] = weight * xx
            precision[1] = weight * xy
            precision[2] = weight * yy
            break
    return x, y
