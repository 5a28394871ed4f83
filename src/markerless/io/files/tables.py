"""Tables as spreadsheets save and read them: any common separator, a title, empty rows, no formulas."""

import csv
import itertools
import logging
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import IO

from markerless.errors import MarkerlessError, ResultError
from markerless.io.files.limits import LONGEST_LINE
from markerless.io.files.text import open_text

_HEADER_WITHIN = 20  # lines
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_log = logging.getLogger(__name__)


@lru_cache(maxsize=256)
def _as_name(text: str) -> str:
    return re.sub(r"[\s-]+", "_", text.lower())


class DecimalMarks:
    """The decimal marks of one table whose cells may hold commas. Beside 0,5, a 1.290 may well be over a thousand."""

    def __init__(self) -> None:
        self._marks: set[str] = set()
        self._doubtful = ""

    def with_point(self, text: str, place: str) -> str:
        """A number's text with a decimal point. `place` is where it stands, for a message."""
        self._marks.update(mark for mark in ".," if mark in text)
        if not self._doubtful and _THOUSANDS.fullmatch(text):
            self._doubtful = f"{place}: '{text}'"
        if len(self._marks) > 1 and self._doubtful:
            raise ResultError(
                f"{self._doubtful} may have a separator of thousands, as the table's numbers "
                "have both points and commas; save it with one decimal mark, and no such separators"
            )
        return text.replace(",", ".")


class Row:
    """One line's cells, by their columns' lower-case names."""

    def __init__(self, place: str, cells: dict[str, str], decimals: DecimalMarks | None) -> None:
        self.place = place
        self._cells = cells
        self._decimals = decimals

    def text(self, column: str) -> str:
        """A cell as it is written."""
        return self._cells.get(column, "").strip()

    def name(self, column: str) -> str:
        """A cell as one of our names, so that "Left knee" is `left_knee`."""
        return _as_name(self.text(column))

    def number(self, column: str) -> float:
        """A cell's number; NaN if it is empty."""
        text = self.text(column).replace("\N{MINUS SIGN}", "-")
        try:
            if "_" in text:  # Python would take it for a separator of thousands
                raise ValueError
            return float(self._decimals.with_point(text, self.place) if self._decimals else text) if text else math.nan
        except ValueError:
            raise ResultError(f"{self.place}: {column} is '{text}', which is not a number") from None

    def whole(self, column: str) -> int:
        """A cell's whole number."""
        if not (value := self.number(column)).is_integer():
            raise ResultError(f"{self.place}: {column} is '{self.text(column)}', which is not a whole number")
        return int(value)


def bounded_lines(path: Path, file: IO[str], error: type[MarkerlessError]) -> Iterator[str]:
    """A file's lines, none of which may be longer than the limit."""
    while line := file.readline(LONGEST_LINE + 1):
        if len(line) > LONGEST_LINE:
            raise error(f"{path}: a line is beyond the limit of {LONGEST_LINE >> 20} MB, so this is no table")
        yield line


def _header(
    path: Path, lines: Iterator[str], required: Sequence[str], aliases: Mapping[str, str]
) -> tuple[int, str, list[str]]:
    for number, line in enumerate(itertools.islice(lines, _HEADER_WITHIN), 1):
        for separator in ",;\t|":
            names = [
                name.strip().lower()
                for name in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            ]
            for index, name in enumerate(names):
                if (meant := aliases.get(_as_name(name))) and meant not in names:
                    names[index] = meant
            if set(required) <= set(names):
                if twice := [name for name in required if names.count(name) > 1]:
                    raise ResultError(f"{path}: it has two columns named '{twice[0]}'; keep one")
                return number, separator, names
    raise ResultError(f"{path}: it has no header line with the columns {','.join(required)}")


def _is_header_again(cell: str, name: str, aliases: Mapping[str, str]) -> bool:
    text = cell.strip().lower()
    return name != "" and name in (text, aliases and aliases.get(_as_name(text)))


def read_rows(
    path: Path, required: Sequence[str], *, unfinished: bool = False, aliases: Mapping[str, str] | None = None
) -> Iterator[Row]:
    """The rows under the header that has the required columns. A last line that was cut short is left out.

    An `unfinished` table may end anywhere, even within a number or before it began: only ended lines count.
    `aliases` gives the column that each of some other names means.
    """
    if unfinished and not path.exists():
        return
    with open_text(path, ResultError) as file:
        try:
            lines = bounded_lines(path, file, ResultError)
            if unfinished:
                ended = itertools.takewhile(lambda line: line.endswith("\n"), lines)
                if (first := next(ended, None)) is None:
                    return
                lines = itertools.chain([first], ended)
            start, separator, names = _header(path, lines, required, aliases or {})
            needed = max(map(names.index, required)) + 1
            reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
            decimals = None if separator == "," else DecimalMarks()
            for cells in reader:
                place = f"{path}, line {start + reader.line_num}"
                if not "".join(cells).strip() or _is_header_again(cells[0], names[0], aliases or {}):
                    continue
                if len(cells) < needed and not file.read(1):
                    _log.warning("%s: it is cut short, and left out", place)
                    return
                if len(cells) < needed or "".join(cells[len(names) :]).strip():
                    raise ResultError(f"{place}: it has {len(cells)} cells, and the header has {len(names)}")
                yield Row(place, dict(zip(names, cells, strict=False)), decimals)
        except csv.Error as fault:
            raise ResultError(f"{path}: this is not a table: {fault}") from None


def as_cell(text: str) -> str:
    """Text that a spreadsheet will not take for a formula. `from_cell` undoes it."""
    return f"'{text}" if text.startswith(tuple("=+-@'\t\r")) else text


def from_cell(cell: str) -> str:
    """The text of a cell that `as_cell` made."""
    return cell.removeprefix("'")
