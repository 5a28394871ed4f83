"""Monitoring a rig, while people are tracked, for a camera that no longer agrees with the others.

An audit runs the keypoint network on one person in every camera that should show them, and compares the cameras by
`agreement.judge`. The fitted body only places the crops. A person whom one camera alone sees is never audited: their
distance is a guess, and whatever another camera shows in that direction may be somebody else.
"""

import math
from collections import Counter, defaultdict, deque
from concurrent.futures import Future
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from markerless.calibration.agreement import DISAGREES_M, Verdict, judge
from markerless.calibration.tracklets import Tracklet
from markerless.calibration.views import MultiViewKeypoints
from markerless.estimation.belief import VELOCITY
from markerless.geometry.camera import Camera
from markerless.networks.keypoints import LEAST_PRESENCE, Crop, Keypoints, crop_around
from markerless.networks.pool import InferencePool
from markerless.runtime import Array
from markerless.tracking.association import MARKS
from markerless.tracking.detection.known import has_posture
from markerless.tracking.detection.multiview import whole_image
from markerless.tracking.engine import Engine
from markerless.tracking.track import Track
from markerless.vision.frames import Frame, FrameSet


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial, on simulated and rendered scenes."""

    routine_s: float = 15.0  # between audits...
    probation_s: float = 1.5  # ...while there is a complaint...
    follow_up_s: float = 0.09  # ...and while a camera's votes differ from its standing
    backoff_s: tuple[float, float] = (0.5, 4.0)  # the wait before displaced keypoints cause an audit; it doubles
    unanswered_s: float = 0.2  # keypoints that the tracker has not accepted by then were refused
    votes: int = 4  # in a row, that change a camera's standing
    shared_s: float = 5.0  # a person is audited for this long after two cameras saw them; above the longest backoff
    least_radius_m: float = 0.5  # of the person in a crop
    least_in_view: float = 0.7  # the share of their keypoints that must project into a camera's image
    crowded: float = 0.3  # a crop is not used with another's hips within this share of its side from its center
    same_size: float = 0.3  # the most that the logarithms of two crops' sides differ for one person
    least_confidence: float = 0.5
    fewest_keypoints: int = 10  # of that confidence


_P = _Parameters()


class _Standing(Enum):
    """What an audit says of a camera, or what several in a row have said."""

    AGREES = auto()
    WRONG = auto()
    UNSETTLED = auto()  # the cameras disagree, and no single one is to blame


@dataclass(frozen=True)
class _Probe:
    """Where one camera should show the audited person.

    Attributes:
        expected: Their keypoints' pixels, by the track.
        drift: How far those moved between the frame set's time and this frame's.
        distance: From the camera, in meters.
        alone: Whether nobody else is known to be in the image, so that all of it may be searched.
        duplicated: Whether another track in the image may be the same person; see `_may_duplicate`.
    """

    frame: Frame
    crop: Crop
    expected: Array
    drift: Array
    distance: float
    alone: bool
    duplicated: bool


class CalibrationMonitor:
    """Leaves out a camera that the others outvote, until it agrees again.

    It audits at the start, at intervals, and when the tracker's own keypoints in some camera look displaced.
    An engine without a network is not monitored.

    Attributes:
        complaints: What is wrong at present, by camera.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.complaints: dict[str, str] = {}
        self._passed: Counter[bool] = Counter()
        self._standings: dict[str, _Standing] = defaultdict(lambda: _Standing.AGREES)
        self._votes: dict[str, deque[_Standing]] = defaultdict(lambda: deque(maxlen=_P.votes))
        self._in_doubt: set[str] = set()  # the cameras whose last vote differed from their standing
        self._last: FrameSet | None = None
        self._pending: list[tuple[_Probe, Future[Keypoints]]] = []
        self._audited_at = -math.inf
        self._backoff_s = _P.backoff_s[0]
        self._audits = 0

    @property
    def uneasy(self) -> bool:
        """Whether audits often failed, if never for long: a late camera agrees whenever the person is slow."""
        return self._passed[False] >= max(2, self._passed[True] / 2)

    def screen(self, frames: FrameSet) -> FrameSet:
        """The frame set to give the engine next. Call it once before each update."""
        last = self._last
        self._last = frames
        pool = self._engine.pool
        if pool and self._pending:
            self._collect(pool)
        if last and frames.time < last.time:
            self._audited_at = -math.inf
        elif pool and last and len(last) > 1:
            shared = [track for track in self._engine.named if len(_seen_by(track)) > 1]
            if shared and self._is_due(last.time, shared):
                self._submit(pool, last, shared)
        kept = [frame for frame in frames if not self._is_left_out(frame.camera.name)]
        return FrameSet(frames.time, kept) if 0 < len(kept) < len(frames) else frames

    def _is_left_out(self, name: str) -> bool:
        return self._standings[name] is _Standing.WRONG

    def _is_due(self, time: float, shared: list[Track]) -> bool:
        waited = time - self._audited_at
        if waited > (_P.follow_up_s if self._in_doubt else _P.probation_s if self.complaints else _P.routine_s):
            return True
        return waited > self._backoff_s and any(map(_looks_displaced, shared))

    def _submit(self, pool: InferencePool, frames: FrameSet, shared: list[Track]) -> None:
        """Audit the next person in turn whom two cameras show clearly. One in a camera that is in doubt goes first."""
        first = (self._audits + 1) % len(shared)
        choices = [self._probes(track, frames) for track in shared[first:] + shared[:first]]
        if not (choices := [probes for probes in choices if len(probes) > 1]):
            return
        chosen = max(choices, key=lambda probes: any(probe.frame.camera.name in self._in_doubt for probe in probes))
        self._pending = [(probe, pool.locate(probe.frame, probe.crop)) for probe in chosen]
        self._audited_at = frames.time
        self._audits += 1
        self._in_doubt.clear()

    def _probes(self, track: Track, frames: FrameSet) -> list[_Probe]:
        """For each camera that should show a person, with nobody else in their place."""
        belief = track.belief
        probes = []
        for frame in frames:
            camera = frame.camera
            pixels = camera.project(belief.posed_body_at(frame.time).landmarks[MARKS])
            distance = math.dist(camera.position, belief.mean[:3])
            crop = crop_around(pixels, _P.least_radius_m * camera.focal / distance)
            if crop is None or camera.contains(pixels).mean() < _P.least_in_view:
                continue
            others = [other for other in self._engine.named if other is not track and _is_in_image(other, camera)]
            distinct = [other for other in others if not _may_duplicate(other, track)]
            hips = (camera.project(other.belief.mean[:3])[0] for other in distinct)
            if not any(math.dist(each, crop.center) < _P.crowded * crop.side for each in hips):
                drift = np.nan_to_num(pixels - camera.project(belief.posed_body.landmarks[MARKS]))
                probes.append(_Probe(frame, crop, pixels, drift, distance, not distinct, len(distinct) < len(others)))
        return probes

    def _collect(self, pool: InferencePool) -> None:
        pending = self._pending
        self._pending = []
        found = [(probe, seen) for probe, answer in pending if (seen := _person_in(pool, probe, answer.result()))]
        self._backoff_s = min(2 * self._backoff_s, _P.backoff_s[1])
        if len(found) < 2:
            return
        cameras = [probe.frame.camera for probe, _ in found]
        verdict = judge(MultiViewKeypoints(cameras, [_tracklet(*pair) for pair in found]).with_sides_matched())
        self._passed[verdict.settled and not verdict.wrong] += 1
        names = [camera.name for camera in cameras]
        if not verdict.settled and any(map(self._is_left_out, names)):
            return  # too few cameras see this person to tell again what is known
        for name in names:
            self._vote(name, verdict)

    def _vote(self, name: str, verdict: Verdict) -> None:
        """Count an audit for a camera, and change its standing if enough in a row have said the same."""
        vote = (
            _Standing.WRONG if name in verdict.wrong else _Standing.AGREES if verdict.settled else _Standing.UNSETTLED
        )
        self._votes[name].append(vote)
        if self._votes[name].count(vote) < _P.votes:
            if vote is not self._standings[name]:
                self._in_doubt.add(name)
            return
        self._standings[name] = vote
        if vote is _Standing.AGREES:
            self.complaints.pop(name, None)
        elif vote is _Standing.WRONG:
            self.complaints[name] = (
                f"it sees people {100 * verdict.wrong[name]:.0f} cm from where the other cameras do, and is left "
                "out; it was moved since its calibration, or is out of sync"
            )
        else:
            self.complaints[name] = (
                f"the cameras disagree by {100 * verdict.disagreement:.0f} cm about where people are; one was moved "
                "since its calibration, or is out of sync"
            )


