"""The extended Kalman filter of Azarbayejani and Pentland: motion, one depth for each feature, and the focal length.

Axes are the camera's, with the origin on an image plane that passes through the head where it started. Places in
that plane are therefore meters at the head, whatever the focal length. `beta` is one over the plane's distance.

The original has all its features from the first frame. Here a feature may be born later, on a ray from an anchor:
a copy of the pose at its birth, which stays in the state and is corrected with the rest.
"""

from dataclasses import dataclass

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from markerless.geometry.rotations import matrix_from_vector, rigid
from markerless.runtime import Array

_BETA, _HEAD = 6, 7  # the state is the pose, beta, the anchors' poses, and the depths
_BETA_RANGE = 0.15, 3.0  # of its first value
_ITERATIONS, _STEADY_M = 4, 0.0005
_CAUCHY, _SETTLED = 2.5, 0.002
_CROSS = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


def _skew(vectors: Array) -> Array:
    return (vectors @ _CROSS).reshape(-1, 3, 3)


@dataclass(frozen=True, eq=False)
class Pose:
    """A rotation matrix, and a `shift` of x, y and z times beta."""

    rotation: Array
    shift: Array

    def stepped(self, step: Array) -> "Pose":
        """The pose after a change of its shift, and a small turn about the camera's axes."""
        return Pose(matrix_from_vector(step[3:]) @ self.rotation, self.shift + step[:3])

    def camera_from_head(self, beta: float) -> Array:
        """The 4x4 transform, from the camera's center."""
        return rigid(self.rotation, np.array([*self.shift[:2], (1 + self.shift[2]) / beta]))

    def project(self, points: Array, beta: float) -> tuple[Array, Array, Array]:
        """The head's (n, 3) points in the plane, with Jacobians by the pose's step and by the turned points."""
        turned = points @ self.rotation.T
        scale = 1 / np.maximum(1 + self.shift[2] + beta * turned[:, 2:], 1e-3)
        places = (turned[:, :2] + self.shift[:2]) * scale
        by_shift = np.zeros((len(points), 2, 3))
        by_shift[:, 0, 0], by_shift[:, 1, 1], by_shift[:, :, 2] = scale[:, 0], scale[:, 0], -places * scale
        by_point = by_shift * (1, 1, beta)
        return places, np.concatenate([by_shift, -by_point @ _skew(turned)], 2), by_point

    def fitted(self, points: Array, places: Array, sigmas: Array, beta: float) -> "Pose":
        """The nearby pose that best projects points onto places, with little regard for outliers."""
        pose = self
        damping = np.diag([1e2, 1e2, 1e2, 10, 10, 10])
        for _ in range(5):
            predicted, jacobian, _ = pose.project(points, beta)
            errors = (places - predicted) / sigmas[:, None]
            squares = (errors**2).sum(1)
            weights = 1 / (1 + squares / max(_CAUCHY**2, float(np.median(squares))))
            rows = (jacobian / sigmas[:, None, None]).reshape(-1, 6)
            weighted = rows.T * np.repeat(weights, 2)
            step = np.linalg.solve(weighted @ rows + damping, weighted @ errors.ravel())
            pose = pose.stepped(step)
            if np.abs(step).max() < _SETTLED:
                break
        return pose


