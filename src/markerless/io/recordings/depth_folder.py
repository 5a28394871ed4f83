"""A folder of depth images that are registered to one camera's footage."""

import contextlib
import itertools
import logging
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from markerless.errors import RecordingError
from markerless.io.files.pictures import read_pixels
from markerless.io.recordings.numbering import as_seconds, in_order, numbered
from markerless.io.recordings.timed_images import Footage
from markerless.runtime import Array
from markerless.vision import depth_alignment as alignment
from markerless.vision.depth_registration import without_flying_pixels
from markerless.vision.frames import DepthImage

DEPTH_SUFFIXES = {".png", ".tif", ".tiff", ".pgm", ".pfm"}
_SATURATED = 65535  # RealSense and others write it where the range is exceeded
_FARTHEST_MEDIAN_M = 100.0  # floating-point depth whose median is above this is in millimeters
_SHAPE_TOLERANCE = 0.02  # of the aspect ratio: 848x480 passes for 16:9
_ALIGNMENT_FRAMES = 24, 900  # the first frames that are sampled: more only if the few do not confirm it
_log = logging.getLogger(__name__)


def depth_files(folder: Path) -> list[Path]:
    """The files in a folder that are named as depth images, in order."""
    try:
        return in_order(f for f in folder.iterdir() if f.suffix.lower() in DEPTH_SUFFIXES and f.name[0] != ".")
    except OSError as fault:
        raise RecordingError(f"{folder}: cannot be read: {fault.strerror}") from None


def find_depth(choice: str, home: Path, usual: Path | None) -> Path | None:
    """The folder that `choice` names: "auto" for the usual one, "off", or a path from `home` or the working folder."""
    if choice == "off":
        return None
    if choice != "auto":
        if named := next((place for place in (home / choice, Path(choice)) if place.is_dir()), None):
            return named
        raise RecordingError(f"{home}: it has no folder of depth '{choice}'; name one, or give auto or off")
    if usual and (home / "depth.txt").is_file() and (home / "rgb.txt").is_file():
        said = "%s: it is not used, as TUM's layout has 5000 steps to a meter; if it has 1000, name it with --depth"
        _log.warning(said, usual)
        return None
    return usual


def read_depth(file: Path) -> Array:
    """Meters, from 16-bit millimeters or from floating point; 0 where unknown."""
    pixels = read_pixels(file, cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise RecordingError(f"{file.name} is damaged")
    if pixels.ndim != 2 or pixels.itemsize == 1:
        raise RecordingError(f"{file.name} is a picture of 8 bits or in color; save depth as 16-bit millimeters")
    if pixels.dtype.kind != "f":
        return np.where(pixels == _SATURATED, 0, pixels.clip(0)).astype(np.float32) * np.float32(1e-3)
    values = np.where(np.isfinite(pixels) & (pixels > 0), pixels, 0).astype(np.float32)
    return values / 1000 if values.any() and np.median(values[values > 0]) > _FARTHEST_MEDIAN_M else values


class DepthFolder:
    """Depth images, paired with the footage's images by the numbers or times in their names. Any may be missing.

    Raises:
        RecordingError: If they are no depth, or cannot be that of this footage.
    """

    def __init__(self, path: Path, footage: Footage) -> None:
        self.path = path
        self._aspect = footage.size[0] / footage.size[1]
        self._stored_aspect = footage.stored_size[0] / footage.stored_size[1]
        files, numbers = numbered(depth_files(path))
        if not files:
            raise RecordingError(f"{path}: it holds no depth image ({', '.join(sorted(DEPTH_SUFFIXES))})")
        self._files = _paired(files, numbers, footage)
        if not self._files:
            raise RecordingError(f"{path}: its images' names match no frame of {footage.path.name}; number them from 0")
        self._check_some(files)
        if len(self._files) < footage.count - 1:
            _log.warning("%s: it has depth for %d of %d frames", path, len(self._files), footage.count)
        elif footage.count and len(files) > footage.count + 1 and footage.numbers is None:
            said = "%s: it has %d images for %d frames; they are paired by number, so check that the rates are the same"
            _log.warning(said, path, len(files), footage.count)
        self._footage = footage
        self._told = False

    def misalignment(self) -> str:
        """Why the depth does not line up with the color, as a clause; empty if nothing speaks against it."""
        indices = sorted(self._files)
        for reach in _ALIGNMENT_FRAMES:
            near = indices[:reach]
            wanted = near[:: max(len(near) // alignment.PARAMETERS.frames, 1)]
            verdict = alignment.check_alignment(self._pairs(wanted))
            if verdict.confirmed or len(near) == len(indices):
                break
        return verdict.fault

    def _pairs(self, wanted: list[int]) -> Iterator[tuple[Array, Array]]:
        for index, _, image in itertools.takewhile(lambda one: one[0] <= wanted[-1], self._footage.indexed()):
            if index in wanted:
                with contextlib.suppress(RecordingError):
                    yield image, self._read(self._files[index][0])

    def _check_some(self, files: list[Path]) -> None:
        """One damaged file must not cost all the depth, so the first, a middle and the last are tried."""
        for file in (files[0], files[len(files) // 2], files[-1]):
            try:
                self._read(file)
            except RecordingError as fault:
                cause = fault
            else:
                return
        raise RecordingError(f"{self.path}: {cause}")

    def _read(self, file: Path) -> Array:
        meters = read_depth(file)
        height, width = meters.shape
        if min(abs(width / height / aspect - 1) for aspect in (self._aspect, self._stored_aspect)) > _SHAPE_TOLERANCE:
            raise RecordingError(
                f"{file.name} is {width}x{height}, another shape than the color images, so it is not aligned to them; "
                "have the driver align depth to color"
            )
        return meters

    def at(self, index: int, time: float) -> DepthImage | None:
        """The depth that goes with the footage's image of this index, which was taken at `time`."""
        if index not in self._files:
            return None
        file, delay = self._files[index]
        try:
            return DepthImage(without_flying_pixels(self._read(file)), time + delay)
        except RecordingError as fault:
            if not self._told:
                _log.warning("%s: %s; such frames are tracked without depth", self.path, fault)
            self._told = True
            return None


def _paired(files: list[Path], numbers: Array | None, footage: Footage) -> dict[int, tuple[Path, float]]:
    """By the index of an image, its depth file and the seconds by which that was taken later."""
    if numbers is not None:
        seconds = as_seconds(numbers)
        if seconds is not None and footage.clock is not None:
            nearest = np.interp(footage.clock, seconds, np.arange(len(seconds))).round().astype(int)
            delays = seconds[nearest] - footage.clock
            return {
                int(i): (files[nearest[i]], float(delays[i])) for i in np.flatnonzero(abs(delays) * footage.fps < 1)
            }
        if seconds is None:
            by_number = dict(zip(numbers.tolist(), files, strict=True))
            own = footage.numbers if footage.numbers is not None and footage.clock is None else None
            # FFmpeg numbers the images that it extracts from 1.
            first = int(numbers[0] >= 1 and numbers[-1] == (footage.count or len(files)))
            same_length = own is not None and len(own) == len(numbers) and np.ptp(own - numbers) == 0
            if own is None:
                return {int(number) - first: (file, 0.0) for number, file in by_number.items()}
            if not same_length:
                return {index: (by_number[number], 0.0) for index, number in enumerate(own) if number in by_number}
    return {index: (file, 0.0) for index, file in enumerate(files)} if len(files) == footage.count else {}
