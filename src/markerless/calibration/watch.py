"""Watching, while people are tracked, for a camera that no longer agrees with the others."""

import math
from collections import Counter, defaultdict, deque
from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np

from markerless.calibration.agreement import DISAGREES_M, judge
from markerless.calibration.trails import Tracklet
from markerless.calibration.views import MultiViewKeypoints
from markerless.estimation.belief import VELOCITY
from markerless.networks.keypoints import LEAST_PRESENCE, Keypoints, crop_around
from markerless.networks.pool import InferencePool
from markerless.runtime import Array
from markerless.tracking.association import MARKS
from markerless.tracking.detection.multiview import whole_image
from markerless.tracking.engine import Engine
from markerless.tracking.track import Track
from markerless.vision.frames import Frame, FrameSet

_AGAIN_S, _PROBATION_S, _ROUTINE_S = 0.09, 1.5, 15.0
_CALM_S = 0.5, 4.0  # the wait before a suspicion is followed up again, which doubles
_UNANSWERED_S = 0.2
_VOTES = 4
_SURE, _LEAST_SURE = 0.5, 10


@dataclass(frozen=True)
class _Request:
    """A crop that the network works on. `drift` is how far the person moved in the image since the set's time."""

    answer: Future[Keypoints]
    drift: Array
    distance: float


class CalibrationMonitor:
    """Leaves out a camera that the others outvote, until it agrees again.

    It audits one person in all cameras, with no use of the fitted body: at the start, now and then, and when the
    tracker's own keypoints in some camera look displaced. An engine without a network is not watched.

    Attributes:
        complaints: What is wrong at present, by camera.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.complaints: dict[str, str] = {}
        self._verdicts: Counter[bool] = Counter()
        self._left_out: set[str] = set()
        self._votes: dict[str, deque[str]] = defaultdict(lambda: deque(maxlen=_VOTES))
        self._last: FrameSet | None = None
        self._asked: list[_Request] = []
        self._audited_at, self._calm, self._audits, self._unsure = -math.inf, _CALM_S[0], 0, False

    @property
    def uneasy(self) -> bool:
        """Whether audits often failed, if never for long: a late camera agrees whenever the person is slow."""
        return self._verdicts[False] >= max(2, self._verdicts[True] / 2)

    def screen(self, frames: FrameSet) -> FrameSet:
        """The frame set to give the engine next. Call it once before each update."""
        last, self._last, pool = self._last, frames, self._engine.pool
        if pool and self._asked:
            self._hear(pool)
        if last and frames.time < last.time:
            self._audited_at = -math.inf
        elif pool and last and len(last) > 1 and self._engine.named and self._due(last.time):
            self._ask(pool, last)
        kept = [frame for frame in frames if frame.camera.name not in self._left_out]
        return FrameSet(frames.time, kept) if 0 < len(kept) < len(frames) else frames

    def _due(self, time: float) -> bool:
        waited = time - self._audited_at
        if waited > (_AGAIN_S if self._unsure else _PROBATION_S if self.complaints else _ROUTINE_S):
            return True
        return waited > self._calm and any(map(_displaced, self._engine.named))

    def _ask(self, pool: InferencePool, frames: FrameSet) -> None:
        self._audited_at, self._audits, self._unsure = frames.time, self._audits + 1, False
        tracks = self._engine.named
        belief = tracks[self._audits % len(tracks)].belief
        for frame in frames:
            camera = frame.camera
            pixels = camera.project(belief.posed_body_at(frame.time).landmarks[MARKS])
            distance = math.dist(camera.position, belief.mean[:3])
            crop = crop_around(pixels, 0.5 * camera.focal / distance)
            if crop is None or camera.contains(pixels).mean() < 0.7:
                continue
            others = (camera.project(track.belief.mean[:3])[0] for track in tracks if track.belief is not belief)
            if not any(math.dist(hips, crop.center) < 0.3 * crop.side for hips in others):
                drift = np.nan_to_num(pixels - camera.project(belief.posed_body.landmarks[MARKS]))
                self._asked.append(_Request(pool.locate(frame, crop), drift, distance))

    def _seen(self, pool: InferencePool, question: _Request) -> Keypoints | None:
        """The answer; or, for a camera that was turned so far that the crop is empty, the one person whom it shows."""
        view = question.answer.result()
        if view.presence < LEAST_PRESENCE and len(self._engine.named) == 1:
            assert isinstance(view.frame, Frame)
            crops = pool.detect(view.frame, whole_image(view.frame, 0)).result()
            if len(crops) == 1 and abs(math.log(crops[0].side / view.crop.side)) < 0.3:
                view = pool.locate(view.frame, crops[0]).result()
        return view if view.presence > LEAST_PRESENCE and (view.confidence > _SURE).sum() >= _LEAST_SURE else None

    def _hear(self, pool: InferencePool) -> None:
        asked, self._asked = self._asked, []
        heard = [(view, question) for question in asked if (view := self._seen(pool, question))]
        self._calm = min(2 * self._calm, _CALM_S[1])
        if len(heard) < 2:
            return
        frames = [view.frame for view, _ in heard]
        verdict = judge(
            MultiViewKeypoints([frame.camera for frame in frames], [_trail(*pair) for pair in heard]).sided()
        )
        self._verdicts[verdict.settled and not verdict.wrong] += 1
        for name in (frame.camera.name for frame in frames):
            vote = "wrong" if name in verdict.wrong else "" if verdict.settled else "unsettled"
            if vote == "unsettled" and self._left_out & {frame.camera.name for frame in frames}:
                continue  # too few cameras see this person to tell again what is known
            votes = self._votes[name]
            votes.append(vote)
            if votes.count(vote) < _VOTES:
                self._unsure |= vote != self._standing(name)
            elif not vote:
                self._left_out.discard(name)
                self.complaints.pop(name, None)
            elif vote == "wrong":
                self._left_out.add(name)
                self.complaints[name] = (
                    f"it sees people {100 * verdict.wrong[name]:.0f} cm from where the other cameras do, and is left "
                    "out; it was moved since its calibration, or is out of sync"
                )
            else:
                self.complaints[name] = (
                    f"the cameras disagree by {100 * verdict.discord:.0f} cm about where people are; one was moved "
                    "since its calibration, or is out of sync"
                )

    def _standing(self, name: str) -> str:
        return "wrong" if name in self._left_out else "unsettled" if name in self.complaints else ""


def _trail(view: Keypoints, question: _Request) -> Tracklet:
    points = np.broadcast_to([0, 0, question.distance], (1, len(MARKS), 3))
    return Tracklet(np.zeros(1), (view.pixels - question.drift)[None], view.confidence[None], points)


def _displaced(track: Track) -> bool:
    """Whether some camera's keypoints were of late refused, or lie all to one side of the fitted body."""
    for name, asked_at in track.cameras.requested_at.items():
        view, age = track.health.keypoints.get(name), track.belief.time - asked_at
        if view is None or view.frame.time < asked_at:
            if _UNANSWERED_S < age < 2 * _UNANSWERED_S:
                return True
        elif age < _UNANSWERED_S / 3:
            # The median forgives the limbs' own motion, which would take a new figure to undo.
            camera, travel = view.frame.camera, age * track.belief.mean[VELOCITY][:3]
            gaps = camera.project(track.belief.posed_body.landmarks[MARKS] - travel) - view.pixels
            meters = math.dist(camera.position, track.belief.mean[:3]) / camera.focal
            if meters * np.linalg.norm(np.median(gaps, axis=0)) > DISAGREES_M:
                return True
    return False
