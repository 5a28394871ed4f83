"""The table of an outline in each frame."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from markerless.runtime import Array

HEADER = "frame,time,point,x,y\n"


@contextlib.contextmanager
def outline_table(path: Path) -> Iterator[Callable[[int, float, Array], None]]:
    """Gives a function that adds a frame's points. If the work is cut short, the frames so far are kept."""
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(HEADER)
        yield lambda frame, time, points: file.writelines(
            f"{frame},{time:.6f},{index},{x:.2f},{y:.2f}\n" for index, (x, y) in enumerate(points.tolist())
        )
