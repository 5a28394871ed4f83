"""A tracker's views when some cameras are behind viewers. Any request to those takes a round trip."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import LIMBS
from markerless.distributed.colors import SharedColorModel
from markerless.distributed.exchange import CUES, InferenceRequest, InferenceResult, PredictedPerson, Report
from markerless.distributed.limbs import SharedScore
from markerless.estimation.belief import Belief
from markerless.estimation.estimator import Estimator
from markerless.estimation.measurements import ImagePoints
from markerless.networks.keypoints import Keypoints
from markerless.networks.pool import InferencePool
from markerless.runtime import Array
from markerless.tracking.cues.contours import MODEL_SIGMA_M
from markerless.tracking.cues.protocols import ImageCue, Stage
from markerless.tracking.model_view import PART_COUNT, ModelView, draw_views
from markerless.tracking.recovery.limb_score import LimbScore
from markerless.tracking.views import REVIEW_VIEWS, LocalViews, MakeImageCues, Reply


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial, on simulated links with loss and delay."""

    # The filter carries a late measurement forward at a steady speed, which holds only for a moment. So its weight is
    # 1 / (1 + (lateness / weight_halved_s)^2), where the lateness counts from on_time_s.
    on_time_s: float = 0.02
    weight_halved_s: float = 0.025
    contour_gate_sigmas: float = 1.5  # of the model's error, added to the gate: the viewer's fit differs from ours
    oldest_keypoints_s: float = 0.25  # older ones are dropped
    request_stands_s: float = 0.3  # for how long predictions repeat a request
    review_wait_s: float = 0.15  # a review ends without the missing answers after both this...
    review_wait_sets: int = 2  # ...and so many frame sets
    colors_wait_s: float = 0.2  # a newcomer gets an id after this, with or without the viewers' colors


_P = _Parameters()


def new_key() -> int:
    """A key that no other person or probe has had, in this run of the tracker or another."""
    return secrets.randbits(63) + 1


@dataclass(eq=False)
class _RelayedCue:
    """The `ImageCue` that a viewer measured under a name. `revisions` are `RemoteViews`'s."""

    name: str
    stage: Stage
    key: int
    estimator: Estimator
    revisions: Array

    def measure(self, view: ModelView, posed_body: PosedBody, parts: Array, sigmas: Array) -> ImagePoints | None:
        report = view.exposure
        person = report.findings.get(self.key) if isinstance(report, Report) else None
        if not person or not (found := person.cues.get(self.name)):
            return None
        owners = (found.sites - sites.FIRST_VERTEX) // sites.PART_VERTICES
        if not len(kept := np.flatnonzero((parts & (self.revisions <= person.revision))[owners])):
            return None
        chosen, offsets, pixels, whitening = (
            a[kept] for a in (found.sites, found.offsets, found.pixels, found.whitening)
        )
        since = None
        if found.since is None:
            sigmas = np.hypot(sigmas, _P.contour_gate_sigmas * MODEL_SIGMA_M)
        else:
            since = self.estimator.previous.posed_body_at(found.since), found.since
            pixels = np.nan_to_num(pixels + view.camera.project(since[0].points(chosen, offsets)))
        late = max(self.estimator.belief.time - view.time - _P.on_time_s, 0.0)
        weights = found.weights[kept] / (1 + (late / _P.weight_halved_s) ** 2)
        gate_variances = (whitening**2).sum((1, 2)) * (sigmas[owners[kept]] * view.scale) ** 2
        return ImagePoints(view.camera, view.time, chosen, offsets, pixels, whitening, weights, gate_variances, since)

    def remember(self, view: ModelView) -> None:
        """The viewer remembers."""


@dataclass(eq=False)
class _Review:
    """A review that was asked of `count` viewers at a time, and the answers that have come."""

    time: float
    count: int
    sets: int = 0
    answers: list[Keypoints] = field(default_factory=list)

    def is_over(self, time: float) -> bool:
        """Count a frame set, and tell whether all have answered or have had their time."""
        self.sets += 1
        timed_out = self.sets >= _P.review_wait_sets and time - self.time > _P.review_wait_s
        return len(self.answers) >= self.count or timed_out


def _reports(views: Sequence[ModelView]) -> list[Report]:
    return [view.exposure for view in views if isinstance(view.exposure, Report)]


def _local(views: Sequence[ModelView]) -> list[ModelView]:
    return [view for view in views if not isinstance(view.exposure, Report)]


