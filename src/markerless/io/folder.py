"""A recording that is a folder: a calibration, and a video or a folder of images for each camera."""

from collections.abc import Generator, Iterator, Sequence
from pathlib import Path

from markerless.errors import CalibrationError, RecordingError
from markerless.geometry.camera import Camera, Rig
from markerless.io.calibration_file import read_calibration
from markerless.io.footage import VIDEO_SUFFIXES, open_footage
from markerless.io.recording import Recording, fitted
from markerless.io.streams import frame_sets
from markerless.vision.frames import Frame, FrameSet


class FolderRecording(Recording):
    """Its cameras all start at time zero."""

    def __init__(
        self, path: Path, calibration: Path | None, cameras: Sequence[str], fps: float | None, world_frame: str
    ) -> None:
        self.path, self.world_frame = path, world_frame
        if calibration is None and not (path / "calibration.toml").exists():
            raise CalibrationError(f"{path}: it has no calibration.toml; put one there, or name one with --calibration")
        rig = read_calibration(calibration or path / "calibration.toml")
        chosen = [rig[name] for name in cameras or rig.names]
        self._footage = {camera.name: open_footage(self._source(camera.name), fps) for camera in chosen}
        self.rig = Rig(fitted(c, self._footage[c.name].size, self._footage[c.name].path) for c in chosen)
        self.fps = max(footage.fps for footage in self._footage.values())
        self.expected_frames = max(footage.count for footage in self._footage.values())

    def _source(self, name: str) -> Path:
        entries = sorted(entry for entry in self.path.iterdir() if not entry.name.startswith("."))
        videos = [entry for entry in entries if entry.suffix.lower() in VIDEO_SUFFIXES]
        folders = [entry for entry in entries if entry.is_dir()]
        found = [video for video in videos if video.stem == name] + [
            folder for folder in folders if folder.name == name
        ]
        if len(found) > 1:
            raise RecordingError(
                f"{self.path}: camera '{name}' could be {' or '.join(p.name for p in found)}; keep one"
            )
        if not found:
            present = ", ".join(entry.name for entry in videos + folders) or "none"
            raise RecordingError(
                f"{self.path}: camera '{name}' of the calibration has no video or image folder of that name (there "
                f"are: {present}); rename it, or leave the camera out with --cameras"
            )
        return found[0]

    def _frames(self, camera: Camera) -> Iterator[Frame]:
        return (Frame(camera, image, time) for time, image in self._footage[camera.name])

    def __iter__(self) -> Generator[FrameSet, None, None]:
        return frame_sets([self._frames(camera) for camera in self.rig], 1 / self.fps)
