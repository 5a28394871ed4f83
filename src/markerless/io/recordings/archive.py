"""Finding the recordings under a folder."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from markerless.errors import CalibrationError, RecordingError
from markerless.io.calibrations.file import find_calibration
from markerless.io.files.kinds import BAG_SUFFIXES
from markerless.io.files.pictures import is_image
from markerless.io.recordings.pairing import pair_names
from markerless.io.recordings.video import VIDEO_SUFFIXES

_SAMPLE_BYTES = 1 << 18
_CAMERA_NAME = re.compile(r"(cam|camera)[\W_]?(\d+|[a-z])|left|right", re.IGNORECASE)
_NOT_DATA = ".", "__MACOSX", "@eaDir", "$RECYCLE.BIN", "lost+found", "System Volume Information"


@dataclass(frozen=True)
class FoundRecording:
    """A recording.

    Attributes:
        path: What `track` would be given.
        name: Its result's place, from the folder of all results.
        parts: The files and folders that it is made of, but for its calibration.
        calibration: Its own, if it has one.
    """

    path: Path
    name: str
    parts: tuple[Path, ...] = ()
    calibration: Path | None = None


def _entries(folder: Path) -> list[Path]:
    return sorted(entry for entry in folder.iterdir() if not entry.name.startswith(_NOT_DATA))


def _is_footage(path: Path) -> bool:
    """Stricter than for a path that a user names: a folder with a few loose pictures is no recording."""
    if not os.path.isdir(path):  # noqa: PTH112 (it raises nothing)
        return path.suffix.lower() in VIDEO_SUFFIXES
    try:
        entries = _entries(path)
    except OSError:
        return False
    numbered = sum(is_image(entry) and bool(re.search(r"\d", entry.stem)) for entry in entries)
    others = any(entry.suffix.lower() in (*VIDEO_SUFFIXES, *BAG_SUFFIXES) for entry in entries)
    return numbered > 1 and 2 * numbered > len(entries) and not others


def _is_bag_folder(folder: Path) -> bool:
    if not (metadata := folder / "metadata.yaml").is_file():
        return False
    with metadata.open("rb") as file:
        return b"rosbag2" in file.read(4096) or any(e.suffix in (".mcap", ".db3") for e in folder.iterdir())


def _is_output(folder: Path) -> bool:
    """Whether `track` or `head` wrote it. Its videos are then overlays."""
    pairs = ("run.json", "joints.csv"), ("head.json", "head_pose.csv")
    return any(all((folder / name).is_file() for name in pair) for pair in pairs)


def _as_recording(folder: Path, name: str, entries: list[Path], cameras: Collection[str]) -> FoundRecording | None:
    """The folder, if its footage belongs together. So is one that was meant to, so that its fault is told."""
    footage = [entry for entry in entries if entry.name.lower() != "background" and _is_footage(entry)]
    stems = [entry.name if entry.is_dir() else entry.stem for entry in footage]
    try:
        calibration = find_calibration(folder)
    except CalibrationError:
        return FoundRecording(folder, name, tuple(footage)) if footage else None
    if footage:
        named = len(cameras) > 1 and bool(pair_names(cameras, stems))
        together = calibration or named or all(map(_CAMERA_NAME.fullmatch, stems))
        return FoundRecording(folder, name, tuple(footage), calibration) if together else None
    alone = not any(entry.is_dir() or entry.suffix in BAG_SUFFIXES for entry in entries)
    lost_its_videos = alone and calibration and calibration.name == "calibration.toml"
    return FoundRecording(folder, name) if lost_its_videos and "calib" not in folder.name.lower() else None


def _search(folder: Path, name: str, cameras: Collection[str], shunned: frozenset[Path]) -> Iterator[FoundRecording]:
    """`name` is empty at the top. `shunned` has the folders on the way here, which links may lead back to."""
    if (real := folder.resolve()) in shunned:
        return
    own = name or real.name
    try:
        entries = _entries(folder)
        if _is_output(folder):
            return
        if _is_bag_folder(folder) or _is_footage(folder):
            yield FoundRecording(folder, own, (folder,))
            return
        whole = _as_recording(folder, own, entries, cameras)
        rest = {e: e.is_dir() for e in entries if not (whole and e in whole.parts) and e.name.lower() != "background"}
    except OSError:
        yield FoundRecording(folder, own)  # tracking it tells why it cannot be read
        return
    if whole:
        yield whole
    prefix = name and name + ("+" if whole else "/")  # no result lies within another
    kinds = *VIDEO_SUFFIXES, *BAG_SUFFIXES
    stems = {e: e.name if inner else e.stem for e, inner in rest.items() if inner or e.suffix.lower() in kinds}
    uses = Counter(stem.casefold() for stem in stems.values())
    for entry, stem in stems.items():
        if rest[entry]:
            yield from _search(entry, prefix + stem, cameras, shunned | {real})
        else:
            yield FoundRecording(entry, prefix + (stem if uses[stem.casefold()] == 1 else entry.name), (entry,))


def find_recordings(folder: Path, results: Path, cameras: Collection[str] = ()) -> list[FoundRecording]:
    """Every recording and bag under a folder, but not under `results`. `cameras` are those of a common calibration."""
    if not folder.is_dir():
        cause = (
            "this is a file; `markerless track` takes one recording" if folder.exists() else "there is no such folder"
        )
        raise RecordingError(f"{folder}: {cause}")
    if not (found := list(_search(folder, "", cameras, frozenset([results.resolve()])))):
        raise RecordingError(f"{folder}: there is no video, no folder of numbered images and no bag under it")
    # Only the top folder's own name can be another's too, or lie above another.
    top, *others = found
    while top.path == folder and any(other.name.partition("/")[0] == top.name for other in others):
        top = FoundRecording(top.path, top.name + "+", top.parts, top.calibration)
    return [top, *others]


def _files(path: Path) -> list[Path]:
    return [*filter(Path.is_file, _entries(path) if path.is_dir() else [path])]


def fingerprint(footage: Collection[Path], documents: Collection[Path | None]) -> tuple[str, int]:
    """A hash of the footage's names, sizes and first bytes, and of the documents; and the footage's size.

    It stays the same when an archive is copied or moved, and needs little of the footage to be read.
    """
    digest, total = hashlib.sha256(), 0
    try:
        for part in footage:
            files = [f for f in _files(part) if f == part or is_image(f) or f.suffix in (*BAG_SUFFIXES, ".zstd")]
            for file in files:
                total += (size := file.stat().st_size)
                digest.update(b"%s/%d/" % (os.fsencode(file.name), size))
            if files:  # raw images have the same size whatever they show
                with files[0].open("rb") as first:
                    digest.update(first.read(_SAMPLE_BYTES))
        for document in filter(None, documents):
            digest.update(b"".join(file.read_bytes() for file in _files(document)))
    except OSError:
        return "", total  # tracking it tells why it cannot be read
    return digest.hexdigest()[:32], total
