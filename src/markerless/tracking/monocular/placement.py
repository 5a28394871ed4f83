"""Placing a person who is seen in one view: how large they are, how far away, and on what floor.

A picture gives a body up to a factor about the camera. That factor is taken from the first of these that there is:
the sensed depth; the floor, if seen feet stand on it at a possible size; a given height; the typical one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions, limbs, sites
from markerless.body.kinematics import PosedBody
from markerless.geometry.camera import Camera, Known
from markerless.geometry.rotations import unit
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array
from markerless.tracking.detection.multiview import lifted
from markerless.tracking.detection.newcomer import Newcomer, ShapePrior, ShapePriors
from markerless.tracking.floor import SOLES, Floor, up_axis
from markerless.tracking.sensed import range_factor, with_sensed_limbs


@dataclass(frozen=True)
class _Parameters:
    """Sizes are multiples of the typical one, 1.72 m. Chosen by trial, but for the statures."""

    # Keypoints that need no second view.
    least_presence: float = 0.8
    least_shoulder_confidence: float = 0.5
    least_total_confidence: float = 4.5
    least_confidence: float = 0.1  # of a joint that is used at all
    sure_feet_confidence: float = 0.7
    standing_share: float = 0.85  # of the shoulders' full height, from the ankles up to them
    sizes: tuple[float, float] = (0.37, 1.22)  # from a child who can just walk, to 2.1 m
    adult_sizes: tuple[float, float] = (0.86, 1.16)  # what the floor may give where the feet are a guess
    given_tolerance: float = 0.09  # by which the floor may contradict a given height
    size_sigma: float = 0.06
    lowest_camera_m: float = 0.2  # over a plane that can be its floor
    on_floor_m: float = 0.2
    sole_m: float = 0.02  # anatomy: under the heel's and the toe's joints
    ankle_m: float = 0.04  # and from those up to the ankle
    on_floor_share: float = 0.012  # the distance's relative deviation on a known floor
    off_floor_share: float = 0.05  # and without one
    least_parallax_rad: float = 0.2  # with less, two views tell a joint's depth no better than the network does


_P = _Parameters()
_ANKLES = [limb.joints[2] for limb in limbs.LIMBS[2:]]
_SHOULDERS = limbs.TRUNK_JOINTS[:2]
_HIPS = limbs.TRUNK_JOINTS[2:]
_SHOULDER_HEIGHT_M = sum(
    dimensions.TYPICAL[dimensions.INDEX[name]] for name in ("ankle_height", "shank", "thigh", "trunk")
)


def upright_in(camera: Camera) -> Array:
    """The world's axis that is up in a camera's picture; z unless another clearly is."""
    return up_axis(camera)


def have_parallax(cameras: Sequence[Camera], point: Array) -> bool:
    """Whether some two cameras see a point from directions far enough apart to count as several views."""
    rays = np.array([unit(point - camera.position) for camera in cameras]).reshape(-1, 3)
    return bool((rays @ rays.T).min(initial=1.0) < math.cos(_P.least_parallax_rad))


def is_somebody(view: Keypoints) -> bool:
    """Whether one view is clear enough to stand without a second: a head and shoulders at least."""
    shoulders = view.confidence[_SHOULDERS].min() > _P.least_shoulder_confidence
    return view.presence > _P.least_presence and shoulders and view.confidence.sum() > _P.least_total_confidence


def joints_alone(view: Keypoints, shape: Array) -> Array:
    """The joints in the world, for a person of that shape; NaN for those of the limbs that are out of view."""
    count = len(sites.JOINTS)
    eye = view.frame.camera.position
    joints = with_sensed_limbs(view, lifted(view))[:count]
    shown = view.confidence[:count] > _P.least_confidence
    shown[limbs.TRUNK_JOINTS] = True
    # Across the view the network's lengths are those of the picture, and do not depend on its depths.
    scale = dimensions.scale_of(shape) / limbs.size_of(np.where(shown[:, None], joints, np.nan))
    return np.where(shown[:, None], eye + scale * (joints - eye), np.nan)


def sensed_size(view: Keypoints) -> float | None:
    """The size of a person at the distance that the frame's depth gives, if it gives one."""
    points = lifted(view)
    if (factor := range_factor(view, points)) is None:
        return None
    eye = view.frame.camera.position
    typical = joints_alone(view, dimensions.TYPICAL)
    return factor * math.dist(points[_HIPS[0]], eye) / math.dist(typical[_HIPS[0]], eye)


def _up(joints: Array, camera: Camera) -> Array:
    return up_axis(camera, unit(joints[_SHOULDERS].mean(0) - joints[_HIPS].mean(0)))


