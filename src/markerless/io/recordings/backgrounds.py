"""A folder of empty scenes, for cameras that are topics."""

from collections.abc import Iterable
from pathlib import Path

from markerless.errors import RecordingError
from markerless.io.recordings.footage import is_image, read_image
from markerless.runtime import Array


def read_backgrounds(folder: Path, cameras: Iterable[str]) -> dict[str, Array]:
    """Each camera's picture, which is named as the camera is, or as a word of its name."""
    if not folder.is_dir():
        raise RecordingError(f"{folder}: there is no such folder of backgrounds")
    files, pictures = sorted(path for path in folder.iterdir() if is_image(path)), {}
    for name in cameras:
        found = [file for file in files if file.stem in (name.replace("/", "_"), *name.split("/"))]
        if len(found) != 1:
            raise RecordingError(
                f"{folder}: it must hold one picture for '{name}', such as {name.replace('/', '_')}.png"
            )
        if (picture := read_image(found[0])) is None:
            raise RecordingError(f"{found[0]}: this picture cannot be read; copy or export it again")
        pictures[name] = picture
    return pictures