class RemoteViews:
    """The `PersonViews` of cameras that viewers report on, and of any local ones beside them.

    Attributes:
        key: What the viewers know the person by.
    """

    def __init__(self, estimator: Estimator, make_cues: MakeImageCues, pool: InferencePool | None) -> None:
        self.key = new_key()
        self.color_model = SharedColorModel(self.key)
        self._estimator = estimator
        self._born = estimator.belief.time
        self._local = LocalViews(self._born, self.color_model, make_cues, pool)
        self.requested_at = self._local.requested_at
        # For each part, the count of reinitializations when it last had one. Earlier measurements are of its old place.
        self._revisions = np.zeros(PART_COUNT, int)
        self._relayed: list[ImageCue] = [
            _RelayedCue(name, Stage.MOTION if name == "flow" else Stage.LOCAL, self.key, estimator, self._revisions)
            for name in CUES
        ]
        self._answers: list[Keypoints] = []
        self._review: _Review | None = None
        self._lost: list[int] = []
        self._requests: dict[int, tuple[float, InferenceRequest]] = {}
        self._serial = 0

    def receive(self, report: Report, results: Sequence[InferenceResult]) -> None:
        """Take this person's part of a report, whose new `results` are given."""
        if (person := report.findings.get(self.key)) and person.colors is not None:
            self.color_model.reported[report.camera.name] = person.colors
        for result in results:
            if result.key == self.key and report.time - result.keypoints.frame.time < _P.oldest_keypoints_s:
                (self._review.answers if result.urgent and self._review else self._answers).append(result.keypoints)

    def predicted_person(self, *, named: bool) -> PredictedPerson:
        """What viewers are told of the person after a frame set. Call it once for each."""
        belief = self._estimator.belief
        self._requests = {
            tag: pair for tag, pair in self._requests.items() if belief.time - pair[0] < _P.request_stands_s
        }
        requests = {tag: request for tag, (_, request) in self._requests.items()}
        lost = sorted(set(self._lost))
        self._lost = []
        noise = self._estimator.process_noise_scale
        return PredictedPerson(self.key, named, belief, noise, requests, int(self._revisions.max()), lost)

    def colors_are_known(self, views: Sequence[ModelView]) -> bool:
        """Once the viewers that see a newcomer have sent them, or have had their time."""
        waited = self._estimator.belief.time - self._born
        complete = all(report.camera.name in self.color_model.reported for report in _reports(views))
        return waited > 0 and (complete or waited > _P.colors_wait_s)

    def cues_in(self, view: ModelView) -> Sequence[ImageCue]:
        """For a viewer's camera, cues that repeat what it measured."""
        return self._relayed if isinstance(view.exposure, Report) else self._local.cues_in(view)

    def request(self, view: ModelView) -> None:
        """A viewer runs the network on its next frame."""
        if not isinstance(view.exposure, Report):
            self._local.request(view)
        elif not self._review:
            self._request(view.exposure, urgent=False)

    def _request(self, report: Report, *, urgent: bool) -> None:
        self._serial += 1
        self.requested_at[report.camera.name] = report.time
        self._requests[report.tag] = self._estimator.belief.time, InferenceRequest(self._serial, urgent)

    def collect_earlier(self, views: Sequence[ModelView]) -> list[Reply]:
        """Those of the local cameras. Viewers' replies are never waited for."""
        return self._local.collect_earlier(views)

    def collect_present(self, views: Sequence[ModelView], *, wait: bool) -> list[Reply]:
        """Also the viewers' keypoints that have come, each with the body at its own time."""
        received = self._local.collect_present(views, wait=wait)
        by_camera = {view.camera.name: view for view in views}
        answers = self._answers
        self._answers = []
        for answer in answers:
            if view := by_camera.get(answer.frame.camera.name):
                posed_body = self._estimator.belief.posed_body_at(answer.frame.time)
                received.append(Reply(answer, view.carried_to(answer.frame, posed_body)))
        return received

    def review(
        self, views: Sequence[ModelView], rank: Callable[[Sequence[ModelView]], list[ModelView]], *, due: bool
    ) -> list[Keypoints] | None:
        """Viewers are asked first, and the local cameras once those have answered."""
        time = self._estimator.belief.time
        local = _local(views)
        if review := self._review:
            if not review.is_over(time):
                return None
            self._review = None
            return review.answers + (self._local.review(local, rank, due=due) or [])
        remote = [view for view in views if due and view not in local]
        if not (reports := _reports(rank(remote))[: max(REVIEW_VIEWS - len(local), 0)]):
            return self._local.review(local, rank, due=due)
        for report in reports:
            self._request(report, urgent=True)
        self._review = _Review(time, len(reports))
        return None

    def limb_score(
        self,
        limb: int,
        views: Sequence[ModelView],
        belief: Belief,
        others: Sequence[Belief],
        keypoints: Mapping[str, Keypoints],
    ) -> LimbScore | None:
        """Once viewers have sent their votes for the limb. Until then they are asked for them."""
        if not (reports := _reports(views)):
            return self._local.limb_score(limb, views, belief, others, keypoints)
        local = [view.exposure for view in views if self.color_model.knows(view)]
        people = {report: report.findings[self.key] for report in reports if self.key in report.findings}
        voted = {report: person.votes[limb] for report, person in people.items() if limb in person.votes}
        if len(voted) < min(len(people), 2) or not (voted or local):
            self._lost.append(limb)
            return None
        without_limb = draw_views([*local, *voted], belief, others, without=LIMBS[limb].parts)
        votes = {report.camera.name: each for report, each in voted.items()}
        return SharedScore(LIMBS[limb], without_limb, self.color_model, keypoints, belief.posed_body.joints, votes)

    def reinitialized(self, coordinates: slice) -> None:
        """What viewers measured of those parts is void until they have heard of it."""
        parts = next((limb.parts for limb in LIMBS if limb.coordinates == coordinates), slice(None))
        self._revisions[parts] = self._revisions.max() + 1
