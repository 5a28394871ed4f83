"""Bundle adjustment: cameras, and the points or boards that they saw, fitted to all observations at once."""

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

# A change to a camera: its turn, its shift, its lens, and the seconds that are added to its times. Those of the lens
# are the logarithms of focal length and aspect, the principal point in focal lengths, and five coefficients.
POSE, LENS, TIME = slice(0, 6), slice(6, 15), 15
PARAMETERS = 16
_STEP = 1e-6
_UNSEEN = 30.0  # sigmas, for a point that is behind its camera


@dataclass(frozen=True)
class Observations:
    """Pixels at which points of rigid things were seen. Each attribute has a row for each.

    Attributes:
        camera: The camera's index.
        thing: The thing's index.
        local: Where the point is on the thing.
        pixels: Where it was seen.
        weights: One over the standard deviation of that.
        velocities: Pixels a second, for finding time offsets.
    """

    camera: Array
    thing: Array
    local: Array
    pixels: Array
    weights: Array
    velocities: Array | None = None


@dataclass(frozen=True)
class Bundle:
    """Cameras and things, and how they fit.

    Attributes:
        things: (m, 4, 4) `world_from_thing`.
        delays: The seconds to add to each camera's times.
        misses: Each observation's distance from its point's image, in pixels.
    """

    cameras: list[Camera]
    things: Array
    delays: Array
    misses: Array


def changed(camera: Camera, change: Array) -> Camera:
    """The camera after a change, which may end after the pose."""
    rotation = matrix_from_vector(change[:3]) @ camera.rotation
    pose = rigid(rotation, -rotation @ (camera.position + change[3:6]))
    if not change[LENS].any():
        return replace(camera, camera_from_world=pose)
    matrix, count = camera.matrix.copy(), 4 if camera.fisheye else 5
    matrix[[0, 1], [0, 1]] *= np.exp([change[6], change[6] + change[7]])
    matrix[:2, 2] += camera.focal * change[8:10]
    distortion = np.pad(camera.distortion, (0, max(count - len(camera.distortion), 0)))
    distortion[:count] += change[10 : 10 + count]
    return replace(camera, camera_from_world=pose, matrix=matrix, distortion=distortion)


class _Problem:
    def __init__(self, cameras: Sequence[Camera], spreads: Array, freedoms: Array, seen: Observations) -> None:
        self.cameras, self.seen, self.free = cameras, seen, spreads > 0
        self.rows = [np.flatnonzero(seen.camera == index) for index in range(len(cameras))]
        self.loose = np.arange(6) < freedoms[:, None]
        self.stiffness = np.concatenate([np.zeros(self.loose.sum()), spreads[self.free] ** -2.0])

    def points(self, things: Array) -> Array:
        own = things[self.seen.thing]
        return np.einsum("nij,nj->ni", own[:, :3, :3], self.seen.local) + own[:, :3, 3]

    def _gaps(self, index: int, change: Array, points: Array) -> Array:
        rows = self.rows[index]
        gaps = changed(self.cameras[index], change).project(points[rows]) - self.seen.pixels[rows]
        return gaps if self.seen.velocities is None else gaps + change[TIME] * self.seen.velocities[rows]

    def gaps(self, changes: Array, things: Array) -> Array:
        gaps, points = np.empty_like(self.seen.pixels), self.points(things)
        for index, rows in enumerate(self.rows):
            gaps[rows] = self._gaps(index, changes[index], points)
        return gaps

    def cost(self, changes: Array, gaps: Array) -> float:
        squares = np.nan_to_num((gaps**2).sum(1) * self.seen.weights**2, nan=_UNSEEN**2)
        return float(np.log1p(squares).sum() + self.stiffness[self.loose.sum() :] @ changes[self.free] ** 2)

    def jacobian(self, changes: Array, things: Array, gaps: Array, weights: Array) -> sparse.csr_matrix:
        """The things' columns come first, so that factoring in order eliminates them and leaves the cameras."""
        seen, points = self.seen, self.points(things)
        values = np.zeros((len(points), 2, 6 + PARAMETERS))
        for index, rows in enumerate(self.rows):
            for axis, step in enumerate(_STEP * np.eye(3)):
                values[rows, :, axis] = (self._gaps(index, changes[index], points + step) - gaps[rows]) / _STEP
            for slot in np.flatnonzero(self.free[index]):
                change = changes[index] + _STEP * (np.arange(PARAMETERS) == slot)
                values[rows, :, 6 + slot] = (self._gaps(index, change, points) - gaps[rows]) / _STEP
        values[:, :, 3:6] = np.cross((points - things[seen.thing, :3, 3])[:, None], values[:, :, :3])
        values = np.nan_to_num(values) * weights[:, None, None]
        thing_columns = np.cumsum(self.loose).reshape(self.loose.shape) - 1
        camera_columns = np.cumsum(self.free).reshape(self.free.shape) - 1 + self.loose.sum()
        columns = np.hstack([thing_columns[seen.thing], camera_columns[seen.camera]]).repeat(2, axis=0)
        used = np.hstack([self.loose[seen.thing], self.free[seen.camera]]).repeat(2, axis=0)
        entries = values.reshape(used.shape)[used], columns[used], np.append(0, np.cumsum(used.sum(1)))
        return sparse.csr_matrix(entries, shape=(len(used), len(self.stiffness)))

    def stepped(self, changes: Array, things: Array, step: Array) -> tuple[Array, Array]:
        motions, changes, things = np.zeros(self.loose.shape), changes.copy(), things.copy()
        motions[self.loose] = step[: self.loose.sum()]
        changes[self.free] += step[self.loose.sum() :]
        things[:, :3, 3] += motions[:, :3]
        things[:, :3, :3] = Rotation.from_rotvec(motions[:, 3:]).as_matrix() @ things[:, :3, :3]
        return changes, things


