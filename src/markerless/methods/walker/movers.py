"""The largest thing that moves against a stabilized background."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from markerless.runtime import Array
from markerless.vision.frames import Frame
from markerless.vision.panorama import panorama_of

_LAYERS = 16
_CHANGED, _LEAST_CHANGE = 5.0, 22.0  # in units of the noise, and of 255
_SHADE = 0.6
_LEAST_HEIGHT = 0.12  # of the image's


class Mover(NamedTuple):
    """A blob: its mask in the frame, the row of its top, and its height.

    A hard shadow may be part of it, and add to that height.
    """

    mask: Array
    top: float
    height: float

    def column(self, share: float) -> float:
        """The middle of the blob, at about that share of its height from the top."""
        for reach in (0.06, 1.0):
            first, last = (max(int(self.top + (share + side * reach) * self.height), 0) for side in (-1, 1))
            if len(columns := np.nonzero(self.mask[first : last + 1])[1]):
                break
        return float(np.median(columns))


def movers(frames: Sequence[Frame]) -> list[Mover | None]:
    """In each of some seconds' frames, the largest upright blob that the sides and the top do not cut."""
    layers = frames[:: -(-len(frames) // _LAYERS)]
    panorama = panorama_of(layers)
    # The median keeps a trace of somebody who moves slowly. Without them it is clean.
    first = [_changed(frame.image, *panorama.view(frame.camera)) for frame in layers]
    grown = [
        cv2.dilate(mover.mask, np.ones((9, 9), np.uint8)) if (mover := _largest(mask)) else 0 * mask for mask in first
    ]
    clean = panorama_of(layers, grown)
    clean.image[~clean.seen], clean.seen[:] = panorama.image[~clean.seen], panorama.seen
    return [_largest(_changed(frame.image, *clean.view(frame.camera))) for frame in frames]


def _changed(image: Array, background: Array, known: Array) -> Array:
    # A pixel may be anything between its neighbors' colors: the alignment is not exact.
    near = np.ones((3, 3), np.uint8)
    beyond = cv2.max(
        cv2.subtract(image, cv2.dilate(background, near)), cv2.subtract(cv2.erode(background, near), image)
    )
    noise = 1.48 * float(np.median(cv2.absdiff(image[::4, ::4], background[::4, ::4])))
    changed = (cv2.transform(beyond, np.ones((1, 3))) > max(_CHANGED * noise, _LEAST_CHANGE)) & known
    ratios = (image[changed] + 8.0) / (background[changed] + 8.0)
    changed[changed] = (np.ptp(ratios, axis=1) > 0.08) | (np.abs(ratios[:, 1] - (1 + _SHADE) / 2) > (1 - _SHADE) / 2)
    return changed.view(np.uint8)


def _largest(changed: Array) -> Mover | None:
    gap = max(changed.shape[0] // 50, 1)
    mask = cv2.morphologyEx(changed, cv2.MORPH_OPEN, np.ones((2, 2), np.uint8))
    joined = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((4 * gap + 1, 2 * gap + 1), np.uint8))
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(joined)
    left, top, width, height, area = boxes.T
    inside = (left > 0) & (top > 0) & (left + width < mask.shape[1])
    if not (fit := inside & (height > _LEAST_HEIGHT * mask.shape[0]) & (height > 0.6 * width)).any():
        return None
    best = int(np.argmax(area * fit))
    mask = cv2.morphologyEx(mask & (labels == best), cv2.MORPH_CLOSE, np.ones((gap + 1, gap + 1), np.uint8))
    return Mover(mask, top[best] - 0.5, float(height[best]))
