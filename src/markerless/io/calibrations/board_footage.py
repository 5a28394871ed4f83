"""The pictures and videos of a board in a calibration folder, and the board's corners in them."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from markerless.calibration.board import Charuco, Checkerboard, Seen
from markerless.errors import RecordingError
from markerless.io.files.limits import check_camera_count
from markerless.io.files.pictures import is_image, read_picture
from markerless.io.recordings.footage import read_still
from markerless.io.recordings.image_folder import ImageFolder
from markerless.io.recordings.sources import list_sources, only_source
from markerless.io.recordings.timed_images import Footage
from markerless.io.recordings.video import Video
from markerless.runtime import Array

_PARTS = {"intrinsics": ("intrinsics",), "extrinsics": ("extrinsics",), "floor": ("floor", "checkerboard", "board")}
# Chosen by trial.
_MOST_SAMPLES = 80  # of one camera's frames that are searched for the board
_LEAST_STEP_S = 0.2  # closer frames show the board in nearly the same pose
_ASSUMED_DURATION_S = 40.0  # of a video that does not state its length


@dataclass(frozen=True)
class BoardFolder:
    """Each part's footage, by the name that it has there.

    Attributes:
        intrinsics: The board near each camera, at any times.
        extrinsics: The board in several cameras at once.
        floor: The board lying on the floor.
        loose: What is in the folder itself.
    """

    intrinsics: Mapping[str, Path]
    extrinsics: Mapping[str, Path]
    floor: Mapping[str, Path]
    loose: Mapping[str, Path]

    @classmethod
    def at(cls, folder: Path) -> "BoardFolder":
        """What a folder holds."""
        inside = {entry.name.lower(): entry for entry in folder.iterdir() if entry.is_dir()}
        parts = {part: next((inside[n] for n in names if n in inside), None) for part, names in _PARTS.items()}

        def sources(path: Path | None, *, pictures: bool = True) -> dict[str, Path]:
            found = list_sources(path, pictures=pictures) if path else {}
            check_camera_count(len(found), path)
            return {name: only_source(paths) for name, paths in found.items() if paths[0] not in parts.values()}

        return cls(**{part: sources(path) for part, path in parts.items()}, loose=sources(folder, pictures=False))


def _footage(source: Path) -> Footage:
    return ImageFolder(source, 1.0, stills=True) if source.is_dir() else Video(source, None)


def size_of(source: Path) -> tuple[int, int]:
    """The width and height of a picture, a video or a folder of pictures."""
    if not is_image(source):
        return _footage(source).size
    height, width, _ = read_picture(source).shape
    return width, height


def is_still(source: Path) -> bool:
    """Whether there is just one picture."""
    return is_image(source) or (source.is_dir() and _footage(source).count == 1)


def still(source: Path) -> Array:
    """A picture, or the median of footage in which the board lies still."""
    return read_still(source, size_of(source))


def step_for(sources: Mapping[str, Path]) -> float:
    """The seconds between the frames to search, the same for cameras that filmed together."""
    footage = [_footage(source) for source in sources.values()]
    folders = {one.path: one.count for one in footage if one.path.is_dir()}
    if len(set(folders.values())) > 1:
        counts = ", ".join(f"{path.name} has {count}" for path, count in folders.items())
        raise RecordingError(
            f"{next(iter(folders)).parent}: its cameras' pictures are paired in order, but {counts}; keep the same ones"
        )
    step = max(one.count / one.fps if one.count else _ASSUMED_DURATION_S for one in footage) / _MOST_SAMPLES
    return float(max(round(step), 1)) if folders else max(step, _LEAST_STEP_S)


def looks(
    source: Path, board: Checkerboard | Charuco, step: float, offset: float = 0.0
) -> Iterator[tuple[int, Seen | None]]:
    """For each multiple of `step` seconds its index, and the board if it is in the nearest frame."""
    footage = _footage(source)
    numbers = itertools.count()
    number = next(numbers)
    for time, image in footage:
        # Just over half a period, so that rounding loses no sample between two frames.
        while number * step < time + offset - 0.501 / footage.fps:
            number = next(numbers)
        if number * step <= time + offset + 0.5 / footage.fps:
            yield number, board.find(image, thorough=source.is_dir())
            number = next(numbers)
