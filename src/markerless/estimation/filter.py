"""The iterated extended Kalman filter (IEKF) on a person's pose, shape and velocity.

The prediction, by the model in `motion`, is

    x- = f(x)        P- = F P F' + Q

The update minimizes, by Gauss-Newton steps,

    (x - x-)' inv(P-) (x - x-)  +  sum_i rho(|r_i(x)|^2)  +  (q - q0)' H (q - q0)

where r_i are the whitened residuals of any `Evidence`, rho is Cauchy's loss, and the last term is a weak
prior toward the rest pose q0. Each step solves A dx = g, with

    A = inv(P-) + J'WJ + H        g = inv(P-) (x- - x) + J'Wr + H (q0 - q)

and the corrected covariance is P = inv(A). That this is the IEKF is shown by Bell and Cathey, "The Iterated
Kalman Filter Update as a Gauss-Newton Method". Sums and differences of states go through `advance` and
`step_between`, which compose the root's rotation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from markerless.body import dimensions, skeleton
from markerless.body.kinematics import advance, step_between
from markerless.body.skeleton import COORDINATE, POSE_SIZE
from markerless.estimation import motion
from markerless.estimation.belief import ANGLES, POSE, SHAPE, SIZE, VELOCITY, Belief
from markerless.estimation.cholesky import Cholesky
from markerless.estimation.evidence import Evidence
from markerless.runtime import Array


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the rendered scenes walk-turn, boxing, dance and bend-sit."""

    limit_sigma_rad: float = 0.02  # how hard a joint's limit is
    pose_prior_s: float = 1.0  # the rest pose counts as one measurement in this time
    spine_sigma_rad: float = 0.12  # how unlike the waist's and the chest's angles are
    # How far off a pose is that was just found.
    fresh_position_sigma_m: float = 0.1
    fresh_rotation_sigma_rad: float = 0.3
    fresh_angle_sigma_rad: float = 0.15
    fresh_speed_share: float = 0.6  # of the agility, which counts as `least_agility` or more
    least_agility: float = 2.0


_P = _Parameters()
_FRESH_POSE_SIGMAS = np.array(
    [_P.fresh_position_sigma_m] * 3
    + [_P.fresh_rotation_sigma_rad] * 3
    + [min(hinge.spread, _P.fresh_angle_sigma_rad) for hinge in skeleton.HINGES]
)
_FRESH_SPEED_SIGMAS = _P.fresh_speed_share * np.maximum(motion.AGILITY, _P.least_agility)


def _pose_prior() -> Array:
    """H: each angle is near its rest, and the spine bends as a whole."""
    precision = np.diag([hinge.spread**-2 for hinge in skeleton.HINGES])
    for bend in ("flexion", "lean_left", "turn_left"):
        difference = np.zeros(POSE_SIZE)
        difference[[COORDINATE[f"waist_{bend}"], COORDINATE[f"chest_{bend}"]]] = 1, -1
        precision += np.outer(difference[ANGLES], difference[ANGLES]) / _P.spine_sigma_rad**2
    return precision


_POSE_PRIOR = _pose_prior()
_IDENTITY = np.eye(SIZE)


def initial(time: float, pose: Array, shape: Array, shape_covariance: Array) -> Belief:
    """The belief in a person who was just found in about this pose."""
    mean = np.zeros(SIZE)
    mean[POSE] = pose
    mean[SHAPE] = shape
    covariance = np.zeros((SIZE, SIZE))
    covariance[SHAPE, SHAPE] = shape_covariance
    return reinitialized(Belief(time, mean, covariance), pose, POSE)


def reinitialized(belief: Belief, pose: Array, coordinates: slice) -> Belief:
    """The belief with some coordinates taken from `pose`, at rest, uncertain, and uncorrelated with the rest."""
    mean = belief.mean.copy()
    covariance = belief.covariance.copy()
    chosen = np.arange(POSE_SIZE)[coordinates]
    speeds = chosen + VELOCITY.start
    mean[chosen] = pose[chosen]
    mean[speeds] = 0
    for indices, sigmas in ((chosen, _FRESH_POSE_SIGMAS[chosen]), (speeds, _FRESH_SPEED_SIGMAS[chosen])):
        covariance[indices] = 0
        covariance[:, indices] = 0
        covariance[indices, indices] = sigmas**2
    return Belief(belief.time, mean, covariance)


def predict(belief: Belief, time: float, process_noise_scale: Array, shape_drift: float) -> Belief:
    """The belief at a later time. `motion.add_process_noise` explains the last two arguments."""
    step = time - belief.time
    mean = belief.mean.copy()
    mean[VELOCITY] *= motion.decay(step)
    mean[POSE] = advance(mean[POSE], step * mean[VELOCITY])
    covariance = motion.transition(motion.transition(belief.covariance, step).T, step)
    motion.add_process_noise(covariance, step, process_noise_scale, shape_drift)
    return Belief(time, mean, covariance)


