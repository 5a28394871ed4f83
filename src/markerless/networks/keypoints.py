"""The keypoints that the tracker works with, and the crops that they are found in."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from markerless.runtime import Array
from markerless.vision.frames import Exposure

_PAIRED = ("shoulder", "elbow", "wrist", "hip", "knee", "ankle", "heel", "toe")
NAMES = (
    *(f"{side}_{name}" for side in ("left", "right") for name in _PAIRED),
    *("nose", "left_ear", "left_hand", "right_ear", "right_hand"),
)
INDEX = {name: index for index, name in enumerate(NAMES)}
_OTHER_SIDE = {"left": "right", "right": "left"}
MIRRORED = np.array([INDEX["_".join(_OTHER_SIDE.get(word, word) for word in name.split("_"))] for name in NAMES])
"""For each keypoint, the index of the one on the other side."""

HIPS = [INDEX["left_hip"], INDEX["right_hip"]]
SHOULDERS = [INDEX["left_shoulder"], INDEX["right_shoulder"]]
ABSENT = -1.0
"""Both coordinates of a keypoint that was not given. It lies outside the image, so nothing measures it."""

LEAST_PRESENCE = 0.5
"""The `Keypoints.presence` from which a crop counts as holding somebody."""

UNSURE_PRESENCE = 0.9
WIDER = 1.2
"""For somebody half hidden, BlazePose's presence is often under `UNSURE_PRESENCE`. In a crop this much wider it
rose from 0.80 to 0.94 in the robot's corridor and at its workbench, for 13 mm more error."""

_CROP_SIDE = 2.5  # in radii of the person about their hips: BlazePose was trained with this margin
_CROP_REACH = 0.95  # the radius of BlazePose's own crops, as a share of the way to the farthest keypoint


@dataclass(frozen=True, eq=False)
class Crop:
    """A square of an image: its center and side in pixels, and the turn that stands it upright.

    At an `angle` of zero the crop's up is the image's; it grows as the crop's up leans right.
    The person's keypoints lie in a strip down its middle, which is `breadth` of its side wide.
    """

    center: Array
    side: float
    angle: float
    breadth: float = 1.0

    @classmethod
    def around(cls, hips: Array, up: Array, radius: float) -> "Crop":
        """The crop for a person within `radius` of their hips, whose trunk points along `up`."""
        return cls(hips, _CROP_SIDE * radius, math.atan2(up[0], -up[1]))

    def image_from_crop(self, cells: int) -> Array:
        """The 2x3 map to image pixels from those of the crop, when it has `cells` on a side."""
        c, s = math.cos(self.angle), math.sin(self.angle)
        linear = self.side / cells * np.array([[c, -s], [s, c]])
        return np.column_stack([linear, self.center - linear.sum(1) * (cells - 1) / 2])

    def widened(self, factor: float) -> "Crop":
        """The crop with a side so many times as long, in which the person may be anywhere."""
        return Crop(self.center, factor * self.side, self.angle)

    def breadth_of(self, pixels: Array) -> float:
        """The `breadth` of the strip that holds (n, 2) points of the image. Those that are NaN do not count."""
        across = np.abs((pixels - self.center) @ (math.cos(self.angle), math.sin(self.angle)))
        return 2 * float(np.fmax.reduce(across, initial=0.0)) / self.side

    def to_image(self, shares: Array) -> Array:
        """Image pixels from (n, 2) places in the crop, given as shares of its side from its top left corner."""
        transform = self.image_from_crop(1)
        return (shares - 0.5) @ transform[:, :2].T + transform[:, 2]

    def cut(self, image: Array, cells: int, margin: int = 0) -> Array:
        """The crop with `cells` pixels on a side, less a `margin` on its left and right; black beyond the image."""
        factor = 2 if self.side > 2.5 * cells else 1  # average, where sampling would skip much
        width = cells - 2 * margin
        transform = self.image_from_crop(factor * cells)
        transform[:, 2] += factor * margin * transform[:, 0]
        cut = cv2.warpAffine(
            image, transform, (factor * width, factor * cells), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        )
        return cv2.resize(cut, (width, cells), interpolation=cv2.INTER_AREA) if factor > 1 else cut


def crop_around(pixels: Array, least_radius: float) -> Crop | None:
    """The crop for keypoints in the order of `NAMES`. Any but the shoulders and hips may be NaN."""
    hips = pixels[HIPS].mean(0)
    up = pixels[SHOULDERS].mean(0) - hips
    if not np.isfinite(up).all():
        return None
    radius = np.nanmax(np.linalg.norm(pixels - hips, axis=1))
    return Crop.around(hips, up, _CROP_REACH * max(float(radius), least_radius))


@dataclass(frozen=True, eq=False)
class Keypoints:
    """One person in one crop, in the order of `NAMES`, whichever network found them.

    Attributes:
        frame: The camera and the time of the image.
        crop: Where the network looked.
        presence: The probability that the crop holds a person.
        pixels: (n, 2) in the image; `ABSENT` for a point that the network does not have.
        confidence: (n,) the probability that each point is in view and not hidden.
        metric: (n, 3) meters from between the hips, along the camera's axes, if the network gives them.
        next_crop: The crop that suits this person best.
        mask: The probability of "person" over the crop, if it was asked for and the network gives it.
    """

    frame: Exposure
    crop: Crop
    presence: float
    pixels: Array
    confidence: Array
    metric: Array | None
    next_crop: Crop
    mask: Array | None = None

    @property
    def given(self) -> Array:
        """Flags of the points that are not `ABSENT`."""
        return np.asarray((self.pixels != ABSENT).any(1))

    def reordered(self, order: Array) -> "Keypoints":
        """The same points under other names, as with `MIRRORED`."""
        metric = None if self.metric is None else self.metric[order]
        return replace(self, pixels=self.pixels[order], confidence=self.confidence[order], metric=metric)
