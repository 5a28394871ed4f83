"""A frame of which only the foreground is known."""

from dataclasses import dataclass

import cv2

from markerless.runtime import Array
from markerless.vision.frames import Exposure, Frame


@dataclass(frozen=True, eq=False)
class Matte(Frame):
    """A silhouette that was separated elsewhere. Its image is white where `mask` is one, and else black."""

    mask: Array

    @classmethod
    def of(cls, exposure: Exposure, mask: Array) -> "Matte":
        """That of a uint8 mask of the camera's size."""
        return cls(exposure.camera, cv2.cvtColor(255 * mask, cv2.COLOR_GRAY2RGB), exposure.time, mask)
