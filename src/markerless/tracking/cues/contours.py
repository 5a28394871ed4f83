"""The contour cue: each part's occluding contour, found between its colors and those around it."""

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import Figure
from markerless.geometry.raster import cell_at
from markerless.runtime import Array, inlined, kernel
from markerless.tracking.measurements import Measurements
from markerless.tracking.sight import PART_COUNT, Sight
from markerless.vision import colors
from markerless.vision.colors import color_bin
from markerless.vision.keypoints import Keypoints

# How far real flesh and cloth stray from a superquadric, in meters.
_ROUGHNESS = {"pelvis": 0.012, "abdomen": 0.012, "chest": 0.012, "neck": 0.012, "hand": 0.012, "foot": 0.01}
_MODEL_SIGMA_M = np.array([_ROUGHNESS.get(part.name.split("_")[-1], 0.006) for part in sites.PARTS])
_FINEST_M = 0.005
_LEAST_CONTRAST = 0.25
_INSIDE_RATE, _MASKED_RATE, _OUTSIDE_RATE = 0.05, 0.15, 0.5
_LESSON_EVERY_S = 0.09
_SHARE = 0.25
_SHARP, _GRAD = 8.0, 2.0
_NO_MASK = np.zeros((0, 0), np.float32), np.zeros((2, 3))


class Contours:
    """One person's contours in one camera. It needs no picture of the empty scene."""

    local = True

    def __init__(self) -> None:
        self._inside, self._outside = np.zeros((2, PART_COUNT, colors.BINS), np.float32)
        self._inside_ages, self._outside_ages = np.zeros((2, PART_COUNT))
        self._learned_at = -np.inf

    def measure(self, sight: Sight, figure: Figure, parts: Array, sigmas: Array) -> Measurements | None:
        """Find the contours of the flagged parts, each of which may be off by its sigma in meters."""
        outline, camera = sight.outline, sight.frame.camera
        chosen = outline.vertices + sites.FIRST_VERTEX
        pixels = outline.pixels
        if figure is not sight.figure:
            pixels = np.ascontiguousarray(camera.project(figure.points(chosen, outline.offsets)))
        model = _MODEL_SIGMA_M * sight.scale
        expected = np.where(parts & (self._inside_ages > 0), np.hypot(sigmas * sight.scale, 1.5 * model), 0.0)
        lines = pixels, outline.normals, outline.parts, outline.behind
        finest = max(_FINEST_M * sight.scale, 0.7)
        edges = colors.find_edges(sight.frame.image, *lines, self._inside, self._outside, expected, finest, _SHARP, _GRAD)
        kept, *found = _clear_edges(edges, pixels, outline.normals, outline.parts, model, expected, _SHARE, _LEAST_CONTRAST)
        return Measurements(camera, sight.frame.time, chosen[kept], outline.offsets[kept], *found) if len(kept) else None

    def learn(self, sight: Sight, keypoints: Keypoints | None) -> None:
        """Learn colors from the fitted figure, and from the network's silhouette if there is one."""
        if keypoints is None and 0 <= sight.frame.time - self._learned_at < _LESSON_EVERY_S:
            return
        self._learned_at = sight.frame.time
        mask, rate = _NO_MASK, _INSIDE_RATE
        if keypoints is not None and keypoints.mask is not None:
            image_from_mask = np.vstack([keypoints.crop.image_from_crop(len(keypoints.mask)), [0, 0, 1]])
            mask, rate = (keypoints.mask, np.linalg.inv(image_from_mask)[:2]), _MASKED_RATE
        image, buffers, outline = sight.frame.image, (sight.window, sight.labels), sight.outline
        colors.blend(self._inside, self._inside_ages, *_inner_colors(image, *buffers, PART_COUNT, *mask), rate)
        around = _outer_colors(image, *buffers, outline.pixels, outline.normals, outline.parts, sight.scale, *mask)
        colors.blend(self._outside, self._outside_ages, *around, _OUTSIDE_RATE)


@kernel
def _clear_edges(
    edges: Array, pixels: Array, normals: Array, parts: Array, model: Array, expected: Array, share: float, least: float
) -> tuple[Array, Array, Array, Array, Array]:
    """The indices of the edges that have contrast, and their pixels, whitening, shares and slack."""
    kept, count = np.empty(len(edges), np.int64), 0
    seen, whitening, shares, slack = np.empty((len(edges), 2)), np.zeros((len(edges), 2, 2)), np.empty(len(edges)), np.empty(len(edges))
    for i in range(len(edges)):
        if edges[i, 2] > least:
            variance = edges[i, 1] + model[parts[i]] ** 2
            for axis in range(2):
                seen[count, axis] = pixels[i, axis] + edges[i, 0] * normals[i, axis]
                whitening[count, 0, axis] = normals[i, axis] / np.sqrt(variance)
            kept[count], shares[count], slack[count] = i, share * edges[i, 2], expected[parts[i]] ** 2 / variance
            count += 1
    return kept[:count], seen[:count], whitening[:count], shares[:count], slack[:count]


@inlined
def _masked(mask: Array, mask_from_image: Array, x: float, y: float) -> float:
    """The mask's value at a pixel; a half where it says nothing."""
    column = int(mask_from_image[0, 0] * x + mask_from_image[0, 1] * y + mask_from_image[0, 2] + 0.5)
    row = int(mask_from_image[1, 0] * x + mask_from_image[1, 1] * y + mask_from_image[1, 2] + 0.5)
    return mask[row, column] if 0 <= row < mask.shape[0] and 0 <= column < mask.shape[1] else 0.5


@kernel
def _inner_colors(
    image: Array, window: Array, labels: Array, part_count: int, mask: Array, mask_from_image: Array
) -> tuple[Array, Array]:
    parts, bins, count = np.empty(labels.size, np.int64), np.empty(labels.size, np.int64), 0
    for i in range(1, labels.shape[0] - 1):
        for j in range(1, labels.shape[1] - 1):
            part = labels[i, j]
            if (
                0 <= part < part_count
                and labels[i - 1, j] == labels[i + 1, j] == labels[i, j - 1] == labels[i, j + 1] == part
            ):
                x, y = window[0] + j * window[2], window[1] + i * window[2]
                if _masked(mask, mask_from_image, x, y) >= 0.5:
                    parts[count], bins[count] = part, color_bin(image, x, y)
                    count += 1
    return parts[:count], bins[:count]


@kernel
def _outer_colors(
    image: Array,
    window: Array,
    labels: Array,
    pixels: Array,
    normals: Array,
    owners: Array,
    scale: float,
    mask: Array,
    mask_from_image: Array,
) -> tuple[Array, Array]:
    samples = 10
    parts, bins, count = np.empty(samples * len(pixels), np.int64), np.empty(samples * len(pixels), np.int64), 0
    for i in range(len(pixels)):
        for k in range(samples):
            distance = scale * (0.02 + 0.008 * k)
            x, y = pixels[i, 0] + distance * normals[i, 0], pixels[i, 1] + distance * normals[i, 1]
            label = labels[cell_at(window, labels.shape, x, y)]
            if label < 0 and _masked(mask, mask_from_image, x, y) <= 0.5:
                parts[count], bins[count] = owners[i], color_bin(image, x, y)
                count += 1
    return parts[:count], bins[:count]
