"""Placing a person who is seen in one view: how large they are, how far away, and on what floor."""

import math

import numpy as np

from markerless.body import dimensions, limbs, sites
from markerless.body.kinematics import PosedBody
from markerless.geometry.camera import Camera, Known
from markerless.geometry.rotations import unit
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array
from markerless.tracking.detection.multiview import lifted
from markerless.tracking.detection.newcomer import Newcomer, ShapePrior, ShapePriors
from markerless.tracking.monocular.ground import SOLES, Floor
from markerless.tracking.sensed import range_factor

_Z = np.array([0.0, 0.0, 1.0])
_SIZES_ON_FLOOR, _SIZE_TOLERANCE = (0.55, 1.22), 0.15
_ANKLES = [limb.joints[2] for limb in limbs.LIMBS[2:]]
_ON_FLOOR_M = 0.2
_LEAST_CONFIDENCE = 0.1


def upright_in(camera: Camera) -> Array:
    """The world's axis that is up in a camera's picture; z unless another clearly is."""
    axis = int(np.argmax(np.abs(camera.rotation[1]) * (1, 1, 3)))
    return -math.copysign(1, camera.rotation[1, axis]) * np.eye(3)[axis]


def is_somebody(view: Keypoints) -> bool:
    """Whether one view is clear enough to stand without a second: a head and shoulders at least."""
    return view.presence > 0.8 and view.confidence[limbs.TRUNK_JOINTS[:2]].min() > 0.5 and view.confidence.sum() > 4.5


def joints_alone(view: Keypoints, shape: Array) -> Array:
    """The joints in the world, for a person of that shape; NaN for those of the limbs that are out of view."""
    count, eye = len(sites.JOINTS), view.frame.camera.position
    joints = lifted(view)[:count]
    shown = view.confidence[:count] > _LEAST_CONFIDENCE
    shown[limbs.TRUNK_JOINTS] = True
    # Across the view the network's lengths are those of the picture, and do not depend on its depths.
    scale = dimensions.scale_of(shape) / limbs.size_of(np.where(shown[:, None], joints, np.nan))
    return np.where(shown[:, None], eye + scale * (joints - eye), np.nan)


def size_on_floor(joints: Array, camera: Camera) -> float | None:
    """The factor about the camera that stands joints on the plane z = 0, if the calibration has that as a floor."""
    soles, eye = joints[SOLES, 2], camera.position[2]
    soles = soles if np.isfinite(soles).any() else joints[_ANKLES, 2] - 0.04 * limbs.size_of(joints)
    if Known.POSE not in camera.known or not np.isfinite(soles).any() or eye < 0.2 or np.nanmin(soles) >= eye:
        return None
    return float(eye / (eye - np.nanmin(soles) + 0.02))


def placed_alone(joints: Array, camera: Camera, builds: ShapePriors, size: float) -> tuple[Array, ShapePrior]:
    """The joints and build of somebody whose `joints` were lifted for a `size`, once the floor has had its say."""
    factor, given = size_on_floor(joints, camera), builds.expected is not None
    low, high = (size * (1 - _SIZE_TOLERANCE), size * (1 + _SIZE_TOLERANCE)) if given else _SIZES_ON_FLOOR
    if factor is None or not low < factor * size < high:
        return joints, held(builds.of(size))
    build = held(builds.of(size)) if given else builds.of(factor * size, 0.06)
    return camera.position + factor * (joints - camera.position), build


def held(build: ShapePrior) -> ShapePrior:
    """The build with its height taken as exact: one view cannot tell a tall person from a near one."""
    return build if build.known else build._replace(covariance=dimensions.given_height(build.covariance))


def newcomer_alone(view: Keypoints, builds: ShapePriors) -> Newcomer:
    """The person of one view."""
    size = builds.expected or 1.0
    if factor := range_factor(view, points := lifted(view)):
        eye = view.frame.camera.position
        joints = joints_alone(view, dimensions.TYPICAL)
        size = factor * np.linalg.norm(points[0] - eye) / np.linalg.norm(joints[0] - eye)
        build = builds.of(size, 0.06)
        return Newcomer(limbs.pose_from_joints(eye + size * (joints - eye), build.shape), build, [view])
    joints, build = placed_alone(joints_alone(view, size * dimensions.TYPICAL), view.frame.camera, builds, size)
    return Newcomer(limbs.pose_from_joints(joints, build.shape), build, [view])


def floor_under(posed_body: PosedBody, *, calibrated: bool) -> Floor:
    """The floor under a newcomer: the plane z = 0 if they are on it, or else the plane through their feet."""
    if abs(Floor(_Z, 0.0).clearances(posed_body).min()) < _ON_FLOOR_M and posed_body.pose[2] > 0:
        return Floor(_Z, 0.0, calibrated)
    standing = unit(posed_body.joints[limbs.TRUNK_JOINTS[:2]].mean(0) - posed_body.joints[SOLES].mean(0))
    axis = int(np.argmax(np.abs(standing) * (1, 1, 1.5)))
    up = math.copysign(1, standing[axis]) * np.eye(3)[axis] if calibrated else _Z
    return Floor(up, float(Floor(up, 0.0).clearances(posed_body).min()))
