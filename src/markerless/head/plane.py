"""Conversions between pixels, the filter's image plane, and the gray crops in which features are matched."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from markerless.geometry.camera import Camera
from markerless.head.filter import HeadPose
from markerless.networks.keypoints import Crop
from markerless.runtime import Array
from markerless.vision.frames import Frame

# All chosen by trial.
CELLS = 224  # on a crop's side
SIDE_M = 0.33  # that side at the head's distance
_NOISE_SIGMA_CELLS = 0.8  # the two blurs of the band-pass filter
_SHADING_SIGMA_CELLS = 2.2
_BAND_GAIN = 2  # on their difference, which is stored in a byte about 128


@dataclass(frozen=True, eq=False)
class HeadCrop:
    """An upright crop of a frame, in gray. The head has the same size in all of them.

    `band_pass` is a difference of Gaussians. It removes the sensor's noise, and shading, which slides over a turning
    head and makes turns seem larger.
    """

    gray: Array
    band_pass: Array
    crop: Crop
    time: float
    image_size: tuple[int, int]

    @classmethod
    def of(cls, frame: Frame, crop: Crop) -> "HeadCrop":
        """Cut it from a frame."""
        gray = cv2.cvtColor(crop.cut(frame.image, CELLS), cv2.COLOR_RGB2GRAY)
        smooth = cv2.GaussianBlur(gray.astype(np.float32), (0, 0), _NOISE_SIGMA_CELLS)
        shading = cv2.GaussianBlur(smooth, (0, 0), _SHADING_SIGMA_CELLS)
        band_pass = cv2.addWeighted(smooth, _BAND_GAIN, shading, -_BAND_GAIN, 128, dtype=cv2.CV_8U)
        return cls(gray, band_pass, crop, frame.time, frame.camera.size)

    @property
    def cell(self) -> float:
        """A cell's side in pixels."""
        return self.crop.side / CELLS

    def to_pixels(self, cells: Array) -> Array:
        """Points of the crop, in the frame."""
        return self.crop.center + (cells - (CELLS - 1) / 2) * self.cell

    def to_cells(self, pixels: Array) -> Array:
        """Points of the frame, in the crop."""
        return (pixels - self.crop.center) / self.cell + (CELLS - 1) / 2

    def inside(self, margin: int) -> Array:
        """A uint8 mask of the cells that lie at least `margin` cells within the frame."""
        low, high = self.to_cells(np.array([(0, 0), self.image_size])) + np.array([[margin], [-margin]])
        steps = np.arange(CELLS)[:, None]
        columns, rows = ((steps >= low) & (steps < high)).T
        return np.outer(rows, columns).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class ImagePlane:
    """The filter's image plane. It lies `distance` meters from the camera if the focal length of `lens` is right."""

    lens: Camera
    distance: float

    def coordinates(self, pixels: Array) -> Array:
        """The plane's coordinates of (n, 2) pixels."""
        rays = self.lens.rays(pixels)
        return self.distance * rays[:, :2] / rays[:, 2:]

    def pixels(self, coordinates: Array) -> Array:
        """The pixels of (n, 2) coordinates in the plane."""
        return self.lens.project(np.column_stack([coordinates, np.full(len(coordinates), self.distance)]))

    def resolution(self, head_crop: HeadCrop) -> float:
        """The size in the plane of a crop's cell, or of a pixel if that is larger."""
        return max(head_crop.cell, 1.0) * self.distance / self.lens.focal

    def pose(self, camera_from_head: Array) -> HeadPose:
        """The filter's form of a pose that was found with the lens as it is."""
        return HeadPose(camera_from_head[:3, :3], camera_from_head[:3, 3] / (1, 1, self.distance) - (0, 0, 1))

    def camera(self, pose: HeadPose, beta: float, head_crop: HeadCrop | None = None) -> Camera:
        """The frame's camera or a crop's, in the head's frame, with the focal length that `beta` stands for."""
        matrix = self.lens.matrix.copy()
        size = self.lens.size
        matrix[:2, :2] /= beta * self.distance
        if head_crop:
            matrix[:2, :2] /= head_crop.cell
            matrix[:2, 2] = head_crop.to_cells(matrix[:2, 2])
            size = (CELLS, CELLS)
        return replace(self.lens, size=size, matrix=matrix, camera_from_world=pose.camera_from_head(beta))
