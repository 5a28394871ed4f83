"""Following the people of a recording in each camera alone, and the checks that `track` makes with that."""

import contextlib
import itertools
import logging
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from markerless.calibration.layout import convention_fault
from markerless.calibration.trails import Tracklet, follow
from markerless.calibration.watch import CalibrationMonitor
from markerless.cli import console
from markerless.errors import CalibrationError
from markerless.io import weights
from markerless.io.recordings.recording import Recording
from markerless.networks.pool import InferencePool
from markerless.tracking.engine import Engine
from markerless.tracking.settings import Settings, network_threads
from markerless.vision.frames import FrameSet

if TYPE_CHECKING:
    from markerless.calibration.checks import RigDiagnosis

_GLANCE = {"interval": 1 / 15, "most": 60, "seconds": 60.0}
_log = logging.getLogger(__name__)


@contextlib.contextmanager
def running(models: Path | None) -> Iterator[InferencePool]:
    """The network on its threads."""
    threads = network_threads(Settings())
    with contextlib.closing(InferencePool(weights.load_network(models, threads), threads)) as pool:
        yield pool


def survey(
    recording: Recording, pool: InferencePool, interval: float, most: float, seconds: float = math.inf
) -> dict[str, list[Tracklet]]:
    """Trails from up to `most` frames of each camera, `interval` apart, within the first so many seconds."""
    with contextlib.closing(iter(recording)) as stream, threadpool_limits(1, "blas"):
        shown = console.progress(stream, "Following people", recording.expected_frames)
        with contextlib.closing(shown):  # type: ignore[type-var]
            return follow(pool, itertools.takewhile(lambda frames: frames.time < seconds, shown), interval, int(most))


def examined(recording: Recording, found: dict[str, list[Tracklet]]) -> "RigDiagnosis":
    """What trails tell of a recording's rig."""
    from markerless.calibration.checks import examine

    with threadpool_limits(1, "blas"):
        return examine(recording.rig, found, recording.rates, recording.offsets, recording.unit)


class Checks:
    """The checks of `track`. A good recording pays for some arithmetic on the poses, and for the watch's few crops.

    Raises:
        CalibrationError: If the poses follow another convention, and the people in view do not prove otherwise.
    """

    def __init__(self, recording: Recording, engine: Engine) -> None:
        self._recording, self._engine, self._watch = recording, engine, CalibrationMonitor(engine)
        self._told: set[str] = set()
        self._found_somebody = False
        if fault := None if recording.moving else convention_fault(recording.rig):
            findings = self._examined()
            if not findings or findings.faults:
                raise self._error(findings.faults[0] if findings else fault)

    def _examined(self) -> "RigDiagnosis | None":
        if not (pool := self._engine.pool) or self._recording.moving or len(self._recording.rig) < 2:
            return None
        return examined(self._recording, survey(self._recording, pool, **_GLANCE))

    def _error(self, fault: str) -> CalibrationError:
        return CalibrationError(f"{self._recording.calibration or self._recording.path}: {fault}")

    def screen(self, frame_sets: Iterable[FrameSet]) -> Iterator[FrameSet]:
        """The frame sets without the cameras that disagree. Give each to the engine before taking the next."""
        for frames in frame_sets:
            kept = self._watch.screen(frames)
            new = {name: text for name, text in self._watch.complaints.items() if name not in self._told}
            for text in dict.fromkeys(new.values()):
                names = ", ".join(name for name in new if new[name] == text)
                _log.warning("%s, from %.1f s: %s; `markerless check` tells more", names, frames.time, text)
            self._told.update(new)
            yield kept
            self._found_somebody |= bool(self._engine.tracks)

    def conclude(self) -> None:
        """Where cameras disagreed, tell of any that is out of sync. Where nobody was found, raise any cause."""
        if (self._told or self._watch.uneasy or not self._found_somebody) and (findings := self._examined()):
            if findings.misread:
                raise self._error(findings.faults[0])
            if findings.faults and not self._found_somebody:
                raise self._error(f"nobody could be tracked: {findings.faults[0]}")
            for fault in findings.timing:
                _log.warning("%s", fault)
