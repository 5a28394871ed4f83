"""Images with the camera that took them and the time that they were taken."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from markerless.errors import RecordingError
from markerless.geometry.camera import Camera
from markerless.runtime import Array


class Exposure(Protocol):
    """A camera at the time of one image: a `Frame`, or the stand-in for one whose pixels are on another machine."""

    @property
    def camera(self) -> Camera:
        """The camera as it stood."""

    @property
    def time(self) -> float:
        """Seconds, on a clock that all cameras share."""


@dataclass(frozen=True, eq=False)
class DepthImage:
    """Depth that is registered to a color camera: it covers the same field through the same lens, at any size.

    Attributes:
        meters: (height, width) float32 distances along the color camera's optical axis; 0 where unknown.
        time: When it was taken, on the frames' clock.
    """

    meters: Array
    time: float

    def __post_init__(self) -> None:
        meters = np.asarray(self.meters)
        if meters.ndim != 2 or not meters.size or meters.dtype.kind != "f":
            raise RecordingError(
                f"a depth image is a 2D array of meters in floating point, but this one is {meters.dtype} "
                f"of shape {meters.shape}"
            )
        known = np.isfinite(meters) & (meters > 0)
        object.__setattr__(self, "meters", np.ascontiguousarray(np.where(known, meters, 0), np.float32))


@dataclass(frozen=True, eq=False)
class Frame:
    """One image. The tracker keeps it until the next one, so do not write to its buffer.

    Attributes:
        camera: The camera as it stood at `time`. A camera that moves has a new pose in each frame.
        image: Height x width x 3, uint8, RGB.
        time: Seconds, on a clock that all cameras share.
        depth: The depth image that goes with it, if the camera has one.
        detections: (n, 5) left, top, right, bottom and score of the people whom the user's own detector found in it.
    """

    camera: Camera
    image: Array
    time: float
    depth: DepthImage | None = field(default=None, kw_only=True)
    detections: Array | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        width, height = self.camera.size
        if self.image.dtype != np.uint8 or self.image.shape != (height, width, 3):
            raise RecordingError(
                f"camera '{self.camera.name}' takes uint8 RGB images of shape {(height, width, 3)}, "
                f"but this one is {self.image.dtype} of shape {self.image.shape}"
            )
        if not math.isfinite(self.time):
            raise RecordingError(f"a frame of camera '{self.camera.name}' has the time {self.time}")
        # Kernels are compiled for one kind of array.
        object.__setattr__(self, "image", np.require(self.image, requirements=["C", "W"]))


@dataclass(frozen=True, eq=False)
class FrameSet:
    """At most one frame of each camera, taken at about `time`, which is when bodies are reported."""

    time: float
    frames: Sequence[Frame]

    def __iter__(self) -> Iterator[Frame]:
        return iter(self.frames)

    def __len__(self) -> int:
        return len(self.frames)
