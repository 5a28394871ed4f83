"""The vertical direction in a picture: the vanishing point of the edges of walls, doors and posts."""

from dataclasses import dataclass

import cv2
import numpy as np

from markerless.geometry.rotations import unit
from markerless.runtime import Array
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class VerticalParameters:
    """Chosen by trial. Lengths are fractions of the picture's longer side."""

    working_side: int = 800  # px; a larger picture is reduced to this
    min_length: float = 0.04  # of a line segment
    plane_sigma: float = 0.015  # rad, between the vertical and a vertical segment's plane
    roll_sigma: float = 0.07  # rad, of the guess
    pitch_sigma: float = 0.25  # rad, of the guess
    unit_length: float = 0.15  # agreeing segments of this total length give one unit of log-likelihood
    min_support: float = 2.0  # the log-likelihood below which the guess is kept


_PARAMETERS = VerticalParameters()
# The grid that is searched about the guess, in radians: about three deviations each way.
_ROLLS = np.arange(-20, 21) / 100
_PITCHES = np.arange(-60, 61) / 80


def line_segments(image: Array, shortest: float) -> Array:
    """(n, 2, 2) the ends of an RGB image's straight edges, longest first. `shortest` is a share of its longer side."""
    shrink = min(_PARAMETERS.working_side / max(image.shape), 1.0)
    gray = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
    small = cv2.resize(gray, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
    lines = cv2.createLineSegmentDetector().detect(small)[0]
    ends = np.zeros((0, 2, 2)) if lines is None else (lines.reshape(-1, 2, 2).astype(float) + 0.5) / shrink - 0.5
    lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    return ends[np.argsort(-lengths)[: (lengths > shortest * max(image.shape)).sum()]]


def estimate_up(frame: Frame, guess: Array, without: Array) -> tuple[Array, bool]:
    """The direction near `guess` that most straight edges point along, and whether any do.

    A line segment and the camera's center span a plane, and the planes of all vertical segments contain the
    vertical. A direction u has the log-likelihood sum of length * exp(-(u . normal)^2 / (2 sigma^2)), and a
    Gaussian prior about the guess; the maximum of the posterior is found on a grid.
    Edges in the box `without` (left, top, right, bottom) are a person's, and do not count.
    """
    camera = frame.camera
    ends = line_segments(frame.image, _PARAMETERS.min_length)
    lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) / max(camera.size)
    middles = ends.mean(1)
    kept = ~((middles > without[:2]) & (middles < without[2:])).all(1)
    if not kept.any():
        return guess, False
    normals = np.cross(camera.rays(ends[kept, 0]), camera.rays(ends[kept, 1]))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)

    across = unit(np.cross(camera.rotation[2], guess))
    rolls, pitches = (grid.ravel() for grid in np.meshgrid(_ROLLS, _PITCHES))
    ups = guess + np.outer(np.tan(rolls), across) + np.outer(np.tan(pitches), np.cross(guess, across))
    ups /= np.linalg.norm(ups, axis=1, keepdims=True)
    support = np.exp(-0.5 * (ups @ normals.T / _PARAMETERS.plane_sigma) ** 2) @ lengths[kept] / _PARAMETERS.unit_length
    penalty = ((rolls / _PARAMETERS.roll_sigma) ** 2 + (pitches / _PARAMETERS.pitch_sigma) ** 2) / 2
    best = int(np.argmax(support - penalty))
    return (ups[best], True) if support[best] > _PARAMETERS.min_support else (guess, False)
