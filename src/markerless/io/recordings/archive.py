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
from markerless.io.files.kinds import BAG_SUFFIXES, is_bag
from markerless.io.files.pictures import is_image
from markerless.io.files.projects import is_caliscope
from markerless.io.recordings.chapters import first_chapters, take_and_chapter
from markerless.io.recordings.pairing import pair_names
from markerless.io.recordings.sources import BACKGROUND, is_companion, name_of, project_videos, videos_in
from markerless.io.recordings.timestamps import timestamp_files
from markerless.io.recordings.video import VIDEO_SUFFIXES

_SAMPLE_BYTES = 1 << 18  # of each part, for its fingerprint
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
    """Without its metadata, a bag's folder is known by parts that are numbered. Other files are bags of their own."""
    return is_bag(folder) and any(re.search(r"^metadata\.yaml$|_0\.(mcap|db3)", e.name) for e in folder.iterdir())


def _is_camera(entry: Path, calibrated: bool) -> bool:
    """Whether a path is one camera's footage. Chapters in a folder are so only beside a calibration."""
    if is_companion(entry):
        return False
    videos = videos_in(entry) if calibrated else []
    return _is_footage(entry) or (len(first_chapters(videos)) == 1 and take_and_chapter(videos[0]) is not None)


def _companions(folder: Path, entries: list[Path]) -> list[Path]:
    """The depth, poses and timestamps that go with a folder's footage."""
    return [e for e in entries if is_companion(e) and e.name.lower() != BACKGROUND] + timestamp_files(folder)


def _as_project(folder: Path, name: str) -> FoundRecording | None:
    """The folder, if it is another tool's calibrated project with one take. Its other footage is no recording."""
    videos = project_videos(folder)
    try:
        calibration = find_calibration(folder) if videos else None
    except CalibrationError:
        return FoundRecording(folder, name)  # tracking it tells what the choice is
    if not videos or not calibration:
        return None
    entries = _entries(videos)
    parts = [entry for entry in entries if _is_camera(entry, calibrated=True)] + _companions(videos, entries)
    return FoundRecording(folder, name, tuple(parts), calibration)


def _is_output(folder: Path) -> bool:
    """Whether `track` or `head` wrote it. Its videos are then overlays."""
    pairs = ("run.json", "joints.csv"), ("head.json", "head_pose.csv")
    return any(all((folder / name).is_file() for name in pair) for pair in pairs)


def _as_recording(folder: Path, name: str, entries: list[Path], cameras: Collection[str]) -> FoundRecording | None:
    """The folder, if its footage belongs together. So is one that was meant to, so that its fault is told."""
    try:
        calibration = find_calibration(folder)
    except CalibrationError:
        footage = [entry for entry in entries if _is_camera(entry, calibrated=True)]
        return FoundRecording(folder, name, tuple(footage)) if footage else None
    if footage := [entry for entry in entries if _is_camera(entry, calibrated=bool(calibration))]:
        stems = [name_of(entry) for entry in footage]
        named = len(cameras) > 1 and bool(pair_names(cameras, stems))
        together = calibration or named or all(map(_CAMERA_NAME.fullmatch, stems))
        parts = *footage, *_companions(folder, entries)
        return FoundRecording(folder, name, parts, calibration) if together else None
    alone = not any(entry.is_dir() or entry.suffix in BAG_SUFFIXES for entry in entries)
    lost_its_videos = alone and calibration and calibration.name == "calibration.toml"
    return FoundRecording(folder, name) if lost_its_videos and "calib" not in folder.name.lower() else None


def _is_accessory(entry: Path, beside: list[Path]) -> bool:
    """Whether a path holds footage that serves other recordings: a background, depth, or a project's boards."""
    if entry.name.lower() == "calibration" and entry.is_dir():
        return is_caliscope(entry.parent) or any(project_videos(other) for other in beside if other != entry)
    if entry.name.lower() == BACKGROUND:
        return True
    return is_companion(entry) and any(_is_camera(other, calibrated=False) for other in beside)


def _search(folder: Path, name: str, cameras: Collection[str], visited: frozenset[Path]) -> Iterator[FoundRecording]:
    """`name` is empty at the top. `visited` has the folders on the way here, which links may lead back to."""
    if (real := folder.resolve()) in visited:
        return
    own = name or real.name
    try:
        entries = _entries(folder)
        if _is_output(folder):
            return
        if _is_bag_folder(folder) or _is_footage(folder):
            yield FoundRecording(folder, own, (folder,))
            return
        if project := _as_project(folder, own):
            yield project
            return
        whole = _as_recording(folder, own, entries, cameras)
        rest = {e: e.is_dir() for e in entries if not (whole and e in whole.parts) and not _is_accessory(e, entries)}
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
            yield from _search(entry, prefix + stem, cameras, visited | {real})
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


def _data_files(part: Path) -> list[Path]:
    """The files of a recording's part that tracking reads."""
    if is_companion(part) and part.is_dir():
        return [file for inner in _entries(part) for file in _files(inner)]
    kinds = *BAG_SUFFIXES, *VIDEO_SUFFIXES, ".zstd"
    return [file for file in _files(part) if file == part or is_image(file) or file.suffix.lower() in kinds]


def fingerprint(footage: Collection[Path], documents: Collection[Path | None]) -> tuple[str, int]:
    """A hash of the footage's names, sizes and first bytes, and of the documents; and the footage's size.

    It stays the same when an archive is copied or moved, and needs little of the footage to be read.
    """
    digest = hashlib.sha256()
    total = 0
    try:
        for part in footage:
            files = _data_files(part)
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
