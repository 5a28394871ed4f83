"""An extended Kalman filter for motion, structure and focal length.

After Azarbayejani and Pentland, "Recursive Estimation of Motion, Structure, and Focal Length", PAMI 17(6), 1995, as
Gavrila 1996 gives it in section 5.2, whose equation numbers are used here.

Axes are the camera's. The origin lies on an image plane that passes through the head where it started, so coordinates
in that plane are meters at the head, whatever the focal length. beta is one over the plane's distance from the camera.

The state (5.4) is the pose (t_x, t_y, t_z beta, w), beta, the anchors' poses, and a depth alpha for each feature.
w is a rotation vector about the camera's axes, which is folded into a matrix R after each update. A point p of the
head is seen at (5.1, 5.3)

    h(p) = ((R p)_xy + t_xy) / (1 + t_z beta + beta (R p)_z)

The original has all its features from the first frame. Here a feature may be added later, with an *anchor*: a copy
(R', t') of the pose at that time, which stays in the state and is corrected with the rest. A feature that was then
seen at u lies on the ray (5.2)

    p = R'^T (u (1 + t'_z beta + beta alpha) - t'_xy, alpha)

The motion model is a random walk, P <- P + Q. The update is iterated: with H the Jacobian of h at the iterate x_i, and
N the covariance of the measurements z,

    K = P H^T (H P H^T + N)^-1,    x_i+1 = x_0 + K (z - h(x_i) + H (x_i - x_0)),    and at last P <- (I - K H) P
"""

from dataclasses import dataclass

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from markerless.geometry.rotations import matrix_from_vector, rigid
from markerless.runtime import Array

_BETA = 6  # its index in the state, after the pose
_FIRST_ANCHOR = 7
_MIN_RELATIVE_DEPTH = 1e-3  # keeps a point at or behind the camera finite
_CROSS = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


@dataclass(frozen=True)
class _HeadFilterParameters:
    """All chosen by trial."""

    beta_range: tuple[float, float] = (0.15, 3.0)  # as multiples of its first value
    max_iterations: int = 4  # of the update
    depth_tolerance_m: float = 0.0005  # the RMS change of the depths that ends them
    fit_iterations: int = 5  # of the robust fit of a pose
    fit_tolerance: float = 0.002  # meters or radians: the step that ends them
    fit_damping: tuple[float, ...] = (1e2, 1e2, 1e2, 10, 10, 10)  # 1/m^2 and 1/rad^2
    cauchy_scale: float = 2.5  # sigmas; the median residual takes its place if that is larger


_PARAMS = _HeadFilterParameters()


def _skew(vectors: Array) -> Array:
    """(n, 3, 3): the matrices of the cross products with n vectors."""
    return (vectors @ _CROSS).reshape(-1, 3, 3)


@dataclass(frozen=True, eq=False)
class HeadPose:
    """A pose in the filter's form: the matrix R, and the translation (t_x, t_y, t_z beta)."""

    rotation: Array
    translation: Array

    def perturbed(self, step: Array) -> "HeadPose":
        """The pose after a step of its translation, `step[:3]`, and a rotation `step[3:]` about the camera's axes."""
        return HeadPose(matrix_from_vector(step[3:]) @ self.rotation, self.translation + step[:3])

    def camera_from_head(self, beta: float) -> Array:
        """The 4x4 transform, from the camera's center."""
        return rigid(self.rotation, np.array([*self.translation[:2], (1 + self.translation[2]) / beta]))

    def project(self, points: Array, beta: float) -> tuple[Array, Array, Array]:
        """h(p) for (n, 3) points of the head, and its Jacobians: (n, 2, 6) by the pose's step and (n, 2, 3) by R p."""
        rotated = points @ self.rotation.T
        scale = 1 / np.maximum(1 + self.translation[2] + beta * rotated[:, 2:], _MIN_RELATIVE_DEPTH)
        coordinates = (rotated[:, :2] + self.translation[:2]) * scale
        by_translation = np.zeros((len(points), 2, 3))
        by_translation[:, 0, 0] = by_translation[:, 1, 1] = scale[:, 0]
        by_translation[:, :, 2] = -coordinates * scale
        by_point = by_translation * (1, 1, beta)
        return coordinates, np.concatenate([by_translation, -by_point @ _skew(rotated)], 2), by_point

    def fitted(self, points: Array, coordinates: Array, sigmas: Array, beta: float) -> "HeadPose":
        """The nearby pose that best projects points onto their measured coordinates.

        Damped Gauss-Newton steps on a Cauchy loss. Its scale follows the residuals, which SciPy's solver cannot do.
        """
        pose = self
        damping = np.diag(_PARAMS.fit_damping)
        for _ in range(_PARAMS.fit_iterations):
            predicted, jacobian, _ = pose.project(points, beta)
            residuals = (coordinates - predicted) / sigmas[:, None]
            squares = (residuals**2).sum(1)
            weights = 1 / (1 + squares / max(_PARAMS.cauchy_scale**2, float(np.median(squares))))
            rows = (jacobian / sigmas[:, None, None]).reshape(-1, 6)
            weighted = rows.T * np.repeat(weights, 2)
            step = np.linalg.solve(weighted @ rows + damping, weighted @ residuals.ravel())
            pose = pose.perturbed(step)
            if np.abs(step).max() < _PARAMS.fit_tolerance:
                break
        return pose


