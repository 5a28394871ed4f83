"""Finding people in the foreground of two or more views."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions
from markerless.body.limbs import LIMBS, Limb
from markerless.errors import SettingsError
from markerless.estimation.belief import POSE, SHAPE, Belief
from markerless.methods.foreground.axis import Axis
from markerless.methods.foreground.coverage import REACH_M, best_limb
from markerless.methods.foreground.hull import Standing, standing_bodies
from markerless.methods.foreground.overlap import Overlap
from markerless.methods.foreground.posing import SilhouetteFit, SilhouetteFitter, all_headings, in_proportion
from markerless.methods.foreground.silhouettes import Silhouettes
from markerless.runtime import Array
from markerless.tracking.detection.newcomer import Newcomer, ShapePrior, ShapePriors
from markerless.tracking.model_view import PART_COUNT, ModelView
from markerless.tracking.recovery.health import Backoff
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial on the rendered scenes."""

    retry_s: float = 0.2  # between looks while nobody is tracked
    backoff_s: tuple[float, float] = (0.2, 2.0)  # the shortest and longest wait after a fit that failed
    min_share_to_start: float = 0.8  # of the model's area that lies on the foreground
    min_share_to_keep: float = 0.55
    min_samples: int = 20  # of the model in a view, for that view to count
    limb_every: int = 3  # frame sets between searches for a lost limb
    min_unexplained_m2: float = 0.002  # less calls for no search
    min_move_m: float = 0.1  # the filter finds a limb that is nearer by itself
    min_gain: float = 0.02  # of similarity, times the root of the number of views


_PARAMS = _Parameters()
_HELD_VARIANCE = 1e-10  # square meters: in effect zero, but invertible
_TYPICAL_HEIGHT = dimensions.height(dimensions.TYPICAL)
NOBODY = (
    "no foreground has the size of a standing person in two views at once; check that the background "
    "shows the same views without people, and check the calibration and its units"
)


def require_two(cameras: Sequence[str]) -> None:
    """Refuse a single camera."""
    if len(cameras) == 1:
        raise SettingsError(
            f"people are found in the silhouettes of two or more cameras, and there is only '{cameras[0]}'; "
            "give more cameras, or track with the method 'auto'"
        )


def size_of(axis: Axis) -> float:
    """The size of the person on an axis, as a multiple of the typical one."""
    return axis.height / _TYPICAL_HEIGHT


