"""Single pictures, in RGB."""

from pathlib import Path

import cv2

from markerless.errors import ResultError
from markerless.io.recordings.footage import read_image
from markerless.runtime import Array


def read_picture(path: Path, remedy: str = "name a PNG or JPEG file") -> Array:
    """A picture of any kind that OpenCV reads."""
    if not path.is_file():
        raise ResultError(f"{path}: there is no such file; {remedy}")
    if (image := read_image(path)) is None:
        raise ResultError(f"{path}: this picture cannot be read; {remedy}")
    return image


def jpeg(image: Array, quality: int) -> bytes:
    """A picture as a JPEG file."""
    options = [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1]
    return cv2.imencode(".jpg", image[..., ::-1], options)[1].tobytes()
