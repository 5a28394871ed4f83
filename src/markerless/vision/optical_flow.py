"""Sparse optical flow that is checked by following it back."""

from typing import Any

import cv2
import numpy as np

from markerless.runtime import Array

_ROUND_TRIP = 1.0  # pixels


def flow(before: Array, after: Array, points: Array, guesses: Array, patch: int) -> tuple[Array, Array]:
    """Where (n, 2) points of one gray image are in another of its size, and which of them lead back to their start."""
    options: dict[str, Any] = {"winSize": (patch, patch), "maxLevel": 2, "flags": cv2.OPTFLOW_USE_INITIAL_FLOW}
    options["criteria"] = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.05
    points, guesses = points.astype(np.float32), guesses.astype(np.float32)
    ends, found, _ = cv2.calcOpticalFlowPyrLK(before, after, points, guesses.copy(), **options)
    back, returned, _ = cv2.calcOpticalFlowPyrLK(after, before, ends, ends + points - guesses, **options)
    sure = np.logical_and(found, returned).ravel() & (np.linalg.norm(back - points, axis=1) < _ROUND_TRIP)
    return np.where(sure[:, None], ends, guesses).astype(float), sure
