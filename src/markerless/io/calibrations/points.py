"""Points that a user found in the cameras' images: listed with their places, or the outer corners of a board."""

from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from markerless.calibration.board import Seen
from markerless.errors import CalibrationError
from markerless.geometry.camera import Rig
from markerless.io.files.tables import read_rows
from markerless.io.recordings.pairing import pair_names
from markerless.runtime import Array

_LEAST_POINTS = 4  # three leave up to four poses
_MOST_ROWS = 100_000
_LARGEST_NUMBER = 1e9
# Chosen by trial.
_CLICK_PX = 2.0  # the standard deviation of a pixel that a user picked
_WIDEST_M = 200.0  # points that lie farther apart are in another unit
_COLLINEAR_M = 0.01


def _by_camera(path: Path, rig: Rig, columns: Sequence[str]) -> dict[str, Array]:
    """Each camera's rows, whose first two columns are a pixel. A row with no pixel is a point that it does not see."""
    rows: dict[str, list[tuple[str, list[float]]]] = {}
    for count, row in enumerate(read_rows(path, ("camera", *columns))):
        if count == _MOST_ROWS:
            raise CalibrationError(f"{path}: it is beyond the limit of {_MOST_ROWS} rows")
        values = [row.number(column) for column in columns]
        if not np.isnan(values[:2]).all():
            if not (np.abs(values) < _LARGEST_NUMBER).all():
                raise CalibrationError(f"{row.place}: each of {', '.join(columns)} needs a number")
            rows.setdefault(row.text("camera").lower(), []).append((row.place, values))
    if not rows or len(rows) > len(rig):
        raise CalibrationError(f"{path}: it has rows for {len(rows)} cameras, and there are {', '.join(rig.names)}")
    names = pair_names(rows, rig.names)
    for given, own in rows.items():
        if given not in names:
            raise CalibrationError(f"{own[0][0]}: there is no camera '{given}'; there are {', '.join(rig.names)}")
        width, height = rig[names[given]].size
        for place, (x, y, *_) in own:
            if not (-1 <= x <= width and -1 <= y <= height):
                raise CalibrationError(f"{place}: the pixel ({x:g}, {y:g}) is outside the image of {width}x{height}")
    return {names[given]: np.array([values for _, values in own]) for given, own in rows.items()}


def read_points(path: Path, rig: Rig) -> dict[str, Seen]:
    """A table with the columns camera, u, v (the pixel) and x, y, z (the place, in meters)."""
    found = _by_camera(path, rig, ("u", "v", "x", "y", "z"))
    for name, rows in found.items():
        places = np.unique(rows[:, 2:], axis=0)
        if len(places) < _LEAST_POINTS or np.linalg.matrix_rank(places - places[0], _COLLINEAR_M) < 2:
            raise CalibrationError(f"{path}: camera '{name}' needs {_LEAST_POINTS} or more points, not all in a line")
        if (width := np.ptp(places, axis=0).max()) > _WIDEST_M:
            raise CalibrationError(f"{path}: its points lie {width:g} m apart; give x, y and z in meters")
    return {name: Seen(rows[None, :, 2:], rows[:, :2], _CLICK_PX) for name, rows in found.items()}


def read_corners(path: Path, rig: Rig) -> dict[str, Array]:
    """A table with the columns camera, u, v: four rows for each, in order round the board, from the same corner."""
    found = _by_camera(path, rig, ("u", "v"))
    for name, corners in found.items():
        if len(corners) != 4 or not cv2.isContourConvex(corners.astype(np.float32)):
            raise CalibrationError(f"{path}: camera '{name}' needs four corners, in order round the board")
    return found
