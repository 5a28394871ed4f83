"""Background subtraction for a still camera, robust to noise, shadows and changing light."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from markerless.runtime import Array, kernel

# The classes of a pixel.
_BACKGROUND = 0
_UNSURE = 1
_FOREGROUND = 2

# The kernels' parameters, chosen by trial on the rendered scenes and the Weizmann walks.
_COLOR_SIGMAS = 6.0  # a larger difference of color, in units of the noise, is a change
_HUE_SIGMAS = 5.0  # a larger difference of hue is no shadow
_RINGING = 0.12  # the share of the background's local contrast that a codec or a vibration may add
_DARKEST_SHADOW = 0.45  # as a share of the unshaded brightness
_SHADOW_TINT = 0.12  # the change of hue that a shadow may bring, as a share of the brightness that it takes
_SHADOW_SLOWDOWN = 10  # an unsure pixel is learned so many times more slowly, since a shadow will move on

_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
_SQUARE = np.ones((3, 3), np.uint8)
_SIGMA_PER_MAD = 1.48  # of a normal distribution
_STRIP_ROWS = 64
_LEVELS = np.arange(256.0)[:, None, None]


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial on the rendered scenes and the Weizmann walks. Gray levels go up to 255."""

    min_noise: float = 1.5  # gray levels
    samples: int = 28  # along the image's shorter side, for the gains and the noise
    coarse_rows: int = 160  # along the shorter side, of the grid on which the changed box is found
    min_free_share: float = 0.2  # of the samples; if fewer were background, all are used
    memory_s: float = 3.0  # the time constant of learning
    learn_every_s: float = 0.3
    max_elapsed_s: float = 1.0  # a longer gap between frames counts as this
    unlearned_px: int = 4  # nothing is learned this close to the foreground
    min_blob_share: float = 4e-4  # of the image; a smaller blob is noise
    ghost_ratio: float = 2.0  # an outline this much stronger in the background is of somebody who has left
    ghost_margin_px: int = 3
    edge_floor: float = 6.0  # gray levels added to both outlines' strengths, so that noise makes no ghost
    box_margin_cells: int = 4
    min_cloth_px: int = 12  # the area of the smallest patch of gray cloth
    sharp_step: int = 8  # on the scale of `_ratios`: a step of a tenth in brightness
    shadow_contacts: int = 4  # a smooth region that adjoins so many times more background than foreground is shadow


_PARAMS = _Parameters()


