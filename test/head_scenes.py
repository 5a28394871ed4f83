"""A drawn head that turns before a wall, with its true pose. The face networks take it for a face."""

import cv2
import numpy as np

from markerless.geometry.camera import Camera
from markerless.geometry.rotations import matrix_from_vector, rigid, vector_from_matrix
from markerless.head import generic
from markerless.head.sighting import FACING
from markerless.head.surface import RenderedHead
from markerless.vision.frames import Frame

CAMERA = Camera("front", (320, 240), [[380, 0, 159.5], [0, 380, 119.5], [0, 0, 1]])
MARKED = ("left_eye", "right_eye", "nose", "left_mouth", "right_mouth", "chin")
_FINE = 3
# y, z, their radii, and a color
_PAINT = [(33, 10, 17, 3.5, (50, 35, 25)), (31, -7, 13, 4.5, (235, 230, 225)), (31, -7, 5, 5, (40, 30, 25))]
_PAINT += [(9, -50, 5, 2.5, (70, 40, 35)), (0, -78, 25, 7, (165, 80, 75)), (0, -78, 25, 1.2, (70, 30, 30))]


def _finer(values):
    """Values at the vertices, on a finer grid."""
    size = _FINE * (generic.SPOKES - 1) + 1, _FINE * (generic.RINGS - 1) + 1
    grid = values.reshape(generic.RINGS, generic.SPOKES, -1).astype(np.float32)
    return cv2.warpAffine(grid, _FINE * np.eye(2, 3), size, borderMode=cv2.BORDER_REPLICATE)


class Bust:
    """A head that is wider and higher behind its face than the generic one is, with freckles by its `seed`."""

    def __init__(self, seed=0):
        rng = np.random.default_rng(seed)
        behind = np.clip(-generic.VERTICES[:, :1] / 0.08, 0, 1)
        self.vertices = generic.VERTICES * (1 + behind * (0, 0.13, 0.08))
        x, y, z = 1000 * np.moveaxis(_finer(generic.VERTICES), 2, 0)
        texture = np.where((z > 58 + x / 2)[..., None], (80, 55, 35), (205, 160, 135)).astype(np.float32)
        texture *= 1 + 0.6 * cv2.GaussianBlur(rng.normal(size=x.shape), (0, 0), 2)[..., None].astype(np.float32)
        for y0, z0, wide, tall, color in _PAINT:
            texture[(x > -40) & (np.hypot((np.abs(y) - y0) / wide, (z - z0) / tall) < 1)] = color
        light = 0.65 + 0.35 * _finer(generic.normals_of(self.vertices)) @ (0.85, 0, 0.5)
        self.texture = np.clip(texture * light[..., None], 0, 255).astype(np.uint8)
        wall = cv2.GaussianBlur(rng.normal(size=(240, 320)), (0, 0), 6)[..., None]
        self.wall = np.clip((110, 140, 170) + 300 * wall, 0, 255).astype(np.uint8)

    def frame(self, camera_from_head, time):
        """The head at a pose, or with None the bare wall."""
        image = self.wall.copy()
        if camera_from_head is not None:
            surface = RenderedHead(self.vertices, placed(camera_from_head))
            rows, columns = np.nonzero(surface.triangle_ids >= 0)
            corners = generic.TRIANGLES[surface.triangle_ids[rows, columns]]
            a, b, c = (surface.pixels[corners] @ (1, 1j) - (columns + 1j * rows)[:, None]).T
            weights = np.array([b.conj() * c, c.conj() * a, a.conj() * b]).imag.T
            uv = (generic.UV[corners] * (weights / weights.sum(1, keepdims=True))[..., None]).sum(1)
            texels = np.zeros((240, 320, 2), np.float32)
            texels[rows, columns] = uv * np.subtract(self.texture.shape[1::-1], 1)
            image[rows, columns] = cv2.remap(self.texture, texels, None, cv2.INTER_LINEAR)[rows, columns]
        return Frame(CAMERA, cv2.GaussianBlur(image, (0, 0), 0.6), time)

    def marks(self, camera_from_head):
        """Where a user would mark the face."""
        return {name: placed(camera_from_head).project(generic.LANDMARKS[name])[0] for name in MARKED}


def placed(camera_from_head):
    return Camera(CAMERA.name, CAMERA.size, CAMERA.matrix, camera_from_world=camera_from_head)


def pose(yaw=0.0, pitch=0.0, aside=0.0):
    """The head's, turned by so many degrees about its middle, 0.62 m from the camera."""
    rotation = FACING @ matrix_from_vector(np.radians([0, pitch, yaw]))
    return rigid(rotation, np.array([aside, 0, 0.62]) - rotation @ generic.CENTER)


def turning(count, yaw=40):
    """Poses that look to one side, to the other and back, and nod."""
    phases = np.linspace(0, 2 * np.pi, count)
    return [pose(yaw * np.sin(p), 10 * np.sin(2 * p), 0.02 * np.sin(p)) for p in phases]


def degrees_between(one, other):
    return np.degrees(np.linalg.norm(vector_from_matrix(one[:3, :3] @ other[:3, :3].T)))


def turn_errors(found, true):
    """Of each rotation since the first, in degrees."""
    first = found[0][:3, :3]
    true_first = true[0][:3, :3]
    return np.array(
        [degrees_between(a[:3, :3] @ first.T, b[:3, :3] @ true_first.T) for a, b in zip(found, true, strict=True)]
    )
