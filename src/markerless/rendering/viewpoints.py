"""Cameras in time: the result's own, and a free one that follows the people."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from markerless.body.kinematics import advance, step_between
from markerless.geometry import lens
from markerless.geometry.camera import Camera
from markerless.geometry.rotations import matrix_from_vector, rigid
from markerless.rendering.takes import Capture
from markerless.runtime import Array

_FOCAL = 1.6  # of the picture's shorter side
_GLANCES_HZ = 10.0
_FOLLOWING_S = 0.8


@dataclass(frozen=True, eq=False)
class CameraPath:
    """A camera that may move and zoom.

    Attributes:
        camera: As it stood at the start, in the result's world.
        upright_from_world: As the capture has it. `at` gives cameras in that upright frame.
        times: (n,) increasing; none for a still camera.
        states: (n, 7) the translation and rotation vector of `camera_from_world`, and the focal length.
    """

    camera: Camera
    upright_from_world: Array
    times: Array
    states: Array

    @property
    def moving(self) -> bool:
        """Whether it ever changes."""
        return len(self.times) > 0 and bool(np.ptp(self.states, axis=0).max() > 1e-9)

    def upright(self, camera: Camera) -> Camera:
        """A camera of the result's world, in the upright frame."""
        return replace(
            camera, camera_from_world=camera.camera_from_world @ rigid(self.upright_from_world.T, np.zeros(3))
        )

    def at(self, time: float) -> Camera:
        """The camera at a time. Before its first pose and after its last, it stands still."""
        if not len(self.times):
            return self.upright(self.camera)
        place = float(np.interp(time, self.times, np.arange(len(self.times), dtype=float)))
        before, after = self.states[int(place)], self.states[math.ceil(place)]
        state, matrix = advance(before, place % 1 * step_between(before, after)), self.camera.matrix.copy()
        matrix[:2, :2] *= state[6] / self.camera.focal
        pose = rigid(matrix_from_vector(state[3:6]), state[:3])
        return self.upright(replace(self.camera, matrix=matrix, camera_from_world=pose))


def looking_at(target: Array, azimuth: float, elevation: float, distance: float, size: tuple[int, int]) -> Camera:
    """A level camera that stands at an azimuth from x toward y, and at an elevation, as seen from its target."""
    right = np.array([-math.sin(azimuth), math.cos(azimuth), 0])
    back = math.cos(elevation) * np.array([right[1], -right[0], 0]) + (0, 0, math.sin(elevation))
    rotation, focal = np.array([right, np.cross(right, back), -back]), _FOCAL * min(size)
    matrix = np.array([[focal, 0, (size[0] - 1) / 2], [0, focal, (size[1] - 1) / 2], [0, 0, 1]])
    return Camera("view", size, matrix, camera_from_world=rigid(rotation, -rotation @ (target + distance * back)))


class FollowCamera:
    """A free camera that keeps everybody in its picture. Angles are in radians.

    Args:
        capture: With somebody in it.
        size: Of the picture.
        orbit: How fast the azimuth grows, for each second of the capture.
        azimuth: By default, it looks at the first person from their front left.
        elevation: Above the level.
        distance: By default, as near as fits.
    """

    def __init__(
        self,
        capture: Capture,
        size: tuple[int, int],
        orbit: float = 0.0,
        azimuth: float | None = None,
        elevation: float = 0.26,
        distance: float | None = None,
    ) -> None:
        self._times = np.union1d(capture.clock(_GLANCES_HZ), [take.times[0] for take in capture.takes])
        low, high = np.full((len(self._times), 3), np.inf), np.full((len(self._times), 3), -np.inf)
        takes = capture.sampled(self._times)
        for take in takes:
            low[take.frames] = np.minimum(low[take.frames], take.joints.min(1))
            high[take.frames] = np.maximum(high[take.frames], take.joints.max(1))
        there = np.isfinite(low[:, 0])
        low, high = low[there], high[there]
        low[:, 2], high[:, 2] = capture.floor, np.percentile(high[:, 2], 95) + 0.15
        middles = [np.interp(self._times, self._times[there], axis) for axis in (low + high).T / 2]
        self._targets = gaussian_filter1d(np.array(middles), _FOLLOWING_S * _GLANCES_HZ, mode="nearest")
        reach = np.maximum(high - self._targets.T[there], self._targets.T[there] - low)
        wide, tall = np.percentile(np.hypot(*reach[:, :2].T), 95), max(reach[0, 2], 0.5)
        upward = tall * math.cos(elevation) + wide * abs(math.sin(elevation))
        fitting = _FOCAL * min(size) * max(2.2 * wide / size[0], 2.1 * upward / size[1]) + 0.5 * wide
        if azimuth is None:
            left = matrix_from_vector(max(takes, key=len).poses[0, 3:6])[:, 1]
            azimuth = math.atan2(left[1], left[0]) - math.radians(50)
        self._size, self._orbit, self._stand = size, orbit, (azimuth, elevation, distance or fitting)

    def at(self, time: float) -> Camera:
        """The camera at a time."""
        target = np.array([np.interp(time, self._times, axis) for axis in self._targets])
        azimuth, elevation, distance = self._stand
        return looking_at(target, azimuth + self._orbit * time, elevation, distance, self._size)


def ray_grid(camera: Camera, step: int = 1) -> Array:
    """(rows, columns, 3): for every so many pixels, the point at depth one in the camera's frame."""
    at_origin = replace(camera, camera_from_world=np.eye(4))
    return _ray_grid(at_origin.packed.tobytes(), camera.size, step)


@lru_cache(maxsize=8)
def _ray_grid(packed: bytes, size: tuple[int, int], step: int) -> Array:
    axes = [(np.arange(math.ceil(side / step)) + 0.5) * side / math.ceil(side / step) - 0.5 for side in size]
    pixels = np.stack(np.meshgrid(*axes), -1)
    return lens.unproject(np.frombuffer(packed).copy(), pixels.reshape(-1, 2)).reshape(*pixels.shape[:2], 3)
