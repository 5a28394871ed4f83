"""One camera's footage, a video or a folder of images, as a stream of timed RGB images."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Protocol, TypeVar

import av
import cv2
import numpy as np
from av.video.reformatter import VideoReformatter

from markerless.errors import RecordingError
from markerless.io.files.limits import check_fps, check_size
from markerless.io.files.pictures import IMAGE_SUFFIXES, is_image, read_image, read_picture
from markerless.runtime import Array

VIDEO_SUFFIXES = {".mp4", ".mov", ".avi", ".mkv", ".webm", ".m4v", ".mpg", ".mpeg", ".mts", ".wmv"}
_DEFAULT_FPS = 30.0
_MEDIAN_OF = 15
_Item = TypeVar("_Item")
# Newer releases of PyAV spread each conversion over all cores, unless they are told not to.
_ONE_THREAD: dict[str, Any] = {"threads": 1} if "threads" in (VideoReformatter.reformat.__doc__ or "") else {}
_log = logging.getLogger(__name__)


class Footage(Protocol):
    """Attributes: `size` is width and height; `count` may be wrong, or zero where it is not known."""

    path: Path
    size: tuple[int, int]
    fps: float
    count: int

    def __iter__(self) -> Iterator[tuple[float, Array]]:
        """Seconds from the first image, which rise, and the image."""


def is_footage(path: Path) -> bool:
    """Whether a path is named as a video, or is a folder with pictures."""
    if path.is_dir():
        return os.access(path, os.R_OK) and any(map(is_image, path.iterdir()))
    return path.suffix.lower() in VIDEO_SUFFIXES


def open_footage(path: Path, fps: float | None) -> Footage:
    """Open a video or a folder, and check that its first image decodes. `fps` overrides its own times."""
    check_fps(fps)
    return ImageFolder(path, fps) if path.is_dir() else Video(path, fps)


def spread(items: Iterable[_Item], most: int) -> list[_Item]:
    """All of few items; of many, evenly spaced ones, from half of `most` up to `most`."""
    kept: list[_Item] = []
    step = 1
    for index, item in enumerate(items):
        if index % step == 0:
            kept.append(item)
        if len(kept) > most:
            kept, step = kept[::2], 2 * step
    return kept


def read_still(path: Path, size: tuple[int, int]) -> Array:
    """A picture, or the median of a video or of a folder of pictures, at a size of the same shape."""
    if is_image(path):
        image = read_picture(path)
    else:
        footage = ImageFolder(path, _DEFAULT_FPS) if path.is_dir() else Video(path, None)
        images = spread((image for _, image in footage), _MEDIAN_OF)
        image = np.partition(images, len(images) // 2, axis=0)[len(images) // 2].copy()
    height, width, _ = image.shape
    if abs(width * size[1] / size[0] - height) > 1.5:
        raise RecordingError(
            f"{path}: it is {width}x{height}, and its camera's images are {size[0]}x{size[1]}; take it in the same mode"
        )
    return image if (width, height) == size else cv2.resize(image, size, interpolation=cv2.INTER_AREA)


def _rgb(frame: av.VideoFrame, converter: VideoReformatter) -> Array:
    image = converter.reformat(frame, format="rgb24", **_ONE_THREAD).to_ndarray()
    turns = round(frame.rotation / 90) % 4
    return np.ascontiguousarray(np.rot90(image, turns)) if turns else image


class Video:
    """A video file. What decodes is given, turned as its rotation tag says; damage is a warning."""

    def __init__(self, path: Path, fps: float | None) -> None:
        self.path, self._fixed = path, fps is not None
        try:
            with av.open(str(path.absolute())) as container:
                stream = container.streams.video[0]
                check_size(stream.width or 0, stream.height or 0, path)
                self.fps, self.count = fps or float(stream.average_rate or _DEFAULT_FPS), stream.frames
                height, width, _ = _rgb(next(container.decode(stream)), VideoReformatter()).shape
        except (av.FFmpegError, IndexError, StopIteration, AttributeError) as fault:
            cause = getattr(fault, "strerror", "it holds no picture")
            raise RecordingError(f"{path}: this video cannot be read ({cause}); copy or export it again") from None
        self.size = width, height

    def _frames(self) -> Iterator[av.VideoFrame]:
        damaged, decoded = False, 0
        with av.open(str(self.path.absolute())) as container:
            stream = container.streams.video[0]
            stream.thread_count = 1  # each camera has a thread of its own already
            try:
                for packet in container.demux(stream):
                    try:
                        for frame in stream.decode(packet):
                            decoded += 1
                            yield frame
                    except av.FFmpegError:
                        damaged = True
            except av.FFmpegError:
                damaged = True
        if damaged:
            _log.warning("%s: it is damaged or cut short; the frames that decode are used", self.path)
        elif decoded < self.count:
            said = "%s: its header has %d frames and it holds %d, as after a cut; the frames that decode are used"
            _log.warning(said, self.path, self.count, decoded)

    def __iter__(self) -> Iterator[tuple[float, Array]]:
        first, last, converter = None, -1.0, VideoReformatter()
        for index, frame in enumerate(self._frames()):
            stamp = index / self.fps if self._fixed or frame.time is None else frame.time
            first = stamp if first is None else first
            last = stamp - first if stamp - first > last else last + 1 / self.fps
            image = _rgb(frame, converter)
            if image.shape[1::-1] != self.size:
                raise RecordingError(f"{self.path}: its size changes at frame {index}; export it at one size")
            yield last, image


class ImageFolder:
    """Images in the order of the numbers in their names. Other files are ignored."""

    def __init__(self, path: Path, fps: float | None) -> None:
        self.path, self.fps = path, fps or _DEFAULT_FPS
        images = filter(is_image, path.iterdir())
        self._files = sorted(images, key=lambda p: ([int(n) for n in re.findall(r"\d+", p.stem)], p.name))
        self.count = len(self._files)
        first = next((image for file in self._files if (image := read_image(file)) is not None), None)
        if first is None:
            raise RecordingError(f"{path}: it holds no image that can be read ({', '.join(sorted(IMAGE_SUFFIXES))})")
        self.size = first.shape[1], first.shape[0]
        if fps is None:
            _log.warning("%s: images have no rate, so %g a second is assumed; set it with --fps", path, self.fps)

    def __iter__(self) -> Iterator[tuple[float, Array]]:
        for index, file in enumerate(self._files):
            image = read_image(file)
            if image is None or image.shape[1::-1] != self.size:
                _log.warning("%s: skipped, as it is damaged or of another size than the first image", file)
            else:
                yield index / self.fps, image
