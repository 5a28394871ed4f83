"""Color histograms of regions, and the search along a line for the edge between two of them."""

import numpy as np

from markerless.runtime import Array, inlined, kernel

LEVELS = 14
BINS = LEVELS**3
# Bins are narrower in the dark, where clothes and shadows differ by little.
_LEVEL = np.minimum((np.arange(256) / 255) ** 0.75 * LEVELS, LEVELS - 1).astype(np.int32)
UNSEEN = 1e-3
"""A share of a histogram that is too small to tell from none."""
_REACH, _SIDE = 7, 4  # samples that a search covers each way, and that vote on each side of an edge
_SAMPLES = 2 * (_REACH + _SIDE)
_CONTRAST_GAIN, _SLOPE_GAIN, _CLEAR_SLOPE = 8.0, 2.5, 25.0


@inlined
def color_bin(image: Array, x: float, y: float) -> int:
    """The bin of the pixel nearest to a point, or of the nearest pixel on the border."""
    row, column = int(min(max(y + 0.5, 0.0), image.shape[0] - 1.0)), int(min(max(x + 0.5, 0.0), image.shape[1] - 1.0))
    red, green, blue = _LEVEL[image[row, column, 0]], _LEVEL[image[row, column, 1]], _LEVEL[image[row, column, 2]]
    return (red * LEVELS + green) * LEVELS + blue


