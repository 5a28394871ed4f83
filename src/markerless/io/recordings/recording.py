"""What every kind of recording offers, and how a calibration is fitted to its images."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from types import MappingProxyType

import numpy as np

from markerless.errors import CalibrationError
from markerless.geometry.camera import Camera, Known, Rig, assumed_camera
from markerless.io.calibrations.file import Unsized
from markerless.io.files import limits
from markerless.io.recordings.detections import Detections, find_detections
from markerless.io.recordings.timed_images import SAME_SHAPE_PX
from markerless.runtime import Array
from markerless.vision.frames import FrameSet

_FEW_PIXELS = 8  # encoders pad or crop a side to a multiple of 16
_OFF_CENTER = 0.15  # of the image: the farthest that a principal point lies from its center (chosen by trial)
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
        calibration: The file that the rig is from, if any.
        unit: The unit that its translations were taken to have.
        offsets: The seconds that are added to the own times of some cameras.
        rates: Each camera's frames a second.
        source_names: The name of each camera's video, folder or topic, where it is known.
        depth_sources: The folder or topic of each camera that has depth.
        pose_sources: The file of each camera whose poses come from one.
        detections: The user's own boxes, for the cameras that have them.
        notes: What was chosen or repaired on opening, a sentence each.
    """

    path: Path
    rig: Rig
    fps: float
    expected_frames: int
    start_stamp_ns: int = 0
    world_frame: str
    moving: bool = False
    calibration: Path | None = None
    unit: str = "m"
    offsets: Mapping[str, float]
    rates: Mapping[str, float]
    source_names: Mapping[str, str] = MappingProxyType({})
    depth_sources: Mapping[str, str] = MappingProxyType({})
    pose_sources: Mapping[str, str] = MappingProxyType({})
    detections: Mapping[str, Detections] = MappingProxyType({})
    notes: Sequence[str] = ()

    @abstractmethod
    def __iter__(self) -> Generator[FrameSet, None, None]:
        """The frame sets, with times in seconds from the first."""

    def backgrounds(self) -> dict[str, Array]:
        """The empty scene in RGB, by camera, for the cameras that have a picture of it."""
        return {}

    def stored_size(self, camera: str) -> tuple[int, int]:
        """The size of a camera's images as they are stored."""
        return self.rig[camera].size

    def load_detections(self, path: Path) -> None:
        """Give the frames the boxes in a file of MOTChallenge's format, or in a folder with one for each camera."""
        files = find_detections(path, {name: self.source_names.get(name, name) for name in self.rig.names})
        self.detections = {
            name: Detections(file, self.stored_size(name), self.rig[name].size, self.expected_frames)
            for name, file in files.items()
        }

    def boxes(self, camera: str, index: int) -> Array | None:
        """The user's boxes in a camera's image of this index, from 0; None if the camera has no file of them."""
        return self.detections[camera].at(index) if camera in self.detections else None


def relative(offsets: Mapping[str, float], names: Iterable[str]) -> dict[str, float]:
    """Time offsets for these cameras, counted from the middle one's clock, so that most keep their own times."""
    own = {name: offsets.get(name, 0.0) for name in names}
    middle = min(own.values(), key=lambda one: (round(sum(abs(one - other) for other in own.values()), 6), abs(one)))
    return {name: offset - middle for name, offset in own.items()}


def assumed(name: str, size: tuple[int, int], source: object, cause: str = "it has no calibration") -> Camera:
    """An ordinary camera in place of a calibrated one, with a warning."""
    limits.check_size(*size, source)
    camera = assumed_camera(name, size)
    message = "%s: %s, so a focal length of %.0f pixels is assumed until a better one is found"
    _log.warning(message, source, cause, camera.focal)
    return camera


def require_poses(rig: Rig, source: object) -> None:
    """Check that several cameras know how they stand to each other."""
    if len(rig) > 1 and (lost := [camera.name for camera in rig if Known.POSE not in camera.known]):
        raise CalibrationError(
            f"{source}: it has no pose for {', '.join(lost)}; find the poses with `markerless calibrate`, "
            "or choose one camera with --cameras"
        )


def fitted(camera: Camera, size: tuple[int, int], source: object) -> Camera:
    """The camera for images of this size, which must be its own or that scaled."""
    limits.check_size(*size, source)
    if isinstance(camera, Unsized):
        if np.abs(camera.matrix[:2, 2] / size - 0.5).max() > _OFF_CENTER:
            raise CalibrationError(
                f"{source}: its images are {size[0]}x{size[1]}, and camera '{camera.name}', whose calibration gives no "
                f"size, seems to be for about {camera.size[0]}x{camera.size[1]}; add the size that it was calibrated at"
            )
        return replace(Camera(**{own.name: getattr(camera, own.name) for own in fields(Camera)}), size=size)
    if size == camera.size:
        return camera
    width, height = size
    own_width, own_height = camera.size
    sizes = f"its images are {width}x{height}, and camera '{camera.name}' was calibrated at {own_width}x{own_height}"
    if max(abs(width - own_width), abs(height - own_height)) <= _FEW_PIXELS:
        _log.warning("%s: %s; they are taken as cropped or padded at the right and the bottom", source, sizes)
        return replace(camera, size=size)
    if abs(width * own_height / own_width - height) <= SAME_SHAPE_PX:
        return camera.resized(size)
    raise CalibrationError(
        f"{source}: {sizes}, which is another shape; calibrate in the mode and orientation that you record in"
    )
