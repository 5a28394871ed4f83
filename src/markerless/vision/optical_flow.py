"""Sparse pyramidal Lucas-Kanade optical flow, with a forward-backward check."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from markerless.runtime import Array


@dataclass(frozen=True)
class OpticalFlowParameters:
    """Chosen by trial."""

    pyramid_levels: int = 2  # above the image itself
    iterations: int = 10
    tolerance: float = 0.05  # px, the step at which the iteration stops
    max_round_trip: float = 1.0  # px, the forward-backward error of a valid point


_FLOW = OpticalFlowParameters()


def flow(before: Array, after: Array, points: Array, guesses: Array, patch: int) -> tuple[Array, Array]:
    """Track (n, 2) points from one gray image to another of its size, in windows of `patch` pixels.

    Returns:
        Their positions, and which are valid. One that fails the check stays at its guess.
    """
    options: dict[str, Any] = {
        "winSize": (patch, patch),
        "maxLevel": _FLOW.pyramid_levels,
        "flags": cv2.OPTFLOW_USE_INITIAL_FLOW,
        "criteria": (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, _FLOW.iterations, _FLOW.tolerance),
    }
    points = points.astype(np.float32)
    guesses = guesses.astype(np.float32)
    ends, found, _ = cv2.calcOpticalFlowPyrLK(before, after, points, guesses.copy(), **options)
    back, returned, _ = cv2.calcOpticalFlowPyrLK(after, before, ends, ends + points - guesses, **options)
    valid = np.logical_and(found, returned).ravel() & (np.linalg.norm(back - points, axis=1) < _FLOW.max_round_trip)
    return np.where(valid[:, None], ends, guesses).astype(float), valid
