"""Between pixels, the filter's image plane, and the small gray pictures of the head that features are sought in."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from markerless.geometry.camera import Camera
from markerless.head.filter import Pose
from markerless.networks.keypoints import Crop
from markerless.runtime import Array
from markerless.vision.frames import Frame

CELLS, SIDE_M = 224, 0.33
_NOISE, _SHADING = 0.8, 2.2  # cells


@dataclass(frozen=True, eq=False)
class Picture:
    """An upright crop of a frame, in gray. The head has the same size in all of them.

    `detail` is what is coarser than the sensor's noise and finer than shading, which slides over a turning head.
    """

    gray: Array
    detail: Array
    crop: Crop
    time: float
    image_size: tuple[int, int]

    @classmethod
    def of(cls, frame: Frame, crop: Crop) -> "Picture":
        """Cut it from a frame."""
        gray = cv2.cvtColor(crop.cut(frame.image, CELLS), cv2.COLOR_RGB2GRAY)
        smooth = cv2.GaussianBlur(gray.astype(np.float32), (0, 0), _NOISE)
        detail = cv2.addWeighted(smooth, 2, cv2.GaussianBlur(smooth, (0, 0), _SHADING), -2, 128, dtype=cv2.CV_8U)
        return cls(gray, detail, crop, frame.time, frame.camera.size)

    @property
    def cell(self) -> float:
        """A cell's side in pixels."""
        return self.crop.side / CELLS

    def to_pixels(self, cells: Array) -> Array:
        """Places in the picture, in the frame."""
        return self.crop.center + (cells - (CELLS - 1) / 2) * self.cell

    def to_cells(self, pixels: Array) -> Array:
        """Places in the frame, in the picture."""
        return (pixels - self.crop.center) / self.cell + (CELLS - 1) / 2

    def inside(self, margin: int) -> Array:
        """A uint8 mask of the cells that are so far within the frame."""
        low, high = self.to_cells(np.array([(0, 0), self.image_size])) + np.array([[margin], [-margin]])
        steps = np.arange(CELLS)[:, None]
        columns, rows = ((steps >= low) & (steps < high)).T
        return np.outer(rows, columns).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class Plane:
    """The filter's image plane, which is `distance` from a camera with this `lens`, if its focal length is right."""

    lens: Camera
    distance: float

    def places(self, pixels: Array) -> Array:
        """(n, 2) pixels in the plane."""
        rays = self.lens.rays(pixels)
        return self.distance * rays[:, :2] / rays[:, 2:]

    def pixels(self, places: Array) -> Array:
        """(n, 2) places of the plane in the image."""
        return self.lens.project(np.column_stack([places, np.full(len(places), self.distance)]))

    def blur(self, picture: Picture) -> float:
        """The size in the plane of a picture's cell, or of a pixel if that is larger."""
        return max(picture.cell, 1.0) * self.distance / self.lens.focal

    def pose(self, camera_from_head: Array) -> Pose:
        """The filter's form of a pose that was found with the lens as it is."""
        return Pose(camera_from_head[:3, :3], camera_from_head[:3, 3] / (1, 1, self.distance) - (0, 0, 1))

    def camera(self, pose: Pose, beta: float, picture: Picture | None = None) -> Camera:
        """The frame's camera or a picture's, in the head's frame, with the focal length that `beta` stands for."""
        matrix, size = self.lens.matrix.copy(), self.lens.size
        matrix[:2, :2] /= beta * self.distance
        if picture:
            matrix[:2, :2] /= picture.cell
            matrix[:2, 2], size = picture.to_cells(matrix[:2, 2]), (CELLS, CELLS)
        return replace(self.lens, size=size, matrix=matrix, camera_from_world=pose.camera_from_head(beta))
