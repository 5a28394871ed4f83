"""Pairing the names in a calibration with those of videos, where they differ in case, prefix or leading zeros."""

import re
import unicodedata
from collections.abc import Callable, Collection


def _words(name: str) -> tuple[str, ...]:
    """The runs of letters and of digits, in lower case and without leading zeros."""
    runs = re.findall(r"\d+|[^\W\d_]+", unicodedata.normalize("NFC", name).casefold())
    return tuple(run.lstrip("0") or "0" for run in runs)


def alike(a: str, b: str) -> bool:
    """Whether two names differ only in case, punctuation and leading zeros."""
    return _words(a) == _words(b) != ()


def _within(a: str, b: str) -> bool:
    """Whether one name's words are a run of the other's, as cam1 is of take3_cam01."""
    short, long = sorted((_words(a), _words(b)), key=len)
    return bool(short) and any(long[start : start + len(short)] == short for start in range(len(long)))


def _same_number(a: str, b: str) -> bool:
    """Whether two names' last numbers are equal."""
    first, second = ([word for word in _words(name) if word.isdigit()] for name in (a, b))
    return bool(first) and first[-1:] == second[-1:]


# From the strictest to the loosest.
_LIKENESSES: tuple[Callable[[str, str], bool], ...] = (
    alike,
    _within,
    _same_number,
)


def pair_names(names: Collection[str], others: Collection[str]) -> dict[str, str]:
    """For each name the other that it certainly means; names with none are left out.

    Equal names always pair. A looser likeness counts only if it is one to one and uses up either list, since
    cam_0 to cam_3 and cam1 to cam4 share three numbers and no camera.
    """
    equal = {name: name for name in names if name in others}
    pairs = dict(equal)
    for like in _LIKENESSES:
        free = [other for other in others if other not in pairs.values()]
        found = {name: [other for other in free if like(name, other)] for name in names if name not in pairs}
        claimed = [other for matches in found.values() for other in matches]
        pairs |= {name: one[0] for name, one in found.items() if len(one) == 1 and claimed.count(one[0]) == 1}
        if len(pairs) == min(len(names), len(others)):
            return pairs
    return equal
