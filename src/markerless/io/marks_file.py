"""Marks files: where a person's joints are in one frame, in pixels."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from markerless.analysis.evaluation import LIMB_JOINTS
from markerless.body import sites
from markerless.errors import ResultError
from markerless.io.files.tables import read_rows
from markerless.io.files.text import replacing
from markerless.runtime import Array
from markerless.tracking.settings import unknown

Marks = dict[int, dict[str, Array]]
"""For each marked frame, pixels by joint."""


def read_marks(path: Path) -> Marks:
    """The marks in a file. Each marked frame has the twelve limb joints; one with empty cells is not marked."""
    marks: Marks = {}
    for row in read_rows(path, ("frame", "joint", "x", "y")):
        joint, frame = re.sub(r"[\s-]+", "_", row.text("joint").lower()), row.whole("frame")
        if joint not in sites.JOINTS:
            raise ResultError(f"{row.place}: {unknown('joint', row.text('joint'), sites.JOINTS)}")
        if frame < 0:
            raise ResultError(f"{row.place}: frames count from 0, and this one is {frame}")
        if joint in marks.setdefault(frame, {}):
            raise ResultError(f"{row.place}: {joint} is marked twice in frame {frame}; keep one")
        if np.isfinite(pixel := np.array([row.number("x"), row.number("y")])).all():
            marks[frame][joint] = pixel
    if not marks:
        raise ResultError(f"{path}: it has no marks; make some with `markerless mark`")
    for frame, joints in marks.items():
        if lacking := [name for name in LIMB_JOINTS if name not in joints]:
            raise ResultError(f"{path}: frame {frame} lacks {', '.join(lacking)}; mark hidden joints by a guess")
    return marks


def write_marks(path: Path, frame: int, joints: Mapping[str, Array]) -> None:
    """Write one frame's marks."""
    rows = (f"{frame},{name},{x:.1f},{y:.1f}\n" for name, (x, y) in joints.items())
    with replacing(path) as temporary:
        temporary.write_text("frame,joint,x,y\n" + "".join(rows), encoding="utf-8")
