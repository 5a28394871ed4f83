"""The table of a batch, as a file and for the terminal."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from markerless.io.files.ledger import writing
from markerless.io.files.tables import as_cell
from markerless.io.files.text import claim_file, replacing
from markerless.pipelines.batch.order import Outcome, stored_run

FORMAT_VERSION = 1
NAME = "summary.csv"
_FIGURES = "cameras", "frames", "seconds", "people", "frame_sets_per_s", "cpu_ms_per_set"
COLUMNS = "recording", "result", "status", *_FIGURES, "message", "format_version"
Row = dict[str, Any]


def shown(text: str) -> str:
    """Text on one line, with nothing in it that a terminal would obey or that UTF-8 cannot hold."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def row_of(recording: str, result: str, output: Path, outcome: Outcome) -> Row:
    """A recording's row. One that is tracked has its figures and warnings, from its result at `output`."""
    row: Row = {"recording": recording, "result": result, "status": outcome.status, "message": outcome.message}
    if outcome.status not in ("done", "skipped"):
        return row
    run = stored_run(output)
    numbers = {name: value for name, value in run.items() if isinstance(value, int | float)}
    lists = {name: value for name, value in run.items() if isinstance(value, list)}
    return row | {
        **{name: numbers[name] for name in _FIGURES if name in numbers},
        "cameras": len(lists.get("cameras", ())),
        "seconds": round(numbers.get("frames", 0) / numbers["fps"], 2) if numbers.get("fps") else "",
        "people": sum(file.stem.isdigit() for file in output.glob("subjects/*.json")),
        "message": "; ".join(map(str, lists.get("warnings", ()))),
    }


def claim_summary(folder: Path, *, overwrite: bool) -> None:
    """Check that the table may be written: an earlier batch's may be replaced, and no other file of that name."""
    ours = False
    if (path := folder / NAME).is_file():
        with path.open("rb") as file:
            head = file.read(1000).replace(b"\0", b"")  # a spreadsheet may have saved it in its own way
        ours = all(column.encode() in head for column in COLUMNS)
    claim_file(path, overwrite=overwrite or ours)


def write_summary(folder: Path, rows: Iterable[Row]) -> None:
    """Write the table, whole or not at all."""
    with (
        writing(folder / NAME),
        replacing(folder / NAME) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
    ):
        table = csv.DictWriter(file, COLUMNS, lineterminator="\n")
        table.writeheader()
        for row in rows:
            texts = {name: as_cell(shown(value)) for name, value in row.items() if isinstance(value, str)}
            table.writerow(row | texts | {"format_version": FORMAT_VERSION})


def summary_text(rows: Sequence[Row]) -> str:
    """The table without its messages, in aligned columns."""
    columns = "recording", "status", *_FIGURES[:-1]
    lines = [columns, *([shown(str(row.get(name, ""))) for name in columns] for row in rows)]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    justify = str.ljust, str.ljust, *[str.rjust] * (len(columns) - 2)
    return "\n".join(
        "  ".join(fit(cell, width) for fit, cell, width in zip(justify, line, widths, strict=True)).rstrip()
        for line in lines
    )
