"""Following a recording's people in each camera by itself, and the checks of the rig that `track` makes with that."""

import contextlib
import itertools
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from markerless.calibration.layout import convention_fault
from markerless.calibration.trails import Tracklet, follow
from markerless.errors import CalibrationError
from markerless.io import weights
from markerless.io.recordings.recording import Recording
from markerless.networks.pool import InferencePool
from markerless.pipelines import host
from markerless.tracking.settings import Settings, network_threads

if TYPE_CHECKING:
    from markerless.calibration.checks import RigDiagnosis

# The short survey that `track` makes of a doubtful rig: 4 s of somebody in view. Chosen by trial.
_SHORT_INTERVAL_S = 1 / 15
_SHORT_FRAMES = 60
_SHORT_WITHIN_S = 60.0
_log = logging.getLogger(__name__)


@contextlib.contextmanager
def inference_pool(models: Path | None) -> Iterator[InferencePool]:
    """The network on its threads."""
    threads = network_threads(Settings())
    with contextlib.closing(InferencePool(weights.load_network(models, threads), threads)) as pool:
        yield pool


def survey(
    recording: Recording, pool: InferencePool, interval: float, most: float, seconds: float = math.inf
) -> dict[str, list[Tracklet]]:
    """Tracklets from up to `most` frames of each camera, `interval` apart, within the first so many seconds."""
    with contextlib.closing(iter(recording)) as stream, threadpool_limits(1, "blas"):
        shown = host.progress(stream, "Following people", recording.expected_frames)
        with contextlib.closing(shown):
            return follow(pool, itertools.takewhile(lambda frames: frames.time < seconds, shown), interval, int(most))


def diagnose(recording: Recording, found: dict[str, list[Tracklet]]) -> "RigDiagnosis":
    """What tracklets tell of a recording's rig."""
    from markerless.calibration.checks import examine

    with threadpool_limits(1, "blas"):
        return examine(recording.rig, found, recording.rates, recording.offsets, recording.unit)


class RigChecks:
    """The checks of the rig before and after `track`. A good recording pays only for some arithmetic on the poses.

    Args:
        recording: What is to be tracked.
        pool: The tracker's network; without one, people cannot be surveyed.

    Raises:
        CalibrationError: If the poses follow another convention, and the people in view do not prove otherwise.
    """

    def __init__(self, recording: Recording, pool: InferencePool | None) -> None:
        self._recording = recording
        self._pool = pool
        if fault := None if recording.moving else convention_fault(recording.rig):
            findings = self._diagnose()
            if not findings or findings.faults:
                raise self._error(findings.faults[0] if findings else fault)

    def _diagnose(self) -> "RigDiagnosis | None":
        if not self._pool or self._recording.moving or len(self._recording.rig) < 2:
            return None
        tracklets = survey(self._recording, self._pool, _SHORT_INTERVAL_S, _SHORT_FRAMES, _SHORT_WITHIN_S)
        return diagnose(self._recording, tracklets)

    def _error(self, fault: str) -> CalibrationError:
        return CalibrationError(f"{self._recording.calibration or self._recording.path}: {fault}")

    def conclude(self, *, cameras_disagreed: bool, found_somebody: bool) -> None:
        """If cameras disagreed, warn of any that is out of sync. If nobody was found, raise any cause in the rig."""
        if (cameras_disagreed or not found_somebody) and (findings := self._diagnose()):
            if findings.misread:
                raise self._error(findings.faults[0])
            if findings.faults and not found_somebody:
                raise self._error(f"nobody could be tracked: {findings.faults[0]}")
            for fault in findings.timing:
                _log.warning("%s", fault)
