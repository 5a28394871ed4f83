"""The networks' weights: from the user's cache, from their publisher's packages, or from a folder."""

import contextlib
import logging
import struct
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from markerless.errors import DownloadError
from markerless.io.downloads import NpmPackage, Wheel, sha256
from markerless.networks.faces import FaceMesh, FaceNetwork
from markerless.networks.protocols import Network
from markerless.runtime import cache_folder

_WHEEL = Wheel("mediapipe==0.10.21", "05dc4a9e593655a79558d05d6227d31018c2537a4bd3362b51e230cf22aecfe3")
# The models' paths below mediapipe/modules/ in the wheel, and their SHA-256. Each detector comes first.
_DETECTOR = "pose_detection/pose_detection.tflite"
_BODY = {
    _DETECTOR: "9ba9dd3d42efaaba86b4ff0122b06f29c4122e756b329d89dca1e297fd8f866c",
    "pose_landmark/pose_landmark_full.tflite": "e9a5c5cb17f736fafd4c2ec1da3b3d331d6edbe8a0d32395855aeb2cdfd64b9f",
}
_FACE = {
    "face_detection/face_detection_short_range.tflite": (
        "bbff11cebd1eb27a1e004cae0b0e63ec8c551cbf34a4451148b4908b8db3eca8"
    ),
    "face_landmark/face_landmark.tflite": "1055cb9d4a9ca8b8c688902a3a5194311138ba256bcc94e336d8373a5f30c814",
}
# Google publishes the lite and heavy landmark models in no wheel, but in this.
_NPM_PACKAGE = NpmPackage(
    "@mediapipe/pose@0.5.1675469404", "8bb349a7b3a3ba699df23be804ddd3b3eab810b50b15406894be257859388a84"
)
_OTHER_SIZES = {
    "lite": "f17bfbecadb61c3be1baa8b8d851cc6619c870a87167b32848ad20db306b9d61",
    "heavy": "59e42d71bcd44cbdbabc419f0ff76686595fd265419566bd4009ef703ea8e1fe",
}
_IN_BUNDLE = ("pose_detector.tflite", "pose_landmarks_detector.tflite")  # the same two in a .task file, which is a zip
_log = logging.getLogger(__name__)


def _names(members: Mapping[str, str]) -> list[str]:
    return [member.rpartition("/")[2] for member in members]


def _body(size: str) -> dict[str, str]:
    """As `_BODY`, with the landmark model of a size."""
    if size not in _OTHER_SIZES:
        return _BODY
    return {_DETECTOR: _BODY[_DETECTOR], f"package/pose_landmark_{size}.tflite": _OTHER_SIZES[size]}


def fetch(*, face: bool = False, size: str = "full") -> Path:
    """The folder of the cached weights. Those for the face, or for bodies, are downloaded if missing or damaged."""
    folder = cache_folder() / "models"
    needed = _FACE if face else _body(size)
    files = {member: folder / member.rpartition("/")[2] for member in _BODY | _FACE | needed}
    lacking = [
        member
        for member in needed
        if not files[member].is_file() or sha256(files[member].read_bytes()) != needed[member]
    ]
    try:
        if any(member in _BODY | _FACE for member in lacking):
            _log.info("Fetching the keypoint networks (36 MB) into %s", folder)
            _WHEEL.extract({f"mediapipe/modules/{member}": files[member] for member in _BODY | _FACE})
        if others := {member: files[member] for member in lacking if member not in _BODY | _FACE}:
            _log.info("Fetching the %s keypoint network (41 MB) into %s", size, folder)
            _NPM_PACKAGE.extract(others)
    except DownloadError as fault:
        option = f" --network {size}" if size in _OTHER_SIZES else ""
        bundle = "" if face else f", which may hold Google's pose_landmarker_{size}.task instead"
        raise DownloadError(
            f"the network's weights are not in {folder}, and {fault}. Run `markerless prepare{option}` on a machine "
            f"with a connection, and copy {' and '.join(_names(needed))} into that folder or into one that you name "
            f"with --models{bundle}"
        ) from None
    return folder


def _files(folder: Path, members: Mapping[str, str]) -> tuple[bytes, bytes] | None:
    detector, landmarks = (folder / name for name in _names(members))
    return (detector.read_bytes(), landmarks.read_bytes()) if detector.is_file() and landmarks.is_file() else None


def _contents(folder: Path, size: str) -> tuple[bytes, bytes]:
    """The bytes of the body's detector and landmark model. For the default size, a bundle of any size will do."""
    if contents := _files(folder, _body(size)):
        return contents
    pattern = f"pose_landmarker_{size}*.task" if size in _OTHER_SIZES else "pose_landmarker*.task"
    if bundle := min(folder.glob(pattern), default=None):  # "full" sorts first
        with zipfile.ZipFile(bundle) as archive:
            return archive.read(_IN_BUNDLE[0]), archive.read(_IN_BUNDLE[1])
    raise DownloadError(f"{folder}: it must hold {' and '.join(_names(_body(size)))}, or Google's {pattern}")


@contextlib.contextmanager
def _loading(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, RuntimeError, zipfile.BadZipFile, struct.error) as fault:
        raise DownloadError(f"{folder}: the weights there cannot be used ({fault}); copy them again") from None


def load_network(folder: Path | None = None, threads: int = 1, size: str = "full") -> Network:
    """The network for bodies, from a folder or else from the cache. `size` is the setting `network`."""
    from markerless.networks.blazepose import BlazePose

    folder = folder or fetch(size=size)
    with _loading(folder):
        return BlazePose(*_contents(folder, size), threads)


def load_face_network(folder: Path | None = None) -> FaceNetwork:
    """The network for faces, from a folder or else from the cache."""
    folder = folder or fetch(face=True)
    with _loading(folder):
        if contents := _files(folder, _FACE):
            return FaceMesh(*contents)
    raise DownloadError(f"{folder}: it must hold {' and '.join(_names(_FACE))}; `markerless prepare` fetches them")
