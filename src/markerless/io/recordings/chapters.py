"""The files that one camera's take is split into.

GoPro's cameras start a new file every few gigabytes. Since the HERO6 these are GXccnnnn or GHccnnnn, where cc counts
the chapters of take nnnn; before, they were GOPRnnnn and then GPccnnnn.
"""

import re
from pathlib import Path

from markerless.errors import RecordingError
from markerless.io.files.pictures import is_image
from markerless.io.recordings.video import is_video

_CHAPTER = re.compile(r"(?P<before>.*)G(?:OPR|[HXP](?P<chapter>\d\d))(?P<take>\d{4})", re.IGNORECASE)


def take_and_chapter(file: Path) -> tuple[str, int] | None:
    """Which take a video belongs to and its place in it, if it is named as a chapter."""
    named = _CHAPTER.fullmatch(file.stem) if is_video(file) else None
    return (named["before"] + named["take"], int(named["chapter"] or 0)) if named else None


def chapters_from(file: Path) -> list[Path]:
    """A video, and the later chapters of its take that lie beside it."""
    if (own := take_and_chapter(file)) is None:
        return [file]
    beside = {take_and_chapter(other): other for other in file.parent.iterdir()}
    later = sorted(key for key in beside if key and key[0] == own[0] and key > own)
    for expected, key in enumerate(later, own[1] + 1):
        if key[1] != expected:
            raise RecordingError(f"{beside[key]}: chapter {expected} before it is missing; copy it from the camera")
    return [file, *(beside[key] for key in later)]


def first_chapters(videos: list[Path]) -> list[Path]:
    """The videos that do not continue another of them."""
    keys = [take_and_chapter(video) for video in videos]
    return [
        video
        for video, key in zip(videos, keys, strict=True)
        if not (key and any(other and other[0] == key[0] and other < key for other in keys))
    ]


def videos_of_camera(folder: Path) -> list[Path]:
    """The one video in a camera's folder, or its chapters in order; none if it is a folder of images."""
    entries = sorted(folder.iterdir())
    videos = [entry for entry in entries if is_video(entry)]
    if not videos or sum(map(is_image, entries)) > len(videos):  # a thumbnail may lie beside each video
        return []
    first, *others = first_chapters(videos)
    if others:
        raise RecordingError(
            f"{folder}: it holds {len(videos)} videos ({', '.join(video.name for video in videos[:4])}); if they are "
            "parts of one take, join them (`ffmpeg -f concat`); if they are cameras, track this folder itself"
        )
    return chapters_from(first)
