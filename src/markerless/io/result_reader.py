"""Reading a result folder back, as a stream of posed bodies."""

import itertools
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from markerless.body import skeleton
from markerless.body.kinematics import Figure
from markerless.errors import ResultError
from markerless.io.result_writer import FORMAT_VERSION, ROOT_COLUMNS
from markerless.io.subject_file import read_subject
from markerless.io.tables import read_rows
from markerless.io.text import read_versioned
from markerless.runtime import Array

_POSE_COLUMNS = (*ROOT_COLUMNS, *skeleton.ANGLES)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Moment:
    """The people of one frame set, by id."""

    frame: int
    time: float
    figures: dict[int, Figure]


class Result:
    """A result folder.

    Attributes:
        run: The contents of run.json.
    """

    def __init__(self, folder: Path) -> None:
        if not (folder / "run.json").is_file():
            raise ResultError(
                f"{folder}: this is not a result, which is a folder with run.json; `markerless track` makes one"
            )
        self.folder = folder
        self.run: dict[str, Any] = read_versioned(folder / "run.json", FORMAT_VERSION)
        self._shapes: dict[int, Array] = {}
        if not self.run.get("complete"):
            _log.warning("%s: its run did not finish; what was written is used", folder)

    def _shape(self, person: int) -> Array:
        if person not in self._shapes:
            self._shapes[person] = read_subject(self.folder / "subjects" / f"{person}.json").shape
        return self._shapes[person]

    def __iter__(self) -> Iterator[Moment]:
        """The frame sets that have somebody in them, each person with their final build."""
        rows = read_rows(self.folder / "angles.csv", ("frame", "time", "person", *_POSE_COLUMNS))
        for (frame, time), people in itertools.groupby(rows, lambda row: (row.whole("frame"), row.number("time"))):
            figures = {}
            for row in people:
                pose = np.array([row.number(column) for column in _POSE_COLUMNS])
                if not np.isfinite(pose).all():
                    raise ResultError(f"{row.place}: a value of the pose is missing")
                figures[row.whole("person")] = Figure(pose, self._shape(row.whole("person")))
            yield Moment(frame, time, figures)
