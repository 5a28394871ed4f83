"""Keeps count of how the network contradicts a track, to know when it needs a fresh look."""

import math

import numpy as np

from markerless.body import sites
from markerless.body.limbs import LIMBS
from markerless.runtime import Array
from markerless.tracking.cues.keypoints import LEAST_PRESENCE, misses
from markerless.tracking.sight import Sight
from markerless.vision.keypoints import Keypoints

FAR_M = 0.11
_ENDS = np.array([limb.joints[1:] for limb in LIMBS])
_GAIN = 0.35
_ALARM = 0.55
_PATIENCE_S = 0.2, 2.0


def confirms(keypoints: Keypoints, sight: Sight) -> bool:
    """Whether the network found this person, and not nobody or another."""
    sure = keypoints.confidence > 0.5
    if keypoints.presence < LEAST_PRESENCE or sure.sum() < 5:
        return False
    return float(np.median(misses(keypoints, sight)[sure])) < 1.3 * FAR_M


class Doubt:
    """Running shares of recent crops that disagreed: on each limb, on the sides, on the whole person."""

    def __init__(self) -> None:
        self._limbs, self._mirror, self._absence = np.zeros(len(LIMBS)), 0.0, 0.0
        self._misses = np.zeros(len(sites.JOINTS))
        self._quiet_until, self._pause = -math.inf, _PATIENCE_S[0]

    def hear(self, keypoints: Keypoints, sight: Sight, *, swapped: bool) -> None:
        """Count a crop that held the person."""
        distances, confidence = misses(keypoints, sight), keypoints.confidence
        far = distances[_ENDS].max(1) > FAR_M
        self._limbs += _GAIN * confidence[_ENDS].min(1) * (far - self._limbs)
        self._mirror += _GAIN * (swapped - self._mirror)
        self._absence *= 1 - _GAIN
        count = len(self._misses)
        self._misses += 0.2 * confidence[:count] * (np.minimum(distances[:count], 0.4) - self._misses)

    def miss(self) -> None:
        """Count a crop that did not."""
        self._absence += _GAIN * (1 - self._absence)

    @property
    def level(self) -> float:
        """The worst of the shares."""
        return max(float(self._limbs.max()), self._mirror, self._absence)

    @property
    def joints(self) -> Array:
        """For each joint, the meters by which the network has lately disagreed, beyond its own scatter."""
        return 0.6 * np.maximum(self._misses - 0.035, 0)

    def alarmed(self, time: float) -> bool:
        """Whether a fresh look is due."""
        return self.level > _ALARM and time >= self._quiet_until

    def reviewed(self, time: float, *, changed: bool) -> None:
        """Note a fresh look. Each one that finds nothing to mend doubles the wait for the next."""
        self._pause = (
            _PATIENCE_S[0] if changed or time > self._quiet_until + 1 else min(2 * self._pause, _PATIENCE_S[1])
        )
        self._quiet_until = time + self._pause
        self._limbs *= 0.5
        self._mirror *= 0.5
