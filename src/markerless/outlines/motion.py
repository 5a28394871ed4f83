"""Motion cues for an outline: its prediction by optical flow, and the suppression of the background's edges."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d

from markerless.outlines.evidence import OutlineWindow
from markerless.outlines.hermite import Hermite, to_complex, to_pairs
from markerless.runtime import Array
from markerless.vision.optical_flow import flow

_NO_COLOR = -1000.0  # of a cell that enters the window: far from any color, so that it counts as changed


@dataclass(frozen=True)
class _OutlineMotionParameters:
    """All chosen by trial."""

    insets_cells: tuple[float, ...] = (7.0, 14.0)  # how far inside a closed outline the flow is measured
    flow_window_cells: int = 13
    flow_smoothing_segments: float = 1.0  # the sigma of the flow's smoothing along the outline
    min_valid_flow: float = 0.2  # with a smaller fraction of valid flow, the prediction fades to the guess
    blur_cells: float = 1.0  # before frames are compared
    min_change: float = 8.0  # gray levels
    edge_window_cells: tuple[int, int] = (5, 5)  # over which an edge's direction is averaged
    crossed_cells: float = 4.0  # the outline's travel across a static edge at which it is fully suppressed
    suppression: float = 0.85  # the fraction of its weight that such an edge loses


_PARAMS = _OutlineMotionParameters()


def _resampled(old: OutlineWindow, new: OutlineWindow, values: Array, border: float | None = None) -> Array:
    """An array over the cells of one window, resampled to those of another."""
    scale = new.cell / old.cell
    shift = (new.corner - old.corner) / old.cell
    return cv2.warpAffine(
        values,
        np.array([[scale, 0, shift.real], [0, scale, shift.imag]]),
        new.image.shape[1::-1],
        flags=cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE if border is None else cv2.BORDER_CONSTANT,
        borderValue=(border or 0.0,) * 4,
    )


def predict_by_flow(curve: Hermite, before: OutlineWindow, now: OutlineWindow, guess: complex) -> Hermite:
    """A curve in pixels, moved by the optical flow just inside it, or along it if it is open.

    `guess` is the expected translation, which holds where the flow fails.
    """
    points, normals = now.in_cells(curve).samples(2)
    inward = np.sign(np.sum((curve.starts.conjugate() * curve.ends).imag))
    insets = inward * np.array(_PARAMS.insets_cells) if curve.closed else np.zeros(1)
    starts = to_pairs(points[:, None] + normals[:, None] * insets).reshape(-1, 2).astype(np.float32)
    old, new = (cv2.cvtColor(image, cv2.COLOR_RGB2GRAY) for image in (_resampled(before, now, before.image), now.image))
    ends, valid = flow(old, new, starts, starts + to_pairs(np.array(guess / now.cell)), _PARAMS.flow_window_cells)
    moves = (to_complex(ends - starts) * now.cell - guess) * valid
    mode = "wrap" if curve.closed else "nearest"
    total, weight = (
        gaussian_filter1d(values.reshape(len(curve.leaving), -1).mean(1), _PARAMS.flow_smoothing_segments, mode=mode)
        for values in (moves, valid.astype(float))
    )
    by_segment = guess + total / np.maximum(weight, _PARAMS.min_valid_flow)
    if curve.closed:
        return curve.with_knots(curve.knots + (by_segment + np.roll(by_segment, 1)) / 2)
    return curve.with_knots(curve.knots + np.convolve(np.pad(by_segment, 1, "edge"), [0.5, 0.5], "valid"))


class BackgroundEdges:
    """Lowers the weight of edges that stayed still while the outline moved across them: they are the background's.

    For each cell it stores the color at its last change, and where the outline's center was then.
    """

    def __init__(self, window: OutlineWindow, center: complex) -> None:
        self._window = window
        self._colors = _smooth(window)
        self._centers = np.full((*window.image.shape[:2], 2), (center.real, center.imag), np.float32)

    def update(self, window: OutlineWindow, center: complex) -> Array:
        """Take the next frame, in which the outline is predicted at `center`, and return each cell's weight."""
        colors = _smooth(window)
        here = np.array([center.real, center.imag], np.float32)
        self._colors = _resampled(self._window, window, self._colors, _NO_COLOR)
        self._centers = _resampled(self._window, window, self._centers)
        self._window = window
        change = cv2.transform(cv2.absdiff(colors, self._colors), np.full((1, 3), 1 / 3, np.float32))
        changed = cv2.dilate((change > _PARAMS.min_change).astype(np.uint8), np.ones((3, 3), np.uint8))
        cv2.copyTo(colors, changed, self._colors)
        self._centers[changed > 0] = here
        gray = cv2.cvtColor(colors, cv2.COLOR_RGB2GRAY)
        x, y = cv2.Sobel(gray, cv2.CV_32F, 1, 0), cv2.Sobel(gray, cv2.CV_32F, 0, 1)
        # The outline's displacement since the last change, along the gradient: a local root mean square.
        projected = (here[0] - self._centers[..., 0]) * x + (here[1] - self._centers[..., 1]) * y
        across = np.sqrt(
            cv2.blur(projected * projected, _PARAMS.edge_window_cells).clip(0)
            / (cv2.blur(x * x + y * y, _PARAMS.edge_window_cells) + 1)
        )
        return 1 - _PARAMS.suppression * np.clip(across / (_PARAMS.crossed_cells * window.cell / 2) - 1, 0, 1)


def _smooth(window: OutlineWindow) -> Array:
    return cv2.GaussianBlur(window.image.astype(np.float32), (0, 0), _PARAMS.blur_cells)
