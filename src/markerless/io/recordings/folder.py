"""A recording of files: a folder with a video or a folder of images for each camera, or one of those alone."""

import contextlib
import logging
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path

import numpy as np

from markerless.errors import CalibrationError, RecordingError
from markerless.geometry.camera import Camera, Known, Rig
from markerless.io.calibrations.file import Calibration, find_calibration, load_calibration
from markerless.io.files import limits
from markerless.io.files.projects import subfolder
from markerless.io.recordings.depth_folder import DepthFolder, find_depth
from markerless.io.recordings.footage import is_footage, open_footage, read_still
from markerless.io.recordings.pairing import pair_names
from markerless.io.recordings.poses import PoseFile
from markerless.io.recordings.recording import Recording, assumed, fitted, relative
from markerless.io.recordings.sources import (
    BACKGROUND,
    DEPTH,
    POSES,
    camera_sources,
    entries_of,
    footage_folder,
    list_sources,
    name_of,
    named_as_cameras,
    only_source,
    why_no_footage,
)
from markerless.io.recordings.streams import frame_sets
from markerless.io.recordings.timed_images import Footage
from markerless.io.recordings.timestamps import apply_timestamps, start_times
from markerless.runtime import Array
from markerless.vision.frames import Frame, FrameSet

_ROUNDING_S = 1e-4  # offsets are rounded in files, and that must not decide which frame is the first
_SAME_PLACE_M = 0.1  # chosen by trial
_log = logging.getLogger(__name__)


