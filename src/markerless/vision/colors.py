"""Color histograms of regions, and the search along a line for the edge between two regions.

A sample of color c on the line votes v = (p_in(c) - p_out(c)) / (p_in(c) + p_out(c)) for the inner region.
A candidate edge at the distance d from the predicted one, whose deviation is sigma, has the log-probability

    contrast gain * (mean v before it - mean v beyond it) / 2 + gradient gain * g / (g + g0) - d^2 / (2 sigma^2),

where g is the change of color across it. The best candidate is the measurement, and the spread of the
probability about it is the variance.
"""

import numpy as np

from markerless.runtime import Array, inlined, kernel

# Kernels cannot read a dataclass, so the parameters are constants. All were chosen by trial.
LEVELS = 14  # bins for each channel
BINS = LEVELS**3
_GAMMA = 0.75  # makes bins narrower in the dark, where clothes and shadows differ by little
_LEVEL = np.minimum((np.arange(256) / 255) ** _GAMMA * LEVELS, LEVELS - 1).astype(np.int32)
UNSEEN = 1e-3
"""The probability of a bin below which it cannot be told from an empty one. It regularizes ratios."""
_FULL_UPDATE_SAMPLES = 30  # an update of a histogram from fewer samples counts for less

_SEARCH_STEPS = 7  # candidates on each side of the predicted edge
_SEARCH_SIGMAS = 2.5  # how far they reach, in deviations of the prediction
_VOTES = 4  # samples that vote on each side of a candidate
_SAMPLES = 2 * (_SEARCH_STEPS + _VOTES)
_CONTRAST_GAIN = 8.0  # log-probability of a perfect contrast
_GRADIENT_GAIN = 2.5  # log-probability of an infinite gradient
_HALF_GRADIENT = 25.0  # g0, in gray levels between neighboring samples
_MIN_VARIANCE = 0.1  # steps squared
_NEIGHBOR_WEIGHT = 0.6  # of the gradients one step to either side, in the subpixel refinement


@inlined
def color_bin(image: Array, x: float, y: float) -> int:
    """The bin of the pixel nearest to a point, or of the nearest pixel on the border."""
    row = int(min(max(y + 0.5, 0.0), image.shape[0] - 1.0))
    column = int(min(max(x + 0.5, 0.0), image.shape[1] - 1.0))
    red, green, blue = _LEVEL[image[row, column, 0]], _LEVEL[image[row, column, 1]], _LEVEL[image[row, column, 2]]
    return (red * LEVELS + green) * LEVELS + blue


@inlined
def sample(image: Array, x: float, y: float) -> tuple[float, float, float]:
    """The color at a point, by bilinear interpolation; beyond the image, the border's."""
    x, y = min(max(x, 0.0), image.shape[1] - 1.001), min(max(y, 0.0), image.shape[0] - 1.001)
    i, j = np.uint64(y), np.uint64(x)  # unsigned indices spare numba's test for negative ones
    k, n = i + np.uint64(1), j + np.uint64(1)
    u, v = x - j, y - i
    a = (1 - u) * (1 - v)
    b = u * (1 - v)
    c = (1 - u) * v
    d = u * v
    return (
        a * image[i, j, 0] + b * image[i, n, 0] + c * image[k, j, 0] + d * image[k, n, 0],
        a * image[i, j, 1] + b * image[i, n, 1] + c * image[k, j, 1] + d * image[k, n, 1],
        a * image[i, j, 2] + b * image[i, n, 2] + c * image[k, j, 2] + d * image[k, n, 2],
    )


