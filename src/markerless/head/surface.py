"""A head's mesh as one camera sees it. The camera's world is the head's frame."""

from dataclasses import replace

import cv2
import numpy as np
from scipy.interpolate import RBFInterpolator

from markerless.geometry import raster
from markerless.geometry.camera import Camera
from markerless.head import generic
from markerless.networks.keypoints import Crop
from markerless.runtime import Array

_LABELS = np.arange(len(generic.TRIANGLES), dtype=np.int32)
_HIDDEN_M = 0.008


def warped(landmarks: dict[str, Array]) -> Array:
    """The generic head's vertices, bent so that its landmarks come near these. Far from the face it stays as it is."""
    own = np.array([generic.LANDMARKS[name] for name in landmarks])
    shifts = np.array([*landmarks.values()]) - own
    spline = RBFInterpolator(own, shifts, kernel="gaussian", epsilon=1 / 0.05, degree=-1, smoothing=0.1)
    return generic.VERTICES + spline(generic.VERTICES)


def crop_about_head(camera: Camera, side: float) -> Crop | None:
    """The upright crop, so many meters wide at the head; None if the head is not before the camera."""
    center, distance = camera.project(generic.CENTER)[0], float(np.linalg.norm(camera.position - generic.CENTER))
    return Crop(center, side * camera.focal / distance, 0.0) if np.isfinite(center).all() and distance > 0.12 else None


def cropped(camera: Camera, crop: Crop, cells: int) -> Camera:
    """The camera whose images are an upright crop's."""
    image_from_crop = np.vstack([crop.image_from_crop(cells), (0, 0, 1)])
    return replace(camera, size=(cells, cells), matrix=np.linalg.solve(image_from_crop, camera.matrix))


class Surface:
    """Attributes: `pixels`, `normals` and `facing` (a cosine) by vertex; `drawn`, each pixel's triangle or -1."""

    def __init__(self, vertices: Array, camera: Camera) -> None:
        self.vertices, self.camera, self.normals = vertices, camera, generic.normals_of(vertices)
        toward = camera.position - vertices
        self.pixels, self._distances = camera.project(vertices), np.linalg.norm(toward, axis=1)
        self.facing = (toward * self.normals).sum(1) / self._distances
        self._depth, self.drawn = raster.blank(*camera.size[::-1])
        corners, areas = np.column_stack([self.pixels, self._distances]), np.zeros(len(_LABELS), np.int64)
        raster.rasterize(corners, generic.TRIANGLES, _LABELS, np.array([0.0, 0, 1]), self._depth, self.drawn, areas)

    def cells(self, pixels: Array) -> tuple[Array, Array]:
        """The rows and columns nearest to some pixels."""
        columns, rows = np.clip(np.rint(np.nan_to_num(pixels)), 0, np.subtract(self.camera.size, 1)).astype(int).T
        return rows, columns

    def visible(self) -> Array:
        """Which vertices no other part of the head hides."""
        return (self.facing > 0) & (self._distances < self._depth[self.cells(self.pixels)] + _HIDDEN_M)

    def mask(self, vertices: Array) -> Array:
        """A uint8 image that is one where the triangle's corners are all among some vertices."""
        return np.append(vertices[generic.TRIANGLES].all(1), False).astype(np.uint8)[self.drawn]

    def under(self, pixels: Array) -> tuple[Array, Array]:
        """The points and normals of the surface at pixels that it covers."""
        cells = self.cells(pixels)
        normals = self.normals[generic.TRIANGLES[self.drawn[cells]]].sum(1)
        points = self.camera.position + self.camera.rays(pixels) * self._depth[cells][:, None]
        return points, normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def silhouette(self) -> Array:
        """The (n, 2) pixels of the outer contour, clockwise."""
        contours = cv2.findContours((self.drawn >= 0).astype(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
        return max(contours, key=len)[::-1, 0].astype(float) if contours else np.zeros((0, 2))
