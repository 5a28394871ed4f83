"""The one form in which the filter takes evidence: whitened residuals and their Jacobian at a state."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from markerless.estimation.belief import VELOCITY, Belief
from markerless.runtime import Array, inlined, kernel

ROBUST_SCALE = 4.0
"""The usual squared residual at which a measurement's weight is halved: that of two standard deviations."""

_BATCH = 4  # rows; `_add_products` is written out for so many


@dataclass(eq=False)
class Linearization:
    """n measurements z = h(q, s) + noise, of k rows each, linearized at a state.

    The pose q in h is `direct` times the state's pose, plus `lead` times its velocity. So (1, 0) measures
    the present pose, (1, dt) the pose dt later, (0, dt) a displacement over dt, and (0, 1) a velocity.

    Attributes:
        residuals: (n, k) z - h, in standard deviations of the noise.
        jacobian: (n, k, width) the derivatives of h, in the same units.
        columns: (groups, width) which coordinate of pose and shape each derivative is by; padded with -1.
        groups: (n,) each measurement's row of `columns`. Sorted groups are summed fastest.
        weights: (n,) how much of an independent measurement each is: less than one where neighbors share an error.
        gate_variances: (n,) the variance of the prediction, in the same units. It widens the robust
            weight in the first iterations, so that a true measurement is not refused before the fit comes near it.
        robust_scale: The squared residual at which a measurement's weight is halved.
    """

    residuals: Array
    jacobian: Array
    columns: Array
    groups: Array
    weights: Array
    gate_variances: Array
    robust_scale: float = ROBUST_SCALE
    direct: float = 1.0
    lead: float = 0.0

    @classmethod
    def dense(
        cls, residuals: Array, jacobian: Array, weights: Array | float = 1.0, gate_variances: Array | float = 0.0
    ) -> "Linearization":
        """For a Jacobian whose columns are the pose's and then, if it is that wide, the shape's."""
        count, _, width = jacobian.shape
        return cls(
            np.ascontiguousarray(residuals, float),
            np.ascontiguousarray(jacobian, float),
            columns=np.arange(width)[None],
            groups=np.zeros(count, int),
            weights=weights * np.ones(count),
            gate_variances=gate_variances * np.ones(count),
        )

    def add_to(self, information: Array, gradient: Array, gate: float) -> None:
        """Add J'WJ and J'Wr to the normal equations of the whole state; the former to the upper triangle alone.

        W holds Cauchy weights, w = weight / (1 + |r|^2 / (robust_scale (1 + gate * gate_variance))).
        """
        sparse = self.residuals, self.jacobian, self.groups, self.columns
        robust = self.weights, gate * self.gate_variances, float(self.robust_scale)
        _accumulate(*sparse, *robust, float(self.direct), float(self.lead), VELOCITY.start, information, gradient)


class Evidence(Protocol):
    """Anything that was measured of one person."""

    def linearize(self, belief: Belief) -> Linearization:
        """The measurements against the belief's mean."""


@kernel
def _accumulate(
    residuals: Array,
    jacobian: Array,
    groups: Array,
    columns: Array,
    weights: Array,
    gate_variances: Array,
    robust_scale: float,
    direct: float,
    lead: float,
    velocity: int,
    information: Array,
    gradient: Array,
) -> None:
    """`Linearization.add_to`. The state's velocity starts at the index `velocity`."""
    count, rows, width = jacobian.shape
    # A group's rows [J r], each times the root of its weight. They are multiplied a few at a time.
    batch = np.empty((_BATCH, width + 1))
    sums = np.zeros((width + 1, width + 1))
    filled = used = 0
    for i in range(count):
        indices = columns[groups[i]]
        if not i or groups[i] != groups[i - 1]:
            used = _count_used(indices)
        squared = 0.0
        for row in range(rows):
            squared += residuals[i, row] ** 2
        root = math.sqrt(weights[i] / (1 + squared / (robust_scale * (1 + gate_variances[i]))))
        for row in range(rows):
            magnitude = 0.0
            for a in range(used):
                batch[filled, a] = root * jacobian[i, row, a]
                magnitude += abs(batch[filled, a])
            batch[filled, used] = root * residuals[i, row]
            filled += magnitude != 0
            if filled == _BATCH:
                _add_products(batch, filled, used, sums)
                filled = 0
        if i + 1 == count or groups[i + 1] != groups[i]:
            if filled:
                _add_products(batch, filled, used, sums)
                filled = 0
            _scatter(sums, indices, used, direct, lead, velocity, information, gradient)


@inlined
def _count_used(indices: Array) -> int:
    used = 0
    while used < len(indices) and indices[used] >= 0:
        used += 1
    return used


@inlined
def _add_products(batch: Array, filled: int, used: int, sums: Array) -> None:
    """Add the upper triangle of B'B, for the first `filled` rows B of the batch."""
    for row in range(filled, _BATCH):
        for a in range(used + 1):
            batch[row, a] = 0.0
    for a in range(used):
        w, x, y, z = batch[0, a], batch[1, a], batch[2, a], batch[3, a]
        for b in range(np.uint64(a), np.uint64(used + 1)):  # unsigned indices let the loop vectorize
            sums[a, b] += w * batch[0, b] + x * batch[1, b] + y * batch[2, b] + z * batch[3, b]


@inlined
def _scatter(
    sums: Array,
    indices: Array,
    used: int,
    direct: float,
    lead: float,
    velocity: int,
    information: Array,
    gradient: Array,
) -> None:
    """Move a group's sums to their places in the state, and leave zeros."""
    pose_size = len(gradient) - velocity
    for a in range(used):
        p = indices[a]
        gradient[p] += direct * sums[a, used]
        if p < pose_size:
            gradient[velocity + p] += lead * sums[a, used]
        sums[a, used] = 0.0
        for b in range(a, used):
            low, high = np.uint64(min(p, indices[b])), np.uint64(max(p, indices[b]))
            value = sums[a, b]
            sums[a, b] = 0.0
            information[low, high] += direct * value
            if lead != 0 and low < pose_size:
                start = np.uint64(velocity)
                information[high, start + low] += direct * lead * value
                if high < pose_size:
                    information[start + low, start + high] += lead * lead * value
                    if a != b:
                        information[low, start + high] += direct * lead * value
