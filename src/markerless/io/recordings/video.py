"""A video file, or the chapters of one, as timed RGB images."""

import itertools
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from markerless.errors import RecordingError
from markerless.io.files.limits import FASTEST_FPS, SLOWEST_FPS, check_size
from markerless.io.files.pictures import BitDepth
from markerless.io.recordings.timed_images import ASSUMED_FPS, SAME_SHAPE_PX, Footage, rate_of
from markerless.runtime import Array

VIDEO_SUFFIXES = {
    *(".mp4", ".mov", ".m4v", ".3gp", ".avi", ".mkv", ".webm", ".wmv", ".asf", ".flv", ".ogv", ".mxf", ".nut"),
    *(".mpg", ".mpeg", ".vob", ".mts", ".m2ts", ".m2t", ".ts", ".dv", ".y4m", ".ivf"),
    *(".h264", ".264", ".avc", ".h265", ".265", ".hevc", ".mjpeg", ".mjpg"),
}
_BARE_STREAMS = re.compile(r"h264|hevc|mjpeg|.*_pipe")  # FFmpeg's names of formats that have no container
# Newer releases of PyAV spread each conversion over all cores, unless they are told not to.
_ONE_THREAD: dict[str, Any] = {"threads": 1} if "threads" in (VideoReformatter.reformat.__doc__ or "") else {}
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class VideoParameters:
    """How far a video's header is trusted. Chosen by trial."""

    first_packets: int = 30  # whose times are compared with the stated rate
    most_packets: int = 3000  # whose times give the rate, if those disagree
    rate_tolerance: float = 0.1  # relative
    square_tolerance: float = 0.01  # of a pixel's aspect ratio; scaling to an even size leaves less than this


PARAMETERS = VideoParameters()


def is_video(path: Path) -> bool:
    """Whether a file is named as a video."""
    return path.suffix.lower() in VIDEO_SUFFIXES and not path.name.startswith(".")


def _open(path: Path) -> Any:
    return av.open(str(path.absolute()), metadata_errors="replace")


def _upright_size(frame: av.VideoFrame) -> tuple[int, int]:
    return (frame.height, frame.width) if round(frame.rotation / 90) % 2 else (frame.width, frame.height)


def _rgb(frame: av.VideoFrame, converter: VideoReformatter, bit_depth: BitDepth, size: tuple[int, int]) -> Array:
    """A frame turned as its rotation tag says, at a size."""
    turns = round(frame.rotation / 90) % 4
    width, height = size[::-1] if turns % 2 else size
    if frame.format.name.startswith("gray16"):
        gray = converter.reformat(frame, width, height, "gray16le", **_ONE_THREAD).to_ndarray()
        image = np.repeat(bit_depth.to_eight_bits(gray)[..., None], 3, axis=2)
    else:
        image = converter.reformat(frame, width, height, "rgb24", **_ONE_THREAD).to_ndarray()
    return np.ascontiguousarray(np.rot90(image, turns)) if turns else image


def _packet_times(path: Path, most: int) -> Array:
    """The rising times of the first frames, without decoding them."""
    times = []
    with _open(path) as container:
        try:
            for packet in itertools.islice(container.demux(container.streams.video[0]), most):
                if packet.pts is not None:
                    times.append(float(packet.pts * packet.time_base))
        except av.FFmpegError:
            pass  # decoding tells of the damage
    return np.unique(times)


def _measured_rate(path: Path, stated: float | None) -> float | None:
    """The stated rate if the frames' times bear it out, and else theirs: browsers state their clock's 1000 Hz."""
    for most in (PARAMETERS.first_packets, PARAMETERS.most_packets):
        rate = rate_of(_packet_times(path, most))
        if rate is None or (stated and abs(stated / rate - 1) < PARAMETERS.rate_tolerance):
            return stated
    return rate


