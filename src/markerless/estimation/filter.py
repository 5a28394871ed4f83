"""The iterated extended Kalman filter: how a body moves, and how measurements correct it."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from markerless.body import dimensions, skeleton
from markerless.body.kinematics import USED_COLUMNS, PosedBody, advance, step_between
from markerless.body.limbs import LIMBS
from markerless.body.skeleton import COORDINATE, POSE_SIZE
from markerless.estimation.belief import POSE, POSE_AND_SHAPE, SHAPE, SIZE, VELOCITY, Belief, invert
from markerless.estimation.measurements import Evidence, ImagePoints, JointConstraints
from markerless.runtime import Array, kernel

_ANGLES = slice(6, POSE_SIZE)
AGILITY = np.array([0.8] * 3 + [2.5] * 3 + [hinge.agility for hinge in skeleton.HINGES])
# Seconds in which an unseen motion dies down. A body keeps going, and a limb does not.
_MEMORY_S = np.array([1.0] * 3 + [0.5] * 3 + [0.25] * len(skeleton.HINGES))
_WANDER_S = 0.02  # a little of each kick moves the pose without showing in the velocity
_LIMIT_SIGMA = 0.02
_HABIT_S = 1.0  # the usual angles count as one measurement in this time
_REOPENED_SIGMA = 0.15
# The factor on agility: its least and most, how surprise and speed raise it, and the seconds in which it fades.
_CALM, _MOST_UNREST, _SURPRISE, _SPEED, _UNREST_S = 0.9, 4.0, 2.0, 1.0, 0.15


def _habits() -> Array:
    """The precision of the usual angles: each near its rest, and the spine bent as a whole."""
    precision = np.diag([hinge.spread**-2 for hinge in skeleton.HINGES])
    for motion in ("flexion", "lean_left", "turn_left"):
        together = np.zeros(POSE_SIZE)
        together[[COORDINATE[f"waist_{motion}"], COORDINATE[f"chest_{motion}"]]] = 1, -1
        precision += np.outer(together[_ANGLES], together[_ANGLES]) / 0.12**2
    return precision


def _neighbors() -> Array:
    """The matrix that averages over the root's position, over the rest of the trunk, and over each limb."""
    groups = np.array([0] * 3 + [1] * (POSE_SIZE - 3))
    for index, limb in enumerate(LIMBS):
        groups[limb.coordinates] = 2 + index
    same = groups[:, None] == groups
    return same / same.sum(1, keepdims=True)


_HABITS, _NEIGHBORS = _habits(), _neighbors()


def initial(time: float, pose: Array, shape: Array, shape_covariance: Array) -> Belief:
    """The belief in a person who was just found in about this pose."""
    mean, covariance = np.zeros(SIZE), np.zeros((SIZE, SIZE))
    mean[POSE], mean[SHAPE], covariance[SHAPE, SHAPE] = pose, shape, shape_covariance
    return reopened(Belief(time, mean, covariance), pose, POSE)


def reopened(belief: Belief, pose: Array, coordinates: slice) -> Belief:
    """The belief with some coordinates taken from `pose`, and all that was known of them forgotten."""
    mean, covariance = belief.mean.copy(), belief.covariance.copy()
    angles = np.arange(POSE_SIZE)[coordinates]
    speeds = angles + VELOCITY.start
    sigmas = np.array([0.1] * 3 + [0.3] * 3 + [min(hinge.spread, _REOPENED_SIGMA) for hinge in skeleton.HINGES])
    mean[angles], mean[speeds] = pose[angles], 0
    for indices, spread in ((angles, sigmas[angles]), (speeds, 0.6 * np.maximum(AGILITY[angles], 2))):
        covariance[indices], covariance[:, indices] = 0, 0
        covariance[indices, indices] = spread**2
    return Belief(belief.time, mean, covariance)


def observed(belief: Belief, pose: Array, sigmas: Array) -> Belief:
    """The belief after a direct measurement of those coordinates of the pose whose sigma is finite."""
    rows = np.flatnonzero(np.isfinite(sigmas))
    crossed = belief.covariance[rows]
    gain = np.linalg.solve(crossed[:, rows] + np.diag(sigmas[rows] ** 2), crossed).T
    mean = advance(belief.mean, gain @ step_between(belief.mean[POSE], pose)[rows])
    mean[_ANGLES] -= _excess(mean[_ANGLES])
    covariance = belief.covariance - gain @ crossed
    return Belief(belief.time, mean, (covariance + covariance.T) / 2)


