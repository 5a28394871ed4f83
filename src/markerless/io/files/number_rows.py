"""Rows of numbers whose format needs no header, as TUM's poses and MOTChallenge's boxes, however they were saved."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from markerless.errors import MarkerlessError, RecordingError
from markerless.io.files.tables import DecimalMarks, bounded_lines
from markerless.io.files.text import open_text
from markerless.runtime import Array

_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
# A spreadsheet's errors, such as #DIV/0! and #N/A, begin as a comment does.
_COMMENT = re.compile(r'"*(%|#(?!N/A\b|[A-Z/0]+[!?]|##+[,;\t]))')
_UNIT = re.compile(r"\s*[\[(].*?[\])]")


@dataclass(frozen=True)
class NumberRows:
    """The rows of a file.

    Attributes:
        values: (rows, columns) in the order asked for. NaN where a row lacks an optional column.
        lines: Each row's line number, for messages.
        width: The cells in the first row, with those that were not asked for.
        named: Whether a header told which column is which.
    """

    values: Array
    lines: list[int]
    width: int
    named: bool


def _cells(line: str, least: int) -> list[str]:
    """A line split at its separator. A comma is a decimal mark if the line has enough cells without splitting at it."""
    separator = next((mark for mark in ";\t|" if mark in line), None)
    if separator is None:
        words = line.split()
        spaced = len(words) >= least and not any(word.endswith(",") for word in words)
        separator = "," if "," in line and not spaced else " "
    cells = [cell.strip().lstrip("'") for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    if separator == "\t":  # files with tabs may have spaces between some numbers too
        cells = [word for cell in cells for word in (cell.split() if _NUMBER.match(cell) else [cell])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _places(line: str, columns: Mapping[str, Sequence[str]], least: int) -> list[int | None] | None:
    """Where each column is, if the line is a header that names the first `least` of them."""
    cells = _cells(_UNIT.sub("", line.lstrip("#% ") if line[1:2] == " " else line), max(least, 2))
    names = [re.sub(r"[\W_]", "", cell).lower() for cell in cells if cell not in ("#", "%")]
    places = [
        next((names.index(name) for name in (column, *aliases) if name in names), None)
        for column, aliases in columns.items()
    ]
    return None if None in places[:least] else places


def _number(text: str, column: str, place: str, marks: DecimalMarks) -> float:
    try:
        if _NUMBER.fullmatch(text):
            return float(marks.with_point(text.replace("\N{MINUS SIGN}", "-"), place))
    except ValueError:
        pass
    except MarkerlessError as fault:
        raise RecordingError(str(fault)) from None
    raise RecordingError(f"{place}: {column} is '{text[:40]}', which is not a number")


def read_number_rows(
    path: Path, columns: Mapping[str, Sequence[str]], least: int, usual: Sequence[int] = (), *, single: bool = False
) -> NumberRows:
    """A file's rows of numbers. Titles above them, comments and empty rows are passed over.

    Args:
        path: A text file, with spaces, commas, semicolons, tabs or bars between the cells.
        columns: The wanted columns, each with the other names that a header may give it.
        least: How many of them every row must have.
        usual: Where they are in a file without a header, if they are not the first ones.
        single: Whether each row is known to be one number, so that a comma in it is a decimal mark.
    """
    rows: list[list[float]] = []
    lines: list[int] = []
    header = None
    width = 0
    text_lines = 0
    marks = DecimalMarks()
    layout = ", ".join(list(columns)[:least])
    with open_text(path, RecordingError) as file:
        for number, raw in enumerate(bounded_lines(path, file, RecordingError), 1):
            place = f"{path}, line {number}"
            line = raw.strip(" \r\n\N{NO-BREAK SPACE}\x1a")
            try:
                cells = [] if _COMMENT.match(line) else _cells(line, 1 if single else max(least, 2))
                numeric = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
                if 2 * numeric <= least or (not rows and 2 * numeric <= len(cells)):
                    if places := _places(line, columns, least):
                        header = places
                        continue
                    if not (rows and cells):
                        text_lines += bool(cells)
                        continue
            except csv.Error as fault:
                raise RecordingError(f"{place}: this is not a row of numbers: {fault}") from None
            places = header or list(usual or range(len(columns)))
            if any(at is None or at >= len(cells) for at in places[:least]):
                raise RecordingError(f"{place}: it has {len(cells)} cells, and needs the numbers {layout}")
            texts = [cells[at] if at is not None and at < len(cells) else "" for at in places]
            texts[least:] = [text or "nan" for text in texts[least:]]
            rows.append([_number(text, column, place, marks) for text, column in zip(texts, columns, strict=True)])
            lines.append(number)
            width = width or len(cells)
    if not rows and text_lines and not header:
        raise RecordingError(f"{path}: it has no row with the numbers {layout}")
    return NumberRows(np.array(rows, float).reshape(-1, len(columns)), lines, width, header is not None)
