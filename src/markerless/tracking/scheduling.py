"""On whom the keypoint network runs next, and in which view."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from markerless.networks.scheduler import InferenceScheduler
from markerless.tracking.association import MARKS, NEAREST_JOINT
from markerless.tracking.model_view import HIDDEN_M, OTHER_PERSON, ModelView
from markerless.tracking.modes import MULTI_VIEW
from markerless.tracking.track import Track


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the rendered scenes."""

    most_rate_hz: float = 30.0
    brief_step_s: float = 0.04  # from this step to `LONG_STEP_S`, the least rate rises from zero to that
    brisk_m_s: float = 2.5  # a joint that moves this fast adds the rate at rest once more
    disagreement_gain: float = 2.0  # and so much is added for a track that the network always contradicts
    full_rate_people: int = 2  # in several views; the total rate of more grows only as the root of their number
    hidden_worth: float = 0.3  # of a keypoint that the model says is hidden
    crowding_cost: float = 0.7  # for a view in which others take all the area
    sharp_px_m: float = 100.0  # the resolution from which a view is as good as any
    independent_s: float = 0.4  # the time in which one view's error changes
    least_in_view: float = 0.2  # share of the keypoints


_P = _Parameters()

LONG_STEP_S = 0.06
"""From this step, which is 17 Hz, somebody who is in several views gets crops in several for every frame set."""


def _demand(track: Track, elapsed: float, crowd: int) -> float:
    """The crops a second that a person is worth: more when they move fast, or the network contradicts them.

    Several views' image cues hold a person between crops, so a `crowd` of such people gets fewer each. But after a
    long step the prediction is too poor for those cues, and several views are asked at once.
    """
    speed = float(np.linalg.norm(track.belief.joint_velocities, axis=1).max())
    rate = track.mode.network_rate_hz * (1 + speed / _P.brisk_m_s + _P.disagreement_gain * track.health.disagreement)
    if track.mode is MULTI_VIEW and crowd > _P.full_rate_people:
        rate *= math.sqrt(_P.full_rate_people / crowd)
    if len(track.views) > 1:
        rate = max(rate, float(np.interp(elapsed, (_P.brief_step_s, LONG_STEP_S), (0.0, _P.most_rate_hz))))
    return min(rate, _P.most_rate_hz)


def _distance(views: Sequence[ModelView]) -> float:
    """From a person to the nearest camera that sees them."""
    return min((math.dist(view.camera.position, view.posed_body.pose[:3]) for view in views), default=math.inf)


def _information_gain(track: Track, view: ModelView) -> float:
    """What a crop would tell: the uncertainty across this view, of the keypoints that it shows."""
    covariances = track.belief.joint_covariances[NEAREST_JOINT]
    axis = view.camera.rotation[2]
    across = np.sqrt(np.einsum("jii->j", covariances) - covariances @ axis @ axis)
    across += track.health.joint_errors[NEAREST_JOINT]
    cover = view.cover[MARKS]
    if np.isfinite(cover).mean() <= _P.least_in_view:
        return 0.0
    shown = np.where(cover < HIDDEN_M, 1.0, _P.hidden_worth * np.isfinite(cover))
    clear = 1 - _P.crowding_cost * view.areas[OTHER_PERSON] / max(view.areas.sum(), 1)
    age = view.time - track.cameras.requested_at.get(view.camera.name, -math.inf)
    fresh = 1 - math.exp(-max(age, 1e-3) / _P.independent_s)
    return float(across @ shown) * (clear * min(view.scale / _P.sharp_px_m, 1.0) * fresh)


def best_views(track: Track, views: Sequence[ModelView]) -> list[ModelView]:
    """The views in which a crop would tell anything, the most telling first."""
    ranked = sorted(((_information_gain(track, view), view) for view in views), key=lambda pair: -pair[0])
    return [view for gain, view in ranked if gain > 0]


def next_crops(
    scheduler: InferenceScheduler, elapsed: float, views: Mapping[Track, Sequence[ModelView]]
) -> list[tuple[Track, ModelView]]:
    """The crops to run now. People take turns by rate and waiting, and each one's best view goes first."""
    tracks = sorted(views, key=lambda track: _distance(views[track]))
    crowd = sum(track.mode is MULTI_VIEW for track in tracks)
    rates = scheduler.rates([_demand(track, elapsed, crowd) for track in tracks])
    if not (count := scheduler.grant(elapsed, rates)):
        return []
    offers = []
    for track, rate in zip(tracks, rates, strict=True):
        waited = track.belief.time - max(track.cameras.requested_at.values(), default=track.life.born)
        owed = rate / scheduler.effort * waited
        offers += [(owed - rank, track, view) for rank, view in enumerate(best_views(track, views[track]))]
    return [(track, view) for _, track, view in sorted(offers, key=lambda offer: -offer[0])[:count]]