@kernel
def blend(histograms: Array, ages: Array, regions: Array, bins: Array, rate: float) -> None:
    """Update each region's histogram, a moving average, with the samples whose `regions` and `bins` are given.

    `ages` counts each one's updates. The gain is max(rate, 1 / age), so a young histogram is a plain mean.
    """
    counts = np.zeros(len(histograms))
    for region in regions:
        counts[region] += 1
    gains = np.zeros(len(histograms))
    for region in range(len(histograms)):
        if counts[region]:
            weight = min(counts[region] / _FULL_UPDATE_SAMPLES, 1.0)
            ages[region] += weight
            gain = weight * max(rate, 1 / ages[region])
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
    min_step: float,
) -> Array:
    """Look along each normal for the step from a region's colors to those of its surroundings.

    Args:
        image: RGB.
        pixels: (n, 2) where each edge is expected.
        normals: (n, 2) outward unit vectors.
        parts: (n,) the part that each edge bounds.
        behind: (n,) the part that lies beyond the edge, or an index out of range for the background.
        regions: For each part, its row of `inside`.
        inside: Each region's histogram.
        outside: The histogram of each part's surroundings.
        sigmas: For each part, the deviation of the expected position, in pixels; zero leaves it out.
        min_step: The least distance between samples, in pixels.

    Returns:
        (n, 3): the edge's distance along the normal, its variance, and the contrast from -1 to 1.
    """
    found = np.zeros((len(pixels), 3))
    # Buffers for one line.
    inner_probabilities = np.empty(_SAMPLES, np.float32)
    outer_probabilities = np.empty(_SAMPLES, np.float32)
    votes = np.empty(_SAMPLES, np.float32)
    sums = np.zeros(_SAMPLES + 1, np.float32)  # cumulative, of the votes
    gradients = np.zeros(_SAMPLES, np.float32)
    scores = np.empty(2 * _SEARCH_STEPS + 1, np.float32)
    height, width, _ = image.shape
    flat = image.reshape(-1)
    for i in range(len(pixels)):
        sigma = sigmas[parts[i]]
        x, y = pixels[i, 0], pixels[i, 1]
        if not sigma or np.isnan(x):
            continue
        step = max(min_step, _SEARCH_SIGMAS * sigma / _SEARCH_STEPS)
        dx, dy = step * normals[i, 0], step * normals[i, 1]
        part = np.uint64(parts[i])
        region = np.uint64(regions[parts[i]])
        over_body = 0 <= behind[i] < len(regions)
        beyond = np.uint64(regions[behind[i]]) if over_body else region

        # Sample the line, from the inside outward.
        red = green = blue = np.int64(0)
        for k in range(_SAMPLES):
            along = k - (_SAMPLES - 1) / 2
            row = min(max(int(y + along * dy + 0.5), 0), height - 1)
            column = min(max(int(x + along * dx + 0.5), 0), width - 1)
            at = np.uint64(3 * (row * width + column))
            r, g, b = flat[at], flat[at + np.uint64(1)], flat[at + np.uint64(2)]
            gradients[k] = (np.int64(r) - red) ** 2 + (np.int64(g) - green) ** 2 + (np.int64(b) - blue) ** 2
            red, green, blue = np.int64(r), np.int64(g), np.int64(b)
            index = np.uint64((_LEVEL[r] * LEVELS + _LEVEL[g]) * LEVELS + _LEVEL[b])
            inner_probabilities[k] = inside[region, index]
            outer_probabilities[k] = outside[part, index]
            if over_body:
                outer_probabilities[k] = (outer_probabilities[k] + inside[beyond, index]) / 2
        for k in range(_SAMPLES):
            inner = inner_probabilities[k]
            outer = outer_probabilities[k]
            votes[k] = (inner - outer) / (inner + outer + np.float32(UNSEEN))
            gradient = np.sqrt(gradients[k])
            gradients[k] = gradient / (gradient + np.float32(_HALF_GRADIENT))
        for k in range(_SAMPLES):
            sums[k + 1] = sums[k] + votes[k]

        # Score the candidates.
        best = 0
        top = -np.inf
        falloff = 0.5 * (step / sigma) ** 2
        for c in range(2 * _SEARCH_STEPS + 1):
            contrast = (2 * sums[c + _VOTES] - sums[c] - sums[c + 2 * _VOTES]) / (2 * _VOTES)
            scores[c] = (
                _CONTRAST_GAIN * contrast + _GRADIENT_GAIN * gradients[c + _VOTES] - falloff * (c - _SEARCH_STEPS) ** 2
            )
            if scores[c] > top:
                best = c
                top = scores[c]
                found[i, 2] = contrast
        mass = spread = 0.0
        for c in range(2 * _SEARCH_STEPS + 1):
            probability = max(1 + (scores[c] - top) / 8, 0.0) ** 8  # close to the exponential, and much cheaper
            mass += probability
            spread += probability * (c - best) ** 2
        shift = best - _SEARCH_STEPS
        found[i, 0] = step * (shift + _subpixel_offset(image, x + shift * dx, y + shift * dy, dx, dy))
        found[i, 1] = (spread / mass + _MIN_VARIANCE) * step**2
    return found


@inlined
def _subpixel_offset(image: Array, x: float, y: float, dx: float, dy: float) -> float:
    """The centroid of the squared color gradient within a step of a point, in steps from it."""
    before = sample(image, x - 1.5 * dx, y - 1.5 * dy)
    total = 1e-6
    moment = 0.0
    for k in range(-1, 2):
        after = sample(image, x + (k + 0.5) * dx, y + (k + 0.5) * dy)
        change = (after[0] - before[0]) ** 2 + (after[1] - before[1]) ** 2 + (after[2] - before[2]) ** 2
        weight = change * (_NEIGHBOR_WEIGHT if k else 1.0)
        total += weight
        moment += k * weight
        before = after
    return moment / total
