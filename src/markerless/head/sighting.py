"""A head's place in one image, from the network's landmarks or from marked points."""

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
_REGIONS_A_FRAME = 4
# Noses differ, so marks tell pitch poorly: it is taken to be near frontal. Yaw shows in the face's symmetry.
_MARK_SIGMA_M, _MARKED_TURN = 0.004, np.array([1.0, 0.1, 0.4])


@dataclass(frozen=True, eq=False)
class HeadDetection:
    """The generic head's pose in the camera, and this head's named points in its frame."""

    camera_from_head: Array
    points: dict[str, Array]

    @classmethod
    def of(cls, camera_from_head: Array, names: list[str], points: Array) -> "HeadDetection":
        """From points in the camera's frame."""
        own = (points - camera_from_head[:3, 3]) @ camera_from_head[:3, :3]
        return cls(camera_from_head, dict(zip(names, own, strict=True)))


def off_frontal(camera_from_head: Array) -> float:
    """The angle between where the head faces and the way to the camera."""
    return math.acos(np.clip(-camera_from_head[:3, 0] @ unit(camera_from_head[:3, 3]), -1, 1))


def from_landmarks(camera: Camera, landmarks: Array) -> HeadDetection | None:
    """The generic face fitted to the network's, which gives the distance too. The camera is at its world's origin."""
    names = list(faces.INDEX)
    seen = landmarks[[faces.INDEX[name] for name in names]]
    rays, model = camera.rays(seen[:, :2]), np.array([generic.LANDMARKS[name] for name in names])
    if not np.isfinite(rays).all():
        return None
    axis = unit(rays.mean(0))
    flat = rays / (rays @ axis)[:, None]
    per_pixel = np.linalg.norm(flat - flat.mean(0)) / np.linalg.norm(seen[:, :2] - seen[:, :2].mean(0))
    points = flat * (1 + per_pixel * (seen[:, 2:] - seen[:, 2].mean()))
    ours, theirs = model - model.mean(0), points - points.mean(0)
    rotation = Rotation.align_vectors(theirs, ours)[0].as_matrix()
    points *= np.linalg.norm(ours) / np.linalg.norm(theirs)
    return HeadDetection.of(rigid(rotation, points[names.index("sellion")]), names, points)


def from_marks(camera: Camera, marks: Mapping[str, Array]) -> HeadDetection | None:
    """The generic face fitted to four or more marked pixels; None if no face can look so."""
    names, rays = list(marks), camera.rays(np.array([*marks.values()]))
    model, flat = np.array([generic.LANDMARKS[name] for name in names]), rays[:, :2] / rays[:, 2:]
    ours, theirs = (model[:, 1] - 1j * model[:, 2]), flat @ (1, 1j)
    ours, theirs = ours - ours.mean(), theirs - theirs.mean()
    similarity, axis = np.vdot(ours, theirs) / np.vdot(ours, ours), unit(rays.mean(0))
    if not abs(similarity) > 1e-3:
        return None
    toward = Rotation.align_vectors([axis], [(0, 0, 1)])[0].as_matrix()
    frontal = toward @ matrix_from_vector(np.array([0, 0, np.angle(similarity)])) @ FACING

    def placed(state: Array) -> Array:
        rotation = frontal @ matrix_from_vector(state[:3])
        return rigid(rotation, state[3:] - rotation @ model.mean(0))

    def misfit(state: Array) -> Array:
        points = model @ placed(state)[:3, :3].T + placed(state)[:3, 3]
        errors = (points[:, :2] / points[:, 2:] - flat) / abs(similarity)
        return np.append(errors / _MARK_SIGMA_M, state[:3] / _MARKED_TURN)

    transform = placed(least_squares(misfit, np.append(np.zeros(3), axis / abs(similarity))).x)
    fitted = model @ transform[:3, :3].T + transform[:3, 3]
    points = rays * (fitted * rays).sum(1, keepdims=True)
    if not (np.linalg.norm(points - fitted, axis=1).max() < 0.02 and off_frontal(transform) < math.radians(70)):
        return None
    return HeadDetection.of(transform, names, points)


class Finder:
    """Looks for a face in the whole image every time, and in a few smaller or turned regions in rotation."""

    def __init__(self, network: faces.FaceNetwork, size: tuple[int, int]) -> None:
        self._network, self._whole = network, Crop(np.subtract(size, 1) / 2, float(max(size)), 0.0)
        self._regions, self._next = [*self._parts(size)], 0

    def _parts(self, size: tuple[int, int]) -> Iterator[Crop]:
        for side in (0.5 * max(size), 0.25 * max(size)):
            counts = [max(math.ceil((length - side) / (0.7 * side)), 0) + 1 for length in size]
            xs, ys = (np.linspace(side / 2, length - side / 2, n) for length, n in zip(size, counts, strict=True))
            yield from (Crop(np.array([x, y]), side, 0.0) for y in ys for x in xs)
            yield from (Crop(self._whole.center, self._whole.side, turns * math.pi / 2) for turns in (1, 2, 3))

    def find(self, image: Array, *, everywhere: bool = False) -> Array | None:
        """The landmarks of the largest face that is found."""
        crops = self._network.detect(image, self._whole)
        for _ in range(len(self._regions) if everywhere else _REGIONS_A_FRAME):
            if (landmarks := self._confirmed(image, crops)) is not None:
                return landmarks
            crops = self._network.detect(image, self._regions[self._next])
            self._next = (self._next + 1) % len(self._regions)
        return self._confirmed(image, crops)

    def _confirmed(self, image: Array, crops: list[Crop]) -> Array | None:
        for crop in sorted(crops, key=lambda crop: -crop.side):
            landmarks = self._network.locate(image, crop)
            for _ in range(2):  # the crop settles
                if landmarks is not None:
                    landmarks = self._network.locate(image, faces.crop_around(landmarks))
            if landmarks is not None:
                return landmarks
        return None
