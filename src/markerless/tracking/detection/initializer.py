"""Finding people with the networks: each camera is searched, and the other cameras are asked about whom it finds."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from markerless.body import limbs
from markerless.estimation.belief import Belief
from markerless.networks.pool import InferencePool
from markerless.tracking.detection.camera_search import CameraSearch, SearchEffort
from markerless.tracking.detection.known import shows_displaced
from markerless.tracking.detection.multiview import Triangulation, corroborate
from markerless.tracking.detection.newcomer import Expectations, Newcomer, OnlyFinds, ShapePriors
from markerless.tracking.detection.verification import Verified, locate_surely
from markerless.tracking.monocular.placement import is_somebody, newcomer_alone
from markerless.tracking.settings import Settings
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the rendered scenes."""

    second_view_odds: float = 2.5  # what it adds to the log odds that another camera agrees
    silent_s: float = 1.0  # after which a camera is no longer waited for
    slow_s: float = 0.045  # between frame sets; the detector's answer would be too old in the next
    warn_after: int = 8  # sure people of one camera whom the others did not bear out


_P = _Parameters()
SECOND_VIEW_ODDS = _P.second_view_odds
_log = logging.getLogger(__name__)


def least_odds(settings: Settings) -> float:
    """The log odds of the setting `min_confidence`. Below -1 the search would pass on nearly anything."""
    confidence = min(max(settings.min_confidence, 1e-6), 1 - 1e-6)
    return max(math.log(confidence / (1 - confidence)), -1.0)


def newcomer_of(found: Triangulation, shapes: ShapePriors) -> Newcomer:
    """The person whom several views agree on."""
    prior = shapes.of(limbs.size_of(found.joints))
    return Newcomer(limbs.pose_from_joints(found.joints, prior.shape), prior, found.views)


class KeypointInitializer(OnlyFinds):
    """The `Initializer` of the method `auto`.

    Args:
        pool: The networks.
        settings: Gives the present settings.
        shapes: Gives newcomers their shape.
        cameras: The names of all cameras.
        expectations: Gives what the engine knows at present.
    """

    def __init__(
        self,
        pool: InferencePool,
        settings: Callable[[], Settings],
        shapes: ShapePriors,
        cameras: Sequence[str],
        expectations: Callable[[], Expectations],
    ) -> None:
        self._pool = pool
        self._settings = settings
        self._shapes = shapes
        self._cameras = cameras
        self._expectations = expectations
        self._searches: dict[tuple[str, tuple[int, int]], CameraSearch] = {}
        self._heard_at: dict[str, float] = {}
        self._time = -math.inf
        self._slow = True
        self._pace: float | None = None
        self._refuted: Counter[str] = Counter()
        self._warned: set[str] = set()

    def begin(self, time: float, frames: Sequence[Frame], *, anyone: bool, pace: float) -> None:
        """See a frame set in which there is room for one more."""
        self._slow = time - self._time > _P.slow_s
        self._time = time
        self._pace = pace
        self._heard_at = dict.fromkeys(self._cameras, time) | self._heard_at | {f.camera.name: time for f in frames}

    def newcomers(self, frames: Sequence[Frame], known: Callable[[], Sequence[Belief]]) -> Iterator[Newcomer]:
        """The people whom the search finds, less those who are `known` by then."""
        pace, self._pace = self._pace, None
        if pace is None:
            return
        settings = self._settings()
        expected = self._expectations()
        heard_at = [time for name, time in self._heard_at.items() if name not in expected.left_out]
        cameras = sum(self._time - time < _P.silent_s for time in heard_at)
        needed = least_odds(settings)
        effort = SearchEffort(
            interval=settings.search_interval * cameras / pace,
            share=pace * min(settings.effort, 2.0) / max(cameras, 1),
            least_odds=needed - (_P.second_view_odds if len(frames) > 1 else 0.0),
            # In a rig, somebody is seldom small in every view; and whoever moves is found by that.
            hurry=cameras == 1 or not known(),
        )
        wait = self._slow or not known()
        for frame in frames:
            self._search(frame).plan(frame, known(), expected, effort)
        # A camera that is missing from this frame set might refute somebody, so one view alone is not believed then.
        complete = len(frames) >= cameras
        for frame in frames:
            for stranger in self._search(frame).strangers(frame, known, effort, wait=wait):
                if newcomer := self._place(stranger, frame, frames, known(), needed if complete else math.inf):
                    yield newcomer

    def _search(self, frame: Frame) -> CameraSearch:
        key = frame.camera.name, frame.camera.size
        if key not in self._searches:
            self._searches[key] = CameraSearch(self._pool, frame, len(self._searches) / len(self._heard_at) % 1)
        return self._searches[key]

    def _place(
        self, stranger: Verified, frame: Frame, frames: Sequence[Frame], known: Sequence[Belief], needed_alone: float
    ) -> Newcomer | None:
        """In 3D: by the cameras that agree, or by this one if no other should see them."""
        keypoints, log_odds, shown = stranger
        found, refuted = corroborate(
            self._pool, keypoints, frames, known, sure=log_odds >= least_odds(self._settings())
        )
        if found:
            self._refuted.clear()
            return replace(
                newcomer_of(found, self._shapes), log_odds=log_odds + _P.second_view_odds * (len(found.views) - 1)
            )
        if log_odds < needed_alone:
            return None
        if refuted or any(shows_displaced(keypoints, views) for views in self._expectations().views):
            self._note_refuted(frame.camera.name)
            return None
        keypoints = replace(locate_surely(self._pool, shown, keypoints.next_crop, mask=True), frame=frame)
        return replace(newcomer_alone(keypoints, self._shapes), log_odds=log_odds) if is_somebody(keypoints) else None

    def _note_refuted(self, camera: str) -> None:
        self._refuted[camera] += 1
        if self._refuted[camera] == _P.warn_after and camera not in self._warned:
            self._warned.add(camera)
            _log.warning(
                "camera '%s' keeps seeing somebody who is not where the other cameras should see them, and who is "
                "not tracked: a picture of a person, somebody hidden from the others, or a wrong calibration",
                camera,
            )

    def why_nobody(self) -> str:
        """What the search did, and the likeliest cause."""
        if self._refuted:
            return (
                f"{', '.join(self._refuted)} saw somebody, but two views must agree on a person whom both should "
                "see; check the calibration"
            )
        if flat := [name for (name, _), search in self._searches.items() if search.pictures_refused]:
            return (
                f"{', '.join(flat)} saw somebody who is flat or of no possible size in the depth image, as on a "
                "poster; if they are real, the depth is not this camera's or not in its usual unit: try depth 'off'"
            )
        tiles = sum(search.tiles_searched for search in self._searches.values())
        return (
            f"the detector searched {tiles} parts of the pictures; a person's head and trunk must be in view, "
            "and they must be about 60 pixels tall or more"
        )
