"""What a model's states expect to see. A cost is about a negative log likelihood, and is never negative."""

from dataclasses import dataclass

import numpy as np

from markerless.runtime import Array, kernel


@kernel
def _distances(features: Array, centers: Array, weights: Array, squared: bool) -> Array:
    found = np.empty((len(features), len(centers)))
    for tick in range(len(features)):
        for state in range(len(centers)):
            total = 0.0
            for k in range(centers.shape[1]):
                gap = abs(features[tick, k] - centers[state, k])
                total += weights[state, k] * (gap * gap if squared else gap)
            found[tick, state] = total
    return found


def distances(features: Array, centers: Array, weights: Array | None = None, *, squared: bool = False) -> Array:
    """(ticks, states): weighted sums of absolute or squared differences."""
    return _distances(features, centers, np.ones_like(centers) if weights is None else weights, squared)


@dataclass(frozen=True, eq=False)
class Deviations:
    """Each state is a tick of a reference pattern, compared in the weighted L1 norm.

    The offset charges a state for its tolerance, or the loosest pattern would win all.
    """

    centers: Array
    weights: Array
    offsets: Array

    def costs(self, features: Array) -> Array:
        """(ticks, states)."""
        return distances(features, self.centers, self.weights) + self.offsets


@dataclass(frozen=True, eq=False)
class Gaussians(Deviations):
    """Each state is a normal distribution with a diagonal covariance; a weight is one over twice a variance."""

    def costs(self, features: Array) -> Array:
        """(ticks, states)."""
        return distances(features, self.centers, self.weights, squared=True) + self.offsets


@dataclass(frozen=True, eq=False)
class Symbols:
    """Features are quantized to the nearest of the `centers`, and `table` has each state's cost for each.

    Twice the squared distance from that center is added for all states alike. It favors no label,
    and shows what is new.
    """

    centers: Array
    table: Array

    def costs(self, features: Array) -> Array:
        """(ticks, states)."""
        gaps = distances(features, self.centers, squared=True)
        return self.table.T[gaps.argmin(1)] + 2 * gaps.min(1, keepdims=True)


Outputs = Deviations | Gaussians | Symbols