def size_on_floor(joints: Array, camera: Camera, floor: Floor | None = None) -> float | None:
    """The factor about the camera that stands joints on a floor; by default on the zero of the calibration's world."""
    if floor is None and Known.POSE not in camera.known:
        return None
    floor = floor or Floor(_up(joints, camera), 0.0)
    soles = floor.heights(joints[SOLES])
    if not np.isfinite(soles).any():
        soles = floor.heights(joints[_ANKLES]) - _P.ankle_m * limbs.size_of(joints)
    eye = floor.heights(camera.position)
    if not np.isfinite(soles).any() or eye < _P.lowest_camera_m or np.nanmin(soles) >= eye:
        return None
    return float(eye / (eye - np.nanmin(soles) + _P.sole_m))


def placed_alone(
    joints: Array, camera: Camera, shapes: ShapePriors, size: float, *, floor: Floor | None = None, feet: bool = True
) -> tuple[Array, ShapePrior]:
    """The joints and shape of somebody whose `joints` were lifted for a `size`, once the floor has had its say.

    Without `feet`, which tells that they were seen, the floor may not make a child of anybody.
    """
    factor = size_on_floor(joints, camera, floor)
    given = shapes.expected is not None
    low, high = _P.sizes if feet else _P.adult_sizes
    if given:
        low, high = size * (1 + _P.given_tolerance * np.array([-1, 1]))
    if factor is None or not low < factor * size < high:
        return joints, held(shapes.of(size))
    prior = held(shapes.of(size)) if given else shapes.of(factor * size, _P.size_sigma)
    return camera.position + factor * (joints - camera.position), prior


def held(prior: ShapePrior) -> ShapePrior:
    """The shape with its height taken as exact: one view cannot tell a tall person from a near one."""
    return prior if prior.known else prior._replace(covariance=dimensions.given_height(prior.covariance))


def _feet_are_seen(view: Keypoints) -> bool:
    return bool(((view.confidence > _P.sure_feet_confidence) & view.frame.camera.contains(view.pixels))[_ANKLES].any())


def _least_size(view: Keypoints, joints: Array, floor: Floor | None) -> float:
    """The size that reaches from the floor to the shoulders of somebody half hidden, whose limbs come out short."""
    seen = (view.confidence > _P.sure_feet_confidence) & view.frame.camera.contains(view.pixels)
    if floor is None or seen[_ANKLES].all():
        return 0.0
    size = float(floor.heights(joints[_SHOULDERS]).mean()) / _SHOULDER_HEIGHT_M
    return size if size < _P.sizes[1] else 0.0


def newcomer_alone(view: Keypoints, shapes: ShapePriors, floor: Floor | None = None) -> Newcomer:
    """The person of one view. Without a `floor`, the world's zero stands in."""
    camera = view.frame.camera
    if size := sensed_size(view):
        joints = joints_alone(view, size * dimensions.TYPICAL)
        prior = shapes.of(max(size, _least_size(view, joints, floor)), _P.size_sigma)
    else:
        size = shapes.expected or 1.0
        joints = joints_alone(view, size * dimensions.TYPICAL)
        joints, prior = placed_alone(joints, camera, shapes, size, floor=floor, feet=_feet_are_seen(view))
    return Newcomer(limbs.pose_from_joints(joints, prior.shape), prior, [view])


def size_on_zero(view: Keypoints) -> tuple[float, Floor] | None:
    """The size of somebody who is seen to stand, if that is on the world's zero; and that plane."""
    camera = view.frame.camera
    joints = joints_alone(view, dimensions.TYPICAL)
    zero = Floor(_up(joints, camera), 0.0)
    # The size of somebody who stoops or sits rests on the network's depths.
    rise = (joints[_SHOULDERS] - joints[_ANKLES]) @ zero.up
    stands = _feet_are_seen(view) and (rise > _P.standing_share * _SHOULDER_HEIGHT_M).any()
    size = size_on_floor(joints, camera, zero) if stands else None
    return (size, zero) if size else None


def up_of(posed_body: PosedBody, camera: Camera) -> Array:
    """The world's axis that is up, by a camera's picture and somebody in it."""
    return _up(posed_body.joints, camera) if Known.POSE in camera.known else np.eye(3)[2]


def floor_under(posed_body: PosedBody, floor: Floor) -> Floor:
    """The floor of a newcomer: that of the place, if they are on it; else one under their feet."""
    clearance = float(floor.clearances(posed_body).min())
    if abs(clearance) < _P.on_floor_m and floor.heights(posed_body.pose[:3]) > 0:
        return floor
    return Floor(floor.up, floor.level + clearance)


def distance_sigma(posed_body: PosedBody, camera: Camera, floor: Floor | None, *, size_is_given: bool) -> float:
    """The relative deviation of the distance at which one color camera has put somebody."""
    if floor is None or not floor.sure:
        return _P.off_floor_share
    height = max(abs(float(floor.heights(camera.position))), _P.lowest_camera_m)
    return math.hypot(_P.on_floor_share, 0.0 if size_is_given else floor.level_sigma / height)
