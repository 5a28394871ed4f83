"""The forms that cues' findings take: points of the body where a camera saw them, and relations among joints."""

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
    site_position,
)
from markerless.geometry.camera import Camera
from markerless.geometry.lens import project_with_jacobian
from markerless.runtime import Array, kernel


@dataclass(eq=False)
class ImagePoints:
    """What one cue found in one frame.

    Attributes:
        camera: The frame's camera.
        time: The frame's time.
        sites: (n,) the site that each point moves with.
        offsets: (n, 3) each point's place from its site, in the link's frame.
        pixels: (n, 2) where it was seen.
        whitening: (n, 2, 2) matrices that turn a pixel error into standard deviations. A point
            that is measured in one direction only has a second row of zeros.
        shares: (n,) how much of an independent measurement each is. Errors that neighbors have
            in common must not be counted once for each of them.
        slack: (n,) the variance, in whitened units, that the prediction may be off by. It keeps
            a true measurement from being refused before the fit has come near it.
        since: For a measurement of motion, the earlier figure and time that it started from.
            It then bears on the velocity alone.
        tail: The squared residual, in standard deviations, at which a point counts for half.
    """

    camera: Camera
    time: float
    sites: Array
    offsets: Array
    pixels: Array
    whitening: Array
    shares: Array
    slack: Array
    since: tuple[PosedBody, float] | None = None
    tail: float = 4.0

    def linearize(self, posed_body: PosedBody) -> tuple[Array, Array, Array]:
        """The measurements against a figure.

        Returns:
            Whitened residuals (n, 2), seen less predicted; the prediction's Jacobian (n, 2, width);
            and (n,) the row of `USED_COLUMNS` that tells which column each of its entries is.
        """
        groups, points = GROUPS[self.sites], (self.sites, self.offsets, self.pixels, self.whitening)
        body = posed_body.links, posed_body.shape, TABLES
        return *_linearize(*body, self.camera.packed, *points, groups, USED_COLUMNS, COLUMNS), groups


@dataclass(eq=False)
class JointConstraints:
    """Weighted sums of joints' coordinates, and what they should come to. They tell what one view cannot.

    Attributes:
        time: When they hold.
        weights: (n, joints, 3).
        targets: (n,).
        sigmas: (n,) their standard deviations.
        shares: (n,) as for `ImagePoints`.
        of_velocity: Whether the sums are of the joints' velocities, and not of their positions.
        pose_only: Whether they are too rough to teach anything about the build.
        tail: As for `ImagePoints`.
    """

    time: float
    weights: Array
    targets: Array
    sigmas: Array
    shares: Array
    of_velocity: bool = False
    pose_only: bool = False
    tail: float = 4.0

    def linearize(self, posed_body: PosedBody, velocity: Array) -> tuple[Array, Array]:
        """Whitened residuals (n,), and their Jacobian: by the velocity, by the pose, or by pose and shape."""
        weights = self.weights.reshape(len(self.sigmas), -1) / self.sigmas[:, None]
        jacobian = weights @ posed_body.joint_jacobians.reshape(-1, COLUMNS)
        if self.of_velocity:
            jacobian = jacobian[:, : len(velocity)]
            return self.targets / self.sigmas - jacobian @ velocity, jacobian
        residuals = self.targets / self.sigmas - weights @ posed_body.joints.ravel()
        return residuals, jacobian[:, : len(velocity)] if self.pose_only else jacobian


Evidence = ImagePoints | JointConstraints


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
    residuals, jacobian = np.zeros((len(sites), 2)), np.zeros((len(sites), 2, used.shape[1]))
    d, dense = np.empty((2, 3)), np.zeros(columns + 1)  # the padding of `used` reads the last, which stays zero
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
                    jacobian[i, row, k], dense[used[groups[i], k]] = dense[used[groups[i], k]], 0.0
    return residuals, jacobian
