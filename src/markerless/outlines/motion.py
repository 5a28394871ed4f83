"""What motion says of an outline: where its inner side went, and which edges were left behind."""

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d

from markerless.outlines.evidence import Window
from markerless.outlines.hermite import Hermite, to_complex, to_pairs
from markerless.runtime import Array
from markerless.vision.optical_flow import flow

_DEPTHS = np.array([7.0, 14.0])
_PATCH = 13
_CHANGE = 8.0  # gray levels
_LEFT_BEHIND = 4.0  # cells
_DISCOUNT = 0.85


def _from(old: Window, new: Window, values: Array, border: float | None = None) -> Array:
    """Values for the cells of one window, moved to those of another."""
    scale, shift = new.cell / old.cell, (new.corner - old.corner) / old.cell
    return cv2.warpAffine(
        values,
        np.array([[scale, 0, shift.real], [0, scale, shift.imag]]),
        new.image.shape[1::-1],
        flags=cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE if border is None else cv2.BORDER_CONSTANT,
        borderValue=(border or 0.0,) * 4,
    )


def carried(curve: Hermite, before: Window, now: Window, guess: complex) -> Hermite:
    """A curve in pixels, moved by the optical flow just inside it, or along an open one; by `guess` without any."""
    points, normals = now.in_cells(curve).samples(2)
    inward = np.sign(np.sum((curve.starts.conjugate() * curve.ends).imag))
    depths = inward * _DEPTHS if curve.closed else np.zeros(1)
    starts = to_pairs(points[:, None] + normals[:, None] * depths).reshape(-1, 2).astype(np.float32)
    old, new = (cv2.cvtColor(image, cv2.COLOR_RGB2GRAY) for image in (_from(before, now, before.image), now.image))
    ends, sure = flow(old, new, starts, starts + to_pairs(np.array(guess / now.cell)), _PATCH)
    moves = (to_complex(ends - starts) * now.cell - guess) * sure
    mode = "wrap" if curve.closed else "nearest"
    total, weight = (
        gaussian_filter1d(values.reshape(len(curve.leaving), -1).mean(1), 1.0, mode=mode)
        for values in (moves, sure.astype(float))
    )
    by_segment = guess + total / np.maximum(weight, 0.2)
    if curve.closed:
        return curve.with_knots(curve.knots + (by_segment + np.roll(by_segment, 1)) / 2)
    return curve.with_knots(curve.knots + np.convolve(np.pad(by_segment, 1, "edge"), [0.5, 0.5], "valid"))


class Backdrop:
    """Remembers, for each cell, where the outline was when the cell last changed.

    An edge that has stayed as it is while the outline moved across it belongs to the scene behind.
    """

    def __init__(self, window: Window, center: complex) -> None:
        self._window, self._colors = window, _smooth(window)
        self._centers = np.full((*window.image.shape[:2], 2), (center.real, center.imag), np.float32)

    def trust(self, window: Window, center: complex) -> Array:
        """How much each cell's edges count, now that the outline is about to be at `center`."""
        colors, here = _smooth(window), np.array([center.real, center.imag], np.float32)
        self._colors = _from(self._window, window, self._colors, -1000.0)
        self._centers, self._window = _from(self._window, window, self._centers), window
        change = cv2.transform(cv2.absdiff(colors, self._colors), np.full((1, 3), 1 / 3, np.float32))
        changed = cv2.dilate((change > _CHANGE).astype(np.uint8), np.ones((3, 3), np.uint8))
        cv2.copyTo(colors, changed, self._colors)
        self._centers[changed > 0] = here
        gray = cv2.cvtColor(colors, cv2.COLOR_RGB2GRAY)
        x, y = cv2.Sobel(gray, cv2.CV_32F, 1, 0), cv2.Sobel(gray, cv2.CV_32F, 0, 1)
        moved = (here[0] - self._centers[..., 0]) * x + (here[1] - self._centers[..., 1]) * y
        across = np.sqrt(cv2.blur(moved * moved, (5, 5)).clip(0) / (cv2.blur(x * x + y * y, (5, 5)) + 1))
        return 1 - _DISCOUNT * np.clip(across / (_LEFT_BEHIND * window.cell / 2) - 1, 0, 1)


def _smooth(window: Window) -> Array:
    return cv2.GaussianBlur(window.image.astype(np.float32), (0, 0), 1.0)
