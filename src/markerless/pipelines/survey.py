"""Following a recording's people in each camera by itself, and the checks of the rig that `track` makes with that."""

import contextlib
import itertools
import logging
import math
import statistics
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from markerless.calibration import upright
from markerless.calibration.layout import convention_fault, share_facing
from markerless.calibration.track_log import TrackLog
from markerless.calibration.tracklets import Tracklet, follow
from markerless.errors import CalibrationError
from markerless.geometry.camera import Camera
from markerless.io import weights
from markerless.io.recordings.recording import Recording
from markerless.networks.pool import InferencePool
from markerless.pipelines import host
from markerless.pipelines.image_log import ImageLog
from markerless.tracking.settings import Settings, network_threads
from markerless.tracking.track import Track
from markerless.vision.frames import FrameSet

if TYPE_CHECKING:
    from markerless.calibration.checks import RigDiagnosis

# The short survey that `track` makes of a doubtful rig: 4 s of somebody in view. Chosen by trial.
_SHORT_INTERVAL_S = 1 / 15
_SHORT_FRAMES = 60
_SHORT_WITHIN_S = 60.0
_UPRIGHT_FRAMES = 8  # enough to tell which way people stand
_USUAL_HEIGHTS_M = 0.75, 2.15  # a tracked size beyond these raises a doubt about the unit
_APART_WITHIN_S = 15.0  # cameras that do not face one place may never show one person together
_log = logging.getLogger(__name__)


@contextlib.contextmanager
def inference_pool(models: Path | None) -> Iterator[InferencePool]:
    """The network on its threads."""
    threads = network_threads(Settings())
    with contextlib.closing(InferencePool(weights.load_network(models, threads), threads)) as pool:
        yield pool


def survey(
    recording: Recording,
    pool: InferencePool,
    interval: float,
    most: float,
    seconds: float = math.inf,
    *,
    start: float = 0.0,
) -> dict[str, list[Tracklet]]:
    """Tracklets from up to `most` frames of each camera, `interval` apart, within so many seconds from `start`."""
    with contextlib.closing(iter(recording)) as stream, threadpool_limits(1, "blas"):
        shown = host.progress(stream, "Following people", recording.expected_frames)
        with contextlib.closing(shown):
            later = itertools.dropwhile(lambda frames: frames.time < start, shown)
            within = itertools.takewhile(lambda frames: frames.time < start + seconds, later)
            return follow(pool, within, interval, int(most))


def can_compare(recording: Recording) -> bool:
    """Whether a recording's cameras can be checked against each other."""
    return len(recording.rig) > 1 and not recording.moving


def doubtful_cameras(recording: Recording) -> list[Camera]:
    """The cameras whose pose may follow another convention, though no view that they share with others says so."""
    cameras = list(recording.rig)
    if can_compare(recording) and share_facing(cameras) == 1:
        return []
    return [camera for camera in cameras if upright.is_doubtful(camera)]


def diagnose(recording: Recording, found: dict[str, list[Tracklet]]) -> "RigDiagnosis":
    """What tracklets tell of a recording's rig."""
    from markerless.calibration.checks import RigDiagnosis, examine

    findings = RigDiagnosis()
    if can_compare(recording):
        with threadpool_limits(1, "blas"):
            findings = examine(recording.rig, found, recording.rates, recording.offsets, recording.unit)
    for camera in () if findings.misread else doubtful_cameras(recording):
        if camera.name in findings.tracklets:
            continue
        pose_file = recording.pose_sources.get(camera.name)
        finding = upright.wrong_convention(camera, found.get(camera.name, ()), from_pose_file=bool(pose_file))
        if finding:
            text = f"by {pose_file}, {finding.text}" if pose_file else finding.text
            (findings.faults if finding.certain else findings.doubts).insert(0, text)
            findings.misread |= finding.certain
    return findings


class RigChecks:
    """The checks of `track`, which tell what `check` would find.

    A good recording pays for some arithmetic on the poses and on the tracker's own keypoints. People are surveyed, as
    `check` does it, only where that arithmetic raises a doubt.

    Args:
        recording: What is to be tracked.
        pool: The tracker's network; without one, people cannot be surveyed.

    Attributes:
        images: What the tracker was shown.

    Raises:
        CalibrationError: If the poses follow another convention or unit.
    """

    def __init__(self, recording: Recording, pool: InferencePool | None) -> None:
        self._recording = recording
        self._pool = pool
        self._tracks = TrackLog()
        self._told: set[str] = set()
        self.images = ImageLog(recording)
        suspicion = convention_fault(recording.rig) if can_compare(recording) else None
        if suspicion and not pool:  # the methods without a network need cameras that look at one place
            raise self._error(suspicion)
        if suspicion or doubtful_cameras(recording):
            findings = self._diagnose(_SHORT_FRAMES if suspicion else _UPRIGHT_FRAMES)
            self._warn(findings.doubts)

    def _diagnose(self, frames: int, start: float = 0.0) -> "RigDiagnosis":
        """Survey people, and raise what leaves no result any meaning."""
        found = {}
        if self._pool:
            overlap = len(self._recording.rig) == 1 or share_facing(list(self._recording.rig)) > 0.5
            seconds = _SHORT_WITHIN_S if overlap else _APART_WITHIN_S
            found = survey(self._recording, self._pool, _SHORT_INTERVAL_S, frames, seconds, start=start)
        findings = diagnose(self._recording, found)
        if findings.misread:
            raise self._error(findings.faults[0])
        return findings

    def _error(self, fault: str) -> CalibrationError:
        return CalibrationError(f"{self._recording.calibration or self._recording.path}: {fault}")

    def _warn(self, texts: Iterable[str]) -> None:
        for text in texts:
            if text not in self._told:
                _log.warning("%s", text)
            self._told.add(text)

    def observe(self, frames: FrameSet, tracks: Iterable[Track]) -> None:
        """Note a frame set, and the people as they are after it."""
        self.images.add(frames)
        if can_compare(self._recording) and not self._tracks.full:
            for track in tracks:
                self._tracks.add(track.id, frames.time, track.belief.posed_body.joints, track.health.keypoints.values())

    def _doubt_from(self) -> float | None:
        """The time from which to survey, if the tracked people raise a doubt."""
        when = self._tracks.out_of_sync_at()
        when = self._tracks.unshared_at() if when is None else when
        if when is not None:
            return max(when - _SHORT_FRAMES * _SHORT_INTERVAL_S / 2, 0.0)
        heights = self._tracks.heights()
        return 0.0 if heights and not _USUAL_HEIGHTS_M[0] < statistics.median(heights) < _USUAL_HEIGHTS_M[1] else None

    def conclude(self, *, cameras_disagreed: bool, found_somebody: bool) -> None:
        """Warn of what is wrong with the rig. If nobody was found, raise it.

        Args:
            cameras_disagreed: Whether the tracker's own watch saw cameras disagree. It has told of those that moved.
            found_somebody: Whether the result holds a person.
        """
        if found_somebody:
            self._warn(self.images.unusable().values())
        if not self._pool or not can_compare(self._recording):
            return
        start = self._doubt_from()
        if start is None and found_somebody and not cameras_disagreed:
            return
        findings = self._diagnose(_SHORT_FRAMES, start or 0.0)
        if findings.faults and not found_somebody:
            raise self._error(f"nobody could be tracked: {findings.faults[0]}")
        self._warn(findings.timing if cameras_disagreed else findings.faults)
