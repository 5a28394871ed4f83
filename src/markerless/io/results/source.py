"""The recording that a result was tracked from, as the result saw it."""

import contextlib
import tempfile
from collections.abc import Generator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from markerless.errors import CalibrationError, RecordingError
from markerless.geometry.camera import Rig
from markerless.io.calibrations.file import find_calibration, write_calibration
from markerless.io.files.kinds import is_bag
from markerless.io.recordings.opening import open_recording
from markerless.io.recordings.recording import Recording, fitted
from markerless.rendering.viewpoints import CameraPath
from markerless.runtime import Array
from markerless.vision.frames import Frame, FrameSet


class Source:
    """Frame sets on the result's clock, with the result's own cameras in the upright frame.

    Args:
        result: Its path, for messages.
        run: Its run.json.
        paths: Its cameras by name.
        moved_to: Where the recording is, if not where `run` says.
        upright: The rotation from the result's world frame to one with z up.
        with_depth: Whether frames are to come with their depth.

    Attributes:
        recording: As it is on disk.
        paths: The cameras by name. A result that names none has the recording's.
    """

    def __init__(
        self,
        result: Path,
        run: Mapping[str, Any],
        paths: Mapping[str, CameraPath],
        moved_to: Path | None,
        upright: Array,
        *,
        with_depth: bool = False,
    ) -> None:
        place = moved_to or run.get("recording")
        if not isinstance(place, str | Path) or not place or not Path(place).exists():
            raise RecordingError(
                f"{result}: its recording is not at {place or 'a known place'}; name it with --recording"
            )
        self.recording = recording = _open(Path(place), run, paths, with_depth)
        own = {camera.name: CameraPath(camera, upright, np.zeros(0), np.zeros(0)) for camera in recording.rig}
        # A single video is named for its file, which may have been renamed.
        self._names = dict(zip(own, paths if len(own) == len(paths) == 1 else own, strict=True))
        self.paths = {name: paths.get(name, own[found]) for found, name in self._names.items()}
        for camera in recording.rig:
            # Oblong pixels are stretched on reading, but an older result has its camera at the size that is stored.
            tracked = self.paths[self._names[camera.name]].camera
            stored = recording.stored_size(camera.name)
            fitted(tracked, stored if tracked.size == stored else camera.size, place)
        # A result that was stamped by the recording's own clock may have started later than it.
        delay = (run.get("start_stamp_ns", 0) - recording.start_stamp_ns) / 1e9
        self._delay = (
            delay if recording.start_stamp_ns and 0 < delay < recording.expected_frames / recording.fps else 0.0
        )

    def _placed(self, frame: Frame) -> Frame:
        path = self.paths[self._names[frame.camera.name]]
        time = frame.time - self._delay
        camera = path.upright(frame.camera) if self.recording.moving and not len(path.times) else path.at(time)
        if camera.size != frame.camera.size:
            camera = camera.resized(frame.camera.size)
        return Frame(camera, frame.image, time, depth=frame.depth)

    def __iter__(self) -> Generator[FrameSet, None, None]:
        with contextlib.closing(iter(self.recording)) as stream:
            for frames in stream:
                yield FrameSet(frames.time - self._delay, [self._placed(frame) for frame in frames])


def _has_calibration(place: Path) -> bool:
    try:
        return is_bag(place) or (place.is_dir() and find_calibration(place) is not None)
    except CalibrationError:  # there are several by now
        return False


def _open(place: Path, run: Mapping[str, Any], paths: Mapping[str, CameraPath], with_depth: bool) -> Recording:
    """Open it as `track` did. If its calibration is gone, or there was none, the result's cameras stand in."""
    options = run["options"] if isinstance(run.get("options"), dict) else {}
    calibration = options.get("calibration")
    lacking = not (Path(calibration).exists() if calibration else _has_calibration(place))
    with tempfile.TemporaryDirectory() as folder:
        if lacking and paths:
            calibration = Path(folder) / "calibration.toml"
            write_calibration(calibration, Rig(path.camera for path in paths.values()))
        world = run.get("world_frame", "world")
        named = options.get("depth")
        depth = "off" if not with_depth else named if isinstance(named, str) and named != "off" else "auto"
        return open_recording(
            place, calibration=calibration, cameras=list(paths), fps=options.get("fps"), world_frame=world, depth=depth
        )
