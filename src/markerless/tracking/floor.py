"""The floor: a plane, which way is up from it, and how a depth image shows it."""

import math
from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import JOINT
from markerless.geometry.camera import Camera
from markerless.runtime import Array
from markerless.tracking.sensed import NOISE, point_grid
from markerless.vision.frames import Frame

SOLES = [JOINT[f"{side}_{kind}"] for side in ("left", "right") for kind in ("heel", "toe")]
_SOLE_HEIGHT = 0.28  # of the heel's and the toe's joints above the sole, in ankle heights; see `sites.JOINT_PLACES`


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the scenes of a robot's camera and on a real RealSense clip."""

    z_preference: float = 0.5  # z is up in ROS (REP 103), so it starts with half of a vote
    columns: int = 40  # of the grid of sensed points
    trials: int = 96
    # From the guess at up: where that is a calibration's or an earlier floor's, and else nearly half the way to a wall.
    known_tilt_rad: float = 0.12
    unknown_tilt_rad: float = 0.75
    thickness_m: float = 0.015  # of the plane, beside the sensor's noise
    least_share: float = 0.08  # of the sensed points are on it
    most_beneath: float = 0.05  # and so many under it, as a share of those on it
    beneath_m: float = 0.12
    least_width_m: float = 0.2  # the deviation of its points along its narrower side; a seat's is less
    lowest_camera_m: float = 0.05


_P = _Parameters()


@dataclass(frozen=True, eq=False)
class Floor:
    """The plane of the points x with up . x = level.

    Attributes:
        sure: Whether it is the place's own, and was not merely put under somebody's feet.
        level_sigma: The root mean square error of the level, in meters; zero if depth or several views showed it.
    """

    up: Array
    level: float
    sure: bool = False
    level_sigma: float = 0.0

    def heights(self, points: Array) -> Array:
        """How far points are above it."""
        return points @ self.up - self.level

    def clearances(self, posed_body: PosedBody) -> Array:
        """How far heels and toes are above where they would rest."""
        resting = _SOLE_HEIGHT * posed_body.shape[dimensions.INDEX["ankle_height"]]
        return self.heights(posed_body.joints[SOLES]) - resting


def up_axis(camera: Camera, standing: Array | None = None) -> Array:
    """The world's axis that is up, by a vote of the picture's own up, the unit direction of a person, and z."""
    votes = -camera.rotation[1] + (0.0 if standing is None else standing)
    axis = int(np.argmax(np.abs(votes) + np.array([0, 0, _P.z_preference])))
    return math.copysign(1, votes[axis] + (axis == 2) * _P.z_preference) * np.eye(3)[axis] + 0.0


def sensed_floor(frame: Frame, guess: Array, *, rough: bool = False) -> Floor | None:
    """The largest plane of a frame's depth that faces about the way of `guess` and has nothing beneath it.

    It is found by RANSAC (Fischler and Bolles), with fixed draws, and refined by weighted total least squares.
    A `rough` guess is only the picture's own up.
    """
    eye = frame.camera.position
    grid, depths = point_grid(frame, _P.columns)
    known = depths > 0
    points = grid[known] - eye
    lower = points[points @ guess < 0]
    if len(lower) < max(_P.least_share * len(points), 3):
        return None
    corners = lower[np.random.default_rng(0).integers(len(lower), size=(3, _P.trials))]
    normals = np.cross(corners[1] - corners[0], corners[2] - corners[0])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-9)
    normals *= np.sign(normals @ guess)[:, None]
    levels = (normals * corners[0]).sum(1)
    tilt = _P.unknown_tilt_rad if rough else _P.known_tilt_rad
    likely = (normals @ guess > math.cos(tilt)) & (levels < -_P.lowest_camera_m)
    # The noise is along the ray, so the share level / range of it is across the plane.
    relative_noise = NOISE.at(depths[known]) / depths[known]
    heights = normals[likely] @ points.T - levels[likely, None]
    tolerances = _P.thickness_m + 2 * np.outer(-levels[likely], relative_noise)
    on = np.abs(heights) < tolerances
    counts = on.sum(1)
    counts *= (heights < -tolerances - _P.beneath_m).sum(1) <= _P.most_beneath * counts
    if counts.max(initial=0) < _P.least_share * len(points):
        return None
    best = int(counts.argmax())
    inliers = on[best]
    for _ in range(2):
        weights = tolerances[best, inliers] ** -2
        center = np.average(points[inliers], axis=0, weights=weights)
        variances, axes = np.linalg.eigh(np.cov(points[inliers].T, aweights=weights))
        up = axes[:, 0] * math.copysign(1, axes[:, 0] @ guess)
        inliers = np.abs((points - center) @ up) < tolerances[best]
    if variances[1] < _P.least_width_m**2:
        return None
    return Floor(up, float((center + eye) @ up), sure=True)
