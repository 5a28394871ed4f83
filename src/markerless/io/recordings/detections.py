"""Boxes from the user's own detector, in MOTChallenge's text format.

Each row is `frame, id, left, top, width, height, score, ...`. Frames count from 1; the id and the rest are not used.
"""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from markerless.errors import RecordingError
from markerless.io.files.number_rows import read_number_rows
from markerless.io.recordings.sources import entries_of, named_as_cameras
from markerless.runtime import Array

_COLUMNS = {
    "frame": ("frameid", "framenumber"),
    "left": ("bbleft", "x"),
    "top": ("bbtop", "y"),
    "width": ("bbwidth", "w"),
    "height": ("bbheight", "h"),
    "score": ("conf", "confidence"),
}
_USUAL_PLACES = 0, 2, 3, 4, 5, 6
_SUFFIXES = ".txt", ".csv", ".tsv"
# For recognizing other formats. Chosen by trial.
_LARGEST_SHARE = 1.5  # numbers up to this are shares of the image, and no pixels
_LEAST_BOXES_TO_JUDGE = 20  # fewer may all look like corners by chance
_CORNERS_OUTSIDE = 0.5  # the share of boxes that reach beyond the image, if corners are read as sizes
_MOST_OUTSIDE = 0.1  # the share of boxes that begin beyond it
_log = logging.getLogger(__name__)


class Detections:
    """One camera's boxes.

    Attributes:
        path: The file.
        count: The boxes in it.
    """

    def __init__(self, path: Path, stored_size: tuple[int, int], size: tuple[int, int], frames: int) -> None:
        """Boxes are read at `stored_size` and given at `size`. `frames` is about the footage's length, or zero."""
        self.path = path
        rows = read_number_rows(path, _COLUMNS, least=5, usual=_USUAL_PLACES)
        numbers = rows.values[:, 0]
        boxes = rows.values[:, 1:5]
        sound = np.isfinite(boxes).all(1) & (boxes[:, 2:] >= 0).all(1) & (numbers >= 0) & (numbers == numbers.round())
        if not sound.all():
            raise RecordingError(
                f"{path}, line {rows.lines[int(sound.argmin())]}: this is no box; it needs a whole frame number, "
                "an id, left, top, and a width and height that are not negative"
            )
        self.count = len(boxes)
        if not self.count:
            _log.warning("%s: it holds no box", path)
        else:
            self._check_boxes(boxes, stored_size)
            if numbers.min() == 0:
                _log.warning("%s: it has a frame 0, so its frames are taken to count from 0 and not from 1", path)
                numbers = numbers + 1
            if frames and numbers.max() > frames + 1:
                said = "%s: it has boxes up to frame %d, and the footage has %d frames; check that they belong together"
                _log.warning(said, path, numbers.max(), frames)
        boxes = boxes * np.tile(np.divide(size, stored_size), 2)
        table = np.c_[boxes[:, :2], boxes[:, :2] + boxes[:, 2:], _scores(rows.values[:, 5])]
        kept = np.flatnonzero((boxes[:, 2:] > 0).all(1))
        order = kept[np.argsort(numbers[kept], kind="stable")]
        self._numbers = numbers[order]
        self._table = table[order]

    def _check_boxes(self, boxes: Array, size: tuple[int, int]) -> None:
        corners = boxes[:, :2] + boxes[:, 2:]
        outside = (corners > np.add(size, 1)).any(1).mean()
        if boxes.max() <= _LARGEST_SHARE:
            fault = "its boxes are shares of the image; give pixels"
        elif np.median(boxes[:, 3]) <= _LARGEST_SHARE:
            fault = "its boxes have no height; give the columns frame, id, left, top, width, height, score"
        elif len(boxes) >= _LEAST_BOXES_TO_JUDGE and outside > _CORNERS_OUTSIDE and _are_corners(boxes, size):
            fault = "its boxes seem to be left, top, right, bottom; give left, top, width, height"
        elif (boxes[:, :2] >= size).any(1).mean() > _MOST_OUTSIDE:
            fault = f"many of its boxes lie outside the images of {size[0]}x{size[1]}; detect at that size"
        else:
            return
        raise RecordingError(f"{self.path}: {fault}")

    def at(self, index: int) -> Array:
        """(n, 5) left, top, right, bottom and score in the image with this index, which counts from 0."""
        start, end = np.searchsorted(self._numbers, [index + 1, index + 2])
        return self._table[start:end].copy()


def _are_corners(boxes: Array, size: tuple[int, int]) -> bool:
    return bool((boxes[:, 2:] > boxes[:, :2]).all() and (boxes[:, 2:] <= np.add(size, 1)).all())


def _scores(given: Array) -> Array:
    """Scores from 0 to 1. The format allows any scale, and has -1 for none."""
    scores = np.where(np.isfinite(given) & (given != -1), given, np.nan)
    best = np.nanmax(scores, initial=1.0)
    return np.nan_to_num(scores / best, nan=1.0).clip(0, 1)


def find_detections(path: Path, cameras: Mapping[str, str]) -> dict[str, Path]:
    """Each camera's file, from one file or a folder. `cameras` gives each one's other name: its video's or topic's."""
    if not path.exists():
        raise RecordingError(f"{path}: there is no such file or folder of detections")
    entries = entries_of(path) if path.is_dir() else [path]
    files = {file.stem: file for file in entries if file == path or file.suffix.lower() in _SUFFIXES}
    if len(cameras) == len(files) == 1:
        return dict(zip(cameras, files.values(), strict=True))
    pairs = named_as_cameras(files.values(), cameras, list(cameras.values()))
    if not pairs:
        raise RecordingError(
            f"{path}: no file of detections is named as a camera (the cameras are {', '.join(cameras)}; the files are "
            f"{', '.join(files) or 'none'}); give a folder with NAME.txt for each camera"
        )
    if lacking := [name for name in cameras if name not in pairs]:
        _log.warning("%s: it has no detections for %s, where the built-in detector serves", path, ", ".join(lacking))
    return pairs
