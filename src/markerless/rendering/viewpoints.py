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


@dataclass(frozen=True)
class FreeCameraParameters:
    """How a free camera frames the people. Chosen by trial."""

    focal: float = 1.6  # over the picture's shorter side
    azimuth_from_left: float = math.radians(50)  # by default it stands this far from the person's left, to their front
    elevation: float = 0.26  # rad, by default
    sample_rate: float = 10.0  # Hz, at which the people's bounding box is taken
    smoothing: float = 0.8  # s, the deviation of the Gaussian that smooths its center
    percentile: float = 95.0  # of the time, that the box fits
    headroom: float = 0.15  # m above the highest joint
    min_half_height: float = 0.5  # m
    width_framing: float = 2.2  # the picture's width at the target, over the box's radius
    height_framing: float = 2.1  # its height, over the box's half height
    depth_margin: float = 0.5  # of the radius, added to the distance for those who stand nearer than the target


_FREE = FreeCameraParameters()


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
        position = float(np.interp(time, self.times, np.arange(len(self.times), dtype=float)))
        before = self.states[int(position)]
        after = self.states[math.ceil(position)]
        state = advance(before, position % 1 * step_between(before, after))
        matrix = self.camera.matrix.copy()
        matrix[:2, :2] *= state[6] / self.camera.focal
        pose = rigid(matrix_from_vector(state[3:6]), state[:3])
        return self.upright(replace(self.camera, matrix=matrix, camera_from_world=pose))


def looking_at(target: Array, azimuth: float, elevation: float, distance: float, size: tuple[int, int]) -> Camera:
    """A level camera that stands at an azimuth from x toward y, and at an elevation, as seen from its target."""
    right = np.array([-math.sin(azimuth), math.cos(azimuth), 0])
    back = math.cos(elevation) * np.array([right[1], -right[0], 0]) + (0, 0, math.sin(elevation))
    rotation = np.array([right, np.cross(right, back), -back])
    focal = _FREE.focal * min(size)
    matrix = np.array([[focal, 0, (size[0] - 1) / 2], [0, focal, (size[1] - 1) / 2], [0, 0, 1]])
    return Camera("view", size, matrix, camera_from_world=rigid(rotation, -rotation @ (target + distance * back)))


class FollowCamera:
    """A free camera that keeps everybody in its picture. Angles are in radians.

    Args:
        capture: With somebody in it.
        size: Of the picture.
        orbit: How fast the azimuth grows, for each second of the capture.
        azimuth: By default, it looks from the front left of the person who is tracked longest.
        elevation: Above the level.
        distance: By default, as near as fits.
    """

    def __init__(
        self,
        capture: Capture,
        size: tuple[int, int],
        orbit: float = 0.0,
        azimuth: float | None = None,
        elevation: float = _FREE.elevation,
        distance: float | None = None,
    ) -> None:
        self._times = np.union1d(capture.clock(_FREE.sample_rate), [take.times[0] for take in capture.takes])
        # The corners of everybody's bounding box, at each time.
        low = np.full((len(self._times), 3), np.inf)
        high = np.full((len(self._times), 3), -np.inf)
        takes = capture.sampled(self._times)
        for take in takes:
            low[take.frames] = np.minimum(low[take.frames], take.joints.min(1))
            high[take.frames] = np.maximum(high[take.frames], take.joints.max(1))
        present = np.isfinite(low[:, 0])
        low = low[present]
        high = high[present]
        low[:, 2] = capture.floor
        high[:, 2] = np.percentile(high[:, 2], _FREE.percentile) + _FREE.headroom
        centers = [np.interp(self._times, self._times[present], axis) for axis in (low + high).T / 2]
        self._targets = gaussian_filter1d(np.array(centers), _FREE.smoothing * _FREE.sample_rate, mode="nearest")
        extents = np.maximum(high - self._targets.T[present], self._targets.T[present] - low)
        if azimuth is None:
            left = matrix_from_vector(max(takes, key=len).poses[0, 3:6])[:, 1]
            azimuth = math.atan2(left[1], left[0]) - _FREE.azimuth_from_left
        self._size = size
        self._orbit = orbit
        self._azimuth = azimuth
        self._elevation = elevation
        self._distance = distance or _fitting_distance(extents, elevation, size)

    def at(self, time: float) -> Camera:
        """The camera at a time."""
        target = np.array([np.interp(time, self._times, axis) for axis in self._targets])
        return looking_at(target, self._azimuth + self._orbit * time, self._elevation, self._distance, self._size)


def _fitting_distance(extents: Array, elevation: float, size: tuple[int, int]) -> float:
    """The distance from which a picture holds boxes with these (times, 3) half extents about the target."""
    radius = np.percentile(np.hypot(*extents[:, :2].T), _FREE.percentile)
    half_height = max(extents[0, 2], _FREE.min_half_height)
    upward = half_height * math.cos(elevation) + radius * abs(math.sin(elevation))
    meters_per_pixel = max(_FREE.width_framing * radius / size[0], _FREE.height_framing * upward / size[1])
    return float(_FREE.focal * min(size) * meters_per_pixel + _FREE.depth_margin * radius)


def ray_grid(camera: Camera, step: int = 1) -> Array:
    """(rows, columns, 3): for every so many pixels, the point at depth one in the camera's frame."""
    at_origin = replace(camera, camera_from_world=np.eye(4))
    return _ray_grid(at_origin.packed.tobytes(), camera.size, step)


@lru_cache(maxsize=8)
def _ray_grid(packed: bytes, size: tuple[int, int], step: int) -> Array:
    axes = [(np.arange(math.ceil(side / step)) + 0.5) * side / math.ceil(side / step) - 0.5 for side in size]
    pixels = np.stack(np.meshgrid(*axes), -1)
    return lens.unproject(np.frombuffer(packed).copy(), pixels.reshape(-1, 2)).reshape(*pixels.shape[:2], 3)
