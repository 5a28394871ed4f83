"""The cameras' empty scenes, given or learned, for the methods that read the foreground."""

import contextlib
import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from markerless.errors import CalibrationError, RecordingError
from markerless.io.files.pictures import is_image, read_picture
from markerless.io.recordings.footage import spread
from markerless.io.recordings.recording import Recording
from markerless.methods.catalog import start_plugin
from markerless.methods.foreground.background import empty_scene
from markerless.methods.foreground.entries import starts_from_foreground
from markerless.methods.foreground.hull import standing_bodies
from markerless.methods.foreground.silhouettes import Silhouettes
from markerless.methods.foreground.starts import NOBODY, require_two
from markerless.methods.plugin import StartPose
from markerless.runtime import Array
from markerless.tracking.method import Method
from markerless.vision.frames import FrameSet

# Both chosen by trial.
_MEDIAN_OF = 32  # the most frame sets that a background is learned from
_LOOK_EVERY_S = 0.2  # between the frame sets that are checked for somebody to start from
_log = logging.getLogger(__name__)


def read_backgrounds(folder: Path, cameras: Iterable[str]) -> dict[str, Array]:
    """For cameras that are topics: each one's picture, which is named as the camera is, or as a word of its name."""
    if not folder.is_dir():
        raise RecordingError(f"{folder}: there is no such folder of backgrounds")
    files = sorted(path for path in folder.iterdir() if is_image(path))
    pictures = {}
    for name in cameras:
        found = [file for file in files if file.stem in (name.replace("/", "_"), *name.split("/"))]
        if len(found) != 1:
            raise RecordingError(
                f"{folder}: it must hold one picture for '{name}', such as {name.replace('/', '_')}.png"
            )
        pictures[name] = read_picture(found[0])
    return pictures


def backgrounds_for(recording: Recording, method: Method) -> dict[str, Array]:
    """The empty scene in each camera: from `background/`, or else the median of the footage.

    Raises:
        MarkerlessError: If the method, which must be one that reads the foreground, could never start.
    """
    path = recording.path
    names = recording.rig.names
    start = start_plugin(method)
    needs_standing = starts_from_foreground(method)
    if recording.moving:
        raise RecordingError(f"{path}: its cameras move, and a background needs still ones; choose the method 'auto'")
    if needs_standing:
        require_two(names)
    if start.camera_fault and (fault := start.camera_fault(list(recording.rig))):
        raise CalibrationError(f"{path}: {fault}")
    pictures = recording.backgrounds()
    if lacking := [name for name in names if name not in pictures]:
        _log.info("There is no background for %s; learning it from the footage.", ", ".join(lacking))
        with contextlib.closing(iter(recording)) as stream:
            samples = spread(stream, _MEDIAN_OF)
        for name in lacking:
            if images := [frame.image for frames in samples for frame in frames if frame.camera.name == name]:
                pictures[name] = empty_scene(images)
        if needs_standing and not _can_start(samples, pictures):
            raise RecordingError(
                f"{path}: it has no background for {', '.join(lacking)}, and nobody moves about enough to learn one; "
                f"put a picture of each empty view into a folder 'background', as in background/{lacking[0]}.png"
            )
    if start.start_pose or (needs_standing and not lacking):
        with contextlib.closing(iter(recording)) as stream:
            if not _can_start(_subsampled(stream), pictures, start.start_pose):
                raise RecordingError(f"{path}: {start.start_pose.if_missing if start.start_pose else NOBODY}")
    return pictures


def _subsampled(frame_sets: Iterable[FrameSet]) -> Iterator[FrameSet]:
    last = -math.inf
    for frames in frame_sets:
        if frames.time - last >= _LOOK_EVERY_S - 1e-6 and len(frames) > 1:
            last = frames.time
            yield frames


def _can_start(frame_sets: Iterable[FrameSet], pictures: Mapping[str, Array], pose: StartPose | None = None) -> bool:
    """Whether somebody stands in some frame set, in the pose if one is given. It stops at the first such."""
    silhouettes = Silhouettes(pictures)
    for frames in frame_sets:
        views = [silhouettes.of(frame) for frame in frames]
        if any(not pose or pose.is_taken(body.axis, views) for body in standing_bodies(views)):
            return True
    return False
