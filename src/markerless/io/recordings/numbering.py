"""What the names of a sequence of image files tell: their order, and their frame numbers or times."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from markerless.runtime import Array

_NUMBER = re.compile(r"\d{9,}\.\d+|^\d+\.\d+$|\d+")
_UNIX_SECONDS = 9e8, 4e9  # the years 1998 to 2096
_MOST_PERIODS_PER_IMAGE = 3  # sparser numbers, such as times of day, count no frames


def _numbers(file: Path) -> list[float]:
    return [float(text) if "." in text else int(text) for text in _NUMBER.findall(file.stem)]


def in_order(files: Iterable[Path]) -> list[Path]:
    """Files by the numbers in their names, padded or not."""
    return sorted(files, key=lambda file: (_numbers(file), file.name))


def numbered(files: Sequence[Path]) -> tuple[list[Path], Array | None]:
    """Of files in order, those of the sequence, with the one number in their names that rises; else all and None.

    A few files whose names have another pattern than all the rest, such as a thumbnail, are no part of it.
    """
    patterns = [_NUMBER.sub("#", file.stem).lower() for file in files]
    usual, count = Counter(patterns).most_common(1)[0] if files else ("", 0)
    strays = [pattern for pattern in patterns if pattern != usual]
    if "#" not in usual or len(strays) >= count or any("#" in pattern for pattern in strays):
        return list(files), None
    kept = [file for file, pattern in zip(files, patterns, strict=True) if pattern == usual]
    table = np.array([_numbers(file) for file in kept], float)
    rising = [column for column in table.T if (np.diff(column) > 0).all()]
    return kept, rising[0 if len(kept) > 1 else -1] if rising else None


def epoch_unit(stamp: float) -> float | None:
    """The seconds in one unit, if a number is a Unix time in seconds, milli-, micro- or nanoseconds."""
    return next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if _UNIX_SECONDS[0] < stamp * unit < _UNIX_SECONDS[1]), None)


def as_seconds(numbers: Array) -> Array | None:
    """The numbers of a sequence as seconds, if they are times and not a count of frames."""
    unit = epoch_unit(numbers[0]) or (1.0 if (numbers % 1).any() else None)
    if unit is None or (len(numbers) > 1 and not 1e-3 <= np.median(np.diff(numbers)) * unit < 1):
        return None
    return numbers * unit


def frame_counts(numbers: Array) -> Array:
    """The periods from the first image to each. Numbers tell them if they rise by a fixed step but for some gaps."""
    steps = np.diff(numbers)
    if len(steps) and not (steps % steps.min()).any() and np.median(steps) == steps.min():
        periods = ((numbers - numbers[0]) / steps.min()).round().astype(int)
        if periods[-1] < _MOST_PERIODS_PER_IMAGE * len(numbers):
            return periods
    return np.arange(len(numbers))
