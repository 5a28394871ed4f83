"""Image and CompressedImage messages as RGB arrays."""

import re
from typing import Any

import cv2
import numpy as np

from markerless.errors import RecordingError
from markerless.io.files.limits import check_packed_size
from markerless.io.messages.basics import Fields
from markerless.runtime import Array

# encoding, less its bit depth: channels, and the conversion. OpenCV names a Bayer pattern by its second row.
_PLAIN: dict[str, tuple[int, int | None]] = {
    "rgb": (3, None),
    "bgr": (3, cv2.COLOR_BGR2RGB),
    "rgba": (4, cv2.COLOR_RGBA2RGB),
    "bgra": (4, cv2.COLOR_BGRA2RGB),
    "mono": (1, cv2.COLOR_GRAY2RGB),
    "bayer_rggb": (1, cv2.COLOR_BayerBG2RGB),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2RGB),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2RGB),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2RGB),
}
_PACKED = {"yuv422": cv2.COLOR_YUV2RGB_UYVY, "uyvy": cv2.COLOR_YUV2RGB_UYVY}
_PACKED |= {"yuv422_yuy2": cv2.COLOR_YUV2RGB_YUY2, "yuyv": cv2.COLOR_YUV2RGB_YUY2}
_HALF_PLANES = {"nv21": cv2.COLOR_YUV2RGB_NV21, "nv12": cv2.COLOR_YUV2RGB_NV12}
_ALIASES = {"8uc1": "mono8", "8uc3": "bgr8", "8uc4": "bgra8"}


def is_depth(message: Any) -> bool:
    """Whether an Image or a CompressedImage holds distances."""
    return bool(
        re.search("16uc1|32fc1|compresseddepth", getattr(message, "encoding", getattr(message, "format", "")).lower())
    )


def decode(message: Any) -> Array:
    """An Image's or a CompressedImage's pixels."""
    if is_depth(message):
        raise RecordingError("these are depth images, which are not used; choose the color topic")
    try:
        return _raw(message) if hasattr(message, "encoding") else _compressed(message)
    except cv2.error:
        raise RecordingError(
            "an image cannot be decoded: its size does not suit its encoding, or it is damaged"
        ) from None


def _rows(message: Any, count: int, width: int) -> Array:
    """`count` rows of `width` bytes, without their padding."""
    data, step = np.frombuffer(message.data, np.uint8), int(message.step)
    if not (count and width) or step < width or len(data) < count * step:
        raise RecordingError(
            f"a {message.width}x{message.height} {message.encoding} image with a step of {step} has {len(data)} bytes, "
            f"and needs {count * max(step, width)}; check the camera's driver"
        )
    return data[: count * step].reshape(count, step)[:, :width]


def _raw(message: Any) -> Array:
    height, width, encoding = int(message.height), int(message.width), message.encoding.lower()
    if encoding in _PACKED:
        return cv2.cvtColor(_rows(message, height, 2 * width).reshape(height, width, 2), _PACKED[encoding])
    if encoding in _HALF_PLANES:
        return cv2.cvtColor(_rows(message, height * 3 // 2, width), _HALF_PLANES[encoding])
    if encoding == "nv24":
        _rows(message, 3 * height, width)
        planes = np.frombuffer(message.data, np.uint8)[: 3 * height * message.step].reshape(3 * height, -1)
        chroma = planes[height:].reshape(height, -1, 2)[:, :width]
        pairs = np.dstack([planes[:height, :width], np.where(np.arange(width) % 2, chroma[..., 1], chroma[..., 0])])
        return cv2.cvtColor(pairs, cv2.COLOR_YUV2RGB_YUY2)
    named = re.fullmatch(r"(\D+)(8|16)", _ALIASES.get(encoding, encoding))
    if not named or named[1] not in _PLAIN:
        raise RecordingError(
            f"the encoding '{message.encoding}' is not known; have the driver send rgb8, bgr8 or mono8"
        )
    (channels, conversion), depth = _PLAIN[named[1]], int(named[2]) // 8
    pixels = _rows(message, height, width * channels * depth)
    if depth == 2:
        pixels = _to_bytes(np.ascontiguousarray(pixels).view(">u2" if message.is_bigendian else "<u2"))
    pixels = pixels.reshape(height, width, channels)
    return pixels if conversion is None else cv2.cvtColor(pixels, conversion)


def _to_bytes(pixels: Array) -> Array:
    """Drivers put 10 or 12 bits into 16 unscaled, which the top byte alone would show as black."""
    brightest = int(pixels.max())
    return (pixels >> (2 if brightest < 1024 else 4 if brightest < 4096 else 8)).astype(np.uint8)


def _compressed(message: Any) -> Array:
    original, _, stored = message.format.lower().partition(";")
    bayer = _PLAIN.get(original.rstrip("0123456789"), (0, None))[1] if original.startswith("bayer") else None
    flags = cv2.IMREAD_IGNORE_ORIENTATION | (cv2.IMREAD_COLOR if bayer is None else cv2.IMREAD_ANYCOLOR)
    data = np.frombuffer(message.data, np.uint8)
    check_packed_size(data.data, "a compressed image")
    pixels = cv2.imdecode(data, flags)
    if pixels is None:
        raise RecordingError(
            f"a compressed image of the format '{message.format}' is damaged, or is not JPEG, PNG or TIFF"
        )
    if bayer is not None and pixels.ndim == 2:
        return cv2.cvtColor(pixels, bayer)
    return pixels if stored.endswith(("rgb8", "rgb16")) else cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB)


def image_fields(header: Fields, pixels: Array) -> Fields:
    """An Image in rgb8."""
    height, width, _ = pixels.shape
    return {
        "header": header,
        "height": height,
        "width": width,
        "encoding": "rgb8",
        "step": 3 * width,
        "data": pixels.ravel(),
    }
