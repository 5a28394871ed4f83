"""What stands before a still camera's empty scene, in spite of noise, shadows and changing light."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from markerless.runtime import Array, kernel

_ROOM, _UNSURE, _THING = 0, 1, 2
_LEAST_NOISE = 1.5  # of 255
_CHANGED, _TINTED = 6.0, 5.0  # differences of color and of hue, in units of the noise
_RINGING = 0.12  # how much of the empty scene's local contrast a codec or a shiver may add
_DARKEST_SHADOW, _SHADOW_TINT = 0.45, 0.12
_MEMORY_S, _LEARN_EVERY_S = 3.0, 0.3
_LEAST_SHARE = 4e-4  # of the image; a smaller blob is noise
_GHOST = 2.0  # how much stronger an outline is in the picture, if its owner has left
_MARGIN, _LEAST_PATCH = 6, 12  # pixels
_SHARP = 8  # a step of a tenth in brightness
_SAMPLES = 28  # along the shorter side, for the light and the noise
_LOGS = (60 * np.log(np.arange(256) + 24.0)).astype(np.float32)
_CROSS, _SQUARE = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3)), np.ones((3, 3), np.uint8)


def empty_scene(images: Sequence[Array]) -> Array:
    """The median of pictures. It shows the room wherever people stood in fewer than half of them."""
    rows = range(0, len(images[0]), 64)  # in strips, to need little memory
    strips = (np.stack([image[row : row + 64] for image in images], axis=-1) for row in rows)
    return np.concatenate([np.sort(strip, kind="stable")[..., len(images) // 2] for strip in strips])


class Background:
    """One camera's empty scene, kept up to date.

    A change of all the light is taken out at once, and a local one within seconds if it comes
    slowly. What is in the foreground is never learned, so a person may stand still for ever.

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
        stride = max(min(picture.shape[:2]) // _SAMPLES, 1)
        self._grid = np.s_[stride // 2 :: stride, stride // 2 :: stride]
        self._mask = np.zeros(picture.shape[:2], np.uint8)

    def separate(self, image: Array, time: float) -> Array:
        """The foreground of an image: uint8, one where something stands before the scene."""
        gains, noise = self._light(image)
        states = _classify(image, self.picture, self._contrast, gains, noise)
        self._mask = np.zeros_like(states)
        sure = cv2.morphologyEx((states == _THING).view(np.uint8), cv2.MORPH_OPEN, _CROSS)
        if box := _box(states, sure):
            ratios = _ratios(image, self.picture, gains, box[0].start, box[1].start, *sure[box].shape)
            self._mask[box] = _cleaned(_flooded(ratios, states[box], sure[box]), _LEAST_SHARE * states.size)
        if self._learned_at is None or not 0 <= time - self._learned_at < _LEARN_EVERY_S:
            self._learn(image, gains, states, 0.0 if self._learned_at is None else max(time - self._learned_at, 0.0))
            self._learned_at = time
        return self._mask

    def _light(self, image: Array) -> tuple[Array, float]:
        """The factor on each channel of the picture that matches the image, and the noise that is left."""
        free = self._mask[self._grid] == 0
        free |= free.mean() < 0.2
        seen, known = image[self._grid][free].astype(np.float32), self.picture[self._grid][free]
        gains = np.median((seen + 1) / (known + 1), axis=0)
        return gains, max(1.48 * float(np.median(np.abs(seen - np.minimum(gains * known, 255)))), _LEAST_NOISE)

    def _learn(self, image: Array, gains: Array, states: Array, elapsed: float) -> None:
        for outline in cv2.findContours(self._mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]:
            if _steps(self.picture, outline[:, 0]) * gains.mean() > _GHOST * _steps(image, outline[:, 0]):
                ghost = cv2.dilate(cv2.fillPoly(np.zeros_like(self._mask), [outline], (1,)), _SQUARE, iterations=3) > 0
                self.picture[ghost], self._mask[ghost] = image[ghost] / gains, 0
                self._contrast[ghost] = _contrast(image)[ghost]
        taken = cv2.dilate(self._mask, _SQUARE, iterations=4)
        _blend(self.picture, image, gains, states, taken, 1 - math.exp(-min(elapsed, 1.0) / _MEMORY_S))


def _contrast(picture: Array) -> Array:
    return cv2.morphologyEx(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY), cv2.MORPH_GRADIENT, _SQUARE)


def _steps(image: Array, outline: Array) -> float:
    """The median change of color across a closed outline."""
    along = np.roll(outline, -2, axis=0) - np.roll(outline, 2, axis=0)
    across = along[:, ::-1] * (2, -2) / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1)
    limits = image.shape[1] - 1, image.shape[0] - 1
    sides = (np.clip(np.rint(outline + side * across).astype(int), 0, limits) for side in (1, -1))
    one, other = (image[points[:, 1], points[:, 0]].astype(float) for points in sides)
    return float(np.median(np.abs(one - other).sum(1))) + 6


def _box(states: Array, sure: Array) -> tuple[slice, slice] | None:
    """The rows and columns about all the changed regions that are surely a thing's in some place."""
    changed = cv2.morphologyEx((states != _ROOM).view(np.uint8), cv2.MORPH_OPEN, _CROSS)
    boxes = map(cv2.boundingRect, cv2.findContours(changed, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0])
    corners = np.array([(y, x, y + h, x + w) for x, y, w, h in boxes if sure[y : y + h, x : x + w].any()])
    if not len(corners):
        return None
    (top, left), (bottom, right) = np.maximum(corners[:, :2].min(0) - _MARGIN, 0), corners[:, 2:].max(0) + _MARGIN
    return slice(top, bottom), slice(left, right)


