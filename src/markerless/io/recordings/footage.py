"""Opening one camera's footage, a video or a folder of images."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

import cv2
import numpy as np

from markerless.errors import RecordingError
from markerless.io.files.limits import check_fps
from markerless.io.files.pictures import is_image, read_picture
from markerless.io.recordings.chapters import chapters_from, videos_of_camera
from markerless.io.recordings.image_folder import ImageFolder
from markerless.io.recordings.timed_images import ASSUMED_FPS, SAME_SHAPE_PX, Footage
from markerless.io.recordings.video import Video, is_video
from markerless.runtime import Array

_MEDIAN_OF = 15  # images: enough to remove a passer-by from a background (chosen by trial)
_Item = TypeVar("_Item")


def is_footage(path: Path) -> bool:
    """Whether a path is named as a video, or is a folder with pictures."""
    if path.is_dir():
        return os.access(path, os.R_OK) and any(map(is_image, path.iterdir()))
    return is_video(path)


def open_footage(path: Path, fps: float | None, *, join_chapters: bool = False) -> Footage:
    """Open a video, a folder of images, or a camera's folder with its video; and check that the first image decodes.

    Args:
        path: The file or the folder.
        fps: A rate that overrides the footage's own times.
        join_chapters: Whether a video goes on with the chapters that lie beside it.
    """
    check_fps(fps)
    if not path.is_dir():
        return Video(path, fps, chapters_from(path) if join_chapters else ())
    if videos := videos_of_camera(path):
        return Video(path, fps, videos)
    return ImageFolder(path, fps)


def spread(items: Iterable[_Item], most: int) -> list[_Item]:
    """All of few items; of many, evenly spaced ones, from half of `most` up to `most`."""
    kept: list[_Item] = []
    step = 1
    for index, item in enumerate(items):
        if index % step == 0:
            kept.append(item)
        if len(kept) > most:
            kept = kept[::2]
            step *= 2
    return kept


def read_still(path: Path, size: tuple[int, int]) -> Array:
    """A picture, or the median of a video or of a folder of pictures, at a size of the same aspect ratio."""
    if is_image(path):
        image = read_picture(path)
    else:
        images = spread((image for _, image in open_footage(path, ASSUMED_FPS)), _MEDIAN_OF)
        image = np.partition(images, len(images) // 2, axis=0)[len(images) // 2].copy()
    height, width, _ = image.shape
    if abs(width * size[1] / size[0] - height) > SAME_SHAPE_PX:
        raise RecordingError(
            f"{path}: it is {width}x{height}, and its camera's images are {size[0]}x{size[1]}; take it in the same mode"
        )
    return image if (width, height) == size else cv2.resize(image, size, interpolation=cv2.INTER_AREA)