def adjust(
    cameras: Sequence[Camera], spreads: Array, things: Array, freedoms: Array, seen: Observations, steps: int = 50
) -> Bundle:
    """Minimize the Cauchy cost of the observations by Levenberg and Marquardt's method.

    Args:
        cameras: Where to start.
        spreads: (cameras, PARAMETERS) how far each may be expected to change: zero holds it, infinity frees it.
        things: (m, 4, 4) their poses at the start.
        freedoms: For each thing 0 if it is held, 3 if it is a point, 6 if it may also turn.
        seen: The observations.
        steps: The most iterations.
    """
    problem, changes, damping = _Problem(cameras, spreads, freedoms, seen), np.zeros(spreads.shape), 1e-4
    gaps = problem.gaps(changes, things)
    cost = problem.cost(changes, gaps)
    for _ in range(steps if len(problem.stiffness) else 0):
        weights = np.nan_to_num(seen.weights / np.sqrt(1 + (gaps**2).sum(1) * seen.weights**2))
        jacobian = problem.jacobian(changes, things, gaps, weights)
        normal = jacobian.T @ jacobian + sparse.diags(problem.stiffness)
        gradient = jacobian.T @ (np.nan_to_num(gaps) * weights[:, None]).ravel()
        gradient += problem.stiffness * np.append(np.zeros(problem.loose.sum()), changes[problem.free])
        before = cost
        while cost == before and damping < 1e4:
            damped = (normal + sparse.diags(damping * normal.diagonal() + 1e-6)).tocsc()
            step = splu(damped, "NATURAL", diag_pivot_thresh=0).solve(-gradient)
            trial = problem.stepped(changes, things, step)
            try:
                trial_gaps = problem.gaps(*trial)
            except CalibrationError:  # the step went so far that it left no camera
                trial_gaps = np.full_like(gaps, np.nan)
            if (trial_cost := problem.cost(trial[0], trial_gaps)) < cost:
                (changes, things), gaps, cost, damping = trial, trial_gaps, trial_cost, max(damping / 10, 1e-8)
            else:
                damping *= 10
        if before - cost < 1e-4 * cost:
            break
    fitted = [changed(camera, change) for camera, change in zip(cameras, changes, strict=True)]
    return Bundle(fitted, things, changes[:, TIME], np.nan_to_num(np.linalg.norm(gaps, axis=1), nan=np.inf))
