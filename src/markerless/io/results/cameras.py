"""What a result knows of its cameras: where each stood, and what each was used for."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from markerless.body import sites
from markerless.errors import CalibrationError, ResultError
from markerless.geometry.camera import Camera
from markerless.geometry.rotations import vector_from_matrix
from markerless.io.calibrations.file import camera_from_table
from markerless.io.files.tables import from_cell, read_rows
from markerless.io.results.run import is_unfinished
from markerless.rendering.takes import Capture
from markerless.rendering.viewpoints import CameraPath
from markerless.runtime import Array

_STATE = ("tx", "ty", "tz", "rx", "ry", "rz", "focal_px")


def read_camera_paths(result: Path, run: Mapping[str, Any], capture: Capture) -> dict[str, CameraPath]:
    """The cameras of run.json by name, with their motion from cameras.csv. A bag of bodies has none."""
    try:
        cameras = [camera_from_table(table) for table in run.get("cameras", [])]
    except (CalibrationError, TypeError, KeyError) as fault:
        raise ResultError(f"{result / 'run.json'}: its 'cameras' are damaged ({fault}); track again") from None
    moves: dict[str, dict[int, list[float]]] = {camera.name: {} for camera in cameras}
    if (file := result / "cameras.csv").is_file():
        for row in read_rows(file, ("frame", "time", "camera", *_STATE), unfinished=is_unfinished(file)):
            values = [row.number(column) for column in ("time", *_STATE)]
            if not np.isfinite(values).all() or values[-1] <= 0:
                raise ResultError(f"{row.place}: a value is missing, or the focal length is not positive")
            if (name := from_cell(row.text("camera"))) not in moves:
                raise ResultError(f"{row.place}: run.json has no camera '{name}'; the two files must match")
            moves[name][row.whole("frame")] = values
    return {camera.name: _path(camera, moves[camera.name], capture) for camera in cameras}


def _path(camera: Camera, moves: dict[int, list[float]], capture: Capture) -> CameraPath:
    """There is a row only where the camera has moved, so it stood still up to the frame set before each."""
    state = [*camera.camera_from_world[:3, 3], *vector_from_matrix(camera.rotation), camera.focal]
    keys = {}
    last = -1
    for frame, (time, *moved) in sorted(moves.items()):
        if frame > last + 1:
            keys[time - 1 / capture.fps] = state
        keys[time] = moved
        state = moved
        last = frame
    times = sorted(keys)
    return CameraPath(camera, capture.upright_from_world, np.array(times), np.array([keys[time] for time in times]))


@dataclass(frozen=True, eq=False)
class ResultCameras:
    """The rows of views.csv, in order of frame.

    Attributes:
        frames: (n,).
        times: (n,).
        people: (n,) ids.
        cameras: (n,) names.
        parts: (n, parts) whether the camera was chosen for each of `sites.PARTS`.
        network: (n,) whether the network ran on it.
        residuals: (n,) in pixels; NaN where nothing was measured.
        depth_residuals: (n,) in millimeters; NaN without depth.
    """

    frames: Array
    times: Array
    people: Array
    cameras: Array
    parts: Array
    network: Array
    residuals: Array
    depth_residuals: Array

    def chosen(self, frame: int, camera: str) -> dict[int, Array]:
        """The `parts` of everybody who was measured in a frame set by any camera."""
        rows = range(*np.searchsorted(self.frames, (frame, frame + 1)))
        unused = {int(self.people[row]): np.zeros(len(sites.PARTS), bool) for row in rows if self.parts[row].any()}
        return unused | {
            person: self.parts[row]
            for row in rows
            if self.cameras[row] == camera and (person := int(self.people[row])) in unused
        }


def read_views(result: Path) -> ResultCameras | None:
    """A result's views.csv, if it has one with any rows."""
    if not (file := result / "views.csv").is_file():
        return None
    rows = []
    columns = "frame", "time", "person", "camera", "parts", "network", "residual_px"
    for row in read_rows(file, columns, unfinished=is_unfinished(file)):
        if not np.isfinite(row.number("time")):
            raise ResultError(f"{row.place}: the time is missing; give it in seconds")
        names = set(row.text("parts").split())
        key = row.whole("frame"), row.number("time"), row.whole("person"), from_cell(row.text("camera"))
        residuals = row.number("residual_px"), row.number("depth_residual_mm")
        rows.append((*key, [name in names for name in sites.PART], row.number("network") > 0, *residuals))
    return ResultCameras(*map(np.array, zip(*sorted(rows, key=lambda row: row[0]), strict=True))) if rows else None
