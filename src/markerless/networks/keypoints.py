"""What the tracker asks of a keypoint network, whichever network that is."""

import math
from dataclasses import dataclass
from typing import Protocol

import cv2
import numpy as np

from markerless.runtime import Array
from markerless.vision.frames import Frame

_PAIRED = ("shoulder", "elbow", "wrist", "hip", "knee", "ankle", "heel", "toe")
NAMES = (
    *(f"{side}_{name}" for side in ("left", "right") for name in _PAIRED),
    *("nose", "left_ear", "left_hand", "right_ear", "right_hand"),
)
INDEX = {name: index for index, name in enumerate(NAMES)}
_OTHER_SIDE = {"left": "right", "right": "left"}
MIRRORED = np.array([INDEX["_".join(_OTHER_SIDE.get(word, word) for word in name.split("_"))] for name in NAMES])


@dataclass(frozen=True, eq=False)
class Crop:
    """A square of an image: its center and side in pixels, and the turn that stands it upright.

    At an `angle` of zero the crop's up is the image's; it grows as the crop's up leans right.
    """

    center: Array
    side: float
    angle: float

    @classmethod
    def around(cls, hips: Array, up: Array, radius: float) -> "Crop":
        """The crop for a person within `radius` of their hips, whose trunk points along `up`."""
        return cls(hips, 2.5 * radius, math.atan2(up[0], -up[1]))

    def image_from_crop(self, cells: int) -> Array:
        """The 2x3 map to image pixels from those of the crop, when it has `cells` on a side."""
        c, s = math.cos(self.angle), math.sin(self.angle)
        linear = self.side / cells * np.array([[c, -s], [s, c]])
        return np.column_stack([linear, self.center - linear.sum(1) * (cells - 1) / 2])

    def cut(self, image: Array, cells: int) -> Array:
        """The crop's pixels; black beyond the image."""
        factor = 2 if self.side > 2.5 * cells else 1  # average, where sampling would skip much
        size = factor * cells
        cut = cv2.warpAffine(
            image, self.image_from_crop(size), (size, size), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        )
        return cv2.resize(cut, (cells, cells), interpolation=cv2.INTER_AREA) if factor > 1 else cut


@dataclass(frozen=True, eq=False)
class Keypoints:
    """The network's answer for one crop, in the order of `NAMES`.

    Attributes:
        frame: The frame that was looked at.
        crop: Where.
        presence: The probability that the crop holds a person.
        pixels: (n, 2), in the image.
        confidence: (n,) the probability that each point is in view and not hidden.
        metric: (n, 3) meters from between the hips, along the camera's axes.
        next_crop: The crop that the network would choose for this person.
        mask: The probability of "person" over the crop, if it was asked for.
    """

    frame: Frame
    crop: Crop
    presence: float
    pixels: Array
    confidence: Array
    metric: Array
    next_crop: Crop
    mask: Array | None = None


class Network(Protocol):
    """A keypoint network. Its methods are called from several threads at once."""

    def detect(self, frame: Frame, region: Crop) -> list[Crop]:
        """A crop for each person in a region, the surest first."""

    def locate(self, frame: Frame, crop: Crop, *, mask: bool = False) -> Keypoints:
        """The keypoints of the person in a crop; with `mask`, their silhouette too."""
