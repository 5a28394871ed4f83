"""Depth images in messages: 16-bit millimeters, 32-bit meters (REP-118), and the compressedDepth transport."""

import struct
from typing import Any

import numpy as np

from markerless.errors import RecordingError
from markerless.io.files.limits import check_size
from markerless.io.messages import images
from markerless.io.messages.basics import Fields
from markerless.runtime import Array, inlined, kernel

_KINDS = {"16uc1": "u2", "mono16": "u2", "32fc1": "f4"}
_CONFIG = struct.Struct("<iff")  # what compressedDepth begins with: a format, and the A and B of its quantization
_RVL_SIZE = struct.Struct("<II")  # columns and rows
_SATURATED = 65_535  # some sensors' mark for no return
_FARTHEST_M = 150.0  # floats whose median is beyond any depth camera's range are millimeters
_PNG = b"\x89PNG"


def stored_values(message: Any) -> Array:
    """The numbers of a one-channel image of 16 or 32 bits, however it was sent."""
    message = images.unwrapped(message)
    encoding = images.encoding_of(message)
    if hasattr(message, "encoding"):
        if encoding not in _KINDS:
            raise RecordingError(f"its encoding '{message.encoding}' is not one of depth: 16UC1, mono16 or 32FC1")
        return images.samples(message, _KINDS[encoding])
    data = np.frombuffer(message.data, np.uint8)
    quantized = "compresseddepth" in encoding or data[_CONFIG.size :][:4].tobytes() == _PNG
    if not quantized or data[:4].tobytes() == _PNG:
        return _one_channel(data, message.format)
    if len(data) <= _CONFIG.size + _RVL_SIZE.size:
        raise RecordingError(f"a depth image of the format '{message.format}' is cut short")
    payload = data[_CONFIG.size :]
    values = _rvl(payload) if "rvl" in encoding else _one_channel(payload, message.format)
    if not encoding.startswith("32f"):
        return values
    _, a, b = _CONFIG.unpack_from(data.data)  # floats are sent as inverse depth: value = A / depth + B
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values > 0, a / (values.astype(np.float32) - b), 0).astype(np.float32)


def _one_channel(data: Array, format_: str) -> Array:
    values = images.unpacked(data, format_)
    if values.shape[2] != 1 or values.dtype not in (np.uint16, np.float32):
        raise RecordingError(f"its format '{format_}' keeps too few bits for depth; use compressedDepth")
    return values[..., 0]


def decode_depth(message: Any, unit: float = 0.001) -> Array:
    """float32 meters, with 0 where unknown. Whole numbers count in `unit` meters, unless the message has its own."""
    values = stored_values(message)
    if values.dtype.kind == "u":
        meters = values.astype(np.float32)
        meters[values == _SATURATED] = 0
        return meters * np.float32(getattr(message, "depth_units", 0) or unit)
    meters = np.where((values > 0) & (values < np.inf), values, np.float32(0))
    sample = meters[::8, ::8]
    return meters / np.float32(1000) if sample.any() and np.median(sample[sample > 0]) > _FARTHEST_M else meters


def _rvl(payload: Array) -> Array:
    width, height = _RVL_SIZE.unpack_from(payload.data)
    check_size(width, height, "a compressed depth image")
    words = payload[_RVL_SIZE.size :]
    values = np.zeros(width * height, np.uint16)
    if not values.size or not _expand_rvl(words[: len(words) // 4 * 4].view("<u4").astype(np.int64), values):
        raise RecordingError("a depth image of the format 'rvl' is damaged")
    return values.reshape(height, width)


@inlined
def _number(words: Array, at: int) -> tuple[int, int]:
    """The number that begins at a nibble, or -1, and the nibble after it. A nibble has 3 bits, and a flag for more."""
    value = 0
    for shift in range(0, 33, 3):
        if at >= 8 * len(words):
            break
        nibble = words[at >> 3] >> (28 - 4 * (at & 7))
        at += 1
        value |= (nibble & 7) << shift
        if not nibble & 8:
            return value, at
    return -1, at


@kernel
def _expand_rvl(words: Array, values: Array) -> bool:
    """RVL alternates a count of zeros, a count of other pixels, and those pixels' zigzag-coded differences."""
    at = 0
    filled = 0
    value = 0
    while filled < len(values):
        zeros, at = _number(words, at)
        count, at = _number(words, at)
        if zeros < 0 or count < 0 or filled + zeros + count > len(values):
            return False
        filled += zeros
        for _ in range(count):
            zigzag, at = _number(words, at)
            if zigzag < 0:
                return False
            value += (zigzag >> 1) ^ -(zigzag & 1)
            values[filled] = value & 0xFFFF
            filled += 1
    return True


def depth_fields(header: Fields, meters: Array) -> Fields:
    """An Image in 16UC1. What is too far for that becomes unknown."""
    millimeters = np.round(1000 * meters)
    values = np.where(millimeters < _SATURATED, millimeters, 0).astype("<u2")
    height, width = values.shape
    data = values.view(np.uint8).ravel()
    return {"header": header, "height": height, "width": width, "encoding": "16UC1", "step": 2 * width, "data": data}
