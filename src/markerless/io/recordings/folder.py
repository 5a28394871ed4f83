"""A recording of files: a folder with a video or a folder of images for each camera, or one of those alone."""

import logging
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path

from markerless.errors import CalibrationError, RecordingError
from markerless.geometry.camera import Camera, Rig
from markerless.io.calibrations.file import Calibration, find_calibration, load_calibration
from markerless.io.files import limits
from markerless.io.files.pictures import is_image
from markerless.io.recordings.footage import is_footage, open_footage, read_still
from markerless.io.recordings.pairing import pair_names
from markerless.io.recordings.recording import Recording, assumed, fitted, relative
from markerless.io.recordings.streams import frame_sets
from markerless.runtime import Array
from markerless.vision.frames import Frame, FrameSet

_BACKGROUND = "background"
_log = logging.getLogger(__name__)


def list_sources(folder: Path, *, pictures: bool = False) -> dict[str, list[Path]]:
    """A folder's videos and folders of images, and its single pictures if wanted, by the name that each has."""
    try:
        entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    except OSError as fault:
        raise RecordingError(f"{folder}: cannot be read: {fault.strerror}") from None
    sources: dict[str, list[Path]] = {}
    for entry in entries:
        if entry.name.lower() != _BACKGROUND and (is_footage(entry) or (pictures and is_image(entry))):
            sources.setdefault(entry.name if entry.is_dir() else entry.stem, []).append(entry)
    return sources


def only_source(paths: Sequence[Path]) -> Path:
    """The one source of a name."""
    if len(paths) > 1:
        names = " or ".join(path.name for path in paths)
        raise RecordingError(f"{paths[0].parent}: camera '{paths[0].stem}' could be {names}; keep one")
    return paths[0]


class FolderRecording(Recording):
    """Its cameras start at time zero, but for the offsets in its calibration. What comes before zero is left out."""

    def __init__(
        self,
        path: Path,
        calibration: Path | None,
        cameras: Sequence[str],
        fps: float | None,
        world_frame: str,
        given: Calibration | None = None,
    ) -> None:
        self.path, self.world_frame = path, world_frame
        sources = list_sources(path) if path.is_dir() else {}
        self._home = path if sources else path.parent
        if not sources and path.is_dir() and not is_footage(path):
            raise RecordingError(f"{path}: it holds no video, no images and no folder of images")
        sources = sources or {path.resolve().name if path.is_dir() else path.stem: [path]}
        if given is None:
            self.calibration = calibration or (find_calibration(path) if path.is_dir() else None)
            given = load_calibration(self.calibration) if self.calibration else None
        chosen = self._paired(given.rig, sources, cameras) if given else self._lone(sources, cameras)
        limits.check_camera_count(len(chosen), path)
        self._footage, found = {}, []
        for source, camera in chosen.items():
            footage = open_footage(only_source(sources[source]), fps)
            found.append(
                fitted(camera, footage.size, footage.path) if camera else assumed(source, footage.size, footage.path)
            )
            self._footage[found[-1].name] = footage
        self.rig = Rig(found)
        self.unit = given.unit if given else "m"
        self.offsets = relative(given.offsets if given else {}, self.rig.names)
        self.rates = {name: footage.fps for name, footage in self._footage.items()}
        self.fps = max(self.rates.values())
        self.expected_frames = max(footage.count for footage in self._footage.values())

    def _lone(self, sources: dict[str, list[Path]], wanted: Sequence[str]) -> dict[str, Camera | None]:
        """The one source that can be tracked without a calibration."""
        known = pair_names(wanted, sources)
        if unknown := [name for name in wanted if name not in known]:
            raise RecordingError(f"{self.path}: it has no camera '{unknown[0]}'; it has {', '.join(sources)}")
        if len(names := list(known.values() or sources)) > 1:
            raise CalibrationError(
                f"{self.path}: it has no calibration.toml for its {len(names)} cameras; make one with `markerless "
                "calibrate`, name one with --calibration, or choose one camera with --cameras"
            )
        return {names[0]: None}

    def _paired(self, rig: Rig, sources: dict[str, list[Path]], wanted: Sequence[str]) -> dict[str, Camera | None]:
        """The calibrated camera of each source that is used."""
        pairs = pair_names(rig.names, sources)
        owners = {source: name for name, source in pairs.items()}
        names = [
            text if text in rig.names else owners.get(text) or pair_names([text], rig.names).get(text, text)
            for text in wanted
        ] or (list(pairs) if len(sources) == 1 and self._home != self.path and pairs else list(rig.names))
        if len(names) == len(sources) == 1 and (not pairs or self._home != self.path):
            return {next(iter(sources)): rig[names[0]]}
        for camera in map(rig.__getitem__, names):
            if camera.name not in pairs:
                raise RecordingError(
                    f"{self.path}: camera '{camera.name}' of the calibration has no video or image folder of that "
                    f"name (the calibration has {', '.join(rig.names)}; the recording has {', '.join(sources)}); "
                    "rename it, or choose cameras with --cameras"
                )
        for source in () if wanted else sources.keys() - owners:
            if sources[source][0].is_file():
                _log.warning("%s: left out, as the calibration has no camera of that name", sources[source][0])
        return {pairs[name]: rig[name] for name in names}

    def backgrounds(self) -> dict[str, Array]:
        """From the pictures or videos in the folder `background`, which are named as the cameras' are."""
        folder = self._home / _BACKGROUND
        sources = list_sources(folder, pictures=True) if folder.is_dir() else {}
        stems = {footage.path.stem: name for name, footage in self._footage.items()}
        pairs = {stems[stem]: source for stem, source in pair_names(stems, sources).items()}
        pairs |= pair_names(self.rig.names, sources)
        return {name: read_still(sources[source][0], self.rig[name].size) for name, source in pairs.items()}

    def _frames(self, camera: Camera) -> Iterator[Frame]:
        offset = self.offsets[camera.name]
        # Offsets are rounded in files, and rounding must not decide which frame is the first.
        timed = ((time + offset, image) for time, image in self._footage[camera.name])
        return (Frame(camera, image, max(time, 0.0)) for time, image in timed if time > -1e-4)

    def __iter__(self) -> Generator[FrameSet, None, None]:
        return frame_sets([self._frames(camera) for camera in self.rig], 1 / self.fps)
