"""Reading ahead in a recording of one uncalibrated camera, to estimate its focal length before it is tracked."""

import contextlib
import logging
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from markerless.calibration.focal import FocalEstimate, focal_from_tag, focal_from_walk, fuse, pooled
from markerless.geometry.camera import Camera, Known, Rig
from markerless.io.recordings.focal_tags import stated_focal_mm
from markerless.io.recordings.recording import Recording
from markerless.networks.keypoints import LEAST_PRESENCE, Crop, Keypoints
from markerless.networks.pool import InferencePool
from markerless.networks.protocols import Network
from markerless.runtime import Array
from markerless.vision.frames import Frame, FrameSet
from markerless.vision.self_calibration import FocalEvidence, focal_from_lines, focal_from_turning
from markerless.vision.stabilization import Stabilizer

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Parameters:
    """Chosen to take a few seconds at most."""

    longest_s: float = 5.0
    step_s: float = 0.13  # between the frames that are used
    look_every: int = 9  # of those, for lines and turning
    detect_every: int = 4
    enough_sigma: float = 0.07


_P = _Parameters()


class _Walks:
    """Follows one person at a time by the network alone, and keeps each unbroken run of keypoints."""

    def __init__(self, load: Callable[[], Network]) -> None:
        self._pool = cache(lambda: InferencePool(load(), 0))
        self.runs: list[list[Keypoints]] = [[]]

    def add(self, frame: Frame, *, search: bool) -> None:
        run = self.runs[-1]
        crops = [run[-1].next_crop] if run else []
        if search and not run:
            size = frame.camera.size
            crops = self._pool().detect(frame, Crop(np.divide(size, 2), max(size), 0.0)).result()
        if crops and (found := self._pool().locate(frame, crops[0]).result()).presence > LEAST_PRESENCE:
            run.append(replace(found, frame=_Exposure(frame.camera, frame.time)))
        elif run:
            self.runs.append([])


@dataclass(frozen=True)
class _Exposure:
    camera: Camera
    time: float


def _samples(recording: Recording) -> Generator[Frame, None, None]:
    last = -math.inf
    with contextlib.closing(iter(recording)) as stream:
        for frames in stream:
            if frames.time > _P.longest_s:
                return
            if frames.frames and frames.time >= last + _P.step_s:
                last = frames.time
                yield frames.frames[0]


def _stated(recording: Recording, camera: Camera) -> FocalEvidence | None:
    path = recording.path
    if path.is_dir():
        source = recording.source_names.get(camera.name)
        own = (entry for entry in sorted(path.iterdir()) if entry.stem == source)
        paths = [*own, path]
    else:
        paths = [path]
    found = ((mm, each) for each in paths if (mm := stated_focal_mm(each)))
    return next((focal_from_tag(mm, camera.size, video=each.is_file()) for mm, each in found), None)


def estimate_focal(recording: Recording, load_network: Callable[[], Network] | None) -> FocalEstimate:
    """That of a recording's only camera. It reads no further, and loads no network, once it is sure enough."""
    (camera,) = recording.rig
    stated = _stated(recording, camera)
    lines: list[FocalEvidence | None] = []
    turns: list[FocalEvidence | None] = []
    walks = _Walks(load_network) if load_network else None
    stabilizer = Stabilizer(camera)
    first = None

    def estimate() -> FocalEstimate:
        still = stabilizer.camera is camera and not recording.moving
        walked = pooled([focal_from_walk(run) for run in walks.runs]) if walks and still else None
        evidence = {"metadata": stated, "vanishing points": pooled(lines), "turning": pooled(turns), "walking": walked}
        return fuse(camera.focal, evidence)

    with contextlib.closing(_samples(recording)) as samples:
        for index, frame in enumerate(samples):
            first = first or frame
            moved = stabilizer.update(frame) is not camera
            if abs(stabilizer.camera.focal / camera.focal - 1) > _P.enough_sigma:
                break  # it zooms, and the estimate is of the first frame
            if index % _P.look_every == 0:
                lines.append(focal_from_lines(frame.image))
                turns.append(focal_from_turning(first.image, frame.image) if moved else None)
                if estimate().sigma < _P.enough_sigma:
                    break
            if walks and not moved:
                walks.add(frame, search=index % _P.detect_every == 0)
    return estimate()


class _Refocused(Recording):
    """A recording of one camera, with another focal length."""

    def __init__(self, recording: Recording, focal: float) -> None:
        vars(self).update(vars(recording))
        self._recording = recording
        (self._assumed,) = recording.rig
        matrix = self._assumed.matrix @ np.diag([focal / self._assumed.focal] * 2 + [1])
        self._camera = replace(self._assumed, matrix=matrix)
        self.rig = Rig([self._camera])

    def _frames(self, frames: FrameSet) -> Iterator[Frame]:
        for frame in frames:
            same = frame.camera is self._assumed
            yield replace(frame, camera=self._camera if same else replace(frame.camera, matrix=self._camera.matrix))

    def __iter__(self) -> Generator[FrameSet, None, None]:
        with contextlib.closing(iter(self._recording)) as stream:
            for frames in stream:
                yield FrameSet(frames.time, list(self._frames(frames)))

    def backgrounds(self) -> dict[str, Array]:
        return self._recording.backgrounds()

    def stored_size(self, camera: str) -> tuple[int, int]:
        return self._recording.stored_size(camera)


def with_focal(
    recording: Recording, load_network: Callable[[], Network] | None
) -> tuple[Recording, FocalEstimate | None]:
    """The recording with its estimated focal length, and that estimate; as it is if it has a calibration."""
    camera, *others = recording.rig
    if others or Known.LENS in camera.known:
        return recording, None
    found = estimate_focal(recording, load_network)
    if not found.sources:
        _log.info("Nothing tells the focal length, so the assumed one is kept; it may be 30% off")
        return recording, found
    said = "The focal length is estimated as %.0f pixels, give or take %.0f%%, by %s; that replaces the assumed one"
    _log.info(said, found.pixels, 100 * found.sigma, " and ".join(found.sources))
    return _Refocused(recording, found.pixels), found
