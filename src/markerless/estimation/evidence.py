"""The one form in which the filter takes evidence: whitened residuals and their Jacobian at a state."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from markerless.estimation.belief import VELOCITY, Belief
from markerless.runtime import Array, kernel

ROBUST_SCALE = 4.0
"""The usual squared residual at which a measurement's weight is halved: that of two standard deviations."""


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
        """Add J'WJ and J'Wr to the normal equations of the whole state.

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
    width = columns.shape[1]
    pose_size = len(gradient) - velocity
    group_hessian = np.zeros((width, width))
    group_gradient = np.zeros(width)
    values = np.empty(width)
    for i in range(len(residuals)):
        squared = 0.0
        for row in range(residuals.shape[1]):
            squared += residuals[i, row] ** 2
        weight = weights[i] / (1 + squared / (robust_scale * (1 + gate_variances[i])))
        for row in range(residuals.shape[1]):
            used = False
            for a in range(width):
                values[a] = jacobian[i, row, a]
                used |= values[a] != 0
            if not used:
                continue
            for a in range(width):
                group_gradient[a] += weight * residuals[i, row] * values[a]
            for a in range(width):
                scaled = weight * values[a]
                if scaled != 0:
                    for b in range(width):
                        group_hessian[a, b] += scaled * values[b]
        if i + 1 < len(residuals) and groups[i + 1] == groups[i]:
            continue
        # The group ends here, so its sums go to their places in the state.
        for a in range(width):
            p = columns[groups[i], a]
            if p < 0:
                break
            gradient[p] += direct * group_gradient[a]
            if p < pose_size:
                gradient[velocity + p] += lead * group_gradient[a]
            for b in range(width):
                q = columns[groups[i], b]
                if q < 0:
                    break
                information[p, q] += direct * group_hessian[a, b]
                if lead != 0 and p < pose_size:
                    information[velocity + p, q] += direct * lead * group_hessian[a, b]
                    information[q, velocity + p] += direct * lead * group_hessian[a, b]
                    if q < pose_size:
                        information[velocity + p, velocity + q] += lead * lead * group_hessian[a, b]
        group_hessian[:] = 0.0
        group_gradient[:] = 0.0
