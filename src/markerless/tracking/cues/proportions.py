"""The cue that keeps a shape human while a depth camera measures it.

A fold of cloth, a cushion or a misplaced keypoint errs alike in every frame. The filter counts each frame anew, so
it would soon outweigh the prior that it began with. Here that prior recurs, as one measurement in `recurs_s`:

    r = L (0 - shape)        L'L = inv(the prior's covariance, with the size left free)
"""

from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions
from markerless.estimation.belief import SHAPE, Belief
from markerless.estimation.evidence import Evidence, Linearization
from markerless.tracking.cues.protocols import Query, Stage


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the scenes of a robot's camera and on two real RealSense clips."""

    recurs_s: float = 0.1
    free_size_sigma: float = 10.0


_P = _Parameters()
_WHITENING = np.linalg.inv(np.linalg.cholesky(dimensions.prior(1.0, _P.free_size_sigma)[1]))
_COLUMNS = np.arange(SHAPE.start, SHAPE.stop)[None]


@dataclass(frozen=True)
class ProportionCue:
    """For one frame set, `elapsed` seconds after the last. It is its own evidence."""

    elapsed: float
    stage = Stage.ONCE

    def measure(self, query: Query) -> list[Evidence]:
        """The usual proportions."""
        return [self]

    def linearize(self, belief: Belief) -> Linearization:
        """One measurement with a row for each dimension, and no outliers."""
        shape = belief.mean[SHAPE]
        rows = _WHITENING[None] / dimensions.scale_of(shape)
        weights = np.array([min(self.elapsed / _P.recurs_s, 1.0)])
        return Linearization(-rows @ shape, rows, _COLUMNS, np.zeros(1, int), weights, np.zeros(1), np.inf)