class Video(Footage):
    """What decodes is given, upright and with square pixels; damage is a warning."""

    def __init__(self, path: Path, fps: float | None, chapters: Sequence[Path] = ()) -> None:
        """`chapters` are the files to play one after another, if that is not `path` alone."""
        self.path = path
        self._files = list(chapters) or [path]
        self._own_times = fps is None
        self.count = 0
        for file in reversed(self._files):  # the first has the last word
            try:
                self._read_header(file, fps)
            except (av.FFmpegError, IndexError, StopIteration, AttributeError) as fault:
                cause = getattr(fault, "strerror", "it holds no picture")
                raise RecordingError(f"{file}: this video cannot be read ({cause}); copy or export it again") from None

    def _read_header(self, file: Path, fps: float | None) -> None:
        with _open(file) as container:
            stream = container.streams.video[0]
            check_size(stream.width or 0, stream.height or 0, file)
            first = next(frame for frame in _decode(container) if frame)
            bare = bool(_BARE_STREAMS.fullmatch(container.format.name))
            stated = stream.codec_context.framerate if bare else stream.average_rate
            rate = float(stated) if stated and SLOWEST_FPS <= stated <= FASTEST_FPS else None
            if bare and container.format.name not in ("h264", "hevc"):
                rate = None  # FFmpeg's default, as such a stream cannot state one
            rate = rate if bare else _measured_rate(file, rate)
            seconds = 0.0 if bare else (container.duration or 0) / av.time_base
            self.count += stream.frames or round(seconds * (rate or 0))
            aspect = float(stream.sample_aspect_ratio or 1)
        self._own_times &= not bare
        self.fps = fps or rate or ASSUMED_FPS
        self.assumption = "" if fps or rate else "it states no rate of frames"
        width = first.width
        if abs(aspect - 1) > PARAMETERS.square_tolerance:
            width = 2 * max(round(width * aspect / 2), 1)
        check_size(width, first.height, file)
        sideways = round(first.rotation / 90) % 2
        self.stored_size = _upright_size(first)
        self.size = (first.height, width) if sideways else (width, first.height)

    def _frames(self, file: Path) -> Iterator[av.VideoFrame | None]:
        damaged = False
        decoded = 0
        with _open(file) as container:
            stated = container.streams.video[0].frames
            for frame in _decode(container):
                damaged |= frame is None
                decoded += 1
                yield frame
        if damaged:
            _log.warning("%s: it is damaged or cut short; the frames that decode are used", file)
        elif decoded < stated:
            said = "%s: its header has %d frames and it holds %d, as after a cut; the frames that decode are used"
            _log.warning(said, file, stated, decoded)

    def _decoded(self) -> Iterator[tuple[int, float, Array]]:
        converter = VideoReformatter()
        bit_depth = BitDepth()
        other_shape = 0
        index = -1
        last_index = -1
        last_time = -1 / self.fps
        for file in self._files:
            origin = None
            for frame in self._frames(file):
                index += 1
                if frame is None:
                    continue
                expected = last_time + (index - last_index) / self.fps
                stamp = frame.time if self._own_times and frame.time is not None else index / self.fps
                origin = stamp - expected if origin is None else origin
                last_time = stamp - origin if stamp - origin > last_time else expected
                last_index = index
                width, height = _upright_size(frame)
                if abs(width * self.stored_size[1] / self.stored_size[0] - height) > SAME_SHAPE_PX:
                    other_shape += 1
                else:  # a video call's recording changes its resolution with the bandwidth
                    yield index, last_time, _rgb(frame, converter, bit_depth, self.size)
        if other_shape:
            said = "%s: %d frames were left out, as they have another shape than the first; export it at one size"
            _log.warning(said, self.path, other_shape)


def _decode(container: Any) -> Iterator[av.VideoFrame | None]:
    """The frames of the first video stream, with None for each that is damaged."""
    stream = container.streams.video[0]
    stream.thread_count = 1  # each camera has a thread of its own already
    try:
        for packet in container.demux(stream):
            try:
                yield from stream.decode(packet)
            except av.FFmpegError:
                yield None
    except av.FFmpegError:
        yield None
