"""Images with the camera that took them and the time that they were taken."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from markerless.errors import RecordingError
from markerless.geometry.camera import Camera
from markerless.runtime import Array


@dataclass(frozen=True, eq=False)
class Frame:
    """One image. The tracker keeps it until the next one, so do not write to its buffer.

    Attributes:
        camera: The camera as it stood at `time`. A camera that moves has a new pose in each frame.
        image: Height x width x 3, uint8, RGB.
        time: Seconds, on a clock that all cameras share.
    """

    camera: Camera
    image: Array
    time: float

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
