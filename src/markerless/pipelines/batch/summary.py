"""The table of a batch, summary.csv."""

import csv
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path

from markerless.io.files.ledger import writing
from markerless.io.files.tables import as_cell
from markerless.io.files.text import claim_file, replacing
from markerless.pipelines.batch.order import Outcome, stored_run
from markerless.pipelines.outcomes import BatchEntry

FORMAT_VERSION = 1
NAME = "summary.csv"
_NUMBERS = "cameras", "frames", "seconds", "people", "frame_sets_per_s", "cpu_ms_per_set"
COLUMNS = "recording", "result", "status", *_NUMBERS, "message", "format_version"
_HEADER_WITHIN_BYTES = 1000


def printable(text: str) -> str:
    """Text on one line, with nothing in it that a terminal would obey or that UTF-8 cannot hold."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def entry_of(recording: str, result: str, output: Path, outcome: Outcome) -> BatchEntry:
    """A recording's entry. One that is tracked has its numbers and warnings, from its result at `output`."""
    entry = BatchEntry(recording, result, outcome.status, outcome.message)
    if outcome.status not in ("done", "skipped"):
        return entry
    run = stored_run(output)
    numbers = {name: value for name, value in run.items() if isinstance(value, int | float)}
    lists = {name: value for name, value in run.items() if isinstance(value, list)}
    return replace(
        entry,
        message="; ".join(map(str, lists.get("warnings", ()))),
        cameras=len(lists.get("cameras", ())),
        frames=int(numbers["frames"]) if "frames" in numbers else None,
        seconds=round(numbers.get("frames", 0) / numbers["fps"], 2) if numbers.get("fps") else None,
        people=sum(file.stem.isdigit() for file in output.glob("subjects/*.json")),
        frame_sets_per_s=numbers.get("frame_sets_per_s"),
        cpu_ms_per_set=numbers.get("cpu_ms_per_set"),
    )


def claim_summary(folder: Path, *, overwrite: bool) -> None:
    """Check that the table may be written: an earlier batch's may be replaced, and no other file of that name."""
    ours = False
    if (path := folder / NAME).is_file():
        with path.open("rb") as file:
            head = file.read(_HEADER_WITHIN_BYTES).replace(b"\0", b"")  # a spreadsheet may have saved it in its own way
        ours = all(column.encode() in head for column in COLUMNS)
    claim_file(path, overwrite=overwrite or ours)


def write_summary(folder: Path, entries: Iterable[BatchEntry]) -> None:
    """Write the table, whole or not at all."""
    with (
        writing(folder / NAME),
        replacing(folder / NAME) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
    ):
        table = csv.DictWriter(file, COLUMNS, lineterminator="\n")
        table.writeheader()
        for row in map(asdict, entries):
            texts = {name: as_cell(printable(value)) for name, value in row.items() if isinstance(value, str)}
            table.writerow(row | texts | {"format_version": FORMAT_VERSION})
