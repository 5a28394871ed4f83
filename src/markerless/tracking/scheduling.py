"""How often the network runs, and on whom in which view."""

import math
from collections.abc import Sequence

import numpy as np

from markerless.tracking.cues.keypoints import HIDDEN_M, MARKS, NEAREST_JOINT
from markerless.tracking.model_view import OTHER_PERSON, ModelView
from markerless.tracking.track import Track

_CALM_HZ, _ALONE_HZ, _MOST_HZ = 7.0, 30.0, 30.0
_BRISK_M_S = 2.5
_FRESH_S = 0.4
_SHARP_PX_M = 100.0
_LEAST_PACE = 0.2


def _need(track: Track) -> float:
    """Crops a second that a person is worth: more when they move fast or are in doubt."""
    speed = float(np.linalg.norm(track.belief.joint_velocities, axis=1).max())
    return min((_ALONE_HZ if track.alone else _CALM_HZ) * (1 + speed / _BRISK_M_S + 2 * track.doubt.level), _MOST_HZ)


def _gain(track: Track, model_view: ModelView) -> float:
    """What a crop would tell: the uncertainty across this view, of the keypoints that it shows.

    A view's errors change slowly, so one that was just used has little to add.
    """
    camera, belief = model_view.frame.camera, track.belief
    covariances, axis = belief.joint_covariances[NEAREST_JOINT], camera.rotation[2]
    across = np.sqrt(np.einsum("jii->j", covariances) - covariances @ axis @ axis) + track.doubt.joints[NEAREST_JOINT]
    cover = model_view.cover[MARKS]
    shown = np.where(cover < HIDDEN_M, 1.0, 0.3 * np.isfinite(cover))
    alone = 1 - 0.7 * model_view.areas[OTHER_PERSON] / max(model_view.areas.sum(), 1)
    age = model_view.frame.time - track.looked_at.get(camera.name, -math.inf)
    worth = alone * min(model_view.scale / _SHARP_PX_M, 1.0) * (1 - math.exp(-max(age, 1e-3) / _FRESH_S))
    return float(across @ shown) * worth if np.isfinite(cover).mean() > 0.2 else 0.0


def best_views(track: Track, model_views: Sequence[ModelView]) -> list[ModelView]:
    """The views in which a crop would tell anything, the most telling first."""
    ranked = sorted(((_gain(track, model_view), model_view) for model_view in model_views), key=lambda pair: -pair[0])
    return [model_view for worth, model_view in ranked if worth > 0]


class InferenceScheduler:
    """Credit that accrues with time and need, and is spent in whole crops.

    Attributes:
        pace: The share of the set effort that there is time for. It is one offline.
    """

    def __init__(self, effort: float) -> None:
        self._effort, self._credit, self.pace = effort, 0.0, 1.0

    def adapt(self, spent: float, available: float) -> None:
        """Spend less after an update that took longer than the time available, and more after one that did not."""
        self.pace = min(max(self.pace * min(max(available / spent, 0.5), 1.5) ** 0.15, _LEAST_PACE), 1.0)

    def spend(
        self, elapsed: float, views: Sequence[tuple[Track, Sequence[ModelView]]]
    ) -> list[tuple[Track, ModelView]]:
        """The crops to run now, for a step of `elapsed` seconds."""
        needs = [_need(track) for track, _ in views]
        # However low the effort, a person must be confirmed often enough to be kept.
        rate = sum(max(self._effort * self.pace * need, 4.0) for need in needs)
        self._credit += elapsed * rate
        count, self._credit = int(self._credit), self._credit % 1
        if not count:
            return []
        offers = []
        for need, (track, model_views) in zip(needs, views, strict=True):
            waited = track.belief.time - max(track.looked_at.values(), default=track.born)
            # People take turns by need and waiting; for each of them the best view goes first.
            offers += [
                (need * waited - rank, track, model_view)
                for rank, model_view in enumerate(best_views(track, model_views))
            ]
        return [(track, model_view) for _, track, model_view in sorted(offers, key=lambda offer: -offer[0])[:count]]