def transition(matrix: Array, step: float) -> Array:
    """The motion model's matrix times `matrix`, for a step of so many seconds."""
    moved = matrix.copy()
    moved[VELOCITY] *= np.exp(-step / _MEMORY_S)[:, None]
    moved[POSE] += step * moved[VELOCITY]
    return moved


def predict(belief: Belief, time: float, process_noise_scale: Array, shape_drift: float) -> Belief:
    """The belief at a later time.

    Args:
        belief: The earlier one.
        time: The later time.
        process_noise_scale: For each coordinate of the pose, a factor on its usual agility.
        shape_drift: The variance that each dimension gains in a second, as a share of its prior's.
    """
    step = time - belief.time
    mean = belief.mean.copy()
    mean[VELOCITY] *= np.exp(-step / _MEMORY_S)
    mean[POSE] = advance(mean[POSE], step * mean[VELOCITY])
    covariance = transition(transition(belief.covariance, step).T, step)
    kick = (process_noise_scale * AGILITY) ** 2 * step
    poses, speeds, sizes = (np.arange(SIZE)[block] for block in (POSE, VELOCITY, SHAPE))
    covariance[speeds, speeds] += kick
    covariance[poses, speeds] += kick * step
    covariance[speeds, poses] += kick * step
    covariance[poses, poses] += kick * (step**2 + _WANDER_S**2)
    covariance[sizes, sizes] += shape_drift * step * dimensions.SPREAD**2
    return Belief(time, mean, covariance)


def adapt_process_noise(process_noise_scale: Array, predicted: Belief, corrected: Belief, step: float) -> Array:
    """The factors on agility for the next step, from how fast each coordinate moves and how much that changed."""
    speeds, changes = np.abs(corrected.mean[VELOCITY]), corrected.mean[VELOCITY] - predicted.mean[VELOCITY]
    wanted = _CALM**2 + _SURPRISE * changes**2 / (AGILITY**2 * max(step, 1e-3)) + (_SPEED * speeds / AGILITY) ** 2
    wanted = (wanted + _NEIGHBORS @ wanted) / 2
    fading = np.exp(-step / _UNREST_S)
    return np.minimum(
        np.sqrt(np.maximum(wanted, fading * process_noise_scale**2 + (1 - fading) * wanted)), _MOST_UNREST
    )


class Update:
    """One correction of a predicted belief, by Gauss-Newton steps with robust weights.

    Measurements may change between steps, as cues look again from a better pose. Each step
    weighs the present ones against the same prediction, so none is counted twice.

    Attributes:
        belief: The mean so far, with the prediction's covariance.
    """

    def __init__(self, predicted: Belief, elapsed: float) -> None:
        self.belief = predicted
        # All that is held so far, as a quadratic: its matrix, and its pull at a certain mean.
        self._held = predicted.information, np.zeros(SIZE), predicted.mean
        self._information = predicted.information
        self._habits = _HABITS * min(elapsed / _HABIT_S, 1.0)

    def _equations(self, measurements: Sequence[Evidence], patience: float) -> tuple[Array, Array]:
        information, pull, reference = self._held
        information, pull = information.copy(), pull + information @ step_between(self.belief.mean, reference)
        for found in measurements:
            if isinstance(found, JointConstraints):
                self._relate(found, information, pull)
            else:
                self._add(found, patience, information, pull)
        return information, pull

    def hold(self, measurements: Sequence[Evidence], patience: float) -> None:
        """Count measurements in all later steps as they are linearized and weighted now, which saves doing so again."""
        self._held = *self._equations(measurements, patience), self.belief.mean

    def step(self, measurements: Sequence[Evidence], patience: float = 0.0) -> float:
        """Take one step, and tell how far it moved the joint that it moved most.

        `patience`, from one down to zero, is how much of the measurements' slack counts.
        """
        before, mean = self.belief.posed_body.joints, self.belief.mean
        information, pull = self._equations(measurements, patience)
        angles = mean[_ANGLES]
        information[_ANGLES, _ANGLES] += self._habits
        pull[_ANGLES] += self._habits @ (skeleton.REST - angles)
        self._information = information

        step = _solve(information, pull)
        beyond = np.flatnonzero(np.abs(_excess(angles + step[_ANGLES])) > 2 * _LIMIT_SIGMA)
        if len(beyond):
            # Limits move the mean alone. In the covariance they would pin a joint to its stop.
            held, stops = information.copy(), np.clip(angles + step[_ANGLES], skeleton.LOWER, skeleton.UPPER)
            held[6 + beyond, 6 + beyond] += _LIMIT_SIGMA**-2
            pull[6 + beyond] += (stops - angles)[beyond] * _LIMIT_SIGMA**-2
            step = _solve(held, pull)
        mean = advance(mean, step)
        mean[_ANGLES] -= _excess(mean[_ANGLES])
        mean[SHAPE] = dimensions.plausible(mean[SHAPE])
        self.belief = Belief(self.belief.time, mean, self.belief.covariance)
        return float(((self.belief.posed_body.joints - before) ** 2).sum(1).max()) ** 0.5

    def _add(self, found: ImagePoints, patience: float, information: Array, pull: Array) -> None:
        if found.since:
            start, began = found.since
            lead = found.time - began
            posed_body = PosedBody(advance(start.pose, lead * self.belief.mean[VELOCITY]), start.shape)
        else:
            lead, posed_body = found.time - self.belief.time, self.belief.posed_body_at(found.time)
        weighing = found.shares, patience * found.slack, found.tail
        bearing = 0.0 if found.since else 1.0, float(lead), VELOCITY.start
        _accumulate(*found.linearize(posed_body), USED_COLUMNS, *weighing, *bearing, information, pull)

    def _relate(self, found: JointConstraints, information: Array, pull: Array) -> None:
        residuals, jacobian = found.linearize(self.belief.posed_body_at(found.time), self.belief.mean[VELOCITY])
        weighted = jacobian.T * (found.shares / (1 + residuals**2 / found.tail))
        block = VELOCITY if found.of_velocity else POSE if found.pose_only else POSE_AND_SHAPE
        information[block, block] += weighted @ jacobian
        pull[block] += weighted @ residuals

    def finish(self) -> Belief:
        """The corrected belief, with the covariance of the last step."""
        return Belief(self.belief.time, self.belief.mean, invert(self._information))


