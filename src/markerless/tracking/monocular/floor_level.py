"""How far the floor lies below the world's zero, as far as one color camera can tell.

A robot's `odom` is often at its axle. From a camera at the height h over that zero, somebody of the size s on a
floor d below it looks just like somebody of the size s h / (h + d) who stands on the zero. So each newcomer's
apparent size a weighs the levels by how usual the size is that each implies:

    p(d | a)  ~  p(d) k p_size(k a)        k = (h + d) / h

The estimate is the median, which is the zero itself until that is less likely than not. A calibration's zero is
not moved, since a first look is wrong more often than it is; there the evidence only widens the error.
"""

from dataclasses import dataclass

import numpy as np

from markerless.geometry.camera import Camera, Known
from markerless.runtime import Array
from markerless.tracking.floor import Floor


@dataclass(frozen=True)
class _Parameters:
    """Sizes are multiples of the typical one, 1.72 m. The priors are judgments, but for the statures."""

    # The probability that the zero is the floor: a calibration is made on it, and TF's often is not.
    calibrated_zero_is_floor: float = 0.95
    tf_zero_is_floor: float = 0.6
    axle_m: float = 0.12  # or else how far above it the zero is
    axle_sigma_m: float = 0.07
    # Adults of both sexes are 1.70 m tall, with a deviation of 0.10 m.
    adult_size: float = 0.99
    adult_sigma: float = 0.058
    child_density: float = 0.08  # a twentieth of people, spread over the sizes below
    look_sigma: float = 0.03  # of a size at the first look
    given_share: float = 0.9  # of people have the size that the user gave


_P = _Parameters()
_DROPS_M = np.linspace(0.0, 0.36, 37)


def _gaussian(values: Array, mean: float, sigma: float) -> Array:
    return np.exp(-0.5 * ((values - mean) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))


class FloorLevel:
    """The evidence of all newcomers so far."""

    def __init__(self) -> None:
        self._log_likelihoods = np.zeros(len(_DROPS_M))
        self._count = 0

    def observe(self, size: float, camera_height: float, given: float | None) -> None:
        """Count somebody who has this size if they stand on the zero. `given` is the size that the user expects."""
        factors = 1 + _DROPS_M / camera_height
        density = _gaussian(factors * size, _P.adult_size, np.hypot(_P.adult_sigma, _P.look_sigma)) + _P.child_density
        if given:
            density += _P.given_share * (_gaussian(factors * size, given, _P.look_sigma) - density)
        self._log_likelihoods += np.log(factors * density)
        self._count += 1

    def floor(self, camera: Camera, up: Array) -> Floor:
        """The estimate, with its root mean square error."""
        zero = _P.tf_zero_is_floor if Known.MOTION in camera.known else _P.calibrated_zero_is_floor
        weights = _gaussian(_DROPS_M, _P.axle_m, _P.axle_sigma_m)
        weights *= (1 - zero) / weights.sum()
        weights[0] += zero
        # The same people come again and again, so n of them count as the root of n.
        weights *= np.exp((self._log_likelihoods - self._log_likelihoods.max()) / max(self._count, 1) ** 0.5)
        weights /= weights.sum()
        drop = float(_DROPS_M[np.searchsorted(weights.cumsum(), 0.5)]) if Known.MOTION in camera.known else 0.0
        return Floor(up, 0.0 - drop, sure=True, level_sigma=float(weights @ (_DROPS_M - drop) ** 2) ** 0.5)