def _seen_by(track: Track) -> dict[str, float]:
    """The cameras whose keypoints of a person the tracker lately accepted, and when it last did."""
    times = {name: keypoints.frame.time for name, keypoints in track.health.keypoints.items()}
    return {name: time for name, time in times.items() if track.belief.time - time < _P.shared_s}


def _is_in_image(track: Track, camera: Camera) -> bool:
    return bool(camera.contains(camera.project(track.belief.posed_body.joints)).any())


def _may_duplicate(other: Track, track: Track) -> bool:
    """Whether `other` appeared in one camera alone, just after that camera lost `track`.

    That is how a person looks to the tracker in a camera that was knocked far.
    """
    names = list(_seen_by(other))
    return len(names) == 1 and other.life.born > _seen_by(track).get(names[0], math.inf)


def _person_in(pool: InferencePool, probe: _Probe, keypoints: Keypoints) -> Keypoints | None:
    """The audited person by the network's answer, if it is good enough.

    A camera may have been turned so far that the crop is empty. Then it is the one person of that size whom it shows.
    """
    if keypoints.presence < LEAST_PRESENCE and probe.alone:
        crops = pool.detect(probe.frame, whole_image(probe.frame, 0)).result()
        if len(crops) == 1 and abs(math.log(crops[0].side / keypoints.crop.side)) < _P.same_size:
            keypoints = pool.locate(probe.frame, crops[0]).result()
    confident = (keypoints.confidence > _P.least_confidence).sum()
    if keypoints.presence <= LEAST_PRESENCE or confident < _P.fewest_keypoints:
        return None
    return keypoints if not probe.duplicated or has_posture(keypoints, probe.expected, probe.distance) else None


