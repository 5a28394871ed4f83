"""Which way is up in a picture, from the edges of walls, doors and posts."""

import cv2
import numpy as np

from markerless.geometry.rotations import unit
from markerless.runtime import Array
from markerless.vision.frames import Frame

_WORKING_SIDE = 800
_LEAST_LENGTH = 0.04  # of the picture's longer side
_AGREEMENT = 0.015
_ROLL_SIGMA, _PITCH_SIGMA = 0.07, 0.25
_WORTH = 0.15  # the length of agreeing edges, in longer sides, that outweighs one sigma


def up_in(frame: Frame, guess: Array, without: Array) -> tuple[Array, bool]:
    """The direction near `guess` that most straight edges point along, and whether any do.

    An edge and the camera's center span a plane, and all vertical edges' planes hold the vertical.
    Edges in the box `without` (left, top, right, bottom) are a person's, and do not count.
    """
    camera, shrink = frame.camera, min(_WORKING_SIDE / max(frame.camera.size), 1.0)
    gray = cv2.cvtColor(frame.image, cv2.COLOR_RGB2GRAY)
    small = cv2.resize(gray, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
    lines = cv2.createLineSegmentDetector().detect(small)[0]
    ends = np.zeros((0, 2, 2)) if lines is None else (lines.reshape(-1, 2, 2) + 0.5) / shrink - 0.5
    lengths, middles = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) / max(camera.size), ends.mean(1)
    kept = (lengths > _LEAST_LENGTH) & ~((middles > without[:2]) & (middles < without[2:])).all(1)
    if not kept.any():
        return guess, False
    normals, lengths = np.cross(camera.rays(ends[kept, 0]), camera.rays(ends[kept, 1])), lengths[kept]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)

    across = unit(np.cross(camera.rotation[2], guess))
    rolls, pitches = (grid.ravel() for grid in np.meshgrid(np.arange(-20, 21) / 100, np.arange(-60, 61) / 80))
    ups = guess + np.outer(np.tan(rolls), across) + np.outer(np.tan(pitches), np.cross(guess, across))
    ups /= np.linalg.norm(ups, axis=1, keepdims=True)
    support = np.exp(-0.5 * (ups @ normals.T / _AGREEMENT) ** 2) @ lengths / _WORTH
    best = int(np.argmax(support - ((rolls / _ROLL_SIGMA) ** 2 + (pitches / _PITCH_SIGMA) ** 2) / 2))
    return (ups[best], True) if support[best] > 2 else (guess, False)
