"""Calibrating a rig from what a folder holds, or converting a calibration."""

import contextlib
import copy
import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from markerless.calibration import from_person
from markerless.calibration.board import Charuco, Checkerboard
from markerless.calibration.outcome import CalibrationResult
from markerless.cli import console
from markerless.engines import engine_for
from markerless.errors import CalibrationError, RecordingError, ResultError, SettingsError
from markerless.geometry.camera import Known, Rig
from markerless.io.calibrations.board_footage import BoardFolder
from markerless.io.calibrations.file import Calibration, find_calibration, load_calibration, write_calibration
from markerless.io.calibrations.ros import write_ros_calibration
from markerless.io.files.kinds import is_bag
from markerless.io.files.text import claim_file
from markerless.io.recordings.folder import FolderRecording
from markerless.io.recordings.opening import open_unposed
from markerless.io.recordings.recording import Recording, relative
from markerless.pipelines.calibrate_boards import BoardJob
from markerless.pipelines.summaries import number, print_table
from markerless.pipelines.survey import running, survey
from markerless.tracking.settings import Settings
from markerless.vision.frames import FrameSet

_MOST_FRAMES, _INTERVALS_S = 400, (1 / 30, 1 / 10)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CalibrateJob:
    """What `markerless calibrate` was asked to do."""

    source: Path
    output: Path
    board: Checkerboard | Charuco | None = None
    calibration: Path | None = None
    corners: Path | None = None
    points: Path | None = None
    height: float | None = None
    fisheye: bool = False
    ros: bool = False
    fps: float | None = None
    models: Path | None = None
    overwrite: bool = False

    def run(self) -> None:
        """Check what can be checked, calibrate, and write."""
        if not self.source.exists():
            raise RecordingError(f"{self.source}: there is no such folder or file")
        if not self.ros:
            if self.output.suffix.lower() != ".toml":
                raise ResultError(f"{self.output}: the name must end in .toml, or with --ros be a folder's")
            claim_file(self.output, overwrite=self.overwrite)
        elif self.output.is_file() or (not self.overwrite and any(self.output.glob("*.yaml"))):
            raise ResultError(f"{self.output}: it exists; choose another folder, or pass --overwrite")
        with threadpool_limits(1, "blas"):
            outcome = self._outcome()
        if not self.ros:
            write_calibration(self.output, outcome.rig, outcome.offsets)
        else:
            write_ros_calibration(self.output, outcome.rig, overwrite=self.overwrite)
            if any(outcome.offsets.values()):
                _log.warning("%s: ROS has no place for time offsets; correct the cameras' stamps", self.output)
        print_table(
            [
                {
                    "camera": camera.name,
                    "size": "{}x{}".format(*camera.size),
                    "focal_px": f"{camera.focal:.1f}",
                    "position_m": " ".join(f"{x:6.3f}" for x in camera.position.round(3) + 0.0)
                    * (Known.POSE in camera.known),
                    "miss_px": number(outcome.misses.get(camera.name), 2),
                    "time_offset_s": number(outcome.offsets.get(camera.name) or None, 4),
                }
                for camera in outcome.rig
            ]
        )
        print(f"Calibration: {self.output}")

    def _outcome(self) -> CalibrationResult:
        folder = BoardFolder.at(self.source) if self.source.is_dir() and not is_bag(self.source) else None
        if not is_bag(self.source) and not (folder and (any(vars(folder).values()) or self.points)):
            if self.board or self.points or self.height:
                raise RecordingError(f"{self.source}: it is not a folder with the cameras' videos or pictures")
            converted = load_calibration(self.source)
            return CalibrationResult(converted.rig, offsets=converted.offsets)
        if folder is None or not (self.board or self.points):
            if self.board or self.points:
                raise RecordingError(f"{self.source}: boards and points are taken from a folder, not from a bag")
            file = self.calibration or (folder and find_calibration(self.source))
            if folder and not (file and folder.loose):
                raise CalibrationError(
                    f"{self.source}: say what it shows: a board, with --board or --charuco and --square; or a person, "
                    "in a video from each camera, with --height and the lenses in a --calibration"
                )
            return self._by_person(open_unposed(self.source, self.calibration, (), self.fps))
        # With pictures for the lenses, a calibration that lies in the folder is the one to be replaced.
        fresh = self.board and (folder.intrinsics or not (folder.floor or folder.extrinsics or self.points))
        file = self.calibration or (None if fresh else find_calibration(self.source))
        job = BoardJob(self.source, folder, self.board, self.corners, self.points, self.fisheye)
        outcome = job.run(load_calibration(file) if file else None, lenses_only=bool(self.height))
        if not self.height:
            return outcome
        return self._by_person(FolderRecording(self.source, None, (), self.fps, "world", Calibration(outcome.rig)))

    def _by_person(self, recording: Recording) -> CalibrationResult:
        rig = recording.rig
        if len(rig) < 2 or recording.moving:
            raise RecordingError(f"{self.source}: a person gives the poses of two or more cameras that stand still")
        posed = all(Known.POSE in camera.known for camera in rig) and np.ptp([c.position for c in rig], axis=0).any()
        remedy = "give the person's --height, to find new poses"
        if not (posed or self.height):
            raise SettingsError(f"{recording.calibration or self.source}: it has no poses to mend; {remedy}")
        interval = float(np.clip(recording.expected_frames / recording.fps / _MOST_FRAMES, *_INTERVALS_S))
        with running(self.models) as pool:
            found = survey(recording, pool, interval, _MOST_FRAMES)
        track = partial(self._tracked, recording)
        try:
            with console.waiting("Adjusting"):
                if self.height:
                    outcome = from_person.calibrate(rig, found, recording.rates, self.height, track)
                elif mended := from_person.mend(rig, found, recording.rates, track):
                    outcome = mended
                else:
                    raise CalibrationError(f"its calibration is too far off to mend; {remedy}")
        except CalibrationError as fault:
            raise CalibrationError(f"{self.source}: {fault}") from None
        offsets = {name: recording.offsets[name] + outcome.offsets[name] for name in rig.names}
        return replace(outcome, offsets=relative(offsets, rig.names))

    def _tracked(self, recording: Recording, rig: Rig, offsets: Mapping[str, float]) -> Iterator[from_person.Tracked]:
        timed, engine = copy.copy(recording), engine_for(rig.names, Settings(), models=self.models)
        timed.offsets = {name: recording.offsets[name] + offsets[name] for name in rig.names}
        with contextlib.closing(engine), contextlib.closing(iter(timed)) as stream:
            for frames in stream:
                placed = FrameSet(frames.time, [replace(frame, camera=rig[frame.camera.name]) for frame in frames])
                engine.update(placed)
                yield placed, engine.tracks
