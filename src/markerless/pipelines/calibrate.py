"""Calibrating a rig from what a folder holds, or converting a calibration."""

import contextlib
import copy
import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from markerless.calibration import from_person
from markerless.calibration.board import Charuco, Checkerboard
from markerless.calibration.outcome import CalibrationResult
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
from markerless.pipelines import host
from markerless.pipelines.calibrate_boards import BoardJob
from markerless.pipelines.outcomes import CalibrationReport
from markerless.pipelines.survey import inference_pool, survey
from markerless.tracking.settings import Settings
from markerless.vision.frames import FrameSet

# A walk is sampled in up to so many frames, which lie as far apart as its length and these limits allow. By trial.
_MOST_FRAMES = 400
_INTERVAL_LIMITS_S = 1 / 30, 1 / 10
# Values outside these limits are taken to be in the wrong unit.
_HEIGHT_LIMITS_M = 0.7, 2.6
_SQUARE_LIMITS_M = 0.002, 1
_log = logging.getLogger(__name__)


def board_from(checker: str | None, charuco: str | None, square: float | None) -> Checkerboard | Charuco | None:
    """The board of the options `--board`, `--charuco` and `--square`."""
    if checker and charuco:
        raise SettingsError("give --board for a checkerboard or --charuco for a ChArUco board, not both")
    if not (text := checker or charuco):
        if square is not None:
            raise SettingsError("--square needs the board too: --board or --charuco")
        return None
    counts = re.fullmatch(r"\s*(\d{1,2})\s*[x*,\N{MULTIPLICATION SIGN}]\s*(\d{1,2})\s*", text.lower())
    if not counts or min(map(int, counts.groups())) < 3:
        raise SettingsError(f"the board's size must be two counts from 3 to 99, as in 8x5, not '{text}'")
    low, high = _SQUARE_LIMITS_M
    if square is None or not low <= square <= high:
        raise SettingsError(
            f"give the side of the board's squares in meters, from {low} to {high}, as in --square 0.06"
        )
    return (Checkerboard if checker else Charuco)(int(counts[1]), int(counts[2]), square)


@dataclass(frozen=True)
class CalibrateJob:
    """What `calibrate` was asked to do."""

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

    def __post_init__(self) -> None:
        low, high = _HEIGHT_LIMITS_M
        if self.height is not None and not low <= self.height <= high:
            raise SettingsError(f"--height must be from {low} to {high} meters, not {self.height}")
        if self.corners and not isinstance(self.board, Checkerboard):
            raise SettingsError("--corners are those of a checkerboard; give its --board and --square too")
        if self.height and (self.corners or self.points):
            raise SettingsError(
                "--height takes the poses from a person; leave it out to take them from points or corners"
            )

    def run(self) -> CalibrationReport:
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
        return CalibrationReport(self.output, outcome.rig, outcome.errors, outcome.offsets)

    def _outcome(self) -> CalibrationResult:
        """Choose the way by what the source holds: a calibration to convert, a person, or boards and points."""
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
            return self._by_person(open_unposed(self.source, self.calibration, (), self.fps, depth="off"))
        # With pictures for the lenses, a calibration that lies in the folder is the one to be replaced.
        fresh = self.board and (folder.intrinsics or not (folder.floor or folder.extrinsics or self.points))
        file = self.calibration or (None if fresh else find_calibration(self.source))
        job = BoardJob(self.source, folder, self.board, self.corners, self.points, self.fisheye)
        outcome = job.run(load_calibration(file) if file else None, lenses_only=bool(self.height))
        if not self.height:
            return outcome
        lenses = Calibration(outcome.rig)
        return self._by_person(FolderRecording(self.source, None, (), self.fps, "world", lenses, depth="off"))

    def _by_person(self, recording: Recording) -> CalibrationResult:
        rig = recording.rig
        if len(rig) < 2 or recording.moving:
            raise RecordingError(f"{self.source}: a person gives the poses of two or more cameras that stand still")
        posed = all(Known.POSE in camera.known for camera in rig) and np.ptp([c.position for c in rig], axis=0).any()
        remedy = "give the person's --height, to find new poses"
        if not (posed or self.height):
            raise SettingsError(f"{recording.calibration or self.source}: it has no poses to mend; {remedy}")
        interval = float(np.clip(recording.expected_frames / recording.fps / _MOST_FRAMES, *_INTERVAL_LIMITS_S))
        with inference_pool(self.models) as pool:
            found = survey(recording, pool, interval, _MOST_FRAMES)
        track = partial(self._tracked, recording)
        try:
            with host.waiting("Adjusting"):
                if self.height:
                    outcome = from_person.calibrate(rig, found, recording.rates, self.height, track)
                elif repaired := from_person.repair(rig, found, recording.rates, track):
                    outcome = repaired
                else:
                    raise CalibrationError(f"its calibration is too far off to mend; {remedy}")
        except CalibrationError as fault:
            raise CalibrationError(f"{self.source}: {fault}") from None
        offsets = {name: recording.offsets[name] + outcome.offsets[name] for name in rig.names}
        return replace(outcome, offsets=relative(offsets, rig.names))

    def _tracked(self, recording: Recording, rig: Rig, offsets: Mapping[str, float]) -> Iterator[from_person.Tracked]:
        """Each frame set and its tracks under a trial calibration. No camera is left out for disagreeing."""
        engine = engine_for(rig.names, Settings(), models=self.models)
        timed = copy.copy(recording)
        timed.offsets = {name: recording.offsets[name] + offsets[name] for name in rig.names}
        with contextlib.closing(engine), contextlib.closing(iter(timed)) as stream:
            for frames in stream:
                placed = FrameSet(frames.time, [replace(frame, camera=rig[frame.camera.name]) for frame in frames])
                engine.update(placed)
                yield placed, engine.named
