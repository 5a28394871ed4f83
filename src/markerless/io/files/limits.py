"""The limits on input. All are far above real use; beyond them, input is refused before it costs time or memory."""

import re
import struct

from markerless.errors import RecordingError

LONGEST_SIDE = 16_384  # pixels
MOST_PIXELS = 1 << 26  # twice those of 8K video
MOST_CAMERAS = 64  # in a recording
MOST_CAMERAS_IN_FILE = 1024  # the Panoptic Studio's calibration has over 500
MOST_PEOPLE = 256  # in one frame of a file
LARGEST_DOCUMENT = 16 << 20  # characters
LARGEST_YAML = 1 << 20  # characters; its parser is slow
LONGEST_LINE = 1 << 20  # characters, in a table
SLOWEST_FPS = 0.1
FASTEST_FPS = 10_000
DEEPEST_NESTING = 32  # levels of a document
MOST_VALUES = 1_000_000  # in a document

_JPEG_FRAME = re.compile(rb"\xff[\xc0-\xc3\xc5-\xc7\xc9-\xcb\xcd-\xcf]")  # the start-of-frame markers


def check_size(width: int, height: int, source: object) -> None:
    """Refuse images that are too large."""
    if max(width, height) > LONGEST_SIDE or width * height > MOST_PIXELS:
        raise RecordingError(
            f"{source}: images of {width}x{height} are beyond the limit of {LONGEST_SIDE} pixels a side and "
            f"{MOST_PIXELS / 1e6:.0f} million in all; scale them down"
        )


def check_packed_size(data: bytes | memoryview, source: object) -> None:
    """Refuse a PNG or a JPEG by the size in its header, since a small file can unpack to gigabytes."""
    if data[:4] == b"\x89PNG" and len(data) >= 24:
        width, height = struct.unpack_from(">II", data, 16)
        check_size(width, height, source)
    elif data[:2] == b"\xff\xd8":
        at = 2
        while at + 9 <= len(data) and data[at] == 0xFF and not _JPEG_FRAME.match(data, at):
            at += 2 + struct.unpack_from(">H", data, at + 2)[0]
        if at + 9 <= len(data) and _JPEG_FRAME.match(data, at):
            height, width = struct.unpack_from(">HH", data, at + 5)
            check_size(width, height, source)


def check_camera_count(count: int, source: object) -> None:
    """Refuse a recording with too many cameras."""
    if count > MOST_CAMERAS:
        raise RecordingError(f"{source}: {count} cameras are beyond the limit of {MOST_CAMERAS}; choose with --cameras")


def check_fps(fps: float | None) -> None:
    """Refuse a rate, if one is given, that no camera has."""
    if fps is not None and not SLOWEST_FPS <= fps <= FASTEST_FPS:
        raise RecordingError(
            f"a rate of {fps} frames a second cannot be right; give one from {SLOWEST_FPS} to {FASTEST_FPS}"
        )
