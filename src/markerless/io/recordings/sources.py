"""Finding the footage in a folder: each camera's, and what lies beside it under the camera's name."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from markerless.errors import RecordingError
from markerless.io.files.kinds import is_bag, is_result_folder
from markerless.io.files.pictures import is_image
from markerless.io.files.projects import VIDEO_FOLDERS, subfolder
from markerless.io.recordings.chapters import first_chapters, take_and_chapter
from markerless.io.recordings.footage import is_footage
from markerless.io.recordings.pairing import pair_names
from markerless.io.recordings.video import is_video

BACKGROUND = "background"
DEPTH = "depth"
POSES = "poses"
_DEPTH_WORD = re.compile(r"(?<![a-z])depths?(?![a-z])", re.IGNORECASE)
_MOST_LISTED = 6


def entries_of(folder: Path) -> list[Path]:
    """What a folder holds, but for hidden files, by name."""
    try:
        return sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    except OSError as fault:
        raise RecordingError(f"{folder}: cannot be read: {fault.strerror}") from None


def name_of(source: Path) -> str:
    """A folder's name, or a file's without its suffix."""
    return source.name if source.is_dir() else source.stem


def is_companion(path: Path) -> bool:
    """Whether a path is named as something that goes with cameras, and not as a camera."""
    return path.name.lower() in (BACKGROUND, POSES) or (bool(_DEPTH_WORD.search(path.name)) and path.is_dir())


def _by_name(paths: Iterable[Path]) -> dict[str, list[Path]]:
    sources: dict[str, list[Path]] = {}
    for path in first_chapters(list(paths)):
        sources.setdefault(name_of(path), []).append(path)
    return sources


def list_sources(folder: Path, *, pictures: bool = False) -> dict[str, list[Path]]:
    """A folder's videos and folders of images, and its single pictures if wanted, by the name that each has."""
    entries = (entry for entry in entries_of(folder) if not is_companion(entry))
    return _by_name(entry for entry in entries if is_footage(entry) or (pictures and is_image(entry)))


def videos_in(folder: Path) -> list[Path]:
    """The videos in a folder; none if it is no folder, cannot be read, or is a result with its overlays."""
    try:
        return [] if is_result_folder(folder) else sorted(filter(is_video, folder.iterdir()))
    except OSError:
        return []


def camera_sources(folder: Path) -> dict[str, list[Path]]:
    """As `list_sources`, with folders that hold a camera's video. Beside loose footage, only chapters count as that."""
    sources = list_sources(folder)
    loose = bool(sources) or is_footage(folder)
    for entry in entries_of(folder):
        videos = [] if is_companion(entry) or entry.name in sources else videos_in(entry)
        if videos and (not loose or all(map(take_and_chapter, videos))):
            sources[entry.name] = [entry]
    return dict(sorted(sources.items()))


def only_source(paths: Sequence[Path]) -> Path:
    """The one source of a name."""
    if len(paths) > 1:
        names = " or ".join(path.name for path in paths)
        raise RecordingError(f"{paths[0].parent}: camera '{paths[0].stem}' could be {names}; keep one")
    return paths[0]


def project_videos(folder: Path) -> Path | None:
    """The subfolder in which another tool's project keeps the cameras of its one take."""
    inner = None if videos_in(folder) else subfolder(folder, *VIDEO_FOLDERS)
    return inner if inner and camera_sources(inner) else None


def footage_folder(folder: Path) -> Path:
    """The folder itself, or where the project in it keeps its cameras' footage."""
    if videos_in(folder) or is_footage(folder):
        return project_videos(folder) or folder
    if inner := project_videos(folder):
        return inner
    if caliscope := subfolder(folder, "recordings"):
        takes = [entry for entry in entries_of(caliscope) if videos_in(entry)]
    else:
        takes = [entry for entry in entries_of(folder) if entry.is_dir() and subfolder(entry, "videos")]
        takes = [take for take in takes if project_videos(take)]
    if len(takes) > 1:
        names = ", ".join(str(take.relative_to(folder)) for take in takes[:_MOST_LISTED])
        raise RecordingError(f"{folder}: it holds {len(takes)} takes ({names}); name one, or use `markerless batch`")
    return footage_folder(takes[0]) if takes else folder


def why_no_footage(folder: Path) -> str:
    """What a folder holds in place of footage, and what to do."""
    entries = entries_of(folder)
    lack = "it holds no video, no images and no folder of images"
    if bags := [entry.name for entry in entries if is_bag(entry)]:
        return f"{lack}, but bags ({', '.join(bags[:_MOST_LISTED])}); name one, or use `markerless batch`"
    if is_result_folder(folder):
        return "this is a result of `markerless track`; name the recording"
    kinds = Counter("folders" if entry.is_dir() else entry.suffix.lower() or "no suffix" for entry in entries)
    held = ", ".join(f"{kind} ({count})" for kind, count in kinds.most_common(_MOST_LISTED))
    return (
        f"{lack}, only {held}; convert footage to MP4, or name the folder that has it"
        if held
        else f"{lack}: it is empty"
    )


def named_as_cameras(paths: Iterable[Path], cameras: Mapping[str, str], sources: Collection[str]) -> dict[str, Path]:
    """By camera, the path that is named as it or as its footage.

    Args:
        paths: Files or folders.
        cameras: The name of each camera's source.
        sources: All sources beside those, so that a camera does not take what is another's.
    """
    named = {name_of(path): path for path in reversed(list(paths))}
    by_source = pair_names(sources, named)
    found = {camera: by_source[source] for camera, source in cameras.items() if source in by_source}
    free = [name for name in named if name not in by_source.values()]
    renamed = [camera for camera, source in cameras.items() if camera not in found and camera != source]
    return {camera: named[name] for camera, name in (found | pair_names(renamed, free)).items()}
