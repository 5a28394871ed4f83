"""Color histograms of regions, and the search along a line for the edge between two of them."""

import math

import numpy as np

from markerless.runtime import Array, inlined, kernel

LEVELS = 14
BINS = LEVELS**3
# Bins are narrower in the dark, where clothes and shadows differ by little.
_LEVEL = np.minimum((np.arange(256) / 255) ** 0.75 * LEVELS, LEVELS - 1).astype(np.int32)
UNSEEN = 1e-3
"""A share of a histogram that is too small to tell from none."""
_SIDE = 4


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
    sharpness: float,
    gradient_gain: float,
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
    reach = 7
    count = 2 * (reach + _SIDE)
    found = np.zeros((len(pixels), 3))
    votes, colors = np.empty(count), np.empty((count, 3))
    contrast, score, slope = np.empty(2 * reach + 1), np.empty(2 * reach + 1), np.empty(2 * reach + 1)
    for i in range(len(pixels)):
        sigma = sigmas[parts[i]]
        if not sigma or np.isnan(pixels[i, 0]):
            continue
        step = max(finest, 2.5 * sigma / reach)
        for k in range(count):
            distance = (k - (count - 1) / 2) * step
            red, green, blue = sample(
                image, pixels[i, 0] + distance * normals[i, 0], pixels[i, 1] + distance * normals[i, 1]
            )
            colors[k, 0], colors[k, 1], colors[k, 2] = red, green, blue
            index = (_LEVEL[int(red)] * LEVELS + _LEVEL[int(green)]) * LEVELS + _LEVEL[int(blue)]
            own, other = inside[regions[parts[i]], index], outside[parts[i], index]
            if 0 <= behind[i] < len(regions):
                other = (other + inside[regions[behind[i]], index]) / 2
            votes[k] = (own - other) / (own + other + UNSEEN)
        best = 0
        for c in range(2 * reach + 1):
            k = c + _SIDE
            total = change = 0.0
            for j in range(_SIDE):
                total += votes[k - 1 - j] - votes[k + j]
            for channel in range(3):
                change += (colors[k, channel] - colors[k - 1, channel]) ** 2
            contrast[c], slope[c] = total / (2 * _SIDE), math.sqrt(change)
            prior = -0.5 * ((c - reach) * step / sigma) ** 2
            score[c] = sharpness * contrast[c] + gradient_gain * slope[c] / (slope[c] + 25) + prior
            if score[c] > score[best]:
                best = c
        mass = near = center = spread = 0.0
        for c in range(2 * reach + 1):
            if score[c] < score[best] - 6:
                continue
            chance = math.exp(score[c] - score[best])
            mass, spread = mass + chance, spread + chance * (c - best) ** 2
            if abs(c - best) <= 1:
                weight = slope[c] ** 2 * math.sqrt(chance) + 1e-9
                near, center = near + weight, center + weight * c
        found[i, 0], found[i, 1], found[i, 2] = (
            (center / near - reach) * step,
            (spread / mass + 0.1) * step**2,
            contrast[best],
        )
    return found
