"""Image and CompressedImage messages as RGB arrays, as image_transport and OpenCV define their pixels."""

import re
import struct
import zlib
from types import SimpleNamespace
from typing import Any

import cv2
import numpy as np

from markerless.errors import RecordingError
from markerless.io.files.limits import check_packed_size, check_size
from markerless.io.files.pictures import to_eight_bits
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
_PACKED = {
    "yuv422": cv2.COLOR_YUV2RGB_UYVY,
    "uyvy": cv2.COLOR_YUV2RGB_UYVY,
    "yuv422_yuy2": cv2.COLOR_YUV2RGB_YUY2,
    "yuyv": cv2.COLOR_YUV2RGB_YUY2,
}
_HALF_PLANES = {"nv21": cv2.COLOR_YUV2RGB_NV21, "nv12": cv2.COLOR_YUV2RGB_NV12}
_ALIASES = {"8uc1": "mono8", "8uc3": "bgr8", "8uc4": "bgra8", "16uc1": "mono16", "16uc3": "bgr16", "16uc4": "bgra16"}
_BY_CHANNELS = {1: "mono", 3: "bgr", 4: "bgra"}  # what OpenCV's decoders give
_ZSTD_HEADER = struct.Struct("<IIBII")  # height, width, is_bigendian, step, and the length of the encoding


def encoding_of(message: Any) -> str:
    """An Image's encoding, or a CompressedImage's format, in lower case."""
    return str(message.encoding if hasattr(message, "encoding") else message.format).lower()


def is_depth(message: Any) -> bool:
    """Whether an Image or a CompressedImage has an encoding that is meant for distances."""
    return bool(re.search("16uc1|32fc1|compresseddepth", encoding_of(message)))


def decode(message: Any, *, infrared: bool = False) -> Array:
    """An Image's or a CompressedImage's pixels. With `infrared`, 16UC1 is taken for brightness and not for depth."""
    message = unwrapped(message)
    if is_depth(message) and not (infrared and "16uc1" in encoding_of(message)):
        raise RecordingError("these are depth images; choose the color topic as the camera")
    try:
        return _raw(message) if hasattr(message, "encoding") else _compressed(message)
    except cv2.error:
        raise RecordingError(
            "an image cannot be decoded: its size does not suit its encoding, or it is damaged"
        ) from None


def unwrapped(message: Any) -> Any:
    """The Image inside a message of the zstd transport, which despite its name deflates; any other as it is."""
    if getattr(message, "format", "") != "zstd":
        return message
    data = bytes(message.data)
    try:
        height, width, is_bigendian, step, length = _ZSTD_HEADER.unpack_from(data)
        check_size(max(width, step // 8), height, "a compressed image")
        start = _ZSTD_HEADER.size + length
        encoding = data[_ZSTD_HEADER.size : start].decode()
        pixels = zlib.decompressobj(32 + zlib.MAX_WBITS).decompress(data[start:], 3 * height * step + 1)
    except (struct.error, zlib.error, UnicodeError):
        raise RecordingError("a compressed image of the format 'zstd' is damaged") from None
    layout = {"height": height, "width": width, "is_bigendian": is_bigendian, "step": step}
    return SimpleNamespace(encoding=encoding, data=pixels, **layout)


def _rows(message: Any, count: int, width: int) -> Array:
    """`count` rows of `width` bytes, without their padding."""
    data = np.frombuffer(message.data, np.uint8)
    step = int(message.step)
    if not (count and width) or step < width or len(data) < count * step:
        raise RecordingError(
            f"a {message.width}x{message.height} {message.encoding} image with a step of {step} has {len(data)} bytes, "
            f"and needs {count * max(step, width)}; check the camera's driver"
        )
    return data[: count * step].reshape(count, step)[:, :width]


def samples(message: Any, kind: str, channels: int = 1) -> Array:
    """An Image's (height, width * channels) numbers, of a numpy kind such as "u2", in this machine's byte order."""
    stored = np.dtype(kind).newbyteorder(">" if message.is_bigendian else "<")
    rows = _rows(message, int(message.height), int(message.width) * channels * stored.itemsize)
    return rows if stored.itemsize == 1 else np.ascontiguousarray(rows).view(stored).astype(kind, copy=False)


def _raw(message: Any) -> Array:
    height = int(message.height)
    width = int(message.width)
    encoding = encoding_of(message)
    if encoding in _PACKED:
        return cv2.cvtColor(_rows(message, height, 2 * width).reshape(height, width, 2), _PACKED[encoding])
    if encoding in _HALF_PLANES:
        return cv2.cvtColor(_rows(message, height * 3 // 2, width), _HALF_PLANES[encoding])
    if encoding == "nv24":  # OpenCV has no conversion for it, so it is repacked as YUY2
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
    channels = _PLAIN[named[1]][0]
    pixels = samples(message, "u1" if named[2] == "8" else "u2", channels)
    return _to_rgb(pixels.reshape(height, width, channels), named[1])


def _to_rgb(pixels: Array, layout: str) -> Array:
    if pixels.dtype != np.uint8:
        pixels = to_eight_bits(pixels[..., :3])
        layout = layout.removesuffix("a")
    conversion = _PLAIN[layout][1]
    return pixels if conversion is None else cv2.cvtColor(pixels, conversion)


def unpacked(data: Array, format_: str) -> Array:
    """The (height, width, channels) numbers of a JPEG, PNG or TIFF, as they were given to OpenCV's encoder."""
    check_packed_size(data.data, "a compressed image")
    try:
        pixels = cv2.imdecode(data, cv2.IMREAD_UNCHANGED)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise RecordingError(f"a compressed image of the format '{format_}' is damaged, or is not JPEG, PNG or TIFF")
    return np.atleast_3d(pixels)


def _compressed(message: Any) -> Array:
    """The format is "<original>; <codec> compressed <stored>". JPEG and PNG are stored as BGR, and TIFF as it was."""
    original, _, rest = encoding_of(message).partition(";")
    pixels = unpacked(np.frombuffer(message.data, np.uint8), message.format)
    if pixels.dtype.kind != "u" or pixels.shape[2] not in _BY_CHANNELS:
        raise RecordingError(f"a compressed image of the format '{message.format}' holds no picture")
    stored = rest.partition("compressed")[2].strip()
    if original.startswith("bayer") or (not stored and "tiff" in rest):
        stored = original
    layout = stored.rstrip("0123456789")
    if _PLAIN.get(layout, (0,))[0] != pixels.shape[2]:
        layout = _BY_CHANNELS[pixels.shape[2]]
    return _to_rgb(pixels, layout)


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
