"""Emission models: the cost of a tick under a state. It is about a negative log likelihood, and never negative."""

from dataclasses import dataclass

import numpy as np

from markerless.runtime import Array, kernel

_QUANTIZATION_WEIGHT = 2  # chosen on UTD-MHAD's odd subjects; stored models depend on it


@kernel
def _distances(features: Array, centers: Array, weights: Array, squared: bool) -> Array:
    found = np.empty((len(features), len(centers)))
    for tick in range(len(features)):
        for state in range(len(centers)):
            total = 0.0
            for k in range(centers.shape[1]):
                difference = abs(features[tick, k] - centers[state, k])
                total += weights[state, k] * (difference * difference if squared else difference)
            found[tick, state] = total
    return found


def distances(features: Array, centers: Array, weights: Array | None = None, *, squared: bool = False) -> Array:
    """(ticks, states): sums of absolute or squared differences. SciPy's `cdist` takes no weights for each state."""
    return _distances(features, centers, np.ones_like(centers) if weights is None else weights, squared)


@dataclass(frozen=True, eq=False)
class WeightedL1:
    """Each state is a tick of a reference pattern: d = sum_k weight_k |x_k - center_k| + offset.

    This is equation 3.16 of Gavrila's thesis, with weights. The offset is like a density's normalizer: without it
    the most tolerant pattern would always win.
    """

    centers: Array
    weights: Array
    offsets: Array

    def costs(self, features: Array) -> Array:
        """(ticks, states)."""
        return distances(features, self.centers, self.weights) + self.offsets


@dataclass(frozen=True, eq=False)
class DiagonalGaussians(WeightedL1):
    """Each state is a normal distribution: d = sum_k weight_k (x_k - center_k)^2 + offset.

    A weight is 1 / (2 variance). The offset is half the sum of the log variances, less the least of any state.
    """

    def costs(self, features: Array) -> Array:
        """(ticks, states)."""
        return distances(features, self.centers, self.weights, squared=True) + self.offsets


@dataclass(frozen=True, eq=False)
class SymbolTable:
    """Vector quantization to the nearest of the `centers`, c: d = table[state, c] + 2 |x - c|^2.

    The table holds -log P(c | state). The quantization error favors no label, but rejects what is unlike all examples.
    """

    centers: Array
    table: Array

    def costs(self, features: Array) -> Array:
        """(ticks, states)."""
        squares = distances(features, self.centers, squared=True)
        return self.table.T[squares.argmin(1)] + _QUANTIZATION_WEIGHT * squares.min(1, keepdims=True)


Emissions = WeightedL1 | DiagonalGaussians | SymbolTable