class MotionFilter:
    """Features are known by their order, which `keep` closes up.

    Attributes:
        pose: The head's, now.
        anchors: Its poses when features were born.
        anchor_of: Each feature's anchor.
    """

    def __init__(self, pose: Pose, beta: float, beta_sigma: float = 0.0) -> None:
        self.pose, self.anchors, self.anchor_of = pose, list[Pose](), np.zeros(0, int)
        self.beta, self._first_beta = beta, beta
        self.depths, self._rays = np.zeros(0), np.zeros((0, 2))
        self._covariance = np.diag([0.0] * 6 + [beta_sigma**2])

    @property
    def pose_covariance(self) -> Array:
        """Of the pose's step, and then beta: 7x7."""
        return self._covariance[:_HEAD, :_HEAD]

    @property
    def depth_sigmas(self) -> Array:
        """Each depth's standard deviation."""
        return np.sqrt(np.diag(self._covariance)[self._first_depth :].clip(0))

    @property
    def _first_depth(self) -> int:
        return _HEAD + 6 * len(self.anchors)

    def add(self, places: Array, depths: Array, covariance: Array) -> None:
        """Add features that are seen now, at depths beyond the head's origin. A variance of zero fixes the scale."""
        first, size = self._first_depth, len(self._covariance)
        order = np.r_[:first, :6, first:size]
        self._covariance = np.pad(self._covariance[np.ix_(order, order)], (0, len(depths)))
        self._covariance[size + 6 :, size + 6 :] = covariance
        self.anchor_of = np.append(self.anchor_of, np.full(len(depths), len(self.anchors)))
        self.anchors.append(self.pose)
        self._rays, self.depths = np.vstack([self._rays, places]), np.append(self.depths, depths)

    def keep(self, features: Array) -> Array:
        """Forget the features that a mask leaves out, and anchors that have none left. Returns the anchors kept."""
        anchors, anchor_of = np.unique(self.anchor_of[features], return_inverse=True)
        poses = (_HEAD + 6 * anchors[:, None] + np.arange(6)).ravel()
        order = np.r_[:_HEAD, poses, self._first_depth + np.flatnonzero(features)]
        self._covariance = self._covariance[np.ix_(order, order)]
        self.anchors, self.anchor_of = [self.anchors[index] for index in anchors], anchor_of
        self._rays, self.depths = self._rays[features], self.depths[features]
        return anchors

    def _at_birth(self) -> tuple[Array, Array]:
        """Each feature from the head's origin along the camera's axes when it was born, and the rotation then."""
        shifts = np.array([anchor.shift for anchor in self.anchors])[self.anchor_of]
        across = self._rays * (1 + shifts[:, 2] + self.beta * self.depths)[:, None] - shifts[:, :2]
        return np.column_stack([across, self.depths]), np.array([a.rotation for a in self.anchors])[self.anchor_of]

    def points(self) -> Array:
        """(n, 3): the features in the head's frame."""
        offsets, rotations = self._at_birth()
        return (offsets[:, None] @ rotations)[:, 0]

    def measure(self, features: Array) -> tuple[Array, Array]:
        """Where some features should be seen, and the (n, 2, state) Jacobian."""
        offsets, rotations = (values[features] for values in self._at_birth())
        points, rays, each = (offsets[:, None] @ rotations)[:, 0], self._rays[features], np.arange(len(features))
        places, by_pose, by_point = self.pose.project(points, self.beta)
        by_offset = by_point @ self.pose.rotation @ rotations.transpose(0, 2, 1)
        outward = (by_offset[:, :, :2] @ rays[:, :, None])[..., 0]
        jacobian = np.zeros((len(features), 2, len(self._covariance)))
        jacobian[:, :, :6] = by_pose
        jacobian[:, :, _BETA] = by_pose[:, :, 2] * (points @ self.pose.rotation[2])[:, None] + outward * offsets[:, 2:]
        by_anchor = np.concatenate([-by_offset[:, :, :2], outward[..., None], by_offset @ _skew(offsets)], 2)
        columns = _HEAD + 6 * self.anchor_of[features, None] + np.arange(6)
        jacobian[each[:, None], :, columns] = by_anchor.transpose(0, 2, 1)
        jacobian[each, :, self._first_depth + features] = self.beta * outward + by_offset[:, :, 2]
        return places, jacobian

    def depth_spreads(self, features: Array) -> Array:
        """How far the doubt of their depths alone may move some features in the plane."""
        by_depth = self.measure(features)[1][np.arange(len(features)), :, self._first_depth + features]
        return np.linalg.norm(by_depth, axis=1) * self.depth_sigmas[features]

    def predict(self, sigmas: Array) -> None:
        """The motion model is the identity, with this noise on the pose's step."""
        self._covariance[:6, :6] += np.diag(sigmas**2)

    def update(self, features: Array, places: Array, sigmas: Array) -> None:
        """Correct the state by where some features were seen. The filter runs on the step from the present state.

        While the depths still move much, it is linearized again at its result: or it would keep its first errors.
        """
        start, noise = (self.pose, self.beta, self.anchors, self.depths), np.diag(np.repeat(sigmas**2, 2))
        step = np.zeros(len(self._covariance))
        for _ in range(_ITERATIONS):
            predicted, jacobian = self.measure(features)
            rows = jacobian.reshape(places.size, -1)
            kalman = ExtendedKalmanFilter(*rows.shape[::-1])
            kalman.x, kalman.P = np.zeros(len(step)), self._covariance
            kalman.update(
                (places - predicted).ravel() + rows @ step, lambda _, h: h, lambda x, h: h @ x, noise, rows, rows
            )
            change, step = (kalman.x - step)[self._first_depth :], kalman.x
            self.pose, self.beta, self.anchors, self.depths = start
            self.step(step)
            if np.sqrt(np.mean(change[features] ** 2)) < _STEADY_M:
                break
        self._covariance = (kalman.P + kalman.P.T) / 2

    def step(self, step: Array) -> None:
        """Change the state. Turns are folded into the rotations, so the state's own angles stay at zero."""
        first = self._first_depth
        self.pose, self.depths = self.pose.stepped(step[:6]), self.depths + step[first:]
        self.beta = float(np.clip(self.beta + step[_BETA], *np.multiply(_BETA_RANGE, self._first_beta)))
        self.anchors = [a.stepped(s) for a, s in zip(self.anchors, step[_HEAD:first].reshape(-1, 6), strict=True)]
