"""Keeps count of how the network contradicts a track, to know when it needs a fresh look."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from markerless.body import sites
from markerless.body.limbs import LIMBS
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array
from markerless.tracking.color_model import EMPTY, TRUNK
from markerless.tracking.cues.keypoints import LEAST_PRESENCE, MARKS, misses
from markerless.tracking.model_view import ModelView

FAR_M = 0.11
_DEEP_M, _GUESS = 0.2, 0.5
_ENDS = np.array([limb.joints[1:] for limb in LIMBS])
_GAIN = 0.35
_ALARM = 0.55
_REVIEW, _SEARCH = (0.2, 1.0), (0.06, 0.3)
_SUSPECT = 0.3
_CROSSED_GAIN, _CROSSED = 0.04, 0.7
_BONES = np.array([limb.parts[:2] for limb in LIMBS])


def confirms(keypoints: Keypoints, model_view: ModelView) -> bool:
    """Whether the network found this person, and not nobody or another."""
    sure = keypoints.confidence > 0.5
    if keypoints.presence < LEAST_PRESENCE or sure.sum() < 5:
        return False
    own = float(np.median(misses(keypoints, model_view)[sure]))
    theirs = (model_view.frame.camera.project(other.landmarks[MARKS]) - keypoints.pixels for other in model_view.others)
    # Two people in line look alike from there, so only a much better fit gives the answer to the other.
    taken = any(np.median(np.linalg.norm(gaps[sure], axis=1)) < 0.5 * own * model_view.scale for gaps in theirs)
    return own < 1.3 * FAR_M and not taken


class TrackHealth:
    """Running shares of recent crops that disagreed: on each limb, on the sides, on the whole person."""

    def __init__(self) -> None:
        self._limbs, self._absence, self._crossed = np.zeros(len(LIMBS)), 0.0, 0.0
        self._swaps: dict[str, float] = defaultdict(float)
        self._misses = np.zeros(len(sites.JOINTS))
        self.review, self.searches = Backoff(*_REVIEW), [Backoff(*_SEARCH) for _ in LIMBS]

    def hear(self, keypoints: Keypoints, model_view: ModelView, *, swapped: bool, depths: Array | None = None) -> None:
        """Count a crop that held the person. For a lone view, `depths` are its limbs' misses along the ray."""
        distances, confidence = misses(keypoints, model_view), keypoints.confidence
        far = distances[_ENDS].max(1) > FAR_M
        trust = confidence[_ENDS].min(1)
        if depths is not None:  # with no other view, even a guess at a hidden limb is the best there is
            far, trust = (
                far | (depths > _DEEP_M),
                np.maximum(trust, _GUESS) * model_view.frame.camera.contains(keypoints.pixels[_ENDS]).all(1),
            )
        self._limbs += _GAIN * trust * (far - self._limbs)
        self._swaps[model_view.frame.camera.name] += _GAIN * (swapped - self._swaps[model_view.frame.camera.name])
        self._absence *= 1 - _GAIN
        count = len(self._misses)
        self._misses += 0.2 * confidence[:count] * (np.minimum(distances[:count], 0.4) - self._misses)

    def vote_on_sides(self, *, swapped: bool) -> None:
        """For a lone view: limbs that the network has had the other way round for a second count as contradicted."""
        self._crossed += _CROSSED_GAIN * (swapped - self._crossed)
        if self._crossed > _CROSSED:
            self._limbs[:], self._crossed = 1.0, 0.0

    def miss(self) -> None:
        """Count a crop that did not."""
        self._absence += _GAIN * (1 - self._absence)

    def see(self, emptiness: Sequence[Array]) -> None:
        """Count it as a miss if half of the views show the room where the trunk should be."""
        if emptiness and 2 * sum(view[TRUNK].mean() > EMPTY for view in emptiness) >= max(len(emptiness), 3):
            self.miss()

    @property
    def level(self) -> float:
        """The worst of the shares."""
        return max(float(self._limbs.max()), self._absence)

    @property
    def missing(self) -> bool:
        """Whether the last crop, or most of the last few, did not hold the person."""
        return self._absence >= _GAIN

    @property
    def joints(self) -> Array:
        """For each joint, the meters by which the network has lately disagreed, beyond its own scatter."""
        return 0.6 * np.maximum(self._misses - 0.035, 0)

    def alarmed(self, time: float) -> bool:
        """Whether a fresh look at the whole body, from several views, is due."""
        swaps = sorted(self._swaps.values())[len(self._swaps) // 2] if self._swaps else 0.0  # of half of the cameras
        return max(swaps, self._absence, self._limbs.max()) > _ALARM and self.review.due(time)

    def contradicted(self) -> list[int]:
        """The limbs that the network has lately contradicted. Their count starts again."""
        found = np.flatnonzero(self._limbs > _ALARM)
        self._limbs[found] = 0
        return found.tolist()

    def lost_limbs(self, time: float, emptiness: Array) -> list[int]:
        """The limbs to search for: those that the network contradicts, or that some view shows in thin air."""
        suspect = (self._limbs > _SUSPECT) | (emptiness[_BONES].max(1) > EMPTY)
        return [index for index in np.flatnonzero(suspect).tolist() if self.searches[index].due(time)]


class Backoff:
    """Spaces out a costly remedy: each try that finds nothing to mend doubles the wait for the next."""

    def __init__(self, shortest: float, longest: float) -> None:
        self._shortest, self._longest, self._wait, self._until = shortest, longest, shortest, -math.inf

    def due(self, time: float) -> bool:
        """Whether the wait is over."""
        return time >= self._until

    def tried(self, time: float, *, helped: bool) -> None:
        """Note a try."""
        fresh = helped or time > self._until + self._longest
        self._wait = self._shortest if fresh else min(2 * self._wait, self._longest)
        self._until = time + self._wait