@inlined
def sample(image: Array, x: float, y: float) -> tuple[float, float, float]:
    """The color at a point, interpolated; beyond the image, the border's."""
    x, y = min(max(x, 0.0), image.shape[1] - 1.001), min(max(y, 0.0), image.shape[0] - 1.001)
    i, j = np.uint64(y), np.uint64(x)
    k, n = i + np.uint64(1), j + np.uint64(1)
    u, v = x - j, y - i
    a, b, c, d = (1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v
    return (
        a * image[i, j, 0] + b * image[i, n, 0] + c * image[k, j, 0] + d * image[k, n, 0],
        a * image[i, j, 1] + b * image[i, n, 1] + c * image[k, j, 1] + d * image[k, n, 1],
        a * image[i, j, 2] + b * image[i, n, 2] + c * image[k, j, 2] + d * image[k, n, 2],
    )


@kernel
def blend(histograms: Array, ages: Array, regions: Array, bins: Array, rate: float) -> None:
    """Move each region's histogram toward that of its new samples.

    `ages` counts how often each was updated. A young one is the plain mean of what it was given.
    """
    counts = np.zeros(len(histograms))
    for region in regions:
        counts[region] += 1
    gains = np.zeros(len(histograms))
    for region in range(len(histograms)):
        if counts[region]:
            trust = min(counts[region] / 30, 1.0)
            ages[region] += trust
            gain = trust * max(rate, 1 / ages[region])
            histograms[region] *= np.float32(1 - gain)
            gains[region] = gain / counts[region]
    for i in range(len(regions)):
        histograms[regions[i], bins[i]] += gains[regions[i]]


@kernel
def find_edges(
    image: Array,
    pixels: Array,
    normals: Array,
    parts: Array,
    behind: Array,
    regions: Array,
    inside: Array,
    outside: Array,
    sigmas: Array,
    finest: float,
) -> Array:
    """Look along each normal for the step from a region's colors to those of its surroundings.

    Args:
        image: RGB.
        pixels: (n, 2) where each edge is expected.
        normals: (n, 2) outward unit vectors.
        parts: (n,) whose edge each is.
        behind: (n,) the part that lies beyond the edge, if it is in range.
        regions: For each part, its row of `inside`.
        inside: Each region's histogram.
        outside: The histogram of each part's surroundings.
        sigmas: For each part, how far off the expected place may be, in pixels; zero leaves it out.
        finest: The least distance between samples, in pixels.

    Returns:
        (n, 3): the edge's distance along the normal, its variance, and the contrast from -1 to 1.
    """
    found = np.zeros((len(pixels), 3))
    # Along one line: the running sum of votes for the part, the change of color, and each place's score.
    sums, slopes = np.zeros(_SAMPLES + 1, np.float32), np.zeros(_SAMPLES, np.float32)
    own, other = np.empty(_SAMPLES, np.float32), np.empty(_SAMPLES, np.float32)
    scores = np.empty(2 * _REACH + 1, np.float32)
    height, width, flat = image.shape[0], image.shape[1], image.reshape(-1)
    for i in range(len(pixels)):
        sigma, x, y = sigmas[parts[i]], pixels[i, 0], pixels[i, 1]
        if not sigma or np.isnan(x):
            continue
        step = max(finest, 2.5 * sigma / _REACH)
        dx, dy = step * normals[i, 0], step * normals[i, 1]
        part, region = np.uint64(parts[i]), np.uint64(regions[parts[i]])
        inner = 0 <= behind[i] < len(regions)
        beyond = np.uint64(regions[behind[i]]) if inner else region
        red = green = blue = np.int64(0)
        for k in range(_SAMPLES):
            along = k - (_SAMPLES - 1) / 2
            row, column = (
                min(max(int(y + along * dy + 0.5), 0), height - 1),
                min(max(int(x + along * dx + 0.5), 0), width - 1),
            )
            at = np.uint64(3 * (row * width + column))
            r, g, b = flat[at], flat[at + np.uint64(1)], flat[at + np.uint64(2)]
            slopes[k] = (np.int64(r) - red) ** 2 + (np.int64(g) - green) ** 2 + (np.int64(b) - blue) ** 2
            red, green, blue = np.int64(r), np.int64(g), np.int64(b)
            index = np.uint64((_LEVEL[r] * LEVELS + _LEVEL[g]) * LEVELS + _LEVEL[b])
            own[k], other[k] = inside[region, index], outside[part, index]
            if inner:
                other[k] = (other[k] + inside[beyond, index]) / 2
        for k in range(_SAMPLES):
            own[k] = (own[k] - other[k]) / (own[k] + other[k] + np.float32(UNSEEN))
            slope = np.sqrt(slopes[k])
            slopes[k] = slope / (slope + np.float32(_CLEAR_SLOPE))
        for k in range(_SAMPLES):
            sums[k + 1] = sums[k] + own[k]
        best, top, falloff = 0, -np.inf, 0.5 * (step / sigma) ** 2
        for c in range(2 * _REACH + 1):
            contrast = (2 * sums[c + _SIDE] - sums[c] - sums[c + 2 * _SIDE]) / (2 * _SIDE)
            scores[c] = _CONTRAST_GAIN * contrast + _SLOPE_GAIN * slopes[c + _SIDE] - falloff * (c - _REACH) ** 2
            if scores[c] > top:
                best, top, found[i, 2] = c, scores[c], contrast
        mass = spread = 0.0
        for c in range(2 * _REACH + 1):
            chance = max(1 + (scores[c] - top) / 8, 0.0) ** 8  # close to the exponential, and much cheaper
            mass, spread = mass + chance, spread + chance * (c - best) ** 2
        shift = best - _REACH
        found[i, 0] = step * (shift + _steepest(image, x + shift * dx, y + shift * dy, dx, dy))
        found[i, 1] = (spread / mass + 0.1) * step**2
    return found


@inlined
def _steepest(image: Array, x: float, y: float, dx: float, dy: float) -> float:
    """Where the color changes fastest, within a step of a point, in steps."""
    before, total, moment = sample(image, x - 1.5 * dx, y - 1.5 * dy), 1e-6, 0.0
    for k in range(-1, 2):
        after = sample(image, x + (k + 0.5) * dx, y + (k + 0.5) * dy)
        change = (after[0] - before[0]) ** 2 + (after[1] - before[1]) ** 2 + (after[2] - before[2]) ** 2
        weight = change * (0.6 if k else 1.0)
        before, total, moment = after, total + weight, moment + k * weight
    return moment / total
