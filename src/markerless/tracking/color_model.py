"""A person's colors, and those of the room about them in each camera."""

import math
from collections import defaultdict

import numpy as np

from markerless.body import sites
from markerless.geometry.raster import cell_at
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array, inlined, kernel
from markerless.tracking.model_view import PART_COUNT, ModelView
from markerless.vision import colors
from markerless.vision.colors import UNSEEN, color_bin

# Left and right wear the same, so a limb that is lost or hidden keeps its colors.
_KINDS = [part.name.removeprefix("left_").removeprefix("right_") for part in sites.PARTS]
REGIONS = np.unique(_KINDS, return_inverse=True)[1]
"""For each part, its row of `ColorModel.inside`."""

TRUNK = [sites.PART[name] for name in ("pelvis", "abdomen", "chest")]
EMPTY = 0.4
"""The `ColorModel.emptiness` of a part that is not there."""

# The gains of the histograms' moving averages, and the time between updates. Chosen by trial on the rendered scenes.
_INSIDE_RATE = 0.015
_MASKED_RATE = 0.06  # of the same, when a silhouette confirms the samples
_OUTSIDE_RATE = 0.5
_ROOM_RATE = 0.3
_UPDATE_EVERY_S = 0.09
_NO_MASK = np.zeros((0, 0), np.float32), np.zeros((2, 3))


class Surroundings:
    """What one camera sees about a person.

    Attributes:
        outside: For each part, the histogram just beyond its contour.
        room: (1, bins) the histogram of all that is near the body and is nobody.
        judged: The last view whose emptiness was asked for, and the answer.
    """

    def __init__(self) -> None:
        self.outside, self.room = (
            np.zeros((PART_COUNT, colors.BINS), np.float32),
            np.zeros((1, colors.BINS), np.float32),
        )
        self.outside_ages, self.room_ages = np.zeros(PART_COUNT), np.zeros(1)
        self.learned_at = -math.inf
        self.judged: tuple[ModelView, Array] | None = None


class ColorModel:
    """Learned from the fitted body, and from the network's silhouette. No empty scene is needed.

    Attributes:
        inside: A histogram for each kind of part, over all cameras.
        around: The surroundings, by camera.
    """

    def __init__(self) -> None:
        self.inside = np.zeros((REGIONS.max() + 1, colors.BINS), np.float32)
        self._ages = np.zeros(len(self.inside))
        self.around: dict[str, Surroundings] = defaultdict(Surroundings)

    def knows(self, model_view: ModelView) -> bool:
        """Whether anything was learned of this camera."""
        return self.around[model_view.camera.name].learned_at > -math.inf

    def learn(self, model_view: ModelView, keypoints: Keypoints | None) -> None:
        """Update the histograms from a fit, if there is a silhouette to check it by or the last update is old."""
        around, mask, rate = self.around[model_view.camera.name], _NO_MASK, _INSIDE_RATE
        if keypoints is not None and keypoints.mask is not None:
            image_from_mask = np.vstack([keypoints.crop.image_from_crop(len(keypoints.mask)), [0, 0, 1]])
            mask, rate = (keypoints.mask, np.linalg.inv(image_from_mask)[:2]), _MASKED_RATE
        elif model_view.time - around.learned_at < _UPDATE_EVERY_S:
            return
        around.learned_at = model_view.time
        view, outline = (model_view.frame.image, model_view.window, model_view.labels), model_view.outline
        colors.blend(around.room, around.room_ages, *_room_colors(*view, *mask), _ROOM_RATE)
        # A first update with no silhouette trusts the fit, or no color that the room also has could be learned.
        rivals = around.room if self._ages.any() else 0 * around.room
        colors.blend(self.inside, self._ages, *_inner_colors(*view, REGIONS, self.inside, rivals, *mask), rate)
        beyond = _outer_colors(*view, outline.pixels, outline.normals, outline.parts, model_view.scale, *mask)
        colors.blend(around.outside, around.outside_ages, *beyond, _OUTSIDE_RATE)

    def emptiness(self, model_view: ModelView) -> Array:
        """For each part, the share of its area where the image shows the room and not the part."""
        around = self.around[model_view.camera.name]
        if around.judged is None or around.judged[0] is not model_view:
            view = model_view.frame.image, model_view.window, model_view.labels
            around.judged = model_view, _emptiness(*view, REGIONS, self.inside, around.room)
        return around.judged[1]

    def bears_out(self, model_view: ModelView) -> bool:
        """Whether the trunk is in view, and mostly does not show the room."""
        return bool(model_view.areas[TRUNK].any() and self.emptiness(model_view)[TRUNK].mean() < EMPTY)

    def likeness(self, other: "ColorModel") -> float:
        """From zero to one: the geometric mean of the Bhattacharyya coefficients, over what both have seen."""
        both = (self._ages > 0.5) & (other._ages > 0.5)
        overlaps = np.sqrt(_coarse(self.inside[both]) * _coarse(other.inside[both])).sum(1)
        return float(np.exp(np.log(np.maximum(overlaps, 0.05)).mean())) if both.any() else 0.0


