"""A folder of images, as timed RGB images."""

import logging
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from markerless.errors import RecordingError
from markerless.io.files.pictures import IMAGE_SUFFIXES, BitDepth, is_image, read_image
from markerless.io.recordings.numbering import as_seconds, frame_counts, in_order, numbered
from markerless.io.recordings.timed_images import ASSUMED_FPS, Footage
from markerless.runtime import Array

_log = logging.getLogger(__name__)


class ImageFolder(Footage):
    """Images in the order of the numbers in their names, which may be times. Other files are ignored.

    A gap in a count of frames is a gap in time, unless the images are `stills`: single pictures, one each period.
    """

    def __init__(self, path: Path, fps: float | None, *, stills: bool = False) -> None:
        self.path = path
        self.fps = fps or ASSUMED_FPS
        files = in_order(filter(is_image, path.iterdir()))
        self._files, numbers = (files, None) if stills else numbered(files)
        self.count = len(self._files)
        first = next((image for file in self._files if (image := read_image(file)) is not None), None)
        if first is None:
            raise RecordingError(f"{path}: it holds no image that can be read ({', '.join(sorted(IMAGE_SUFFIXES))})")
        self.size = self.stored_size = first.shape[1], first.shape[0]
        self.assumption = "" if fps else "images have no rate"
        self._periods = np.arange(self.count)
        if numbers is None:
            return
        self.numbers = numbers
        if (seconds := as_seconds(numbers)) is None:
            self._periods = frame_counts(numbers)
            if missing := self._periods[-1] + 1 - self.count:
                _log.warning("%s: its numbering lacks %d images, which are taken as dropped frames", path, missing)
        elif fps is None:
            self.set_clock(seconds)

    @property
    def duration(self) -> float:
        """The seconds from the first image to the last."""
        return float(self._periods[-1] / self.fps) if self.clock is None else super().duration

    def _decoded(self) -> Iterator[tuple[int, float, Array]]:
        bit_depth = BitDepth()
        for index, file in enumerate(self._files):
            image = read_image(file, bit_depth)
            if image is None or image.shape[1::-1] != self.stored_size:
                _log.warning("%s: skipped, as it is damaged or of another size than the first image", file)
            else:
                image = image if self.size == self.stored_size else cv2.resize(image, self.size)
                yield index, int(self._periods[index]) / self.fps, image
