"""The cue that keeps a shape human while a depth camera measures it.

A fold of cloth, a cushion or a misplaced keypoint errs alike in every frame. The filter counts each frame anew, so
it would soon outweigh the prior that it began with. Here that prior recurs, as one measurement in `recurs_s`:

    r = L (0 - shape)        L'L = inv(the prior's covariance, with the size left free)
    r = (adult stature - stature) / sigma

The second is robust, so a child hardly feels it. It decides where the legs are hidden or bent toward the camera.
"""

from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions
from markerless.estimation.belief import SHAPE, Belief
from markerless.estimation.evidence import ROBUST_SCALE, Evidence, Linearization
from markerless.runtime import Array
from markerless.tracking.cues.protocols import Query, Stage


@dataclass(frozen=True)
class _Parameters:
    """The time was chosen by trial on the scenes of a robot's camera and on two real RealSense clips."""

    recurs_s: float = 0.1
    free_size_sigma: float = 10.0
    adult_m: float = 1.70  # of both sexes
    adult_sigma_m: float = 0.1


_P = _Parameters()
_WHITENING = np.linalg.inv(np.linalg.cholesky(dimensions.prior(1.0, _P.free_size_sigma)[1]))
_STATURE = np.array([[dimensions.height(axis) for axis in np.eye(dimensions.COUNT)]])
_COLUMNS = np.arange(SHAPE.start, SHAPE.stop)[None]


@dataclass(eq=False)
class _OfShape:
    """One measurement of several rows: r = target - rows shape."""

    rows: Array
    target: float
    weight: float
    robust_scale: float

    def linearize(self, belief: Belief) -> Linearization:
        residuals = self.target - self.rows @ belief.mean[SHAPE]
        robust = np.array([self.weight]), np.zeros(1), self.robust_scale
        return Linearization(residuals[None], self.rows[None], _COLUMNS, np.zeros(1, int), *robust)


@dataclass(frozen=True)
class ProportionCue:
    """For one frame set, `elapsed` seconds after the last."""

    elapsed: float
    stage = Stage.ONCE

    def measure(self, query: Query) -> list[Evidence]:
        """The usual proportions, and the usual stature."""
        weight = min(self.elapsed / _P.recurs_s, 1.0)
        size = dimensions.scale_of(query.belief.mean[SHAPE])
        return [
            _OfShape(_WHITENING / size, 0.0, weight, np.inf),
            _OfShape(_STATURE / _P.adult_sigma_m, _P.adult_m / _P.adult_sigma_m, weight, ROBUST_SCALE),
        ]
