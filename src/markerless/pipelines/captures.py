"""A result that is open to be shown or exported, with what is recovered from its recording and kept in it."""

import contextlib
import logging
import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from markerless.errors import RecordingError, ResultError, SettingsError
from markerless.io.files.kinds import is_result_folder
from markerless.io.recordings.folder import list_sources
from markerless.io.recordings.footage import spread
from markerless.io.recordings.pairing import pair_names
from markerless.io.results.backdrop import backdrop_path, read_backdrop, write_backdrop
from markerless.io.results.cameras import ResultCameras, read_camera_paths, read_views
from markerless.io.results.capture import read_capture
from markerless.io.results.opening import open_result
from markerless.io.results.source import Source
from markerless.io.results.texture import saved_textures, texture_path, write_texture
from markerless.pipelines import host
from markerless.rendering.backdrop import Backdrop, recover_backdrop
from markerless.rendering.takes import Capture
from markerless.rendering.texture import TextureRecovery
from markerless.rendering.viewpoints import CameraPath
from markerless.runtime import Array
from markerless.vision.frames import FrameSet

# Both chosen by trial.
_BACKDROP_FRAMES = 48  # spread over the recording, to recover a background from
_ONE_PLACE_M = 0.1  # a camera that stays this near its start is taken to turn only, so that its frames form a mosaic
_log = logging.getLogger(__name__)


def check_people(path: Path, ids: Sequence[str], person: str | None) -> None:
    """Refuse a result with nobody in it, or without the person who is asked for."""
    if not ids:
        raise ResultError(f"{path}: nobody was tracked in it, so there is nothing to write")
    if person is not None and person not in ids:
        raise ResultError(f"{path}: it has no person {person}; choose one of {', '.join(ids)}")


class Opened:
    """A result folder or a bag of bodies. Each of its parts is read when it is first needed.

    Args:
        path: Where it is.
        recording: Where its recording is, if not where it was.
        with_depth: Whether its frames are to come with their depth.
    """

    def __init__(self, path: Path, recording: Path | None = None, *, with_depth: bool = False) -> None:
        self.path = path
        self.with_depth = with_depth
        self._recording = recording
        self.result = open_result(path)
        self.run = self.result.run

    @cached_property
    def capture(self) -> Capture:
        """Everybody in it."""
        expected = count if isinstance(count := self.run.get("frames"), int) else 0
        return read_capture(self.path, self.run, host.progress(self.result, "Reading", expected))

    def chosen(self, person: str | None) -> Capture:
        """The capture, with only one person if one is asked for. Somebody must be in it."""
        check_people(self.path, [str(take.person) for take in self.capture.takes], person)
        return replace(self.capture, takes=[take for take in self.capture.takes if person in (None, str(take.person))])

    @cached_property
    def paths(self) -> dict[str, CameraPath]:
        """The cameras that the result itself names."""
        return read_camera_paths(self.path, self.run, self.capture)

    @cached_property
    def views(self) -> ResultCameras | None:
        """What each camera was used for, if that was written down."""
        return read_views(self.path)

    @cached_property
    def source(self) -> Source:
        """Its recording."""
        upright = self.capture.upright_from_world
        return Source(self.path, self.run, self.paths, self._recording, upright, with_depth=self.with_depth)

    def footage(self) -> Iterator[Path]:
        """Its recording, and the videos in that of its own cameras. None of them is opened."""
        place = Path(self._recording or str(self.run.get("recording")))
        sources = list_sources(place) if place.is_dir() else {}
        yield place
        for name in pair_names(self.paths, sources).values():
            yield from sources[name]

    def camera(self, name: str | None) -> CameraPath:
        """A camera of the result, or the first."""
        paths = self.paths or self.source.paths
        if name is not None and name not in paths:
            raise SettingsError(f"{self.path}: it has no camera '{name}'; choose one of {', '.join(paths)}")
        return paths[next(iter(paths)) if name is None else name]

    def frame_sets(self, doing: str, camera: str | None = None) -> Generator[FrameSet, None, None]:
        """The recording's frame sets, of all cameras or of one, with a progress bar."""
        with contextlib.closing(iter(self.source)) as stream:
            for frames in host.progress(stream, doing, self.source.recording.expected_frames):
                yield FrameSet(frames.time, [frame for frame in frames if camera in (None, frame.camera.name)])

    @contextlib.contextmanager
    def _caching(self, path: Path) -> Iterator[None]:
        """Around saving what can be recovered again, so that a read-only result can still be shown."""
        try:
            yield
        except OSError as fault:
            _log.warning("%s: cannot be written (%s), so it will be recovered again next time", path, fault.strerror)

    def textures(self, people: list[int]) -> dict[int, Array]:
        """The people's saved textures. Those that are lacking are recovered from the recording, and saved."""
        textures = saved_textures(self.path, people)
        if lacking := set(people) - textures.keys():
            recovery = TextureRecovery()
            for frames in self.frame_sets("Recovering textures"):
                posed_bodies = self.capture.posed_bodies(frames.time)
                for frame in frames if posed_bodies.keys() & lacking else ():
                    own = posed_bodies if frame.time == frames.time else self.capture.posed_bodies(frame.time)
                    recovery.add(frame, own, lacking)
            for person, texture in recovery.textures().items():
                textures[person] = texture
                if is_result_folder(self.path):
                    with self._caching(path := texture_path(self.path, person)):
                        write_texture(path, texture)
        for person in set(people) - textures.keys():
            _log.warning("%s: no frame of the recording shows person %d, who is drawn in one color", self.path, person)
        return textures

    def backdrop(self, camera: CameraPath) -> Backdrop:
        """A camera's saved background; or else it is recovered from the recording, and saved."""
        name = camera.camera.name
        path = backdrop_path(self.path, list(self.paths or self.source.paths).index(name))
        if path.is_file():
            return read_backdrop(path)
        frames = spread(
            (f for frames in self.frame_sets("Recovering the background", name) for f in frames), _BACKDROP_FRAMES
        )
        if not frames:
            raise RecordingError(f"{self.source.recording.path}: it has no frame of camera '{name}'")
        if (
            travel := max(math.dist(frame.camera.position, frames[0].camera.position) for frame in frames)
        ) > _ONE_PLACE_M:
            _log.warning(
                "camera '%s' travels %.1f m, and a mosaic is for one that only turns, so it will blur", name, travel
            )
        backdrop = recover_backdrop(frames, self.capture, moving=camera.moving or self.source.recording.moving)
        if is_result_folder(self.path):
            with self._caching(path):
                write_backdrop(path, name, backdrop)
        return backdrop