def _tracklet(probe: _Probe, keypoints: Keypoints) -> Tracklet:
    """One row, at the frame set's time."""
    points = np.broadcast_to([0, 0, probe.distance], (1, len(MARKS), 3))
    return Tracklet(np.zeros(1), (keypoints.pixels - probe.drift)[None], keypoints.confidence[None], points)


def _looks_displaced(track: Track) -> bool:
    """Whether some camera's keypoints were just refused, or lie all to one side of the fitted body."""
    for name, requested_at in track.cameras.requested_at.items():
        keypoints = track.health.keypoints.get(name)
        age = track.belief.time - requested_at
        if keypoints is None or keypoints.frame.time < requested_at:
            if _P.unanswered_s < age < 2 * _P.unanswered_s:
                return True
        elif age < _P.unanswered_s / 3:
            # Only the root's travel since then is taken out. The median ignores the limbs' own motion.
            camera = keypoints.frame.camera
            travel = age * track.belief.mean[VELOCITY][:3]
            residuals = camera.project(track.belief.posed_body.landmarks[MARKS] - travel) - keypoints.pixels
            meters_per_pixel = math.dist(camera.position, track.belief.mean[:3]) / camera.focal
            if meters_per_pixel * np.linalg.norm(np.median(residuals, axis=0)) > DISAGREES_M:
                return True
    return False
