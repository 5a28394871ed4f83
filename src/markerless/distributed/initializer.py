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
from markerless.networks.pool import InferencePool
from markerless.runtime import Array
from markerless.tracking.detection.initializer import interval_of, newcomer_of, shows
from markerless.tracking.detection.multiview import DISTANCES, combine, crops_for, lifted
from markerless.tracking.detection.newcomer import Newcomer, OnlyFinds, ShapePriors
from markerless.tracking.monocular.placement import is_somebody, newcomer_alone
from markerless.vision.frames import Exposure, Frame

_SILENT_S = 1.0
_MOST_INQUIRIES = 3
_PATIENCE_S, _PATIENCE_SETS = 0.2, 3
_SAME_CROP = 0.3


@dataclass(eq=False)
class _Inquiry:
    """One guess at where the stranger of `first` is. `asked` are the frames that show that place."""

    first: Keypoints
    attempt: int
    points: Array
    asked: Sequence[Exposure]
    since: float
    key: int = field(default_factory=new_key)
    sets: int = 0
    views: dict[str, Keypoints] = field(default_factory=dict)


class DistributedInitializer(OnlyFinds):
    """The start of `start/scout.py`, spread over a few frame sets. It implements `Start`.

    Attributes:
        interval: The seconds between one camera's looks for strangers.
    """

    def __init__(
        self, pool: InferencePool, interval: float, builds: ShapePriors, reports: Callable[[], Sequence[Report]]
    ) -> None:
        self._reports = reports
        self._pool, self._setting, self._builds, self._lookout = pool, interval, builds, ViewerDetector(pool)
        self.interval, self._time, self._began = math.inf, -math.inf, math.inf
        self._latest: dict[str, Exposure] = {}
        self._strangers: list[Keypoints] = []
        self._inquiries: list[_Inquiry] = []

    def receive(self, answers: Sequence[InferenceResult]) -> None:
        """Take a report's new answers."""
        for answer in answers:
            if answer.key == STRANGER_KEY:
                self._strangers.append(answer.keypoints)
            for inquiry in self._inquiries:
                if inquiry.key == answer.key:
                    inquiry.views[answer.keypoints.frame.camera.name] = answer.keypoints

    def probes(self) -> list[Probe]:
        """Where viewers are to look."""
        return [
            Probe(each.key, each.points, [frame.tag for frame in each.asked if isinstance(frame, Report)])
            for each in self._inquiries
        ]

    def begin(self, time: float, frames: Sequence[Frame], *, anyone: bool, pace: float) -> None:
        """See a frame set in which there is room for one more. All cameras together look as often as local ones do."""
        self._time, self._began = time, min(self._began, time)
        latest = self._latest | {each.camera.name: each for each in self._exposures(frames)}
        self._latest = {name: frame for name, frame in latest.items() if time - frame.time < _SILENT_S}
        self.interval = len(self._latest) * interval_of(self._setting, anyone=anyone, pace=pace)

    def newcomers(self, frames: Sequence[Frame], known: Callable[[], Sequence[Belief]]) -> Iterator[Newcomer]:
        """The strangers whom other views have confirmed by now."""
        strangers, self._strangers = self._strangers, []
        exposures = self._exposures(frames)
        if not any(self._latest.get(each.camera.name) is each for each in exposures):  # there is no room
            self.interval, self._inquiries = math.inf, []
            return
        strangers += self._lookout.strangers(self._time, frames, known(), self.interval / max(len(frames), 1))
        for inquiry in [*self._inquiries]:
            if newcomer := self._pursue(inquiry, frames, known()):
                yield _seen_in(newcomer, exposures)
        for view in strangers:
            if any(shows(view, belief) for belief in known()) or any(_about(each, view) for each in self._inquiries):
                continue
            if len(self._latest) > 1:
                self._inquire(view, 0)
            elif self._time - self._began > _SILENT_S and is_somebody(view):
                yield _seen_in(newcomer_alone(view, self._builds), exposures)

    def _exposures(self, frames: Sequence[Frame]) -> list[Exposure]:
        return [*frames, *self._reports()]

    def _inquire(self, first: Keypoints, attempt: int) -> None:
        if attempt < len(DISTANCES) and len(self._inquiries) < _MOST_INQUIRIES:
            camera = first.frame.camera
            points = camera.position + DISTANCES[attempt] * (lifted(first) - camera.position)
            frames = sorted(self._latest.values(), key=lambda frame: frame.camera.name != camera.name)
            asked = [frame for frame, _ in crops_for(points, frames)] if np.isfinite(points).all() else []
            if len(asked) > 1:
                self._inquiries.append(_Inquiry(first, attempt, points, asked, self._time))
            else:
                self._inquire(first, attempt + 1)

    def _pursue(self, inquiry: _Inquiry, local: Sequence[Frame], known: Sequence[Belief]) -> Newcomer | None:
        """Once the viewers have answered, or have had their time, add the local views and conclude."""
        inquiry.sets += 1
        waiting = any(isinstance(frame, Report) and frame.camera.name not in inquiry.views for frame in inquiry.asked)
        if waiting and (inquiry.sets < _PATIENCE_SETS or self._time - inquiry.since < _PATIENCE_S):
            return None
        self._inquiries.remove(inquiry)
        asked = {frame.camera.name for frame in inquiry.asked}
        own = (look_at(self._pool, inquiry.points, frame) for frame in local if frame.camera.name in asked)
        sighting = combine([*inquiry.views.values(), *filter(None, own)])
        if sighting and sighting.whole and not any(all(shows(v, b) for v in sighting.views) for b in known):
            return newcomer_of(sighting, self._builds)
        self._inquire(inquiry.first, inquiry.attempt + 1)
        return None

    def why_nobody(self) -> str:
        """The usual cause."""
        return "two views must agree on a person; check the viewers' calibration and clocks"


def _about(inquiry: _Inquiry, view: Keypoints) -> bool:
    """Whether an inquiry's crop in a view would hold that view's stranger."""
    middle = view.frame.camera.project(inquiry.points.mean(0))[0]
    return math.dist(middle, view.next_crop.center) < _SAME_CROP * view.next_crop.side


def _seen_in(newcomer: Newcomer, frames: Sequence[Exposure]) -> Newcomer:
    """The newcomer as if the present frames had shown them. Their keypoints are a frame or two old at most."""
    now = {frame.camera.name: frame for frame in frames}
    views = [replace(view, frame=now[name]) for view in newcomer.views if (name := view.frame.camera.name) in now]
    return replace(newcomer, views=views)