def observed(belief: Belief, pose: Array, sigmas: Array) -> Belief:
    """The linear Kalman update for a direct measurement of those coordinates of the pose whose sigma is finite."""
    rows = np.flatnonzero(np.isfinite(sigmas))
    cross = belief.covariance[rows]
    gain = np.linalg.solve(cross[:, rows] + np.diag(sigmas[rows] ** 2), cross).T
    mean = advance(belief.mean, gain @ step_between(belief.mean[POSE], pose)[rows])
    mean[ANGLES] -= _beyond_limits(mean[ANGLES])
    covariance = belief.covariance - gain @ cross
    return Belief(belief.time, mean, (covariance + covariance.T) / 2)


class Update:
    """One correction of a prediction. The pose prior counts for `elapsed` seconds.

    Evidence may change between steps, as cues measure again from a better pose. Each step
    weighs the evidence that it is given against the same prediction, so none is counted twice.

    Attributes:
        belief: The mean so far, with the prediction's covariance.
    """

    def __init__(self, predicted: Belief, elapsed: float) -> None:
        self.belief = predicted
        # The prediction and all frozen evidence as one quadratic: its A, its g, and the state at which g holds.
        self._frozen = predicted.information, np.zeros(SIZE), predicted.mean
        self._factor: Cholesky | None = None
        self._pose_prior = _POSE_PRIOR * min(elapsed / _P.pose_prior_s, 1.0)

    def _normal_equations(self, evidence: Sequence[Evidence], gate: float) -> tuple[Array, Array]:
        """A and g at the present mean, without the pose prior. Of A, only the upper triangle holds."""
        information, gradient, state = self._frozen
        gradient = blas.dsymv(1.0, information.T, step_between(self.belief.mean, state), 1.0, gradient, lower=True)
        information = information.copy()
        for each in evidence:
            each.linearize(self.belief).add_to(information, gradient, gate)
        return information, gradient

    def freeze(self, evidence: Sequence[Evidence], gate: float) -> None:
        """Count evidence in all later steps as it is linearized and weighted now, which saves doing so again."""
        self._frozen = *self._normal_equations(evidence, gate), self.belief.mean

    def step(self, evidence: Sequence[Evidence], gate: float = 0.0) -> float:
        """Take one Gauss-Newton step, and return the most meters by which it moved a joint.

        `gate`, from one down to zero, is the share of the evidence's gate variances that widens its robust weights.
        """
        joints = self.belief.posed_body.joints
        angles = self.belief.mean[ANGLES]
        information, gradient = self._normal_equations(evidence, gate)
        information[ANGLES, ANGLES] += self._pose_prior
        gradient[ANGLES] += self._pose_prior @ (skeleton.REST - angles)
        self._factor = Cholesky(information)

        mean = advance(self.belief.mean, _solve_within_limits(self._factor, gradient, angles))
        mean[ANGLES] -= _beyond_limits(mean[ANGLES])
        mean[SHAPE] = dimensions.plausible(mean[SHAPE])
        self.belief = Belief(self.belief.time, mean, self.belief.covariance)
        return float(((self.belief.posed_body.joints - joints) ** 2).sum(1).max()) ** 0.5

    def finish(self) -> Belief:
        """The corrected belief, with the covariance of the last step."""
        return Belief(self.belief.time, self.belief.mean, self._factor.inverse()) if self._factor else self.belief


def _solve_within_limits(information: Cholesky, gradient: Array, angles: Array) -> Array:
    """The step, with a stiff spring on each hinge that it would take past a limit.

    A spring is a measurement of that angle, so it corrects the step as in a Kalman update, by the same factor.
    The springs move the mean alone. In the covariance they would pin a hinge to its limit.
    """
    step = information.solve(gradient)
    excess = _beyond_limits(angles + step[ANGLES])
    beyond = np.flatnonzero(np.abs(excess) > 2 * _P.limit_sigma_rad)
    if not len(beyond):
        return step
    rows = ANGLES.start + beyond
    cross = information.solve(_IDENTITY[rows].T)
    innovation = cross[rows] + _P.limit_sigma_rad**2 * _IDENTITY[: len(rows), : len(rows)]
    return step - cross @ Cholesky(innovation).solve(excess[beyond])


def _beyond_limits(angles: Array) -> Array:
    return angles - np.minimum(np.maximum(angles, skeleton.LOWER), skeleton.UPPER)
