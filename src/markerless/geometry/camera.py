"""Calibrated cameras, and the rig that they make together."""

import enum
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from markerless.errors import CalibrationError
from markerless.geometry import lens
from markerless.runtime import Array

_ASSUMED_FOCAL = 0.75  # of the image's diagonal: a phone's or a webcam's, about 67 degrees across it
_SQUARE = 1.05  # focal lengths that differ by less are a calibration's noise; the least common pixel aspect is 12:11
_MOST_SQUEEZED = 4.0  # binning goes no further


class Known(enum.Flag):
    """What of a camera was measured. The tracker estimates the rest, for a single camera.

    `POSE` is where it stood at the start. With `MOTION`, each frame's camera says where it is then, as from TF.
    """

    NOTHING = 0
    LENS = enum.auto()
    POSE = enum.auto()
    MOTION = enum.auto()


@dataclass(frozen=True, eq=False)
class Camera:
    """A pinhole camera in OpenCV's conventions: x right, y down, z forward, pixel centers whole.

    Attributes:
        name: Unique within a rig.
        size: Width and height of its images, in pixels.
        matrix: The 3x3 intrinsic matrix.
        distortion: Plumb-bob (k1 k2 p1 p2, and k3), rational (those five, then k4 k5 k6, and in OpenCV's order
            the thin prism's s1 s2 s3 s4 and the sensor's tilt tx ty), or with `fisheye` equidistant (k1 k2 k3 k4).
            Empty for none.
        camera_from_world: 4x4 transform, in meters.
        fisheye: Whether the lens follows the equidistant model.
        known: Which of these were measured.
    """

    name: str
    size: tuple[int, int]
    matrix: Array
    distortion: Array = field(default_factory=lambda: np.zeros(0))
    camera_from_world: Array = field(default_factory=lambda: np.eye(4))
    fisheye: bool = False
    known: Known = Known.LENS | Known.POSE

    def __post_init__(self) -> None:
        for name in ("matrix", "distortion", "camera_from_world"):
            value = np.array(getattr(self, name), float)
            value.flags.writeable = False
            object.__setattr__(self, name, value)
        if fault := self._fault():
            raise CalibrationError(f"camera '{self.name}': {fault}")

    def _fault(self) -> str | None:
        counts = (0, 4) if self.fisheye else (0, 4, 5, 8, 12, 14)
        if len(self.size) != 2 or min(self.size) < 1:
            return f"its size must be a positive width and height, not {self.size}"
        if self.matrix.shape != (3, 3) or self.camera_from_world.shape != (4, 4):
            return "its matrix must be 3x3 and its pose 4x4"
        if not all(np.isfinite(a).all() for a in (self.matrix, self.distortion, self.camera_from_world)):
            return "its calibration holds a value that is not a finite number"
        if min(self.matrix[0, 0], self.matrix[1, 1]) <= 0:
            return "its focal length is not positive, so it is not calibrated; calibrate it first"
        if self.distortion.ndim != 1 or len(self.distortion) not in counts:
            return f"it has {self.distortion.size} distortion coefficients, and its lens model takes one of {counts}"
        if not np.allclose(self.rotation @ self.rotation.T, np.eye(3), atol=1e-3) or np.linalg.det(self.rotation) < 0:
            return "its pose does not hold a rotation"
        return None

    @property
    def rotation(self) -> Array:
        """The rotation of `camera_from_world`."""
        return self.camera_from_world[:3, :3]

    @cached_property
    def position(self) -> Array:
        """The optical center in the world."""
        return -self.rotation.T @ self.camera_from_world[:3, 3]

    @cached_property
    def focal(self) -> float:
        """The mean focal length, in pixels."""
        return float(self.matrix[0, 0] + self.matrix[1, 1]) / 2

    @cached_property
    def packed(self) -> Array:
        """The camera as kernels take it."""
        return lens.pack(self.camera_from_world, self.matrix, self.distortion, self.fisheye)

    def project(self, points: Array) -> Array:
        """(n, 3) world points to (n, 2) pixels; NaN behind the camera or beyond the lens's field."""
        return lens.project(self.packed, np.array(points, float, order="C", ndmin=2))[:, :2]

    def rays(self, pixels: Array) -> Array:
        """(n, 2) pixels to (n, 3) unit directions in the world, from `position`."""
        rays = lens.unproject(self.packed, np.array(pixels, float, order="C", ndmin=2)) @ self.rotation
        return rays / np.linalg.norm(rays, axis=1, keepdims=True)

    def contains(self, pixels: Array) -> Array:
        """Which of the (n, 2) pixels lie in the image."""
        return np.asarray(((pixels >= 0) & (pixels <= np.subtract(self.size, 1))).all(axis=-1))

    def resized(self, size: tuple[int, int]) -> "Camera":
        """The same camera, for its images scaled to another size."""
        x = size[0] / self.size[0]
        y = size[1] / self.size[1]
        scaling = np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])
        return replace(self, size=size, matrix=scaling @ self.matrix)

    def with_square_pixels(self) -> "Camera":
        """The camera for its images stretched along their coarser axis, if people would look squeezed in them."""
        aspect = float(self.matrix[1, 1] / self.matrix[0, 0])
        if not _SQUARE < max(aspect, 1 / aspect) <= _MOST_SQUEEZED:
            return self
        return self.resized((round(self.size[0] * max(aspect, 1)), round(self.size[1] / min(aspect, 1))))


def assumed_camera(name: str, size: tuple[int, int]) -> Camera:
    """An ordinary camera, for images that come with no calibration."""
    focal = _ASSUMED_FOCAL * float(np.hypot(*size))
    matrix = np.array([[focal, 0, (size[0] - 1) / 2], [0, focal, (size[1] - 1) / 2], [0, 0, 1]])
    return Camera(name, size, matrix, known=Known.NOTHING)


class Rig:
    """Cameras that share one world frame. Iterate over it, or index it by a camera's name."""

    def __init__(self, cameras: Iterable[Camera]) -> None:
        self._cameras: dict[str, Camera] = {}
        for camera in cameras:
            if self._cameras.setdefault(camera.name, camera) is not camera:
                raise CalibrationError(f"two cameras are named '{camera.name}'; give each its own name")

    @property
    def names(self) -> tuple[str, ...]:
        """The cameras' names, in order."""
        return tuple(self._cameras)

    def __getitem__(self, name: str) -> Camera:
        if name not in self._cameras:
            raise CalibrationError(f"no camera is named '{name}'; the calibration has {', '.join(self.names)}")
        return self._cameras[name]

    def __iter__(self) -> Iterator[Camera]:
        return iter(self._cameras.values())

    def __len__(self) -> int:
        return len(self._cameras)
