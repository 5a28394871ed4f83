"""What the poses of a rig tell by themselves: where it looks, its unit, and a wrong convention."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from markerless.geometry.camera import Camera, Known, Rig
from markerless.geometry.rotations import rigid
from markerless.runtime import Array

METERS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}


@dataclass(frozen=True)
class LayoutParameters:
    """How cameras stand that film people. Chosen by trial on the sample calibrations, unless noted."""

    least_axis_spread: float = 0.008  # sin^2(5 degrees): two optical axes that meet at 10 degrees have this much
    nearest_m: float = 1.0  # from a camera to a person whom it can show
    usual_distance_m: float = 3.0  # a rig that faces one place from this far is taken as sound
    camera_heights_m: tuple[float, float] = (0.2, 10.0)
    most_roll_deg: float = 15.0
    pitches_deg: tuple[float, float] = (-70.0, 30.0)
    widest_stereo_m: float = 30.0  # parallel cameras that are farther apart are taken to be in millimeters
    farthest_m: float = 60.0  # a larger distance is in another unit...
    farthest_cm: float = 1300.0  # ...and one larger than this in millimeters
    most_cameras_blamed_singly: int = 16  # each costs a fit for each convention


PARAMETERS = LayoutParameters()


class Convention(NamedTuple):
    """Another way to state a pose: its description, the remedy, and the map to OpenCV's `camera_from_world`."""

    name: str
    remedy: str
    convert: Callable[[Array], Array]


_OPTICAL_FROM_BLENDER = np.diag([1.0, -1.0, -1.0, 1.0])
_OPTICAL_FROM_LINK = np.array([[0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0], [0, 0, 0, 1.0]])  # REP-103
_INVERTED = "inverted: camera-to-world, where world-to-camera is needed"
_BLENDER = "in another axis convention: y and z are negated, as in Blender and OpenGL"
_LINK = "in another axis convention: x is forward and z up, as in a ROS link"
_TO_OPTICAL = "give the optical frame, with z forward and y down"
CONVENTIONS = (
    Convention(
        _BLENDER,
        "negate the second and third rows of the rotation and the translation",
        lambda pose: _OPTICAL_FROM_BLENDER @ pose,
    ),
    Convention(_INVERTED, "give the rotation R' and the translation -R't", np.linalg.inv),
    Convention(
        f"{_INVERTED}, and {_BLENDER}",
        "invert, then negate the second and third rows",
        lambda pose: _OPTICAL_FROM_BLENDER @ np.linalg.inv(pose),
    ),
    Convention(
        "half inverted: the translation is the camera's position c, where -Rc is needed",
        "give -Rc",
        lambda pose: rigid(pose[:3, :3], -pose[:3, :3] @ pose[:3, 3]),
    ),
    Convention(_LINK, _TO_OPTICAL, lambda pose: _OPTICAL_FROM_LINK @ pose),
    Convention(
        f"{_INVERTED}, and {_LINK}", f"invert, and {_TO_OPTICAL}", lambda pose: _OPTICAL_FROM_LINK @ np.linalg.inv(pose)
    ),
)


def scaled(rig: Iterable[Camera], factor: float) -> Rig:
    """The rig in a world that is larger by a factor."""
    return Rig(replace(c, camera_from_world=rigid(c.rotation, factor * c.camera_from_world[:3, 3])) for c in rig)


def moved(rig: Iterable[Camera], new_from_old: Array) -> Rig:
    """The rig in another world frame."""
    old_from_new = np.linalg.inv(new_from_old)
    return Rig(replace(camera, camera_from_world=camera.camera_from_world @ old_from_new) for camera in rig)


def posed(camera: Camera, camera_from_world: Array) -> Camera:
    """The camera with a pose that is known."""
    return replace(camera, camera_from_world=camera_from_world, known=camera.known | Known.POSE)


def transformed(transform: Array, points: Array) -> Array:
    """Points of any shape (..., 3) under a 4x4 transform."""
    return points @ transform[:3, :3].T + transform[:3, 3]


def focus(cameras: Sequence[Camera]) -> Array | None:
    """The point nearest to all optical axes, taken as whole lines; None if they are nearly parallel.

    With P = I - d d^T for an axis along d through the position c, it solves (sum of P) x = sum of P c.
    """
    across = np.array([np.eye(3) - np.outer(camera.rotation[2], camera.rotation[2]) for camera in cameras])
    if np.linalg.eigvalsh(across.mean(0))[0] < PARAMETERS.least_axis_spread:
        return None
    return np.linalg.solve(across.sum(0), np.einsum("nij,nj->i", across, [camera.position for camera in cameras]))


