"""A camera's recovered background: a JPEG, and beside it a JSON file that says how it is laid out."""

from pathlib import Path

import numpy as np

from markerless.errors import ResultError
from markerless.io.files.pictures import jpeg, read_picture
from markerless.io.files.text import read_versioned, write_json, write_whole
from markerless.rendering.backdrop import Backdrop
from markerless.vision.panorama import Panorama

FORMAT_VERSION = 1
_JPEG_QUALITY = 90


def backdrop_path(result: Path, camera: int) -> Path:
    """The JSON file in which a result keeps the background of the camera with this index."""
    return result / "backgrounds" / f"{camera}.json"


def write_backdrop(path: Path, camera: str, backdrop: Backdrop) -> None:
    """Write both files; the JSON file last, so that it is never there without its picture."""
    document = {"format_version": FORMAT_VERSION, "camera": camera}
    if isinstance(backdrop, Panorama):
        document["mosaic"] = {
            "axes": backdrop.axes.tolist(),
            "origin": backdrop.origin.tolist(),
            "scale": backdrop.scale,
        }
    path.parent.mkdir(exist_ok=True)
    image = backdrop.image if isinstance(backdrop, Panorama) else backdrop
    write_whole(path.with_suffix(".jpg"), jpeg(image, _JPEG_QUALITY))
    write_json(path, document)


def read_backdrop(path: Path) -> Backdrop:
    """The backdrop of a JSON file and its picture."""
    mosaic = read_versioned(path, FORMAT_VERSION).get("mosaic")
    remedy = f"delete {path.name} to have it recovered again"
    image = read_picture(path.with_suffix(".jpg"), remedy)
    if mosaic is None:
        return image
    try:
        axes = np.array(mosaic["axes"], float).reshape(3, 3)
        origin = np.array(mosaic["origin"], float).reshape(2)
        return Panorama(image, np.ones(image.shape[:2], bool), axes, origin, float(mosaic["scale"]))
    except (KeyError, TypeError, ValueError):
        raise ResultError(f"{path}: its 'mosaic' is damaged; {remedy}") from None
