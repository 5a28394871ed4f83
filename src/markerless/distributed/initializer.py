"""Finding newcomers when the views are on several machines: one sees a stranger, and the others are asked."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from markerless.distributed.detector import ViewerDetector, look_at
from markerless.distributed.exchange import STRANGER_KEY, InferenceResult, Probe, Report
from markerless.distributed.remote_views import new_key
from markerless.estimation.belief import Belief
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array
from markerless.tracking.detection.initializer import newcomer_of
from markerless.tracking.detection.known import shows
from markerless.tracking.detection.multiview import DISTANCES, borne_out, combine, crops_for, lifted, witnesses
from markerless.tracking.detection.newcomer import Newcomer, OnlyFinds
from markerless.tracking.method import ComponentFactory
from markerless.tracking.monocular.placement import is_somebody, newcomer_alone
from markerless.vision.frames import Exposure, Frame


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial, on simulated links with loss and delay."""

    silent_s: float = 1.0  # after which a camera is no longer counted on
    most_inquiries: int = 3
    # Viewers are waited for until both have passed.
    patience_s: float = 0.2
    patience_sets: int = 3
    same_crop: float = 0.3  # in sides


_P = _Parameters()


@dataclass(eq=False)
class _Inquiry:
    """One guess at where the stranger of `first` is. `asked` are the cameras that show that place."""

    first: Keypoints
    attempt: int
    points: Array
    asked: Sequence[Exposure]
    since: float
    key: int = field(default_factory=new_key)
    sets: int = 0
    views: dict[str, Keypoints] = field(default_factory=dict)

    def covers(self, view: Keypoints) -> bool:
        """Whether its crop in a view would hold that view's stranger."""
        middle = view.frame.camera.project(self.points.mean(0))[0]
        return math.dist(middle, view.next_crop.center) < _P.same_crop * view.next_crop.side


class DistributedInitializer(OnlyFinds):
    """What `KeypointInitializer` does, spread over a few frame sets. `reports` gives the present ones.

    Attributes:
        interval: The seconds between one camera's routine looks for strangers; infinite while there is no room.
    """

    def __init__(self, parts: ComponentFactory, reports: Callable[[], Sequence[Report]]) -> None:
        self._parts = parts
        self._reports = reports
        self._detector = ViewerDetector(parts.pool)
        self.interval = math.inf
        self._time = -math.inf
        self._began = math.inf
        self._has_room = False
        self._latest: dict[str, Exposure] = {}
        self._strangers: list[Keypoints] = []
        self._inquiries: list[_Inquiry] = []
        self._unconfirmed: list[Keypoints] = []

    def receive(self, results: Sequence[InferenceResult]) -> None:
        """Take a report's new results."""
        for result in results:
            if result.key == STRANGER_KEY:
                self._strangers.append(result.keypoints)
            for inquiry in self._inquiries:
                if inquiry.key == result.key:
                    inquiry.views[result.keypoints.frame.camera.name] = result.keypoints

    def probes(self) -> list[Probe]:
        """Where viewers are to look."""
        return [
            Probe(each.key, each.points, [report.tag for report in each.asked if isinstance(report, Report)])
            for each in self._inquiries
        ]

    def _exposures(self, frames: Sequence[Frame]) -> list[Exposure]:
        return [*frames, *self._reports()]

    def begin(self, time: float, frames: Sequence[Frame], *, anyone: bool, pace: float) -> None:
        """See a frame set in which there is room for one more."""
        self._time = time
        self._began = min(self._began, time)
        self._has_room = True
        latest = self._latest | {each.camera.name: each for each in self._exposures(frames)}
        self._latest = {name: each for name, each in latest.items() if time - each.time < _P.silent_s}
        self.interval = len(self._latest) * self._parts.settings.search_interval / pace

    def newcomers(self, frames: Sequence[Frame], known: Callable[[], Sequence[Belief]]) -> Iterator[Newcomer]:
        """The strangers whom other views have confirmed by now, or whom no other should see."""
        strangers, self._strangers = self._strangers, []
        has_room, self._has_room = self._has_room, False
        if not has_room:
            self.interval = math.inf
            self._inquiries = []
            return
        strangers += self._detector.strangers(self._time, frames, known(), self.interval)
        for inquiry in [*self._inquiries]:
            if newcomer := self._pursue(inquiry, frames, known()):
                yield _seen_in(newcomer, self._exposures(frames))
        for view in strangers:
            if not (
                any(shows(view, belief) for belief in known()) or any(each.covers(view) for each in self._inquiries)
            ):
                self._inquire(view, 0)
        unconfirmed, self._unconfirmed = self._unconfirmed, []
        for view in unconfirmed:
            if self._stands_alone(view, known()):
                yield _seen_in(newcomer_alone(view, self._parts.shapes), self._exposures(frames))

    def _stands_alone(self, view: Keypoints, known: Sequence[Belief]) -> bool:
        """Whether one view is enough. At the start, the cameras that should see the person may not have been heard."""
        all_heard = len(self._latest) >= len(self._parts.inputs.cameras) or self._time - self._began > _P.silent_s
        others = [each for name, each in self._latest.items() if name != view.frame.camera.name]
        return all_heard and is_somebody(view) and not witnesses(lifted(view), others, known)

    def _inquire(self, first: Keypoints, attempt: int) -> None:
        if attempt == len(DISTANCES):
            self._unconfirmed.append(first)
        elif len(self._inquiries) < _P.most_inquiries:
            camera = first.frame.camera
            points = camera.position + DISTANCES[attempt] * (lifted(first) - camera.position)
            exposures = sorted(self._latest.values(), key=lambda each: each.camera.name != camera.name)
            asked = [each for each, _ in crops_for(points, exposures)] if np.isfinite(points).all() else []
            if len(asked) > 1:
                self._inquiries.append(_Inquiry(first, attempt, points, asked, self._time))
            else:
                self._inquire(first, attempt + 1)

    def _pursue(self, inquiry: _Inquiry, local: Sequence[Frame], known: Sequence[Belief]) -> Newcomer | None:
        """Once the viewers have answered, or have had their time, add the local views and conclude."""
        inquiry.sets += 1
        waiting = any(isinstance(each, Report) and each.camera.name not in inquiry.views for each in inquiry.asked)
        if waiting and (inquiry.sets < _P.patience_sets or self._time - inquiry.since < _P.patience_s):
            return None
        self._inquiries.remove(inquiry)
        asked = {each.camera.name for each in inquiry.asked}
        own = (look_at(self._parts.pool, inquiry.points, frame) for frame in local if frame.camera.name in asked)
        found = combine([*inquiry.views.values(), *filter(None, own)])
        if found and borne_out(found, inquiry.asked, known):
            is_known = any(all(shows(view, belief) for view in found.views) for belief in known)
            return None if is_known else newcomer_of(found, self._parts.shapes)
        self._inquire(inquiry.first, inquiry.attempt + 1)
        return None

    def why_nobody(self) -> str:
        """The usual cause."""
        return "two views must agree on a person whom both should see; check the viewers' calibration and clocks"


def _seen_in(newcomer: Newcomer, exposures: Sequence[Exposure]) -> Newcomer:
    """The newcomer as if the present frames had shown them. Their keypoints are a few frames old at most."""
    now = {each.camera.name: each for each in exposures}
    views = [replace(view, frame=now[name]) for view in newcomer.views if (name := view.frame.camera.name) in now]
    return replace(newcomer, views=views)