def _focus_in_cameras(cameras: Sequence[Camera]) -> Array:
    """(n, 3) the common focus in each camera's frame; zero if there is none."""
    point = focus(cameras)
    return np.array([np.zeros(3) if point is None else transformed(c.camera_from_world, point) for c in cameras])


def _distance_to_focus(cameras: Sequence[Camera]) -> float:
    return float(np.median(np.linalg.norm(_focus_in_cameras(cameras), axis=1)))


def _angle_past_focus(cameras: Sequence[Camera]) -> float:
    """The mean angle by which the cameras look past their focus."""
    local = _focus_in_cameras(cameras)
    return float(np.arctan2(np.linalg.norm(local[:, :2], axis=1), local[:, 2]).mean())


def share_facing(cameras: Sequence[Camera]) -> float:
    """The share of cameras that have their focus in view, at a distance where a person could be."""
    local = _focus_in_cameras(cameras)
    half_fields = np.array([np.divide(camera.size, 2 * camera.focal) for camera in cameras])
    in_view = (np.abs(local[:, :2]) < half_fields * local[:, 2:]).all(1)
    return float(np.mean((local[:, 2] > PARAMETERS.nearest_m) & in_view))


def at_camera_height(camera: Camera) -> bool:
    """Whether a camera's z is a usual height above a floor, in meters."""
    low, high = PARAMETERS.camera_heights_m
    return bool(low < camera.position[2] < high)


def is_level(camera: Camera) -> bool:
    """Whether a camera's images are about upright in a world with z up."""
    roll, down, pitch = np.degrees(np.arcsin(camera.rotation[:, 2].clip(-1, 1)))
    lowest, highest = PARAMETERS.pitches_deg
    return bool(abs(roll) < PARAMETERS.most_roll_deg and down < 0 and lowest < pitch < highest)


def likely_unit(rig: Rig) -> str:
    """The unit in which the cameras stand a few meters from what they look at."""
    cameras = [camera for camera in rig if Known.POSE in camera.known]
    if not cameras:
        return "m"
    positions = np.array([camera.position for camera in cameras])
    extent = float(np.ptp(positions, axis=0).max())
    if len(cameras) > 1 and share_facing(cameras) > 0.5:
        distance = _distance_to_focus(cameras)
    elif all(map(at_camera_height, cameras)):  # that tells, even if they are far from the origin or from each other
        return "m"
    elif len(cameras) == 1:
        distance = float(np.linalg.norm(positions))
    elif focus(cameras) is None:  # a stereo pair
        return "m" if extent < PARAMETERS.widest_stereo_m else "mm"
    else:
        distance = extent
    return "m" if distance < PARAMETERS.farthest_m else "cm" if distance < PARAMETERS.farthest_cm else "mm"


def misreadings(rig: Rig) -> Iterator[tuple[str, Rig]]:
    """The rig as it would be if all its poses, or one, followed another convention; each with what to tell the user."""
    singly = 1 < len(rig) <= PARAMETERS.most_cameras_blamed_singly
    groups: list[Collection[str]] = [rig.names, *([name] for name in rig.names if singly)]
    for names in groups:
        subject = "the poses are" if len(names) == len(rig) else f"the pose of camera '{', '.join(names)}' is"
        for name, remedy, convert in CONVENTIONS:
            cameras = (posed(c, convert(c.camera_from_world)) if c.name in names else c for c in rig)
            yield f"{subject} likely {name}; {remedy}", Rig(cameras)


def convention_fault(rig: Rig) -> str | None:
    """Why the cameras do not look at one place, if under another convention they all would.

    It is a suspicion and no proof: cameras may be meant to look at different places.
    """
    cameras = list(rig)
    facing = share_facing(cameras)
    distance = _distance_to_focus(cameras)
    if len(cameras) < 2 or (facing == 1 and distance > PARAMETERS.usual_distance_m):
        return None
    level = all(map(is_level, cameras))  # which no wrong rotation leaves them by chance
    for cause, reading in misreadings(rig):
        other = list(reading)
        if level and not all(map(is_level, other)):
            continue
        same = [new for new, old in zip(other, cameras, strict=True) if new is old]
        # One camera alone is blamed only if the others look at one place, and never in a parallel pair.
        if share_facing(other) < 1 or (same and not distance) or (len(same) > 1 and share_facing(same) < 1):
            continue
        # Inverted poses huddle together, where their axes may well cross by chance.
        farther = _distance_to_focus(other) > 2 * distance
        if facing < 1 or (not same and farther and _angle_past_focus(other) < _angle_past_focus(cameras) / 2):
            return f"the cameras do not look at one place: {cause}"
    return None
