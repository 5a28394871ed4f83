"""What the tracker asks of a person detector and of a keypoint network. Users may bring their own of either."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from markerless.networks.keypoints import Crop
from markerless.runtime import Array
from markerless.vision.frames import Frame

_PERSON_IN_CROP = np.array([0.13, 0.39])  # half a standing person's width and height, in sides of their crop


@dataclass(frozen=True, eq=False)
class Detection:
    """A person whom a detector found. A rough box is enough.

    Attributes:
        box: Left, top, right and bottom, in the image's pixels.
        score: From 0 to 1.
        crop: The crop for the keypoint network, if the detector knows where the hips are and which way is up.
    """

    box: Array
    score: float = 1.0
    crop: Crop | None = None

    @classmethod
    def in_crop(cls, crop: Crop, score: float) -> "Detection":
        """The detection of a detector that gives crops."""
        c, s = abs(np.cos(crop.angle)), abs(np.sin(crop.angle))
        half = crop.side * np.array([[c, s], [s, c]]) @ _PERSON_IN_CROP
        return cls(np.concatenate([crop.center - half, crop.center + half]), score, crop)


@dataclass(frozen=True, eq=False)
class Landmarks:
    """A keypoint network's answer for one crop, in the order of its `points`.

    Attributes:
        pixels: (n, 2) in the image; `Crop.to_image` converts from the crop.
        scores: (n,) from 0 to 1, that each point is in view and not hidden.
        presence: The probability that the crop holds a person. Without it, the best scores tell.
        metric: (n, 3) meters from between the hips, along the camera's axes: the extra "metric".
        mask: A square image of the probability of "person" over the crop: the extra "mask".
        next_crop: The crop that the network would choose for this person.
    """

    pixels: Array
    scores: Array
    presence: float | None = None
    metric: Array | None = None
    mask: Array | None = None
    next_crop: Crop | None = None


class Detector(Protocol):
    """Finds people. It is called from several threads at once, unless the setting `threads` is 1."""

    def detect(self, frame: Frame, region: Crop) -> Sequence[Detection]:
        """The people in a region of a frame, the surest first."""


class KeypointNetwork(Protocol):
    """Finds one person's keypoints. It is called from several threads at once, unless the setting `threads` is 1."""

    @property
    def points(self) -> Sequence[str]:
        """The names of its points, as COCO's: `left_shoulder` and so on. Unknown ones are ignored."""

    @property
    def extras(self) -> Collection[str]:
        """Which of "metric" and "mask" it can give. It need give neither."""

    def locate(self, frame: Frame, crop: Crop, *, mask: bool = False) -> Landmarks:
        """The person in the middle of a crop. `mask` asks for that extra, if it has it."""


class Network(Detector, KeypointNetwork, Protocol):
    """Both in one, as BlazePose is."""


class NetworkPair:
    """A `Network` made of a detector and a keypoint network."""

    def __init__(self, detector: Detector, network: KeypointNetwork) -> None:
        self.detect = detector.detect
        self.locate = network.locate
        self.points = network.points
        self.extras = getattr(network, "extras", ())