def empty_scene(images: Sequence[Array]) -> Array:
    """The median of pictures. It shows the room wherever people stood in fewer than half of them."""
    rows = range(0, len(images[0]), _STRIP_ROWS)  # in strips, to need little memory
    strips = (np.stack([image[row : row + _STRIP_ROWS] for image in images], axis=-1) for row in rows)
    return np.concatenate([np.sort(strip, kind="stable")[..., len(images) // 2] for strip in strips])


class Background:
    """One camera's empty scene, kept up to date.

    A change of all the light is taken out at once, and a local one within seconds if it comes
    slowly. What is in the foreground is never learned, so a person may stand still indefinitely.

    Args:
        picture: The empty scene, in RGB. It may show somebody who then leaves: the place where they
            were is known by an outline that the picture has and the images lack, and is learned.

    Attributes:
        picture: The empty scene as it is now known, float32.
    """

    def __init__(self, picture: Array) -> None:
        self.picture = picture.astype(np.float32)
        self._contrast = _contrast(picture)
        self._learned_at: float | None = None
        stride = max(min(picture.shape[:2]) // _PARAMS.samples, 1)
        self._grid = np.s_[stride // 2 :: stride, stride // 2 :: stride]
        self._mask = np.zeros(picture.shape[:2], np.uint8)
        self._stride = max(min(picture.shape[:2]) // _PARAMS.coarse_rows, 1)

    def separate(self, image: Array, time: float) -> Array:
        """The foreground of an image: uint8, one where something is in front of the background."""
        gains, noise = self._gains_and_noise(image)
        model = self.picture, self._contrast, gains, noise
        self._mask = np.zeros(image.shape[:2], np.uint8)
        states = _classify(image, *model, (0, 0, *self._mask.shape), self._stride)
        if box := _box(states, self._stride, self._mask.shape):
            top, left, bottom, right = box
            within = np.s_[top:bottom, left:right]
            found = _watershed(_classify(image, *model, box, 1), _ratios(image[within], self.picture[within], gains))
            self._mask[within] = _cleaned(found, _PARAMS.min_blob_share * self._mask.size)
        if self._learned_at is None or not 0 <= time - self._learned_at < _PARAMS.learn_every_s:
            self._learn(image, gains, states, 0.0 if self._learned_at is None else max(time - self._learned_at, 0.0))
            self._learned_at = time
        return self._mask

    def _gains_and_noise(self, image: Array) -> tuple[Array, float]:
        """The factor on each channel of the picture that matches the image, and the noise that is left."""
        free = self._mask[self._grid] == 0
        free |= free.mean() < _PARAMS.min_free_share
        seen = image[self._grid][free].astype(np.float32)
        known = self.picture[self._grid][free]
        gains = np.median((seen + 1) / (known + 1), axis=0)
        return gains, max(
            _SIGMA_PER_MAD * float(np.median(np.abs(seen - np.minimum(gains * known, 255)))), _PARAMS.min_noise
        )

    def _learn(self, image: Array, gains: Array, states: Array, elapsed: float) -> None:
        """Replace ghosts at once, and blend the image into the rest of the background."""
        for outline in cv2.findContours(self._mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]:
            if _edge_strength(self.picture, outline[:, 0]) * gains.mean() > _PARAMS.ghost_ratio * _edge_strength(
                image, outline[:, 0]
            ):
                ghost = (
                    cv2.dilate(
                        cv2.fillPoly(np.zeros_like(self._mask), [outline], (1,)),
                        _SQUARE,
                        iterations=_PARAMS.ghost_margin_px,
                    )
                    > 0
                )
                self.picture[ghost] = image[ghost] / gains
                self._mask[ghost] = 0
                self._contrast[ghost] = _contrast(image)[ghost]
        taken = cv2.dilate(self._mask, _SQUARE, iterations=_PARAMS.unlearned_px)
        rate = 1 - math.exp(-min(elapsed, _PARAMS.max_elapsed_s) / _PARAMS.memory_s)
        _blend(self.picture, image, gains, states, self._stride, taken, rate)


def _contrast(picture: Array) -> Array:
    return cv2.morphologyEx(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY), cv2.MORPH_GRADIENT, _SQUARE)


def _edge_strength(image: Array, outline: Array) -> float:
    """The median change of color across a closed outline."""
    along = np.roll(outline, -2, axis=0) - np.roll(outline, 2, axis=0)
    across = along[:, ::-1] * (2, -2) / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1)
    limits = image.shape[1] - 1, image.shape[0] - 1
    sides = (np.clip(np.rint(outline + side * across).astype(int), 0, limits) for side in (1, -1))
    one, other = (image[points[:, 1], points[:, 0]].astype(float) for points in sides)
    return float(np.median(np.abs(one - other).sum(1))) + _PARAMS.edge_floor


def _box(states: Array, stride: int, size: tuple[int, ...]) -> tuple[int, int, int, int] | None:
    """The top, left, bottom and right of all changed regions of a coarse grid that hold some sure foreground."""
    sure = cv2.erode((states == _FOREGROUND).view(np.uint8), _SQUARE[:2, :2])
    changed = cv2.morphologyEx((states != _BACKGROUND).view(np.uint8), cv2.MORPH_OPEN, _SQUARE[:2, :2])
    boxes = map(cv2.boundingRect, cv2.findContours(changed, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0])
    corners = np.array([(y, x, y + h, x + w) for x, y, w, h in boxes if sure[y : y + h, x : x + w].any()])
    if not len(corners):
        return None
    top, left = np.maximum(stride * (corners[:, :2].min(0) - _PARAMS.box_margin_cells), 0).tolist()
    bottom, right = np.minimum(stride * (corners[:, 2:].max(0) + _PARAMS.box_margin_cells), size).tolist()
    return top, left, bottom, right


def _ratios(image: Array, picture: Array, gains: Array) -> Array:
    """The image over the picture, on a log scale about 128. In a shadow the floor's pattern cancels."""

    def logs(values: Array, gain: Array) -> Array:
        table = 60 * np.log1p(np.minimum(gain * _LEVELS, 255) / 24)  # the offset damps the noise of dark pixels
        return cv2.LUT(values, np.rint(table).astype(np.uint8))

    return cv2.addWeighted(logs(image, np.ones(1)), 1, logs(cv2.convertScaleAbs(picture), gains), -1, 128)


def _watershed(states: Array, ratios: Array) -> Array:
    """The mask, with the unsure pixels divided between foreground and background by a watershed."""
    sure: Array = cv2.morphologyEx((states == _FOREGROUND).view(np.uint8), cv2.MORPH_OPEN, _CROSS)
    change = cv2.transform(cv2.absdiff(ratios, np.full_like(ratios, 128)), np.full((1, 3), 0.5))
    # A pixel on an edge is a blend. It counts as foreground if it has a good part of its neighbors' change.
    local_max = cv2.dilate(change, _SQUARE)
    seeds: Array = cv2.erode(sure, _CROSS)
    seeds |= sure & (change > local_max // 2)
    third = local_max // 3
    steps = local_max - cv2.erode(change, _SQUARE)
    smooth = (steps < third) | (steps < _PARAMS.sharp_step)
    markers = (2 * seeds + ((states | cv2.dilate(sure, _SQUARE)) == 0)).astype(np.int32)
    _mark_cloth_and_shadow(smooth, states, _PARAMS.min_cloth_px, _PARAMS.shadow_contacts, markers)
    cv2.watershed(ratios, markers)
    inside = (markers == 2).view(np.uint8)
    return inside | (cv2.dilate(inside, _CROSS) & (states != _BACKGROUND) & (change > third))


def _cleaned(mask: Array, min_area: float) -> Array:
    """Without cracks, and without blobs or holes of less than so many pixels."""
    closed = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, _CROSS)
    outlines, hierarchy = cv2.findContours(closed, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    for index, outline in enumerate(outlines):
        if hierarchy[0, index, 3] >= 0 and cv2.contourArea(outline) < min_area / 2:
            cv2.fillPoly(closed, [outline], (1,))
    for index, outline in enumerate(outlines):
        if hierarchy[0, index, 3] < 0 and cv2.contourArea(outline) < min_area:
            cv2.fillPoly(closed, [outline], (0,))
    return closed


@kernel
def _classify(
    image: Array, picture: Array, contrast: Array, gains: Array, noise: float, box: tuple[int, ...], stride: int
) -> Array:
    """The class of every so many pixels of a box (top, left, bottom, right), by its color c and the background's b.

    A pixel is background if |c - b| is within the noise. Otherwise c = shade * b + tint, with the tint at right angles
    to b. It is unsure if the tint is small, and either the shade is a shadow's or |c - b| is within twice the limit.
    """
    rows = (box[2] - box[0] - 1) // stride + 1
    columns = (box[3] - box[1] - 1) // stride + 1
    states = np.zeros((rows, columns), np.uint8)
    hue_floor = np.float32(_HUE_SIGMAS * noise)
    white = np.float32(255)
    floor = np.float32(_COLOR_SIGMAS * noise)
    red, green, blue = gains[0], gains[1], gains[2]
    for row in range(rows):
        i = np.uint64(box[0] + row * stride)
        for column in range(columns):
            j = np.uint64(box[1] + column * stride)
            r, g, b = np.float32(image[i, j, 0]), np.float32(image[i, j, 1]), np.float32(image[i, j, 2])
            x, y, z = red * picture[i, j, 0], green * picture[i, j, 1], blue * picture[i, j, 2]
            x, y, z = x if x < white else white, y if y < white else white, z if z < white else white
            change = (r - x) * (r - x) + (g - y) * (g - y) + (b - z) * (b - z)
            ringing = np.float32(_RINGING) * np.float32(contrast[i, j])
            limit = (floor + ringing + ringing) * (floor + ringing + ringing)
            if change < limit:
                continue
            length = x * x + y * y + z * z + np.float32(1)
            shade = (r * x + g * y + b * z) / length
            x, y, z = r - shade * x, g - shade * y, b - shade * z
            tint = x * x + y * y + z * z
            allowed = hue_floor + ringing
            if shade < 1:
                allowed += np.float32(_SHADOW_TINT) * (np.float32(1) - shade) * np.sqrt(length)
            unsure = (tint <= allowed * allowed) & (((shade > _DARKEST_SHADOW) & (shade < 1)) | (change < 4 * limit))
            states[row, column] = _UNSURE if unsure else _FOREGROUND
    return states


@kernel
def _mark_cloth_and_shadow(smooth: Array, states: Array, min_area: int, shadow_contacts: int, markers: Array) -> None:
    """Mark smooth regions of unsure pixels. Gray cloth (2) ends sharply, and a shadow (1) fades into the floor.

    So they are told apart by the smooth pixels that adjoin them. `smooth` is used up.
    """
    rows, columns = states.shape
    region = np.empty((states.size, 2), np.int32)
    contacts = np.zeros(3, np.int64)
    for row in range(rows):
        for column in range(columns):
            if states[row, column] != _UNSURE or not smooth[row, column]:
                continue
            smooth[row, column] = False
            region[0, 0], region[0, 1] = row, column
            count = 1
            done = 0
            contacts[:] = 0
            while done < count:
                for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                    i, j = region[done, 0] + down, region[done, 1] + right
                    if 0 <= i < rows and 0 <= j < columns and smooth[i, j]:
                        contacts[states[i, j]] += 1
                        if states[i, j] == _UNSURE:
                            smooth[i, j] = False
                            region[count, 0], region[count, 1] = i, j
                            count += 1
                done += 1
            cloth = contacts[_BACKGROUND] == 0
            if count > min_area and (cloth or contacts[_BACKGROUND] > shadow_contacts * contacts[_FOREGROUND]):
                for k in range(count):
                    markers[region[k, 0], region[k, 1]] = 2 if cloth else 1


@kernel
def _blend(picture: Array, image: Array, gains: Array, states: Array, stride: int, taken: Array, rate: float) -> None:
    """Move the background toward the image by the share `rate`, but not where `taken` is set. `states` are coarse."""
    inverse = (1 / gains).astype(np.float32)
    cells = np.arange(taken.shape[1]) // stride
    for i in range(taken.shape[0]):
        classes = states[i // stride]
        for j in range(taken.shape[1]):
            if not taken[i, j]:
                share = np.float32(rate if classes[cells[j]] == _BACKGROUND else rate / _SHADOW_SLOWDOWN)
                for c in range(3):
                    picture[i, j, c] += share * (np.float32(image[i, j, c]) * inverse[c] - picture[i, j, c])
