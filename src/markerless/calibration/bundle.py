"""Bundle adjustment: cameras, and the targets that they saw, fitted to all observations at once.

A target is a rigid board or a single point. With r the reprojection residual of an observation, w one over its
standard deviation, and c the change to a camera's parameter, Levenberg-Marquardt minimizes

    sum of log(1 + w^2 |r|^2)  +  sum of (c / prior sigma)^2,

a Cauchy cost with Gaussian priors. See Triggs et al., "Bundle Adjustment: A Modern Synthesis". SciPy's
`least_squares` would apply the robust cost to the priors too, and to each pixel coordinate apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

from markerless.errors import CalibrationError
from markerless.geometry.camera import Camera
from markerless.geometry.rotations import matrix_from_vector, rigid
from markerless.runtime import Array


@dataclass(frozen=True)
class _Parameters:
    """The solver's settings. Chosen by trial."""

    difference_step: float = 1e-6  # of the forward differences, in each parameter's unit
    unseen_sigmas: float = 30.0  # the residual that is charged for a point behind its camera
    first_damping: float = 1e-4  # as a share of the normal matrix's diagonal
    least_damping: float = 1e-8
    most_damping: float = 1e4
    ridge: float = 1e-6  # keeps the normal matrix regular where nothing observes a parameter
    least_gain: float = 1e-4  # a step that saves a smaller share of the cost is the last


_P = _Parameters()

# The layout of a change to a camera.
POSE = slice(0, 6)  # a rotation vector, and a shift of the position in meters
LENS = slice(6, 15)  # log focal length, log aspect, the principal point in focal lengths, five distortion coefficients
TIME = 15  # the seconds that are added to its times
PARAMETERS = 16


@dataclass(frozen=True)
class Observations:
    """Pixels at which points of rigid targets were seen. Each attribute has a row for each.

    Attributes:
        camera: The camera's index.
        target: The target's index.
        local: Where the point is on the target.
        pixels: Where it was seen.
        weights: One over the standard deviation of that.
        velocities: Pixels a second, for finding time offsets.
    """

    camera: Array
    target: Array
    local: Array
    pixels: Array
    weights: Array
    velocities: Array | None = None


@dataclass(frozen=True)
class Bundle:
    """Cameras and targets, and how they fit.

    Attributes:
        targets: (m, 4, 4) `world_from_target`.
        delays: The seconds to add to each camera's times.
        errors: Each observation's reprojection error, in pixels.
    """

    cameras: list[Camera]
    targets: Array
    delays: Array
    errors: Array


def changed(camera: Camera, change: Array) -> Camera:
    """The camera after a change, which may hold only `POSE`. Distortion coefficients beyond the fifth are kept."""
    rotation = matrix_from_vector(change[:3]) @ camera.rotation
    pose = rigid(rotation, -rotation @ (camera.position + change[3:6]))
    if not change[LENS].any():
        return replace(camera, camera_from_world=pose)
    matrix = camera.matrix.copy()
    count = 4 if camera.fisheye else 5
    matrix[[0, 1], [0, 1]] *= np.exp([change[6], change[6] + change[7]])
    matrix[:2, 2] += camera.focal * change[8:10]
    distortion = np.pad(camera.distortion, (0, max(count - len(camera.distortion), 0)))
    distortion[:count] += change[10 : 10 + count]
    return replace(camera, camera_from_world=pose, matrix=matrix, distortion=distortion)


