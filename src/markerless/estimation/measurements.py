"""The two common kinds of `Evidence`: points of the body in an image, and linear constraints on the joints."""

from dataclasses import dataclass

import numpy as np

from markerless.body.kinematics import (
    COLUMNS,
    GROUPS,
    TABLES,
    USED_COLUMNS,
    PosedBody,
    Tables,
    add_gradient,
    advance,
    site_position,
)
from markerless.estimation.belief import POSE, VELOCITY, Belief
from markerless.estimation.evidence import ROBUST_SCALE, Linearization
from markerless.geometry.camera import Camera
from markerless.geometry.lens import project_with_jacobian
from markerless.runtime import Array, kernel


@dataclass(eq=False)
class ImagePoints:
    """Points of the body, and where one camera saw them: r = L (pixel - project(point(q, s))).

    `weights`, `gate_variances` and `robust_scale` are those of `Linearization`.

    Attributes:
        camera: The frame's camera.
        time: The frame's time.
        sites: (n,) the site that each point moves with.
        offsets: (n, 3) each point's place from its site, in the link's frame.
        pixels: (n, 2) where it was seen.
        whitening: (n, 2, 2) L, which turns a pixel error into standard deviations. A point
            that is measured in one direction only has a second row of zeros.
        since: For image motion, the earlier posed body and time that it started from.
            It then measures the velocity alone.
    """

    camera: Camera
    time: float
    sites: Array
    offsets: Array
    pixels: Array
    whitening: Array
    weights: Array
    gate_variances: Array
    since: tuple[PosedBody, float] | None = None
    robust_scale: float = ROBUST_SCALE

    def linearize(self, belief: Belief) -> Linearization:
        """The points against the belief's body at their own time."""
        if self.since:
            start, start_time = self.since
            lead = self.time - start_time
            posed_body = PosedBody(advance(start.pose, lead * belief.mean[VELOCITY]), start.shape)
        else:
            lead = self.time - belief.time
            posed_body = belief.posed_body_at(self.time)
        residuals, jacobian, groups = self.against(posed_body)
        robust = self.weights, self.gate_variances, self.robust_scale
        return Linearization(residuals, jacobian, USED_COLUMNS, groups, *robust, 0.0 if self.since else 1.0, lead)

    def against(self, posed_body: PosedBody) -> tuple[Array, Array, Array]:
        """Whitened residuals (n, 2), their sparse Jacobian (n, 2, width), and each point's row of `USED_COLUMNS`."""
        groups = GROUPS[self.sites]
        points = self.sites, self.offsets, self.pixels, self.whitening
        body = posed_body.links, posed_body.shape, TABLES
        return *_linearize(*body, self.camera.packed, *points, groups, USED_COLUMNS, COLUMNS), groups


@dataclass(eq=False)
class JointConstraints:
    """Linear combinations of the joints' coordinates: r = (target - sum_j c_j . joint_j) / sigma.

    `weights` and `robust_scale` are those of `Linearization`.

    Attributes:
        time: When they hold.
        coefficients: (n, joints, 3) c.
        targets: (n,).
        sigmas: (n,) their standard deviations.
        of_velocity: Whether they combine the joints' velocities, and not their positions.
        pose_only: Whether they are too rough to inform the shape.
    """

    time: float
    coefficients: Array
    targets: Array
    sigmas: Array
    weights: Array
    of_velocity: bool = False
    pose_only: bool = False
    robust_scale: float = ROBUST_SCALE

    def linearize(self, belief: Belief) -> Linearization:
        """The constraints against the belief's body at their own time."""
        posed_body = belief.posed_body_at(self.time)
        coefficients = self.coefficients.reshape(len(self.sigmas), -1) / self.sigmas[:, None]
        jacobian = coefficients @ posed_body.joint_jacobians.reshape(-1, COLUMNS)
        if self.of_velocity or self.pose_only:
            jacobian = jacobian[:, POSE]
        predicted = jacobian @ belief.mean[VELOCITY] if self.of_velocity else coefficients @ posed_body.joints.ravel()
        result = Linearization.dense((self.targets / self.sigmas - predicted)[:, None], jacobian[:, None], self.weights)
        result.robust_scale = self.robust_scale
        if self.of_velocity:
            result.direct = 0.0
            result.lead = 1.0
        return result


@kernel
def _linearize(
    links: Array,
    shape: Array,
    tables: Tables,
    lens: Array,
    sites: Array,
    offsets: Array,
    pixels: Array,
    whitening: Array,
    groups: Array,
    used: Array,
    columns: int,
) -> tuple[Array, Array]:
    residuals = np.zeros((len(sites), 2))
    jacobian = np.zeros((len(sites), 2, used.shape[1]))
    d = np.empty((2, 3))  # the pixel's derivatives by the point
    dense = np.zeros(columns + 1)  # the padding of `used` reads the last, which stays zero
    for i in range(len(sites)):
        point = site_position(links, shape, tables, sites[i], offsets[i, 0], offsets[i, 1], offsets[i, 2])
        x, y = project_with_jacobian(lens, point[0], point[1], point[2], d)
        if np.isnan(x):
            continue
        for row in range(2):
            a, b = whitening[i, row, 0], whitening[i, row, 1]
            if a or b:
                residuals[i, row] = a * (pixels[i, 0] - x) + b * (pixels[i, 1] - y)
                gradient = (a * d[0, 0] + b * d[1, 0], a * d[0, 1] + b * d[1, 1], a * d[0, 2] + b * d[1, 2])
                add_gradient(links, tables, sites[i], point, gradient, dense)
                for k in range(used.shape[1]):
                    jacobian[i, row, k] = dense[used[groups[i], k]]
                    dense[used[groups[i], k]] = 0.0
    return residuals, jacobian
