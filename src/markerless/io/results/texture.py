"""A person's texture: a PNG beside their subject file, with the same stem."""

import struct
import zlib
from pathlib import Path

from markerless.errors import ResultError
from markerless.io.files.pictures import png, read_picture
from markerless.io.files.text import write_whole
from markerless.rendering.mesh import TEXTURE_SIZE
from markerless.runtime import Array

FORMAT_VERSION = 1
_VERSION_KEY = b"tEXtmarkerless_texture_version\0"
_AFTER_HEADER = 33  # bytes of a PNG's signature (8) and IHDR chunk (25), by the PNG specification
_COMPRESSION = 9  # zlib's highest
_ASPECT_TOLERANCE = 0.02  # allows for the rounding of a scaled picture's sides


def texture_path(result: Path, person: int) -> Path:
    """Where a result keeps a person's texture."""
    return result / "subjects" / f"{person}.png"


def write_texture(path: Path, texture: Array) -> None:
    """Write an RGB texture, with the version of its layout in a text chunk."""
    data = png(texture, _COMPRESSION)
    note = _VERSION_KEY + str(FORMAT_VERSION).encode()
    chunk = struct.pack(">I", len(note) - 4) + note + struct.pack(">I", zlib.crc32(note))
    write_whole(path, data[:_AFTER_HEADER] + chunk + data[_AFTER_HEADER:])


def read_texture(path: Path) -> Array:
    """A texture, which may have been painted on or scaled since. One that lost its version is taken as the first."""
    data = path.read_bytes()
    if (at := data.find(_VERSION_KEY)) >= 4:
        version = data[at + len(_VERSION_KEY) : at + 4 + int.from_bytes(data[at - 4 : at], "big")]
        if not version.isdigit() or int(version) > FORMAT_VERSION:
            raise ResultError(f"{path}: its layout is newer than version {FORMAT_VERSION}; upgrade markerless")
    remedy = "delete it to have the texture recovered again"
    image = read_picture(path, remedy)
    width, height = TEXTURE_SIZE
    if len(image) < 2 or abs(image.shape[1] / image.shape[0] * height / width - 1) > _ASPECT_TOLERANCE:
        raise ResultError(f"{path}: a texture has the shape of {width}x{height}, and this has another; {remedy}")
    return image


def saved_textures(result: Path, people: list[int]) -> dict[int, Array]:
    """The textures that a result has of these people."""
    return {person: read_texture(path) for person in people if (path := texture_path(result, person)).is_file()}
