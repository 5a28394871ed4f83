"""The focal length that a file states: QuickTime's key in a video, or EXIF's tag in a JPEG photo.

Both give the 35 mm equivalent. They are read here because FFmpeg does not report the keys of a track, where
iPhones put this one, and OpenCV reads no EXIF.
"""

import contextlib
import mmap
import struct
from collections.abc import Iterator
from pathlib import Path

_KEY = b"camera.focal_length.35mm_equivalent"
_EXIF_FOLDER = 0x8769
_EXIF_TAG = 0xA405  # FocalLengthIn35mmFilm
_POSSIBLE_MM = (8.0, 2000.0)  # zero stands for unknown
_JPEG_HEADER = 1 << 17  # bytes; a segment has at most half as many


def stated_focal_mm(path: Path) -> float | None:
    """That of a file, or of a folder's first JPEG. None if there is none or it cannot be read."""
    with contextlib.suppress(OSError, ValueError, KeyError, struct.error):
        if path.is_dir():
            path = min(file for file in path.iterdir() if file.suffix.lower() in (".jpg", ".jpeg"))
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            found = _from_exif(data[:_JPEG_HEADER]) if data[:2] == b"\xff\xd8" else _from_quicktime(data)
        if found and _POSSIBLE_MM[0] <= found <= _POSSIBLE_MM[1]:
            return found
    return None


def _boxes(data: bytes | mmap.mmap, *kinds: bytes) -> Iterator[bytes]:
    """The contents of the boxes of these kinds, among those that lie in a row."""
    start = 0
    while start + 8 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, start)
        header = 16 if size == 1 else 8
        size = struct.unpack_from(">Q", data, start + 8)[0] if size == 1 else size or len(data) - start
        if size < header:
            return
        if kind in kinds:
            yield data[start + header : start + size]
        start += size


def _from_quicktime(data: mmap.mmap) -> float | None:
    holders = list(_boxes(data, b"moov"))
    holders += [box for movie in holders for box in _boxes(movie, b"trak", b"udta")]
    for meta in (box for holder in holders for box in _boxes(holder, b"meta")):
        meta = meta.removeprefix(bytes(4))  # MP4 has a version here, and QuickTime has none
        names = [name for keys in _boxes(meta, b"keys") for name in _boxes(keys[8:], b"mdta")]
        wanted = [struct.pack(">I", number) for number, name in enumerate(names, 1) if name.endswith(_KEY)]
        for item in (item for items in _boxes(meta, b"ilst") for item in _boxes(items, *wanted)):
            for value in _boxes(item, b"data"):
                kind, payload = value[3:4], value[8:]
                if kind == b"\x01":  # text
                    return float(payload.removesuffix(b"mm"))
                return struct.unpack(">f", payload)[0] if kind == b"\x17" else int.from_bytes(payload, "big")
    return None


def _from_exif(data: bytes) -> float:
    tiff = data[data.index(b"Exif\0\0") + 6 :]
    order = "<" if tiff[:2] == b"II" else ">"

    def entries(offset: bytes) -> dict[int, bytes]:
        (start,) = struct.unpack(f"{order}I", offset)
        (count,) = struct.unpack_from(f"{order}H", tiff, start)
        return dict(struct.iter_unpack(f"{order}H6x4s", tiff[start + 2 : start + 2 + 12 * count]))

    return float(struct.unpack_from(f"{order}H", entries(entries(tiff[4:8])[_EXIF_FOLDER])[_EXIF_TAG])[0])
