"""What the poses of a rig tell by themselves: where it looks, its unit, and a wrong convention."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from markerless.geometry.camera import Camera, Known, Rig
from markerless.geometry.rotations import rigid
from markerless.runtime import Array

METERS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
_LEAST_SPREAD = 0.008  # of the optical axes; two that meet at 10 degrees have this much
_NEAREST_M, _USUAL_REACH_M = 1.0, 3.0
_NEGATED = np.diag([1.0, -1.0, -1.0, 1.0])
_INVERTED = "inverted: camera-to-world, where world-to-camera is needed"
_BLENDER = "in another axis convention: y and z are negated, as in Blender and OpenGL"
_MISREADINGS: dict[str, Callable[[Array], Array]] = {
    f"{_BLENDER}; negate the second and third rows of the rotation and the translation": lambda pose: _NEGATED @ pose,
    f"{_INVERTED}; give the rotation R' and the translation -R't": np.linalg.inv,
    f"{_INVERTED}, and {_BLENDER}; invert, then negate the second and third rows": lambda pose: (
        _NEGATED @ np.linalg.inv(pose)
    ),
    "half inverted: the translation is the camera's position c, where -Rc is needed": lambda pose: rigid(
        pose[:3, :3], -pose[:3, :3] @ pose[:3, 3]
    ),
}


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


def best_rotation(correlation: Array) -> Array:
    """The rotation nearest to a sum of products of target and source vectors, or to a sum of rotations."""
    left, _, right = np.linalg.svd(correlation)
    return left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right


def fit_rigid(source: Array, target: Array, weights: Array | None = None) -> Array:
    """The rigid transform that takes (n, 3) points nearest to others."""
    weights = np.ones(len(source)) if weights is None else weights
    start, end = (weights @ points / weights.sum() for points in (source, target))
    rotation = best_rotation((target - end).T * weights @ (source - start))
    return rigid(rotation, end - rotation @ start)


def transformed(transform: Array, points: Array) -> Array:
    """Points of any shape (..., 3) under a 4x4 transform."""
    return points @ transform[:3, :3].T + transform[:3, 3]


def focus(cameras: Sequence[Camera]) -> Array | None:
    """The point nearest to all optical axes, taken as whole lines; None if they are nearly parallel."""
    across = np.array([np.eye(3) - np.outer(camera.rotation[2], camera.rotation[2]) for camera in cameras])
    if np.linalg.eigvalsh(across.mean(0))[0] < _LEAST_SPREAD:
        return None
    return np.linalg.solve(across.sum(0), np.einsum("nij,nj->i", across, [camera.position for camera in cameras]))


def _from_focus(cameras: Sequence[Camera]) -> Array:
    """(n, 3) the common focus in each camera's frame; zero if there is none."""
    point = focus(cameras)
    return np.array([np.zeros(3) if point is None else transformed(c.camera_from_world, point) for c in cameras])


def _reach(cameras: Sequence[Camera]) -> float:
    return float(np.median(np.linalg.norm(_from_focus(cameras), axis=1)))


def _aim(cameras: Sequence[Camera]) -> float:
    """The mean angle by which the cameras look past their focus."""
    local = _from_focus(cameras)
    return float(np.arctan2(np.linalg.norm(local[:, :2], axis=1), local[:, 2]).mean())


def _facing(cameras: Sequence[Camera]) -> float:
    """The share of cameras that have their focus in view, at a distance where a person could be."""
    local, fields = _from_focus(cameras), np.array([np.divide(camera.size, 2 * camera.focal) for camera in cameras])
    return float(np.mean((local[:, 2] > _NEAREST_M) & (np.abs(local[:, :2]) < fields * local[:, 2:]).all(1)))


def likely_unit(rig: Rig) -> str:
    """The unit in which the cameras stand a few meters from what they look at."""
    cameras = [camera for camera in rig if Known.POSE in camera.known]
    if not cameras:
        return "m"
    positions = np.array([camera.position for camera in cameras])
    if len(cameras) == 1:  # its height tells, even if the origin is far away
        reach = 1.0 if 0.2 < positions[0, 2] < 10 else float(np.linalg.norm(positions))
    elif focus(cameras) is None:  # a stereo pair
        return "m" if np.ptp(positions, axis=0).max() < 30 else "mm"
    elif _facing(cameras) > 0.5:
        reach = _reach(cameras)
    else:
        reach = float(np.ptp(positions, axis=0).max())
    return "m" if reach < 60 else "cm" if reach < 1300 else "mm"


def misreadings(rig: Rig) -> Iterator[tuple[str, Rig]]:
    """The rig as it would be if all its poses, or one, followed another convention; each with what to tell the user."""
    groups: list[Collection[str]] = [rig.names, *([name] for name in rig.names if 1 < len(rig) <= 16)]
    for names in groups:
        subject = "the poses are" if len(names) == len(rig) else f"the pose of camera '{', '.join(names)}' is"
        for cause, mend in _MISREADINGS.items():
            cameras = (posed(c, mend(c.camera_from_world)) if c.name in names else c for c in rig)
            yield f"{subject} likely {cause}", Rig(cameras)


def convention_fault(rig: Rig) -> str | None:
    """Why the cameras do not look at one place, if under another convention they all would."""
    cameras = list(rig)
    facing, reach = _facing(cameras), _reach(cameras)
    if len(cameras) < 2 or (facing == 1 and reach > _USUAL_REACH_M):
        return None
    for cause, other in misreadings(rig):
        same = [new for new, old in zip(other, cameras, strict=True) if new is old]
        # One camera alone is blamed only if the others look at one place, and never in a parallel pair.
        if _facing(list(other)) < 1 or (same and not reach) or (len(same) > 1 and _facing(same) < 1):
            continue
        # Inverted poses huddle together, where their axes may well cross by chance.
        if facing < 1 or (not same and _reach(list(other)) > 2 * reach and _aim(list(other)) < _aim(cameras) / 2):
            return f"the cameras do not look at one place: {cause}"
    return None