class _Problem:
    """The cost and its Jacobian. The unknowns are the targets' free coordinates, and then the cameras'."""

    def __init__(self, cameras: Sequence[Camera], prior_sigmas: Array, freedoms: Array, observed: Observations) -> None:
        self.cameras = cameras
        self.observed = observed
        self.free_cameras = prior_sigmas > 0
        self.rows = [np.flatnonzero(observed.camera == index) for index in range(len(cameras))]
        self.free_targets = np.arange(6) < freedoms[:, None]
        self.prior_precision = np.concatenate(
            [np.zeros(self.free_targets.sum()), prior_sigmas[self.free_cameras] ** -2.0]
        )

    def points(self, targets: Array) -> Array:
        own = targets[self.observed.target]
        return np.einsum("nij,nj->ni", own[:, :3, :3], self.observed.local) + own[:, :3, 3]

    def _camera_residuals(self, index: int, change: Array, points: Array) -> Array:
        rows = self.rows[index]
        residuals = changed(self.cameras[index], change).project(points[rows]) - self.observed.pixels[rows]
        velocities = self.observed.velocities
        return residuals if velocities is None else residuals + change[TIME] * velocities[rows]

    def residuals(self, changes: Array, targets: Array) -> Array:
        residuals = np.empty_like(self.observed.pixels)
        points = self.points(targets)
        for index, rows in enumerate(self.rows):
            residuals[rows] = self._camera_residuals(index, changes[index], points)
        return residuals

    def cost(self, changes: Array, residuals: Array) -> float:
        squares = np.nan_to_num((residuals**2).sum(1) * self.observed.weights**2, nan=_P.unseen_sigmas**2)
        return float(
            np.log1p(squares).sum() + self.prior_precision[self.free_targets.sum() :] @ changes[self.free_cameras] ** 2
        )

    def jacobian(self, changes: Array, targets: Array, residuals: Array, weights: Array) -> sparse.csr_matrix:
        """The weighted Jacobian, by forward differences.

        The targets' columns come first, so that factoring in order eliminates them, as a Schur complement would.
        """
        observed = self.observed
        points = self.points(targets)
        values = np.zeros((len(points), 2, 6 + PARAMETERS))
        for index, rows in enumerate(self.rows):
            for axis, step in enumerate(_P.difference_step * np.eye(3)):
                stepped = self._camera_residuals(index, changes[index], points + step)
                values[rows, :, axis] = (stepped - residuals[rows]) / _P.difference_step
            for slot in np.flatnonzero(self.free_cameras[index]):
                change = changes[index] + _P.difference_step * (np.arange(PARAMETERS) == slot)
                stepped = self._camera_residuals(index, change, points)
                values[rows, :, 6 + slot] = (stepped - residuals[rows]) / _P.difference_step
        values[:, :, 3:6] = np.cross((points - targets[observed.target, :3, 3])[:, None], values[:, :, :3])
        values = np.nan_to_num(values) * weights[:, None, None]
        target_columns = np.cumsum(self.free_targets).reshape(self.free_targets.shape) - 1
        camera_columns = np.cumsum(self.free_cameras).reshape(self.free_cameras.shape) - 1 + self.free_targets.sum()
        columns = np.hstack([target_columns[observed.target], camera_columns[observed.camera]]).repeat(2, axis=0)
        used = np.hstack([self.free_targets[observed.target], self.free_cameras[observed.camera]]).repeat(2, axis=0)
        entries = values.reshape(used.shape)[used], columns[used], np.append(0, np.cumsum(used.sum(1)))
        return sparse.csr_matrix(entries, shape=(len(used), len(self.prior_precision)))

    def stepped(self, changes: Array, targets: Array, step: Array) -> tuple[Array, Array]:
        motions = np.zeros(self.free_targets.shape)
        changes = changes.copy()
        targets = targets.copy()
        motions[self.free_targets] = step[: self.free_targets.sum()]
        changes[self.free_cameras] += step[self.free_targets.sum() :]
        targets[:, :3, 3] += motions[:, :3]
        targets[:, :3, :3] = Rotation.from_rotvec(motions[:, 3:]).as_matrix() @ targets[:, :3, :3]
        return changes, targets


def adjust(
    cameras: Sequence[Camera],
    prior_sigmas: Array,
    targets: Array,
    freedoms: Array,
    observed: Observations,
    steps: int = 50,
) -> Bundle:
    """Fit cameras and targets to the observations.

    Args:
        cameras: Where to start.
        prior_sigmas: (cameras, PARAMETERS) how far each is expected to change: zero holds it, infinity frees it.
        targets: (m, 4, 4) their poses at the start.
        freedoms: For each target 0 if it is held, 3 if it is a point, 6 if it may also rotate.
        observed: The observations.
        steps: The most iterations.
    """
    problem = _Problem(cameras, prior_sigmas, freedoms, observed)
    changes = np.zeros(prior_sigmas.shape)
    damping = _P.first_damping
    residuals = problem.residuals(changes, targets)
    cost = problem.cost(changes, residuals)
    for _ in range(steps if len(problem.prior_precision) else 0):
        weights = np.nan_to_num(observed.weights / np.sqrt(1 + (residuals**2).sum(1) * observed.weights**2))
        jacobian = problem.jacobian(changes, targets, residuals, weights)
        normal = jacobian.T @ jacobian + sparse.diags(problem.prior_precision)
        gradient = jacobian.T @ (np.nan_to_num(residuals) * weights[:, None]).ravel()
        gradient += problem.prior_precision * np.append(
            np.zeros(problem.free_targets.sum()), changes[problem.free_cameras]
        )
        before = cost
        while cost == before and damping < _P.most_damping:
            damped = (normal + sparse.diags(damping * normal.diagonal() + _P.ridge)).tocsc()
            step = splu(damped, "NATURAL", diag_pivot_thresh=0).solve(-gradient)
            trial = problem.stepped(changes, targets, step)
            try:
                trial_residuals = problem.residuals(*trial)
            except CalibrationError:  # the step made an invalid camera
                trial_residuals = np.full_like(residuals, np.nan)
            if (trial_cost := problem.cost(trial[0], trial_residuals)) < cost:
                (changes, targets) = trial
                residuals = trial_residuals
                cost = trial_cost
                damping = max(damping / 10, _P.least_damping)
            else:
                damping *= 10
        if before - cost < _P.least_gain * cost:
            break
    fitted = [changed(camera, change) for camera, change in zip(cameras, changes, strict=True)]
    return Bundle(fitted, targets, changes[:, TIME], np.nan_to_num(np.linalg.norm(residuals, axis=1), nan=np.inf))
