"""Single pictures, in RGB."""

from pathlib import Path

import cv2
import numpy as np

from markerless.errors import ResultError
from markerless.runtime import Array


def read_picture(path: Path, remedy: str = "name a PNG or JPEG file") -> Array:
    """A picture of any kind that OpenCV reads."""
    if not path.is_file():
        raise ResultError(f"{path}: there is no such file; {remedy}")
    try:
        image = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_COLOR)
    except cv2.error:
        image = None
    if image is None:
        raise ResultError(f"{path}: this picture cannot be read; {remedy}")
    return cv2.cvtColor(image, cv2.COLOR_BGR2RGB)


def jpeg(image: Array, quality: int) -> bytes:
    """A picture as a JPEG file."""
    options = [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1]
    return cv2.imencode(".jpg", image[..., ::-1], options)[1].tobytes()
