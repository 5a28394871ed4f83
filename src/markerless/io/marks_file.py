"""Points that a user marked in images: a body's joints, a face's landmarks, or the start of an outline."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from markerless.analysis.evaluation import LIMB_JOINTS
from markerless.body import sites
from markerless.errors import ResultError
from markerless.io.files.tables import Row, read_rows
from markerless.io.files.text import write_whole
from markerless.runtime import Array
from markerless.tracking.settings import unknown

Marks = dict[int, dict[str, Array]]
"""For each marked frame, pixels by joint."""
_MIN_FACE_POINTS = 4  # three leave a pose ambiguous
# Chosen by trial.
_OVERHANG = 0.05  # how far outside the image a point may lie, as a fraction of its size
_MIN_EXTENT_PX = 8  # of an outline
_MIN_SPACING_PX = 2  # a nearer point of an outline is a repeat


def _pixel(row: Row, size: tuple[int, int] | None) -> Array:
    """A row's x and y, which must lie in the image or very near it, if its size is known."""
    pixel = np.array([row.number("x"), row.number("y")])
    if not np.isfinite(pixel).all():
        raise ResultError(f"{row.place}: x and y must both be numbers of pixels")
    if size and (np.abs(pixel / size - 0.5) > 0.5 + _OVERHANG).any():
        raise ResultError(
            f"{row.place}: ({pixel[0]:g}, {pixel[1]:g}) is outside the image, which is {size[0]}x{size[1]}; give "
            "pixels from its top left corner, at its full size"
        )
    return pixel


def _marks(path: Path, kind: str, names: Collection[str], size: tuple[int, int] | None) -> Marks:
    """A table with the columns frame, joint, x and y. A row with neither x nor y marks nothing."""
    marks: Marks = {}
    for row in read_rows(path, ("frame", "joint", "x", "y")):
        name = row.name("joint")
        frame = row.whole("frame")
        if name not in names:
            raise ResultError(f"{row.place}: {unknown(kind, row.text('joint'), names)}")
        if frame < 0:
            raise ResultError(f"{row.place}: frames count from 0, and this one is {frame}")
        if name in marks.setdefault(frame, {}):
            raise ResultError(f"{row.place}: {name} is marked twice in frame {frame}; keep one")
        if not np.isnan([row.number("x"), row.number("y")]).all():
            marks[frame][name] = _pixel(row, size)
    return marks


def read_marks(path: Path) -> Marks:
    """A body's marks. Each marked frame has the twelve limb joints."""
    if not (marks := _marks(path, "joint", sites.JOINTS, None)):
        raise ResultError(f"{path}: it has no marks; make some with `markerless mark`")
    for frame, joints in marks.items():
        if lacking := [name for name in LIMB_JOINTS if name not in joints]:
            raise ResultError(f"{path}: frame {frame} lacks {', '.join(lacking)}; mark hidden joints by a guess")
    return marks


def read_face_marks(path: Path, landmarks: Collection[str], size: tuple[int, int]) -> Marks:
    """A face's marks, in an image of some size. Each marked frame has enough of them for a pose."""
    marks = _marks(path, "face point", landmarks, size)
    for frame, points in (marks or {0: {}}).items():
        if len(points) < _MIN_FACE_POINTS:
            raise ResultError(
                f"{path}: frame {frame} has {len(points)} points, and a head needs {_MIN_FACE_POINTS} or more; mark "
                "left_eye, right_eye, nose, left_mouth and right_mouth"
            )
    return marks


def read_outline(path: Path, size: tuple[int, int], *, closed: bool) -> Array:
    """The (n, 2) points of a table with the columns x and y, less those that repeat the one before."""
    points: list[Array] = []
    for row in read_rows(path, ("x", "y")):
        pixel = _pixel(row, size)
        if not points or np.linalg.norm(pixel - points[-1]) >= _MIN_SPACING_PX:
            points.append(pixel)
    while closed and len(points) > 1 and np.linalg.norm(points[0] - points[-1]) < _MIN_SPACING_PX:
        points.pop()
    if len(points) < 2 + closed or np.ptp(points, axis=0).max() < _MIN_EXTENT_PX:
        raise ResultError(
            f"{path}: an outline needs three or more points, or two with --open, that span at least {_MIN_EXTENT_PX} "
            "pixels; give them in pixels, in their order along it"
        )
    return np.array(points)


def write_marks(path: Path, frame: int, joints: Mapping[str, Array]) -> None:
    """Write one frame's marks."""
    rows = (f"{frame},{name},{x:.1f},{y:.1f}\n" for name, (x, y) in joints.items())
    write_whole(path, "frame,joint,x,y\n" + "".join(rows))
