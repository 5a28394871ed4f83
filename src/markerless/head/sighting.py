"""Detecting a face, and its pose in one image: from the network's landmarks, or from marked points."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from markerless.geometry.camera import Camera
from markerless.geometry.rotations import matrix_from_vector, rigid, unit
from markerless.head import generic
from markerless.networks import faces
from markerless.networks.keypoints import Crop
from markerless.runtime import Array

FACING = np.array([[0.0, 1, 0], [0, 0, -1], [-1, 0, 0]])
"""The rotation of an upright head that looks into the camera."""
RIGID = tuple(name for name in faces.INDEX if not name.endswith(("lip", "mouth", "chin")))
"""The landmarks that speech leaves in place."""


@dataclass(frozen=True)
class _FaceDetectionParameters:
    """All chosen by trial."""

    tile_sides: tuple[float, ...] = (0.5, 0.25)  # as fractions of the image's longer side
    tile_stride: float = 0.7  # of a tile's side
    tiles_per_frame: int = 4
    crop_refinements: int = 2  # further runs of the landmark network, each on the last one's crop
    mark_sigma_m: float = 0.004
    # A prior on roll, pitch and yaw from frontal, in radians. Noses differ, so marks fix pitch poorly.
    mark_rotation_sigmas: tuple[float, ...] = (1.0, 0.1, 0.4)
    min_mark_scale: float = 1e-3  # 1/m, about the inverse distance: less means that the marks coincide
    max_mark_residual_m: float = 0.02
    max_mark_angle: float = math.radians(70)  # off frontal


_PARAMS = _FaceDetectionParameters()


@dataclass(frozen=True, eq=False)
class HeadDetection:
    """The generic head's pose in the camera, and this head's named points in its frame."""

    camera_from_head: Array
    points: dict[str, Array]

    @classmethod
    def of(cls, camera_from_head: Array, names: list[str], points: Array) -> "HeadDetection":
        """From points in the camera's frame."""
        in_head = (points - camera_from_head[:3, 3]) @ camera_from_head[:3, :3]
        return cls(camera_from_head, dict(zip(names, in_head, strict=True)))


def off_frontal(camera_from_head: Array) -> float:
    """The angle between where the head faces and the direction to the camera."""
    return math.acos(np.clip(-camera_from_head[:3, 0] @ unit(camera_from_head[:3, 3]), -1, 1))


def from_landmarks(camera: Camera, landmarks: Array) -> HeadDetection | None:
    """The generic face fitted to the network's, which gives the distance too. The camera is at its world's origin."""
    names = list(faces.INDEX)
    observed = landmarks[[faces.INDEX[name] for name in names]]
    rays = camera.rays(observed[:, :2])
    model = np.array([generic.LANDMARKS[name] for name in names])
    if not np.isfinite(rays).all():
        return None
    axis = unit(rays.mean(0))
    # Lift the landmarks to 3D at a distance of one, by the network's relative depths.
    normalized = rays / (rays @ axis)[:, None]
    per_pixel = np.linalg.norm(normalized - normalized.mean(0)) / np.linalg.norm(
        observed[:, :2] - observed[:, :2].mean(0)
    )
    points = normalized * (1 + per_pixel * (observed[:, 2:] - observed[:, 2].mean()))
    source = model - model.mean(0)
    target = points - points.mean(0)
    rotation = Rotation.align_vectors(target, source)[0].as_matrix()
    points *= np.linalg.norm(source) / np.linalg.norm(target)
    return HeadDetection.of(rigid(rotation, points[names.index("sellion")]), names, points)


def from_marks(camera: Camera, marks: Mapping[str, Array]) -> HeadDetection | None:
    """The generic face fitted to four or more marked pixels; None if no face can look so.

    A 2D similarity gives the start, and least squares with a prior on the rotation refines it. OpenCV's `solvePnP`
    takes no prior.
    """
    names = list(marks)
    rays = camera.rays(np.array([*marks.values()]))
    model = np.array([generic.LANDMARKS[name] for name in names])
    normalized = rays[:, :2] / rays[:, 2:]
    source = model[:, 1] - 1j * model[:, 2]
    target = normalized @ (1, 1j)
    source = source - source.mean()
    target = target - target.mean()
    similarity = np.vdot(source, target) / np.vdot(source, source)
    axis = unit(rays.mean(0))
    if not abs(similarity) > _PARAMS.min_mark_scale:
        return None
    toward = Rotation.align_vectors([axis], [(0, 0, 1)])[0].as_matrix()
    frontal = toward @ matrix_from_vector(np.array([0, 0, np.angle(similarity)])) @ FACING

    def pose_at(state: Array) -> Array:
        rotation = frontal @ matrix_from_vector(state[:3])
        return rigid(rotation, state[3:] - rotation @ model.mean(0))

    def residuals(state: Array) -> Array:
        points = model @ pose_at(state)[:3, :3].T + pose_at(state)[:3, 3]
        errors = (points[:, :2] / points[:, 2:] - normalized) / abs(similarity)
        return np.append(errors / _PARAMS.mark_sigma_m, state[:3] / _PARAMS.mark_rotation_sigmas)

    transform = pose_at(least_squares(residuals, np.append(np.zeros(3), axis / abs(similarity))).x)
    fitted = model @ transform[:3, :3].T + transform[:3, 3]
    points = rays * (fitted * rays).sum(1, keepdims=True)
    worst = np.linalg.norm(points - fitted, axis=1).max()
    if not (worst < _PARAMS.max_mark_residual_m and off_frontal(transform) < _PARAMS.max_mark_angle):
        return None
    return HeadDetection.of(transform, names, points)


class FaceFinder:
    """Runs the detector on the whole image in every frame, and on a few tiles or rotated images in turn."""

    def __init__(self, network: faces.FaceNetwork, size: tuple[int, int]) -> None:
        self._network = network
        self._whole = Crop(np.subtract(size, 1) / 2, float(max(size)), 0.0)
        self._regions = [*self._tiles(size)]
        self._next = 0

    def _tiles(self, size: tuple[int, int]) -> Iterator[Crop]:
        for side in (fraction * max(size) for fraction in _PARAMS.tile_sides):
            counts = [max(math.ceil((length - side) / (_PARAMS.tile_stride * side)), 0) + 1 for length in size]
            xs, ys = (np.linspace(side / 2, length - side / 2, n) for length, n in zip(size, counts, strict=True))
            yield from (Crop(np.array([x, y]), side, 0.0) for y in ys for x in xs)
            yield from (Crop(self._whole.center, self._whole.side, turns * math.pi / 2) for turns in (1, 2, 3))

    def find(self, image: Array, *, everywhere: bool = False) -> Array | None:
        """The landmarks of the largest face that is found."""
        crops = self._network.detect(image, self._whole)
        for _ in range(len(self._regions) if everywhere else _PARAMS.tiles_per_frame):
            if (landmarks := self._confirmed(image, crops)) is not None:
                return landmarks
            crops = self._network.detect(image, self._regions[self._next])
            self._next = (self._next + 1) % len(self._regions)
        return self._confirmed(image, crops)

    def _confirmed(self, image: Array, crops: list[Crop]) -> Array | None:
        """The landmarks of the largest detection that the landmark network also takes for a face."""
        for crop in sorted(crops, key=lambda crop: -crop.side):
            landmarks = self._network.locate(image, crop)
            for _ in range(_PARAMS.crop_refinements):
                if landmarks is not None:
                    landmarks = self._network.locate(image, faces.crop_around(landmarks))
            if landmarks is not None:
                return landmarks
        return None
