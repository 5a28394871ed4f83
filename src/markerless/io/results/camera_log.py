"""A result's record of its cameras: what each was used for, and where those that moved stood."""

import contextlib
import csv
import io
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from markerless.geometry.camera import Camera, Rig
from markerless.geometry.rotations import vector_from_matrix
from markerless.io.files.ledger import Ledger, writing
from markerless.io.files.tables import as_cell
from markerless.tracking.usage import Usage
from markerless.vision.frames import FrameSet

HEADERS = {
    "views.csv": "frame,time,person,camera,parts,network,residual_px,depth_residual_mm",
    "cameras.csv": "frame,time,camera,rx,ry,rz,tx,ty,tz,focal_px",
}


def _lines(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _residuals(used: Usage) -> list[str]:
    return ["" if math.isnan(value) else f"{value:.2f}" for value in (used.residual, 1000 * used.depth_residual)]


class CameraLog:
    """Writes views.csv and cameras.csv. The second has a row whenever a camera stands elsewhere than it did.

    Attributes:
        rig: The cameras as they stood at the start.
    """

    def __init__(self, folder: Path, rig: Rig) -> None:
        self._folder = folder
        self._frame = 0
        with writing(folder):
            self._tables = Ledger({folder / name: header + "\n" for name, header in HEADERS.items()})
        self.rig = rig
        self._last = {camera.name: camera for camera in rig}
        self._held: list[tuple[int, float, Camera]] = []

    def write(self, frames: FrameSet, usage: Iterable[tuple[int, Usage]], *, settled: bool = True) -> None:
        """Add the next frame set. Until the world is `settled`, the cameras' poses are held back."""
        key = self._frame, f"{frames.time:.6f}"
        for frame in frames:
            camera = frame.camera
            last = self._last[camera.name]
            if camera is not last and not np.array_equal(camera.packed, last.packed):
                self._held.append((self._frame, frames.time, camera))
            self._last[camera.name] = camera
        views = [
            (*key, person, as_cell(used.camera), " ".join(used.parts), int(used.network), *_residuals(used))
            for person, used in usage
        ]
        with writing(self._folder):
            self._tables.append([_lines(views), _lines(self._released()) if settled else ""])
        self._frame += 1

    def rebase(self, first: Camera) -> None:
        """Take a single camera's first pose in a new world, and carry what is held back over to that."""
        old_from_new = np.linalg.inv(self.rig[first.name].camera_from_world) @ first.camera_from_world

        def carried(camera: Camera) -> Camera:
            return replace(camera, camera_from_world=camera.camera_from_world @ old_from_new)

        last = self._last[first.name]
        self._held = [(frame, time, carried(camera)) for frame, time, camera in self._held]
        self._last[first.name] = carried(last) if self._held else first
        self.rig = Rig([first])

    def _released(self) -> Iterator[tuple[object, ...]]:
        """The rows of cameras.csv that were held back, which are then forgotten."""
        for frame, time, camera in self._held:
            pose = *vector_from_matrix(camera.rotation), *camera.camera_from_world[:3, 3]
            numbers = (f"{value:.6f}" for value in pose)
            yield frame, f"{time:.6f}", as_cell(camera.name), *numbers, f"{camera.focal:.2f}"
        self._held.clear()

    def close(self) -> None:
        """Write what is left."""
        with writing(self._folder), contextlib.closing(self._tables):
            self._tables.append(["", _lines(self._released())])
            self._tables.sync()