class HeadFilter:
    """The filter. Features are known by their indices, which `keep` renumbers.

    Attributes:
        pose: The head's current pose.
        beta: One over the distance from the camera to the image plane.
        anchors: The poses at which features were added.
        anchor_of: The index of each feature's anchor.
        depths: Each feature's alpha.
    """

    def __init__(self, pose: HeadPose, beta: float, beta_sigma: float = 0.0) -> None:
        self.pose = pose
        self.anchors = list[HeadPose]()
        self.anchor_of = np.zeros(0, int)
        self.beta = beta
        self._first_beta = beta
        self.depths = np.zeros(0)
        self._rays = np.zeros((0, 2))
        self._covariance = np.diag([0.0] * 6 + [beta_sigma**2])

    @property
    def pose_covariance(self) -> Array:
        """The 7x7 covariance of the pose's step and beta."""
        return self._covariance[:_FIRST_ANCHOR, :_FIRST_ANCHOR]

    @property
    def depth_sigmas(self) -> Array:
        """Each depth's standard deviation."""
        return np.sqrt(np.diag(self._covariance)[self._first_depth :].clip(0))

    @property
    def _first_depth(self) -> int:
        return _FIRST_ANCHOR + 6 * len(self.anchors)

    def add(self, coordinates: Array, depths: Array, covariance: Array) -> None:
        """Add features that are seen now, and the current pose as their anchor.

        `depths` count from the head's origin, and `covariance` is theirs. A variance of zero fixes the scale.
        """
        first = self._first_depth
        size = len(self._covariance)
        # The anchor is a clone of the pose, so it takes the pose's rows and columns.
        order = np.r_[:first, :6, first:size]
        self._covariance = np.pad(self._covariance[np.ix_(order, order)], (0, len(depths)))
        self._covariance[size + 6 :, size + 6 :] = covariance
        self.anchor_of = np.append(self.anchor_of, np.full(len(depths), len(self.anchors)))
        self.anchors.append(self.pose)
        self._rays = np.vstack([self._rays, coordinates])
        self.depths = np.append(self.depths, depths)

    def keep(self, features: Array) -> Array:
        """Marginalize the features that a mask leaves out, and anchors left with none. Returns the anchors kept."""
        anchors, anchor_of = np.unique(self.anchor_of[features], return_inverse=True)
        poses = (_FIRST_ANCHOR + 6 * anchors[:, None] + np.arange(6)).ravel()
        order = np.r_[:_FIRST_ANCHOR, poses, self._first_depth + np.flatnonzero(features)]
        self._covariance = self._covariance[np.ix_(order, order)]
        self.anchors = [self.anchors[index] for index in anchors]
        self.anchor_of = anchor_of
        self._rays = self._rays[features]
        self.depths = self.depths[features]
        return anchors

    def _at_anchors(self) -> tuple[Array, Array]:
        """R' p and R' for each feature."""
        translations = np.array([anchor.translation for anchor in self.anchors])[self.anchor_of]
        lateral = self._rays * (1 + translations[:, 2] + self.beta * self.depths)[:, None] - translations[:, :2]
        return np.column_stack([lateral, self.depths]), np.array([a.rotation for a in self.anchors])[self.anchor_of]

    def points(self) -> Array:
        """(n, 3): the features in the head's frame."""
        offsets, rotations = self._at_anchors()
        return (offsets[:, None] @ rotations)[:, 0]

    def measure(self, features: Array) -> tuple[Array, Array]:
        """The measurement model h of some features, and its (n, 2, state) Jacobian H."""
        offsets, rotations = (values[features] for values in self._at_anchors())
        points = (offsets[:, None] @ rotations)[:, 0]
        rays = self._rays[features]
        each = np.arange(len(features))
        coordinates, by_pose, by_point = self.pose.project(points, self.beta)
        by_offset = by_point @ self.pose.rotation @ rotations.transpose(0, 2, 1)
        outward = (by_offset[:, :, :2] @ rays[:, :, None])[..., 0]
        jacobian = np.zeros((len(features), 2, len(self._covariance)))
        jacobian[:, :, :6] = by_pose
        jacobian[:, :, _BETA] = by_pose[:, :, 2] * (points @ self.pose.rotation[2])[:, None] + outward * offsets[:, 2:]
        by_anchor = np.concatenate([-by_offset[:, :, :2], outward[..., None], by_offset @ _skew(offsets)], 2)
        columns = _FIRST_ANCHOR + 6 * self.anchor_of[features, None] + np.arange(6)
        jacobian[each[:, None], :, columns] = by_anchor.transpose(0, 2, 1)
        jacobian[each, :, self._first_depth + features] = self.beta * outward + by_offset[:, :, 2]
        return coordinates, jacobian

    def depth_induced_sigmas(self, features: Array) -> Array:
        """The standard deviation in the image plane that some features have from their depths' uncertainty alone."""
        by_depth = self.measure(features)[1][np.arange(len(features)), :, self._first_depth + features]
        return np.linalg.norm(by_depth, axis=1) * self.depth_sigmas[features]

    def predict(self, sigmas: Array) -> None:
        """Add process noise with these six standard deviations to the pose."""
        self._covariance[:6, :6] += np.diag(sigmas**2)

    def update(self, features: Array, coordinates: Array, sigmas: Array) -> None:
        """Correct the state by the measured coordinates of some features. filterpy works on the step x - x_0.

        It relinearizes until the depths settle. A single step would keep the first linearization's error.
        """
        start = (self.pose, self.beta, self.anchors, self.depths)
        noise = np.diag(np.repeat(sigmas**2, 2))
        step = np.zeros(len(self._covariance))
        for _ in range(_PARAMS.max_iterations):
            predicted, jacobian = self.measure(features)
            rows = jacobian.reshape(coordinates.size, -1)
            kalman = ExtendedKalmanFilter(*rows.shape[::-1])
            kalman.x = np.zeros(len(step))
            kalman.P = self._covariance
            kalman.update(
                (coordinates - predicted).ravel() + rows @ step, lambda _, h: h, lambda x, h: h @ x, noise, rows, rows
            )
            change = (kalman.x - step)[self._first_depth :]
            step = kalman.x
            self.pose, self.beta, self.anchors, self.depths = start
            self.step(step)
            if np.sqrt(np.mean(change[features] ** 2)) < _PARAMS.depth_tolerance_m:
                break
        self._covariance = (kalman.P + kalman.P.T) / 2

    def step(self, step: Array) -> None:
        """Add a step to the state. Rotations are folded into the matrices, so the state's own angles stay at zero."""
        first = self._first_depth
        self.pose = self.pose.perturbed(step[:6])
        self.depths = self.depths + step[first:]
        self.beta = float(np.clip(self.beta + step[_BETA], *np.multiply(_PARAMS.beta_range, self._first_beta)))
        self.anchors = [
            a.perturbed(s) for a, s in zip(self.anchors, step[_FIRST_ANCHOR:first].reshape(-1, 6), strict=True)
        ]
