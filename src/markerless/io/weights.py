"""The networks' weights: from the user's cache, from their publisher's wheel, or from a folder."""

import contextlib
import logging
import struct
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from markerless.errors import DownloadError
from markerless.io.downloads import Wheel, sha256
from markerless.networks.faces import FaceMesh, FaceNetwork
from markerless.networks.protocols import Network
from markerless.runtime import cache_folder

_WHEEL = Wheel("mediapipe==0.10.21", "05dc4a9e593655a79558d05d6227d31018c2537a4bd3362b51e230cf22aecfe3")
# The models' paths below mediapipe/modules/ in the wheel, and their SHA-256. Each detector comes first.
_BODY = {
    "pose_detection/pose_detection.tflite": "9ba9dd3d42efaaba86b4ff0122b06f29c4122e756b329d89dca1e297fd8f866c",
    "pose_landmark/pose_landmark_full.tflite": "e9a5c5cb17f736fafd4c2ec1da3b3d331d6edbe8a0d32395855aeb2cdfd64b9f",
}
_FACE = {
    "face_detection/face_detection_short_range.tflite": (
        "bbff11cebd1eb27a1e004cae0b0e63ec8c551cbf34a4451148b4908b8db3eca8"
    ),
    "face_landmark/face_landmark.tflite": "1055cb9d4a9ca8b8c688902a3a5194311138ba256bcc94e336d8373a5f30c814",
}
_IN_BUNDLE = ("pose_detector.tflite", "pose_landmarks_detector.tflite")  # the same two in a .task file, which is a zip
_log = logging.getLogger(__name__)


def _names(members: Mapping[str, str]) -> list[str]:
    return [member.rpartition("/")[2] for member in members]


def fetch(*, face: bool = False) -> Path:
    """The folder of the cached weights. If the body's, or the face's, are missing or damaged, all are downloaded."""
    folder = cache_folder() / "models"
    every = _BODY | _FACE
    needed = _FACE if face else _BODY
    files = {member: folder / name for member, name in zip(every, _names(every), strict=True)}
    if all(files[member].is_file() and sha256(files[member].read_bytes()) == needed[member] for member in needed):
        return folder
    _log.info("Fetching the keypoint networks (36 MB) into %s", folder)
    try:
        _WHEEL.extract({f"mediapipe/modules/{member}": path for member, path in files.items()})
    except DownloadError as fault:
        raise DownloadError(
            f"the network's weights are not in {folder}, and {fault}. Run `markerless prepare` on a machine with a "
            f"connection, and copy {' and '.join(_names(needed))} into that folder or into one that you name with "
            "--models"
        ) from None
    return folder


def _files(folder: Path, members: Mapping[str, str]) -> tuple[bytes, bytes] | None:
    detector, landmarks = (folder / name for name in _names(members))
    return (detector.read_bytes(), landmarks.read_bytes()) if detector.is_file() and landmarks.is_file() else None


def _contents(folder: Path) -> tuple[bytes, bytes]:
    """The bytes of the body's detector and landmark model."""
    if contents := _files(folder, _BODY):
        return contents
    if bundle := min(folder.glob("pose_landmarker*.task"), default=None):
        with zipfile.ZipFile(bundle) as archive:
            return archive.read(_IN_BUNDLE[0]), archive.read(_IN_BUNDLE[1])
    raise DownloadError(
        f"{folder}: it must hold {' and '.join(_names(_BODY))}, or one of Google's pose_landmarker_*.task files"
    )


@contextlib.contextmanager
def _loading(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, RuntimeError, zipfile.BadZipFile, struct.error) as fault:
        raise DownloadError(f"{folder}: the weights there cannot be used ({fault}); copy them again") from None


def load_network(folder: Path | None = None, threads: int = 1) -> Network:
    """The network for bodies, from a folder or else from the cache."""
    from markerless.networks.blazepose import BlazePose

    folder = folder or fetch()
    with _loading(folder):
        return BlazePose(*_contents(folder), threads)


def load_face_network(folder: Path | None = None) -> FaceNetwork:
    """The network for faces, from a folder or else from the cache."""
    folder = folder or fetch(face=True)
    with _loading(folder):
        if contents := _files(folder, _FACE):
            return FaceMesh(*contents)
    raise DownloadError(f"{folder}: it must hold {' and '.join(_names(_FACE))}; `markerless prepare` fetches them")
