"""Finding people in the foreground of two or more views."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from markerless.body import dimensions
from markerless.body.limbs import LIMBS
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

_RETRY_S, _REFIT_S = 0.2, (0.2, 2.0)
_FOUND, _HELD = 0.8, 0.55  # shares of the figure that lie on the foreground
_LIMB_EVERY, _LEAST_AREA_M2, _LEAST_MOVE_M, _LEAST_GAIN = 2, 0.002, 0.1, 0.02
_TYPICAL_HEIGHT = dimensions.height(dimensions.TYPICAL)
NOBODY = (
    "no foreground has the size of a standing person in two views at once; check that the background "
    "shows the same views without people, and check the calibration and its units"
)


def require_two(cameras: Sequence[str]) -> None:
    """Refuse a lone camera."""
    if len(cameras) == 1:
        raise SettingsError(
            f"people are found in the silhouettes of two or more cameras, and there is only '{cameras[0]}'; "
            "give more cameras, or track with the method 'auto'"
        )


def size_of(axis: Axis) -> float:
    """The size of the person on an axis, as a multiple of the typical one."""
    return axis.height / _TYPICAL_HEIGHT


class HullStart:
    """Finds standing people by the visual hull, and fits a figure to their silhouettes.

    Args:
        cameras: Their names.
        silhouettes: The foreground.
        interval: Seconds between looks while somebody is tracked.
        builds: Gives newcomers their build.
    """

    def __init__(self, cameras: Sequence[str], silhouettes: Silhouettes, interval: float, builds: ShapePriors) -> None:
        require_two(cameras)
        self._cameras, self._silhouettes, self._interval, self._builds = cameras, silhouettes, interval, builds
        self._looked_at, self._due, self._saw_somebody = -math.inf, False, False
        self._fits = Backoff(*_REFIT_S)  # a fit is costly, and a cupboard will never pass one

    def begin(self, time: float, frames: Sequence[Frame], *, anyone: bool, pace: float) -> None:
        """Decide whether to look in this frame set."""
        wait = self._interval / pace if anyone else min(self._interval, _RETRY_S)
        self._due = time - self._looked_at >= wait - 1e-6 and self._fits.due(time) and len(frames) > 1
        if self._due:
            self._looked_at = time

    def newcomers(self, frames: Sequence[Frame], known: Callable[[], Sequence[Belief]]) -> Iterator[Newcomer]:
        """The standing people in the foreground that nobody who is known explains."""
        due, self._due = self._due, False
        views = [self._silhouettes.of(frame) for frame in frames]  # also when not due, for the background to learn
        for body in standing_bodies(views, [belief.posed_body for belief in known()]) if due else ():
            self._saw_somebody = True
            fitter = SilhouetteFitter(views, [belief.posed_body for belief in known()])
            if found := self._pose(body, fitter):
                posed, build = found
                shares = self._shares(fitter.model_views(posed.belief.posed_body))
                fits = len(shares) > 1 and bool(np.mean(shares) > _FOUND)
                self._fits.tried(self._looked_at, helped=fits)
                if fits:
                    # Frame after frame, outlines alone would pull the build wherever the model misfits.
                    held = ShapePrior(posed.belief.mean[SHAPE], np.eye(dimensions.COUNT) * 1e-10, build.known)
                    yield Newcomer(posed.belief.mean[POSE], held, settled=True)

    def _axis(self, body: Standing, fitter: SilhouetteFitter) -> Axis:
        return body.axis

    def _pose(self, body: Standing, fitter: SilhouetteFitter) -> tuple[SilhouetteFit, ShapePrior] | None:
        axis = self._axis(body, fitter)
        build = in_proportion(self._builds.of(size_of(axis)))
        posed = fitter.best(all_headings(axis, build.shape), build, search=True)
        # Near cameras make the hull taller than its owner, who may be of the given size after all.
        size = dimensions.scale_of(posed.belief.mean[SHAPE])
        if self._builds.is_expected(size) and not self._builds.is_expected(size_of(axis)):
            build = in_proportion(self._builds.of(size))
            posed = fitter.best([posed.belief.mean[POSE]], build, search=True)
        return posed, build

    def _shares(self, model_views: Sequence[ModelView]) -> list[float]:
        shares = []
        for model_view in model_views:
            cells = np.argwhere((model_view.labels[::2, ::2] >= 0) & (model_view.labels[::2, ::2] < PART_COUNT))
            if len(cells) > 20:
                pixels = model_view.window[:2] + 2 * model_view.window[2] * cells[:, ::-1]
                shares.append(float(self._silhouettes.of(model_view.frame).at(pixels).mean()))
        return shares

    def holds(self, model_views: Sequence[ModelView]) -> bool:
        """Whether most of the figure lies on the foreground."""
        shares = self._shares(model_views)
        return bool(shares) and float(np.mean(shares)) > _HELD

    def lost_limb(self, model_views: Sequence[ModelView], turn: int) -> tuple[Array, slice] | None:
        """Search for one limb after another. If it is clearly elsewhere, the pose with it there and its coordinates."""
        if turn % _LIMB_EVERY or len(model_views) < 2:
            return None
        posed_body, limb = model_views[0].posed_body, LIMBS[turn // _LIMB_EVERY % len(LIMBS)]
        views = [
            Overlap(self._silhouettes.of(model_view.frame), posed_body, model_view.others, REACH_M)
            for model_view in model_views
        ]
        if max(view.unexplained() for view in views) < _LEAST_AREA_M2:
            return None
        found, gain = best_limb(posed_body, limb, views)
        far = np.linalg.norm(found.joints - posed_body.joints, axis=1)[limb.joints].max() > _LEAST_MOVE_M
        return (found.pose, limb.coordinates) if far and gain > _LEAST_GAIN * math.sqrt(len(views)) else None

    def why_nobody(self) -> str:
        """What to tell a user whose run found nobody."""
        if self._saw_somebody:
            return "the foreground had a person's size, but no figure fitted it; start with a person who stands upright"
        return NOBODY
