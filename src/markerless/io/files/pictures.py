"""Single pictures, in RGB."""

from pathlib import Path

import cv2
import numpy as np

from markerless.errors import RecordingError
from markerless.io.files.limits import check_packed_size
from markerless.runtime import Array

IMAGE_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp", ".ppm", ".pgm"}


def is_image(path: Path) -> bool:
    """Whether a file is named as a picture."""
    return path.suffix.lower() in IMAGE_SUFFIXES and not path.name.startswith(".")


def read_image(path: Path) -> Array | None:
    """A picture in RGB; None if it cannot be read."""
    try:
        data = np.fromfile(path, np.uint8)
        check_packed_size(data.data, path)
        image = cv2.imdecode(data, cv2.IMREAD_COLOR)
    except (OSError, cv2.error):
        return None
    return None if image is None else cv2.cvtColor(image, cv2.COLOR_BGR2RGB)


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
