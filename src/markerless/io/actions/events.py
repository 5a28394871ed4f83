"""Tables of labeled time spans: what `recognize` writes, and `learn` takes back."""

import csv
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from markerless.analysis.events import Event
from markerless.errors import ResultError
from markerless.io.files.tables import as_cell, from_cell, read_rows
from markerless.io.files.text import replacing

HEADER = "source,person,label,start,end,score\n"


@dataclass(frozen=True)
class LabeledSpan:
    """A row of a table. `place` names its file and line, for messages. Its source and person may be empty."""

    place: str
    source: str
    person: str
    label: str
    start: float
    end: float


def write_events(path: Path, events: Iterable[tuple[str, str, Event]]) -> None:
    """Write each (source, person, event)."""
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", errors="replace", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        file.write(HEADER)
        for source, person, event in events:
            numbers = (f"{value:.3f}" for value in (event.start, event.end, event.score))
            table.writerow((*map(as_cell, (source, person, event.label)), *numbers))


def read_spans(path: Path) -> Iterator[LabeledSpan]:
    """The rows of a table with at least the columns label, start and end."""
    for row in read_rows(path, ("label", "start", "end")):
        source, person, label = (from_cell(row.text(c)) for c in ("source", "person", "label"))
        start = row.number("start")
        end = row.number("end")
        if not (label and -math.inf < start < end < math.inf):
            raise ResultError(f"{row.place}: a span needs a label, and a start that is before its end, in seconds")
        yield LabeledSpan(row.place, source, person.removesuffix(".0"), label, start, end)
