"""The path of a travelling camera, from a file in the format of the TUM RGB-D benchmark.

Each row is `time tx ty tz qx qy qz qw`: seconds, and the optical frame's position (meters) and rotation in the world.
"""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from markerless.errors import RecordingError
from markerless.geometry.camera import Camera, Known
from markerless.geometry.rotations import matrix_from_vector, rigid, vector_from_matrix
from markerless.io.files.number_rows import read_number_rows
from markerless.io.recordings.numbering import epoch_unit
from markerless.runtime import Array

_COLUMNS = {
    "time": ("timestamp", "stamp", "t", "seconds"),
    "tx": ("x", "px"),
    "ty": ("y", "py"),
    "tz": ("z", "pz"),
    "qx": (),
    "qy": (),
    "qz": (),
    "qw": (),
}
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PoseParameters:
    """Tolerances for pose files, chosen by trial unless noted."""

    held_s: float = 0.1  # the first and the last pose serve this much further, as TF's do in a bag
    long_gap_s: float = 0.5  # interpolating across more than this is told...
    long_step_m: float = 0.1  # ...if the camera moved more than this meanwhile
    quaternion_tolerance: float = 0.02  # of its length: rounding to two decimals stays within it
    same_duration_s: float = 0.5  # poses on another clock are taken to start with footage that is as long
    most_roll_deg: float = 20.0
    fastest_m_s: float = 40.0  # a median speed above this means another unit


PARAMETERS = PoseParameters()


class PoseFile:
    """Poses in time: positions are interpolated linearly, and rotations along the shortest arc.

    Attributes:
        path: The file.
        times: Seconds from the footage's first image, rising.
    """

    def __init__(self, path: Path, duration: float, clock_start: float | None = None) -> None:
        """`duration` is the footage's, or zero if unknown; `clock_start` its first image's time, if it has a clock."""
        self.path = path
        rows = read_number_rows(path, _COLUMNS, len(_COLUMNS))
        if not rows.lines:
            raise RecordingError(f"{path}: it holds no pose; remove it if the camera stands still")
        if rows.width != len(_COLUMNS) and not rows.named:
            raise RecordingError(
                f"{path}: its rows have {rows.width} numbers, and TUM's format has {' '.join(_COLUMNS)}; convert it"
            )
        lengths = np.linalg.norm(rows.values[:, 4:], axis=1)
        sound = np.isfinite(rows.values).all(1) & (np.abs(lengths - 1) < PARAMETERS.quaternion_tolerance)
        # SLAM systems write zeros or NaN while they are lost.
        lost = np.isfinite(rows.values[:, 0]) & ~(lengths > 0)
        if not sound.any() or not (sound | lost).all():
            line = rows.lines[int(np.argmin(sound | lost))]
            raise RecordingError(
                f"{path}, line {line}: this is no pose; it needs {' '.join(_COLUMNS)}, with a quaternion of length one"
            )
        times, firsts = np.unique(rows.values[sound, 0], return_index=True)
        values = rows.values[sound][firsts]
        self.times = self._from_start(times * (epoch_unit(times[0]) or 1.0), duration, clock_start)
        self._positions = values[:, 1:4]
        self._rotations = Rotation.from_quat(values[:, 4:]).as_matrix()
        self._check_steps()
        self._check_turns()

    def _from_start(self, times: Array, duration: float, clock_start: float | None) -> Array:
        for start in (0.0,) if clock_start is None else (clock_start, 0.0):
            if times[0] - start <= (duration or times[-1] - times[0]) + PARAMETERS.held_s and times[-1] >= start:
                return times - start
        span = f"its times run from {times[0]:.2f} to {times[-1]:.2f} s"
        if abs(times[-1] - times[0] - duration) > PARAMETERS.same_duration_s:
            raise RecordingError(
                f"{self.path}: {span}, and the footage from 0 to {duration:.2f} s; count them from its first image"
            )
        _log.warning("%s: %s, on another clock; the first pose is taken as the first image's", self.path, span)
        return times - times[0]

    def _check_steps(self) -> None:
        gaps = np.diff(self.times)
        steps = np.linalg.norm(np.diff(self._positions, axis=0), axis=1)
        if len(gaps) and (speed := np.median(steps / gaps)) > PARAMETERS.fastest_m_s:
            raise RecordingError(f"{self.path}: the camera would move at {speed:.0f} m/s; give meters and seconds")
        long = (gaps > PARAMETERS.long_gap_s) & (steps > PARAMETERS.long_step_m)
        if long.any():
            worst = int(np.argmax(gaps * long))
            _log.warning(
                "%s: it has no pose between %.2f and %.2f s, where a straight path is assumed; "
                "if its times are not seconds, convert them",
                self.path,
                *self.times[worst : worst + 2],
            )

    def _check_turns(self) -> None:
        """Cameras pan far more than they roll. A ROS link pans about its z, which in an optical frame is a roll."""
        tilt, pan, roll = np.abs(Rotation.from_matrix(self._rotations[0].T @ self._rotations).as_rotvec()).max(0)
        if roll > max(np.radians(PARAMETERS.most_roll_deg), 2 * tilt, 2 * pan):
            _log.warning(
                "%s: the camera turns mainly about its z axis; unless it rolls, these are poses of a link with x "
                "forward, and positions will be wrong: give the optical frame (z forward, y down)",
                self.path,
            )

    def covers(self, time: float) -> bool:
        """Whether the pose at a time is known. A file of one pose holds for all times."""
        return len(self.times) == 1 or self.times[0] - PARAMETERS.held_s <= time <= self.times[-1] + PARAMETERS.held_s

    def place(self, camera: Camera, time: float) -> Camera:
        """The camera as it stands at a time; before the first pose and after the last, at those."""
        position = float(np.interp(time, self.times, np.arange(len(self.times))))
        before = int(position)
        after = min(before + 1, len(self.times) - 1)
        share = position - before
        turn = vector_from_matrix(self._rotations[after] @ self._rotations[before].T)
        rotation = matrix_from_vector(share * turn) @ self._rotations[before]
        center = (1 - share) * self._positions[before] + share * self._positions[after]
        pose = rigid(rotation.T, -rotation.T @ center)
        return replace(camera, camera_from_world=pose, known=camera.known | Known.POSE | Known.MOTION)
