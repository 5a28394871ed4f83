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
# All chosen by trial.
_DEPTH_TOLERANCE_M = 0.008  # a vertex this far behind the depth buffer is still visible
_WARP_RADIUS_M = 0.05  # of the Gaussian basis functions
_WARP_SMOOTHING = 0.1
_MIN_DISTANCE_M = 0.12  # from the head's center: a nearer camera would be inside it


def warped(landmarks: dict[str, Array]) -> Array:
    """The generic head's vertices, warped by radial basis functions so that its landmarks come near these."""
    sources = np.array([generic.LANDMARKS[name] for name in landmarks])
    shifts = np.array([*landmarks.values()]) - sources
    spline = RBFInterpolator(
        sources, shifts, kernel="gaussian", epsilon=1 / _WARP_RADIUS_M, degree=-1, smoothing=_WARP_SMOOTHING
    )
    return generic.VERTICES + spline(generic.VERTICES)


def crop_about_head(camera: Camera, side: float) -> Crop | None:
    """The upright crop that is `side` meters wide at the head; None if the head is not before the camera."""
    center = camera.project(generic.CENTER)[0]
    distance = float(np.linalg.norm(camera.position - generic.CENTER))
    return (
        Crop(center, side * camera.focal / distance, 0.0)
        if np.isfinite(center).all() and distance > _MIN_DISTANCE_M
        else None
    )


def cropped(camera: Camera, crop: Crop, cells: int) -> Camera:
    """The camera whose images are an upright crop's."""
    image_from_crop = np.vstack([crop.image_from_crop(cells), (0, 0, 1)])
    return replace(camera, size=(cells, cells), matrix=np.linalg.solve(image_from_crop, camera.matrix))


class RenderedHead:
    """The mesh, rasterized with a depth buffer.

    Attributes:
        pixels: Each vertex's projection.
        normals: Each vertex's outward normal.
        facing: The cosine between that normal and the direction to the camera.
        triangle_ids: Each pixel's triangle, or -1.
    """

    def __init__(self, vertices: Array, camera: Camera) -> None:
        self.vertices = vertices
        self.camera = camera
        self.normals = generic.normals_of(vertices)
        toward = camera.position - vertices
        self.pixels = camera.project(vertices)
        self._distances = np.linalg.norm(toward, axis=1)
        self.facing = (toward * self.normals).sum(1) / self._distances
        self._depth, self.triangle_ids = raster.blank(*camera.size[::-1])
        corners = np.column_stack([self.pixels, self._distances])
        areas = np.zeros(len(_LABELS), np.int64)
        raster.rasterize(
            corners, generic.TRIANGLES, _LABELS, np.array([0.0, 0, 1]), self._depth, self.triangle_ids, areas
        )

    def cells(self, pixels: Array) -> tuple[Array, Array]:
        """The rows and columns nearest to some pixels."""
        columns, rows = np.clip(np.rint(np.nan_to_num(pixels)), 0, np.subtract(self.camera.size, 1)).astype(int).T
        return rows, columns

    def visible(self) -> Array:
        """Which vertices no other part of the head hides."""
        return (self.facing > 0) & (self._distances < self._depth[self.cells(self.pixels)] + _DEPTH_TOLERANCE_M)

    def mask(self, vertices: Array) -> Array:
        """A uint8 image that is one where the triangle's corners are all among some vertices."""
        return np.append(vertices[generic.TRIANGLES].all(1), False).astype(np.uint8)[self.triangle_ids]

    def surface_at(self, pixels: Array) -> tuple[Array, Array]:
        """The points and normals of the surface at pixels that it covers."""
        cells = self.cells(pixels)
        normals = self.normals[generic.TRIANGLES[self.triangle_ids[cells]]].sum(1)
        points = self.camera.position + self.camera.rays(pixels) * self._depth[cells][:, None]
        return points, normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def silhouette(self) -> Array:
        """The (n, 2) pixels of the outer contour, clockwise."""
        contours = cv2.findContours(
            (self.triangle_ids >= 0).astype(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE
        )[0]
        return max(contours, key=len)[::-1, 0].astype(float) if contours else np.zeros((0, 2))