class FolderRecording(Recording):
    """Its cameras start together, unless their timestamps or the offsets in its calibration say otherwise.

    What comes before time zero is left out.
    """

    def __init__(
        self,
        path: Path,
        calibration: Path | None,
        cameras: Sequence[str],
        fps: float | None,
        world_frame: str,
        given: Calibration | None = None,
        *,
        depth: str = "auto",
    ) -> None:
        self.path = path
        self.world_frame = world_frame
        sources = self._find_sources()
        if given is None:
            self.calibration = calibration or self._own_calibration()
            given = load_calibration(self.calibration) if self.calibration else None
        chosen = self._paired(given.rig, sources, cameras) if given else self._uncalibrated(sources, cameras)
        limits.check_camera_count(len(chosen), path)
        by_source = {
            source: open_footage(only_source(sources[source]), fps, join_chapters=self._whole_folder)
            for source in chosen
        }
        self._all_sources = list(sources) if self._whole_folder else self._sources_beside(sources)
        self.notes = apply_timestamps(self._home, self._all_sources, by_source) if fps is None else []
        self._cameras = Rig(_camera_of(source, camera, by_source[source]) for source, camera in chosen.items())
        self.source_names = dict(zip(self._cameras.names, chosen, strict=True))
        self._footage = {name: by_source[source] for name, source in self.source_names.items()}
        for footage in self._footage.values():
            footage.tell_assumption()
        self._starts = start_times(self._footage, path)
        self.unit = given.unit if given else "m"
        self.offsets = relative(given.offsets if given else {}, self._cameras.names)
        self.rates = {name: footage.fps for name, footage in self._footage.items()}
        self.fps = max(self.rates.values())
        self.expected_frames = max(footage.count for footage in self._footage.values())
        self._poses = self._open_poses()
        self.pose_sources = {name: str(poses.path) for name, poses in self._poses.items()}
        self.moving = any(len(poses.times) > 1 for poses in self._poses.values())
        self.rig = Rig(self._at(camera, max(-self.offsets[camera.name], 0.0)) for camera in self._cameras)
        self._depth = self._open_depth(depth)
        self.depth_sources = {name: str(folder.path) for name, folder in self._depth.items()}

    def _find_sources(self) -> dict[str, list[Path]]:
        """The footage by name. `_home` is where it lies, and `_whole_folder` whether all that is there is meant."""
        path = self.path
        folder = footage_folder(path) if path.is_dir() else None
        sources = camera_sources(folder) if folder else {}
        self._whole_folder = bool(sources)
        self._home = folder if folder and sources else (path.resolve() if path.is_dir() else path).parent
        if folder and not sources and not is_footage(path):
            raise RecordingError(f"{path}: {why_no_footage(path)}")
        return sources or {name_of(path.resolve() if path.is_dir() else path): [path]}

    def _own_calibration(self) -> Path | None:
        own = find_calibration(self.path) if self.path.is_dir() else None
        return own or (find_calibration(self._home) if self._whole_folder else None)

    def _sources_beside(self, own: dict[str, list[Path]]) -> list[str]:
        with contextlib.suppress(RecordingError):
            return list(own | list_sources(self._home))
        return list(own)

    def _uncalibrated(self, sources: dict[str, list[Path]], wanted: Sequence[str]) -> dict[str, Camera | None]:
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
        ] or (list(pairs) if not self._whole_folder and pairs else list(rig.names))
        if len(names) == len(sources) == 1 and not (pairs and self._whole_folder):
            return {next(iter(sources)): rig[names[0]]}
        for camera in map(rig.__getitem__, names):
            if camera.name not in pairs:
                raise RecordingError(
                    f"{self.path}: camera '{camera.name}' of the calibration has no video or image folder of that "
                    f"name (the calibration has {', '.join(rig.names)}; the recording has {', '.join(sources)}); "
                    "rename it, or choose cameras with --cameras"
                )
        for source in () if wanted else sorted(sources.keys() - owners):
            if sources[source][0].is_file():
                _log.warning("%s: left out, as the calibration has no camera of that name", sources[source][0])
        return {pairs[name]: rig[name] for name in names}

    def _companions(self, name: str) -> Path | None:
        """A folder such as `depth`: beside the footage, or at the top of its project."""
        return subfolder(self._home, name) or (subfolder(self.path, name) if self._whole_folder else None)

    def _by_camera(self, paths: Sequence[Path]) -> dict[str, Path]:
        found = named_as_cameras(paths, self.source_names, self._all_sources)
        if paths and not found and self._whole_folder and len(self._footage) == len(self._all_sources):
            said = "%s: it is not used, as nothing in it is named as a camera (%s)"
            _log.warning(said, paths[0].parent, ", ".join(self._footage))
        return found

    def _open_poses(self) -> dict[str, PoseFile]:
        folder = self._companions(POSES)
        files = [
            f for f in (entries_of(folder) if folder else ()) if f.suffix.lower() in (".txt", ".csv", ".tsv", ".tum")
        ]
        poses = {}
        for name, file in self._by_camera(files).items():
            footage = self._footage[name]
            poses[name] = PoseFile(file, footage.duration, None if footage.clock is None else float(footage.clock[0]))
        for name, own in poses.items() if len(poses) < len(self._footage) else ():
            camera = self._cameras[name]
            apart = np.linalg.norm(own.place(camera, 0.0).position - camera.position)
            if Known.POSE in camera.known and apart > _SAME_PLACE_M:
                said = (
                    "%s: it starts %.2f m from where the calibration has '%s'; check that both are in one world frame"
                )
                _log.warning(said, own.path, apart, name)
        return poses

    def _open_depth(self, choice: str) -> dict[str, DepthFolder]:
        """Depth that was found is left out with a warning if it cannot serve. Depth that was named must serve."""
        folder = find_depth(choice, self._home, self._companions(DEPTH))
        if folder is None:
            return {}
        places = self._by_camera([entry for entry in entries_of(folder) if entry.is_dir()])
        if not places and (choice != "auto" or len(self._all_sources) == 1) and is_footage(folder):
            only = dict.fromkeys(self._footage, folder) if len(self._footage) == 1 else {}
            places = only or named_as_cameras([folder], self.source_names, self._all_sources)
        if not places and choice != "auto":
            raise RecordingError(
                f"{folder}: it has no folder of depth images named as one of {', '.join(self._footage)}"
            )
        opened = {}
        for name, place in places.items():
            try:
                depth = DepthFolder(place, self._footage[name])
            except RecordingError as fault:
                if choice != "auto":
                    raise
                self._leave_out(str(fault))
                continue
            if cause := depth.misalignment():
                self._leave_out(f"{place}: it does not line up with the color, as {cause}; align it when recording")
            else:
                opened[name] = depth
        return opened

    def _leave_out(self, fault: str) -> None:
        _log.warning("%s. The camera is tracked without depth", fault)
        self.notes = [*self.notes, f"Depth is not used: {fault}."]

    def backgrounds(self) -> dict[str, Array]:
        """From the pictures or videos in the folder `background`, which are named as the cameras' are."""
        folder = self._companions(BACKGROUND)
        paths = [own[0] for own in list_sources(folder, pictures=True).values()] if folder else []
        found = named_as_cameras(paths, self.source_names, self._all_sources)
        return {name: read_still(path, self.rig[name].size) for name, path in found.items()}

    def stored_size(self, camera: str) -> tuple[int, int]:
        """The size of a camera's images in their file, before their pixels are made square."""
        return self._footage[camera].stored_size

    def _at(self, camera: Camera, own_time: float) -> Camera:
        poses = self._poses.get(camera.name)
        return poses.place(camera, own_time) if poses else camera

    def _frames(self, camera: Camera) -> Iterator[Frame]:
        name = camera.name
        offset = self.offsets[name] + self._starts[name]
        poses = self._poses.get(name)
        depth = self._depth.get(name)
        unplaced = 0
        for index, own_time, image in self._footage[name].indexed():
            if own_time + offset <= -_ROUNDING_S:
                continue
            if poses and not poses.covers(own_time):
                unplaced += 1
                continue
            time = max(own_time + offset, 0.0)
            yield Frame(
                self._at(camera, own_time),
                image,
                time,
                depth=depth.at(index, time) if depth else None,
                detections=self.boxes(name, index),
            )
        if poses and unplaced:
            said = "%s: its poses run from %.2f to %.2f s, and the %d frames beyond that were left out"
            _log.warning(said, poses.path, poses.times[0], poses.times[-1], unplaced)

    def __iter__(self) -> Generator[FrameSet, None, None]:
        return frame_sets([self._frames(camera) for camera in self._cameras], 1 / self.fps)


def _camera_of(source: str, calibrated: Camera | None, footage: Footage) -> Camera:
    """The camera for the footage's images, whose size is set so that their pixels are square.

    The calibration may be of the stored size or of the displayed one. What it measured outweighs a video's tag.
    """
    if calibrated is None:
        return assumed(source, footage.size, footage.path)
    tagged = footage.size != footage.stored_size
    try:
        camera = fitted(
            calibrated, footage.size if calibrated.size == footage.size else footage.stored_size, footage.path
        )
    except CalibrationError:
        if not tagged:
            raise
        camera = fitted(calibrated, footage.size, footage.path)
    squared = camera.with_square_pixels()
    if tagged and squared is not camera:
        return camera.resized(footage.size)
    footage.size = squared.size
    return squared