def _enclosed(change: Array, most: Array, states: Array) -> Array:
    """Flags for gray cloth. It is as dark as a shadow, but it ends sharply, and a shadow fades into the floor."""
    smooth = (cv2.subtract(most, cv2.erode(change, _SQUARE)) < np.maximum(most // 3, _SHARP)) & (states != _THING)
    count, regions = cv2.connectedComponents(smooth.view(np.uint8), connectivity=4)
    unsure = np.flatnonzero(smooth & (states == _UNSURE))
    owners, enclosed = regions.ravel()[unsure], np.zeros(states.shape, bool)
    closed = np.bincount(owners, minlength=count) > _LEAST_PATCH
    closed[regions[smooth & (states == _ROOM)]] = False
    enclosed.ravel()[unsure] = closed[owners]
    return enclosed


def _flooded(ratios: Array, states: Array, sure: Array) -> Array:
    """Give each unsure pixel to the side that it is not cut off from by an edge."""
    change = cv2.transform(cv2.absdiff(ratios, np.full_like(ratios, 128)), np.full((1, 3), 0.5))
    # A pixel on an edge is a blend. It counts as the thing's if it has a good part of its neighbors' change.
    most = cv2.dilate(change, _SQUARE)
    seeds = (cv2.erode(sure, _CROSS) > 0) | ((sure > 0) & (change > most // 2))
    seeds |= _enclosed(change, most, states)
    markers = np.where(seeds, 2, (states == _ROOM) & (cv2.dilate(sure, _SQUARE) == 0)).astype(np.int32)
    cv2.watershed(ratios, markers)
    inside = (markers == 2).view(np.uint8)
    return inside | (cv2.dilate(inside, _CROSS) & (states != _ROOM) & (change > most // 3))


def _cleaned(mask: Array, least: float) -> Array:
    """Without cracks, and without blobs or holes of less than so many pixels."""
    closed = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, _CROSS)
    outlines, family = cv2.findContours(closed, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    for index, outline in enumerate(outlines):
        if family[0, index, 3] >= 0 and cv2.contourArea(outline) < least / 2:
            cv2.fillPoly(closed, [outline], (1,))
    for index, outline in enumerate(outlines):
        if family[0, index, 3] < 0 and cv2.contourArea(outline) < least:
            cv2.fillPoly(closed, [outline], (0,))
    return closed


@kernel
def _classify(image: Array, picture: Array, contrast: Array, gains: Array, noise: float) -> Array:
    """Room where the color is the scene's, unsure where it is that color in shade, and else a thing."""
    states = np.zeros((image.shape[0], image.shape[1]), np.uint8)
    for i in range(states.shape[0]):
        for j in range(states.shape[1]):
            r, g, b = np.float32(image[i, j, 0]), np.float32(image[i, j, 1]), np.float32(image[i, j, 2])
            x = min(gains[0] * picture[i, j, 0], np.float32(255))
            y = min(gains[1] * picture[i, j, 1], np.float32(255))
            z = min(gains[2] * picture[i, j, 2], np.float32(255))
            change, slack = (r - x) ** 2 + (g - y) ** 2 + (b - z) ** 2, _RINGING * contrast[i, j]
            if change < (_CHANGED * noise + 2 * slack) ** 2:
                continue
            length = x * x + y * y + z * z + 1
            shade = (r * x + g * y + b * z) / length
            tint = (r - shade * x) ** 2 + (g - shade * y) ** 2 + (b - shade * z) ** 2
            allowed = _TINTED * noise + slack + _SHADOW_TINT * max(1 - shade, 0.0) * math.sqrt(length)
            if tint > allowed**2:
                states[i, j] = _THING
            else:
                shaded = _DARKEST_SHADOW < shade < 1
                states[i, j] = _UNSURE if shaded or change < (2 * _CHANGED * noise + 4 * slack) ** 2 else _THING
    return states


@kernel
def _ratios(image: Array, picture: Array, gains: Array, top: int, left: int, rows: int, columns: int) -> Array:
    """A box of the image over the picture, on a log scale about 128. In a shadow the floor's pattern cancels."""
    ratios = np.empty((rows, columns, 3), np.uint8)
    for i in range(rows):
        seen, known = image[top + i, left:], picture[top + i, left:]
        for j in range(columns):
            for c in range(3):
                ratio = _LOGS[seen[j, c]] - _LOGS[np.uint8(min(gains[c] * known[j, c] + 0.5, 255.0))]
                ratios[i, j, c] = min(max(128 + ratio, 0), 255)
    return ratios


@kernel
def _blend(picture: Array, image: Array, gains: Array, states: Array, taken: Array, rate: float) -> None:
    for i in range(states.shape[0]):
        for j in range(states.shape[1]):
            if not taken[i, j]:
                share = rate if states[i, j] == _ROOM else rate / 10  # a shadow will move on
                for c in range(3):
                    picture[i, j, c] += share * (image[i, j, c] / gains[c] - picture[i, j, c])
