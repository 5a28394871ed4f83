"""What every kind of recording offers, and how a calibration is fitted to its images."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path

from markerless.errors import CalibrationError
from markerless.geometry.camera import Camera, Rig
from markerless.vision.frames import FrameSet

_FEW_PIXELS = 8
_log = logging.getLogger(__name__)


class Recording(ABC):
    """Frame sets on disk. Each iteration streams them from the start.

    Attributes:
        path: Where it is.
        rig: Its cameras, as they stand at the start.
        fps: The fastest camera's rate.
        expected_frames: About how many frame sets there are; zero if that is not known.
        start_stamp_ns: The first frame set's time on the recording's own clock.
        world_frame: The name of the frame that the cameras' poses are given in.
        moving: Whether those poses change.
    """

    path: Path
    rig: Rig
    fps: float
    expected_frames: int
    start_stamp_ns: int = 0
    world_frame: str
    moving: bool = False

    @abstractmethod
    def __iter__(self) -> Generator[FrameSet, None, None]:
        """The frame sets, with times in seconds from the first."""


def fitted(camera: Camera, size: tuple[int, int], source: object) -> Camera:
    """The camera for images of this size, which must be its own or that scaled."""
    if size == camera.size:
        return camera
    (width, height), (own_width, own_height) = size, camera.size
    sizes = f"its images are {width}x{height}, and camera '{camera.name}' was calibrated at {own_width}x{own_height}"
    if max(abs(width - own_width), abs(height - own_height)) <= _FEW_PIXELS:
        _log.warning("%s: %s; they are taken as cropped or padded at the right and the bottom", source, sizes)
        return replace(camera, size=size)
    if abs(width * own_height / own_width - height) <= 1.5:
        return camera.resized(size)
    raise CalibrationError(
        f"{source}: {sizes}, which is another shape; calibrate in the mode and orientation that you record in"
    )