@kernel
def _accumulate(
    residuals: Array,
    jacobian: Array,
    groups: Array,
    used: Array,
    shares: Array,
    slack: Array,
    tail: float,
    on_figure: float,
    lead: float,
    velocity: int,
    information: Array,
    pull: Array,
) -> None:
    """Add J'WJ and J'Wr, with Cauchy weights that fall to a half at a squared residual of `tail`.

    The Jacobian bears on pose and shape with the factor `on_figure`, and its columns for the pose
    bear on the velocity, which starts at the index `velocity`, with the factor `lead`.
    """
    width, poses = used.shape[1], len(pull) - velocity
    hessian, gradient, values = np.zeros((width, width)), np.zeros(width), np.empty(width)
    for i in range(len(residuals)):
        weight = shares[i] / (1 + (residuals[i, 0] ** 2 + residuals[i, 1] ** 2) / (tail * (1 + slack[i])))
        for row in range(2):
            if abs(jacobian[i, row, 0]) + abs(jacobian[i, row, 1]) + abs(jacobian[i, row, 2]) > 0:
                for a in range(width):
                    values[a] = jacobian[i, row, a]
                    gradient[a] += weight * residuals[i, row] * values[a]
                for a in range(width):
                    scaled = weight * values[a]
                    if scaled != 0:
                        for b in range(width):
                            hessian[a, b] += scaled * values[b]
        if i + 1 < len(residuals) and groups[i + 1] == groups[i]:
            continue
        for a in range(width):
            p = used[groups[i], a]
            if p < 0:
                break
            pull[p] += on_figure * gradient[a]
            if p < poses:
                pull[velocity + p] += lead * gradient[a]
            for b in range(width):
                q = used[groups[i], b]
                if q < 0:
                    break
                information[p, q] += on_figure * hessian[a, b]
                if lead != 0 and p < poses:
                    information[velocity + p, q] += on_figure * lead * hessian[a, b]
                    information[q, velocity + p] += on_figure * lead * hessian[a, b]
                    if q < poses:
                        information[velocity + p, velocity + q] += lead * lead * hessian[a, b]
        hessian[:], gradient[:] = 0.0, 0.0


def _excess(angles: Array) -> Array:
    return angles - np.minimum(np.maximum(angles, skeleton.LOWER), skeleton.UPPER)


def _solve(information: Array, pull: Array) -> Array:
    _, step, failed = lapack.dposv(information.T, pull, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the normal equations are not positive definite")
    return step