def _coarse(histograms: Array) -> Array:
    """With bins twice as wide, which a change of light disturbs less."""
    half = colors.LEVELS // 2
    return histograms.reshape(-1, half, 2, half, 2, half, 2).sum((2, 4, 6)).reshape(-1, half**3)


@inlined
def _masked(mask: Array, mask_from_image: Array, x: float, y: float) -> float:
    """The mask's value at a pixel; a half where it says nothing."""
    column = int(mask_from_image[0, 0] * x + mask_from_image[0, 1] * y + mask_from_image[0, 2] + 0.5)
    row = int(mask_from_image[1, 0] * x + mask_from_image[1, 1] * y + mask_from_image[1, 2] + 0.5)
    return mask[row, column] if 0 <= row < mask.shape[0] and 0 <= column < mask.shape[1] else 0.5


@inlined
def _amid(labels: Array, i: int, j: int) -> bool:
    return labels[i - 1, j] == labels[i + 1, j] == labels[i, j - 1] == labels[i, j + 1] == labels[i, j]


@kernel
def _room_colors(
    image: Array, window: Array, labels: Array, mask: Array, mask_from_image: Array
) -> tuple[Array, Array]:
    bins, count = np.empty(labels.size // 4 + 1, np.int64), 0
    for i in range(1, labels.shape[0] - 1, 2):
        for j in range(1, labels.shape[1] - 1, 2):
            x, y = window[0] + j * window[2], window[1] + i * window[2]
            if labels[i, j] < 0 and _amid(labels, i, j) and _masked(mask, mask_from_image, x, y) <= 0.5:
                bins[count] = color_bin(image, x, y)
                count += 1
    return np.zeros(count, np.int64), bins[:count]


@kernel
def _inner_colors(
    image: Array,
    window: Array,
    labels: Array,
    regions: Array,
    inside: Array,
    room: Array,
    mask: Array,
    mask_from_image: Array,
) -> tuple[Array, Array]:
    """Without a silhouette, a color that is more the room's than the part's is not learned."""
    owners, bins, count = np.empty(labels.size, np.int64), np.empty(labels.size, np.int64), 0
    for i in range(1, labels.shape[0] - 1):
        for j in range(1, labels.shape[1] - 1):
            if 0 <= labels[i, j] < len(regions) and _amid(labels, i, j):
                x, y = window[0] + j * window[2], window[1] + i * window[2]
                owners[count], bins[count] = regions[labels[i, j]], color_bin(image, x, y)
                said = _masked(mask, mask_from_image, x, y)
                count += said > 0.5 or (
                    said == 0.5 and inside[owners[count], bins[count]] + UNSEEN > room[0, bins[count]]
                )
    return owners[:count], bins[:count]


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
            if labels[cell_at(window, labels.shape, x, y)] < 0 and _masked(mask, mask_from_image, x, y) <= 0.5:
                parts[count], bins[count] = owners[i], color_bin(image, x, y)
                count += 1
    return parts[:count], bins[:count]


@kernel
def _emptiness(image: Array, window: Array, labels: Array, regions: Array, inside: Array, room: Array) -> Array:
    empty, cells = np.zeros(len(regions)), np.full(len(regions), 8.0)  # a sliver proves nothing
    for i in range(labels.shape[0]):
        for j in range(i % 2, labels.shape[1], 2):
            part = labels[i, j]
            if 0 <= part < len(regions):
                color = color_bin(image, window[0] + j * window[2], window[1] + i * window[2])
                cells[part] += 1
                empty[part] += room[0, color] > 2 * inside[regions[part], color] + UNSEEN / 2
    return empty / cells