class HullStart:
    """Finds standing people by the visual hull, and fits the model to their silhouettes.

    Args:
        cameras: Their names.
        silhouettes: The foreground.
        interval: Seconds between looks while somebody is tracked.
        shapes: Gives newcomers their shape prior.
    """

    _sought: Sequence[Limb] = LIMBS

    def __init__(self, cameras: Sequence[str], silhouettes: Silhouettes, interval: float, shapes: ShapePriors) -> None:
        require_two(cameras)
        self._cameras = cameras
        self._silhouettes = silhouettes
        self._interval = interval
        self._shapes = shapes
        self._looked_at = -math.inf
        self._due = False
        self._saw_somebody = False
        self._backoff = Backoff(*_PARAMS.backoff_s)  # a fit is costly, and furniture will never pass one

    def begin(self, time: float, frames: Sequence[Frame], *, anyone: bool, pace: float) -> None:
        """Start on the foreground, and decide whether to look in this frame set."""
        self._silhouettes.start(frames)
        wait = self._interval / pace if anyone else min(self._interval, _PARAMS.retry_s)
        self._due = time - self._looked_at >= wait - 1e-6 and self._backoff.due(time) and len(frames) > 1
        if self._due:
            self._looked_at = time

    def newcomers(self, frames: Sequence[Frame], known: Callable[[], Sequence[Belief]]) -> Iterator[Newcomer]:
        """The standing people in the foreground that nobody who is known explains."""
        due = self._due
        self._due = False
        views = [self._silhouettes.of(frame) for frame in frames]  # also when not due, for the background to learn
        for body in standing_bodies(views, [belief.posed_body for belief in known()]) if due else ():
            self._saw_somebody = True
            fitter = SilhouetteFitter(views, [belief.posed_body for belief in known()])
            if found := self._pose(body, fitter):
                posed, prior = found
                shares = self._foreground_shares(fitter.model_views(posed.belief.posed_body))
                fits = len(shares) > 1 and bool(np.mean(shares) > _PARAMS.min_share_to_start)
                self._backoff.tried(self._looked_at, helped=fits)
                if fits:
                    # Frame after frame, outlines alone would pull the shape wherever the model misfits.
                    held = ShapePrior(posed.belief.mean[SHAPE], np.eye(dimensions.COUNT) * _HELD_VARIANCE, prior.known)
                    yield Newcomer(posed.belief.mean[POSE], held, settled=True)

    def _axis(self, body: Standing, fitter: SilhouetteFitter) -> Axis:
        return body.axis

    def _pose(self, body: Standing, fitter: SilhouetteFitter) -> tuple[SilhouetteFit, ShapePrior] | None:
        """The best fit to something that stands in the hull, and the prior that it began with."""
        axis = self._axis(body, fitter)
        prior = in_proportion(self._shapes.of(size_of(axis)))
        posed = fitter.best(all_headings(axis, prior.shape), prior, search=True)
        # Near cameras make the hull taller than its owner, who may be of the given size after all.
        size = dimensions.scale_of(posed.belief.mean[SHAPE])
        if self._shapes.is_expected(size) and not self._shapes.is_expected(size_of(axis)):
            prior = in_proportion(self._shapes.of(size))
            posed = fitter.best([posed.belief.mean[POSE]], prior, search=True)
        return posed, prior

    def _foreground_shares(self, model_views: Sequence[ModelView]) -> list[float]:
        """For each view, the share of the model that lies on the foreground, sampled at every other cell."""
        shares = []
        for model_view in model_views:
            cells = np.argwhere((model_view.labels[::2, ::2] >= 0) & (model_view.labels[::2, ::2] < PART_COUNT))
            if len(cells) > _PARAMS.min_samples:
                pixels = model_view.window[:2] + 2 * model_view.window[2] * cells[:, ::-1]
                shares.append(float(self._silhouettes.of(model_view.frame).at(pixels).mean()))
        return shares

    def holds(self, model_views: Sequence[ModelView]) -> bool:
        """Whether most of the model lies on the foreground."""
        shares = self._foreground_shares(model_views)
        return bool(shares) and float(np.mean(shares)) > _PARAMS.min_share_to_keep

    def _overlaps(self, model_views: Sequence[ModelView], margin: float) -> list[Overlap]:
        posed_body = model_views[0].posed_body
        return [Overlap(self._silhouettes.of(view.frame), posed_body, view.others, margin) for view in model_views]

    def lost_limb(self, model_views: Sequence[ModelView], turn: int) -> tuple[Array, slice] | None:
        """Search for one limb after another. If it is clearly elsewhere, the pose with it there and its coordinates."""
        if turn % _PARAMS.limb_every or len(model_views) < 2:
            return None
        posed_body = model_views[0].posed_body
        limb = self._sought[turn // _PARAMS.limb_every % len(self._sought)]
        views = self._overlaps(model_views, REACH_M)
        if max(view.unexplained() for view in views) < _PARAMS.min_unexplained_m2:
            return None
        found, gain = best_limb(posed_body, limb, views)
        far = np.linalg.norm(found.joints - posed_body.joints, axis=1)[limb.joints].max() > _PARAMS.min_move_m
        return (found.pose, limb.coordinates) if far and gain > _PARAMS.min_gain * math.sqrt(len(views)) else None

    def why_nobody(self) -> str:
        """What to tell a user whose run found nobody."""
        if self._saw_somebody:
            return "the foreground had a person's size, but no body fitted it; start with a person who stands upright"
        return NOBODY
