"""The keypoint network's weights: from the user's cache, from their publisher's wheel, or from a folder."""

import logging
import struct
import zipfile
from pathlib import Path

from markerless.errors import DownloadError
from markerless.io.downloads import Wheel, sha256
from markerless.runtime import cache_folder
from markerless.vision.keypoints import Network

_WHEEL = Wheel("mediapipe==0.10.21", "05dc4a9e593655a79558d05d6227d31018c2537a4bd3362b51e230cf22aecfe3")
_MEMBERS = {
    "pose_detection/pose_detection.tflite": "9ba9dd3d42efaaba86b4ff0122b06f29c4122e756b329d89dca1e297fd8f866c",
    "pose_landmark/pose_landmark_full.tflite": "e9a5c5cb17f736fafd4c2ec1da3b3d331d6edbe8a0d32395855aeb2cdfd64b9f",
}
_NAMES = [member.rpartition("/")[2] for member in _MEMBERS]
_IN_BUNDLE = ("pose_detector.tflite", "pose_landmarks_detector.tflite")
_log = logging.getLogger(__name__)


def fetch() -> Path:
    """The folder of the cached weights, which are downloaded if they are missing or damaged."""
    folder = cache_folder() / "models"
    files = {member: folder / name for member, name in zip(_MEMBERS, _NAMES, strict=True)}
    if all(path.is_file() and sha256(path.read_bytes()) == _MEMBERS[member] for member, path in files.items()):
        return folder
    _log.info("Fetching the keypoint network (36 MB) into %s", folder)
    try:
        _WHEEL.extract({f"mediapipe/modules/{member}": path for member, path in files.items()})
    except DownloadError as fault:
        raise DownloadError(
            f"the network's weights are not in {folder}, and {fault}. Run `markerless prepare` on a machine with a "
            f"connection, and copy {' and '.join(_NAMES)} into that folder or into one that you name with --models"
        ) from None
    return folder


def _contents(folder: Path) -> tuple[bytes, bytes]:
    if all((folder / name).is_file() for name in _NAMES):
        return (folder / _NAMES[0]).read_bytes(), (folder / _NAMES[1]).read_bytes()
    if bundle := min(folder.glob("pose_landmarker*.task"), default=None):
        with zipfile.ZipFile(bundle) as archive:
            return archive.read(_IN_BUNDLE[0]), archive.read(_IN_BUNDLE[1])
    raise DownloadError(
        f"{folder}: it must hold {' and '.join(_NAMES)}, or one of Google's pose_landmarker_*.task files"
    )


def load_network(folder: Path | None = None, threads: int = 1) -> Network:
    """The network, from a folder or else from the cache."""
    from markerless.vision.blazepose import BlazePose

    folder = folder or fetch()
    try:
        return BlazePose(*_contents(folder), threads)
    except (OSError, ValueError, KeyError, RuntimeError, zipfile.BadZipFile, struct.error) as fault:
        raise DownloadError(f"{folder}: the weights there cannot be used ({fault}); copy them again") from None
