"""The rough points that start an outline, and the table of outlines."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from markerless.errors import ResultError
from markerless.io.files.tables import Row, read_rows
from markerless.runtime import Array

_LEAST_EXTENT = 8
_OVERHANG = 0.05  # of the image's size


def read_pixel(row: Row, size: tuple[int, int]) -> Array:
    """A row's x and y, which must lie in an image of this size or very near it."""
    pixel = np.array([row.number("x"), row.number("y")])
    if not np.isfinite(pixel).all():
        raise ResultError(f"{row.place}: x and y must both be numbers of pixels")
    if (np.abs(pixel / size - 0.5) > 0.5 + _OVERHANG).any():
        raise ResultError(
            f"{row.place}: ({pixel[0]:g}, {pixel[1]:g}) is outside the image, which is {size[0]}x{size[1]}; give "
            "pixels from its top left corner, at its full size"
        )
    return pixel


def read_points(path: Path, size: tuple[int, int], *, closed: bool) -> Array:
    """The (n, 2) points of a table with the columns x and y, less those that repeat the one before."""
    points: list[Array] = []
    for row in read_rows(path, ("x", "y")):
        pixel = read_pixel(row, size)
        if not points or np.linalg.norm(pixel - points[-1]) >= 2:
            points.append(pixel)
    while closed and len(points) > 1 and np.linalg.norm(points[0] - points[-1]) < 2:
        points.pop()
    if len(points) < 2 + closed or np.ptp(points, axis=0).max() < _LEAST_EXTENT:
        raise ResultError(
            f"{path}: an outline needs three or more points, or two with --open, that span at least {_LEAST_EXTENT} "
            "pixels; give them in pixels, in their order along it"
        )
    return np.array(points)


def refuse_sources(outputs: Iterable[Path], sources: Iterable[Path]) -> None:
    """Refuse to write over an input, even with --overwrite."""
    for output, source in itertools.product(outputs, sources):
        if output.exists() and source.exists() and output.samefile(source):
            raise ResultError(f"{output}: this is one of the inputs; choose another name for the output")


@contextlib.contextmanager
def outline_table(path: Path) -> Iterator[Callable[[int, float, Array], None]]:
    """Gives a function that adds a frame's points. If the work is cut short, the frames so far are kept."""
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("frame,time,point,x,y\n")
        yield lambda frame, time, points: file.writelines(
            f"{frame},{time:.6f},{index},{x:.2f},{y:.2f}\n" for index, (x, y) in enumerate(points.tolist())
        )
