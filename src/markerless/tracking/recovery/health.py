"""How the network has lately contradicted a track, which tells when to review it or search for a limb."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body import sites
from markerless.body.limbs import LIMBS
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array
from markerless.tracking.association import OUTLIER_M, residuals
from markerless.tracking.color_model import EMPTY, TRUNK
from markerless.tracking.cues.trust import CueTrust
from markerless.tracking.model_view import ModelView


@dataclass(frozen=True)
class _Parameters:
    """Rates are exponential moving averages over crops. Chosen by trial on the rendered scenes."""

    gain: float = 0.35
    review_rate: float = 0.55  # two contradictions in a row reach it
    review_astray_m: float = 0.04  # of a limb from where several views' keypoints lately put it
    mirrored_views: int = 3  # so many cameras need not swap the sides twice each
    search_rate: float = 0.3
    review_wait_s: tuple[float, float] = (0.2, 1.0)  # the shortest and the longest
    search_wait_s: tuple[float, float] = (0.06, 0.3)
    # The running residual of each joint, and the part of it that is reported as model error.
    residual_gain: float = 0.2
    residual_cap_m: float = 0.4
    usual_residual_m: float = 0.035
    error_share: float = 0.6
    # With one view.
    depth_outlier_m: float = 0.2
    least_trust: float = 0.5  # even a guess at a hidden limb is the best there is
    crossed_gain: float = 0.04
    crossed_rate: float = 0.7  # a second of swapped sides reaches it


_P = _Parameters()
_LIMB_ENDS = np.array([limb.joints[1:] for limb in LIMBS])
_LIMB_BONES = np.array([limb.parts[:2] for limb in LIMBS])


class Backoff:
    """Spaces out a costly remedy: each try that does not help doubles the wait for the next."""

    def __init__(self, shortest: float, longest: float) -> None:
        self._shortest = self._wait = shortest
        self._longest = longest
        self._until = -math.inf

    def due(self, time: float) -> bool:
        """Whether the wait is over."""
        return time >= self._until

    def tried(self, time: float, *, helped: bool) -> None:
        """Note a try."""
        fresh = helped or time > self._until + self._longest
        self._wait = self._shortest if fresh else min(2 * self._wait, self._longest)
        self._until = time + self._wait


class TrackHealth:
    """The rates at which recent crops disagreed: on each limb, on left and right, and on the whole person.

    Attributes:
        keypoints: By camera, the latest that were accepted.
        trust: How far the image cues are believed on each part.
        reviews: Spaces out reviews of the whole body.
        searches: Spaces out the searches for each limb.
    """

    def __init__(self) -> None:
        self.keypoints: dict[str, Keypoints] = {}
        self.trust = CueTrust()
        self.reviews = Backoff(*_P.review_wait_s)
        self.searches = [Backoff(*_P.search_wait_s) for _ in LIMBS]
        self._limb_rates = np.zeros(len(LIMBS))
        self._miss_rate = 0.0
        self._crossed_rate = 0.0
        self._swap_rates: dict[str, float] = defaultdict(float)
        self._residuals = np.zeros(len(sites.JOINTS))

    def observe(self, keypoints: Keypoints, view: ModelView, *, swapped: bool, depths: Array | None = None) -> None:
        """Count a crop that held the person. With one view, `depths` are its limbs' residuals along the ray."""
        name = view.camera.name
        self.keypoints[name] = keypoints
        self.trust.observe(keypoints, view)
        distances = residuals(keypoints, view)
        far = distances[_LIMB_ENDS].max(1) > OUTLIER_M
        trust = keypoints.confidence[_LIMB_ENDS].min(1)
        if depths is not None:
            far |= depths > _P.depth_outlier_m
            trust = np.maximum(trust, _P.least_trust) * view.camera.contains(keypoints.pixels[_LIMB_ENDS]).all(1)
        self._limb_rates += _P.gain * trust * (far - self._limb_rates)
        self._swap_rates[name] += _P.gain * (swapped - self._swap_rates[name])
        self._miss_rate *= 1 - _P.gain
        count = len(self._residuals)
        capped = np.minimum(distances[:count], _P.residual_cap_m)
        self._residuals += _P.residual_gain * keypoints.confidence[:count] * (capped - self._residuals)

    def vote_on_sides(self, *, swapped: bool) -> None:
        """With one view: limbs that the network has long had the other way round count as contradicted."""
        self._crossed_rate += _P.crossed_gain * (swapped - self._crossed_rate)
        if self._crossed_rate > _P.crossed_rate:
            self._limb_rates[:] = 1.0
            self._crossed_rate = 0.0

    def miss(self) -> None:
        """Count a crop that did not hold the person."""
        self._miss_rate += _P.gain * (1 - self._miss_rate)

    def check_trunk(self, emptiness: Sequence[Array]) -> None:
        """Count a miss if half of the views, and two at least, show background where the trunk should be."""
        if emptiness and 2 * sum(view[TRUNK].mean() > EMPTY for view in emptiness) >= max(len(emptiness), 3):
            self.miss()

    @property
    def disagreement(self) -> float:
        """The worst of the rates on the limbs and on the whole person."""
        return max(float(self._limb_rates.max()), self._miss_rate)

    @property
    def missing(self) -> bool:
        """Whether the last crop, or most of the last few, did not hold the person."""
        return self._miss_rate >= _P.gain

    @property
    def joint_errors(self) -> Array:
        """For each joint, the meters by which the network has lately disagreed, beyond its own scatter."""
        return _P.error_share * np.maximum(self._residuals - _P.usual_residual_m, 0)

    def review_is_due(self, time: float) -> bool:
        """Whether the whole body should be looked at afresh, from several views."""
        rates = sorted(self._swap_rates.values())
        swap_rate = rates[len(rates) // 2] if rates else 0.0  # that of half of the cameras
        mirrored = sum(rate >= _P.gain for rate in rates) >= max(_P.mirrored_views, len(rates) / 2)
        astray = self.trust.astray_m[_LIMB_ENDS].max() > _P.review_astray_m
        return (mirrored or astray or max(swap_rate, self.disagreement) > _P.review_rate) and self.reviews.due(time)

    def take_contradicted(self) -> list[int]:
        """The limbs that the network has lately contradicted. Their count starts again."""
        found = np.flatnonzero(self._limb_rates > _P.review_rate)
        self._limb_rates[found] = 0
        return found.tolist()

    def lost_limbs(self, time: float, emptiness: Array) -> list[int]:
        """The limbs to search for: those that the network contradicts, or where some view shows background."""
        suspect = (self._limb_rates > _P.search_rate) | (emptiness[_LIMB_BONES].max(1) > EMPTY)
        return [index for index in np.flatnonzero(suspect).tolist() if self.searches[index].due(time)]
