"""Single pictures, in RGB."""

from pathlib import Path

import cv2
import numpy as np

from markerless.errors import RecordingError
from markerless.io.files.limits import check_packed_size
from markerless.runtime import Array

IMAGE_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp", ".ppm", ".pgm", ".pnm", ".jp2"}
_SAMPLE_STEP = 3  # pixels; odd, so that it meets all colors of a Bayer pattern
_SATURATED = 0xFF00  # the top byte is full, however many bits were shifted up to it
_HELD_SHARE = 0.995  # chosen by trial


def is_image(path: Path) -> bool:
    """Whether a file is named as a picture."""
    return path.suffix.lower() in IMAGE_SUFFIXES and not path.name.startswith(".")


class BitDepth:
    """Converts one camera's pixels of any depth to uint8.

    Cameras put 10, 12 or 14 bits into 16 unscaled, which the top byte alone would show as black. The depth is taken as
    the least that holds nearly all pixels, so that glints and hot pixels, which clip, do not darken the rest. It never
    falls again, so that brightness does not flicker.
    """

    def __init__(self) -> None:
        self._bits = 8

    def to_eight_bits(self, pixels: Array) -> Array:
        """The next image. Floating point runs to 1, or else as whole numbers do."""
        if pixels.dtype == np.uint8:
            return pixels
        if pixels.dtype.kind == "f":
            pixels = np.nan_to_num(pixels, posinf=0, neginf=0)
        sample = pixels[::_SAMPLE_STEP, ::_SAMPLE_STEP]
        unsaturated = sample[sample < _SATURATED]
        bits = 16
        if 2 * unsaturated.size > sample.size:
            level = np.quantile(unsaturated, _HELD_SHARE)
            if pixels.dtype.kind == "f" and level <= 1:
                return (255 * pixels.clip(0, 1)).round().astype(np.uint8)
            bits = self._bits = next(bits for bits in range(self._bits, 17, 2) if level < 1 << bits)
        return (pixels // (1 << (bits - 8))).clip(0, 255).astype(np.uint8)


def to_eight_bits(pixels: Array) -> Array:
    """One image by itself as uint8; see `BitDepth`."""
    return BitDepth().to_eight_bits(pixels)


def read_pixels(path: Path, flags: int) -> Array | None:
    """A picture as `cv2.imread` gives it with these flags, from any path; None if it cannot be read."""
    try:
        data = np.fromfile(path, np.uint8)
        check_packed_size(data.data, path)
        return cv2.imdecode(data, flags)
    except (OSError, cv2.error):
        return None


def read_image(path: Path, bit_depth: BitDepth | None = None) -> Array | None:
    """A picture in RGB of 8 bits; None if it cannot be read. Pictures of one sequence share a `bit_depth`."""
    pixels = read_pixels(path, cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH)
    if pixels is None:
        return None
    pixels = (bit_depth or BitDepth()).to_eight_bits(pixels)
    return cv2.cvtColor(pixels, cv2.COLOR_GRAY2RGB if pixels.ndim == 2 else cv2.COLOR_BGR2RGB)


def read_picture(path: Path, remedy: str = "copy or export it again") -> Array:
    """A picture that must be there."""
    if not path.is_file():
        raise RecordingError(f"{path}: there is no such file; {remedy}")
    if (image := read_image(path)) is None:
        raise RecordingError(f"{path}: this picture cannot be read; {remedy}")
    return image


def jpeg(image: Array, quality: int) -> bytes:
    """A picture as a JPEG file."""
    options = [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1]
    return cv2.imencode(".jpg", image[..., ::-1], options)[1].tobytes()


def png(image: Array, compression: int = 3) -> bytes:
    """A picture as a PNG file."""
    return cv2.imencode(".png", image[..., ::-1], [cv2.IMWRITE_PNG_COMPRESSION, compression])[1].tobytes()
