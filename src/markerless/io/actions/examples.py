"""Reading examples of actions: a folder for each label, or labeled spans of longer results."""

import logging
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from markerless.analysis.actions.features import Clip
from markerless.analysis.actions.model import NONE
from markerless.analysis.trajectory import TIME_TOLERANCE_S, Trajectory, main_person
from markerless.errors import ResultError
from markerless.io.actions.events import read_spans
from markerless.io.files.kinds import is_bag, is_result
from markerless.io.results.joints import read_trajectories
from markerless.runtime import Array

_SHORTEST_S = 0.2  # three ticks of features
_LONGEST_S = 30.0  # a longer example is taken for several actions; chosen by trial
_LAYOUT = "lay examples out as LABEL/ONE.csv or LABEL/RESULT/, or label the spans of one result with --spans"
_Example = tuple[str, str, list[Trajectory]]
"""A label, the place to name in a message, and who is there."""
_log = logging.getLogger(__name__)


def _entries(folder: Path) -> list[Path]:
    """What is not hidden, with take2 before take10."""
    shown = (path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX", "~$")))
    return sorted(shown, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name))


def _from_folders(root: Path, up: Array | None) -> Iterator[_Example]:
    if is_result(root):
        raise ResultError(f"{root}: this is one result; {_LAYOUT}")
    for folder in filter(Path.is_dir, _entries(root)):
        sources = [folder] if is_result(folder) else _entries(folder)
        sources = [
            p for p in sources if is_result(p) or (p / "joints.csv").is_file() or p.suffix.lower() in (".csv", ".tsv")
        ]
        if not sources:
            raise ResultError(f"{folder}: this label has no result, bag or joints file; add one, or remove the folder")
        for source in sources:
            yield folder.name, str(source), read_trajectories(source, up)


def _from_spans(table: Path, result: Path | None, up: Array | None) -> Iterator[_Example]:
    read = lru_cache(4)(lambda path: read_trajectories(path, up))
    named = set()
    for span in read_spans(table):
        named.add(span.source)
        if result and len(named - {""}) > 1:
            raise ResultError(f"{span.place}: the table names several sources; give it to `learn` by itself")
        if not (result or span.source):
            raise ResultError(f"{span.place}: it has no source; add that column, or use `learn RESULT --spans FILE`")
        beside = table.parent / span.source
        people = read(result or (beside if beside.exists() else Path(span.source)))
        chosen = [one.between(span.start, span.end) for one in people if span.person in ("", one.person)]
        if not any(chosen) and people:
            present = ", ".join(f"{one.person} ({one.times[0]:g} to {one.times[-1]:g} s)" for one in people[:10])
            raise ResultError(f"{span.place}: that person or time is not in the result, whose people are {present}")
        yield span.label, span.place, [one for one in chosen if len(one)]


def _clip(place: str, people: list[Trajectory], limb: str) -> Clip:
    if not people:
        raise ResultError(f"{place}: nobody is in this example; record it again, or remove it")
    person = main_person(people)
    if len(people) > 1:
        _log.warning("%s: it has %d people; person %s, who moves most, is taken", place, len(people), person.person)
    if (seconds := sum(piece.times[-1] - piece.times[0] for piece in person.pieces())) < _SHORTEST_S - TIME_TOLERANCE_S:
        raise ResultError(f"{place}: this example is too short ({seconds:.2f} s); it must last {_SHORTEST_S} s or more")
    if len(person.pieces()) > 1:
        _log.warning("%s: the person is lost for a while in this example; the gap is closed up", place)
    clip = Clip(person, limb)
    if clip.seconds > _LONGEST_S:
        raise ResultError(f"{place}: this example moves for over {_LONGEST_S:g} s; mark single actions with --spans")
    return clip


def read_examples(path: Path, spans: Path | None, limb: str, up: Array | None = None) -> dict[str, list[Clip]]:
    """Each label's clips.

    Args:
        path: A folder of labels' folders; a table of spans that names its sources; or, with `spans`, a result.
        spans: A table of spans in that result.
        limb: What the clips are to describe.
        up: As for `read_trajectories`.
    """
    if not path.exists():
        raise ResultError(f"{path}: there is no such folder or file; {_LAYOUT}")
    if spans or not (path.is_dir() or is_bag(path)):
        found = _from_spans(spans or path, path if spans else None, up)
    else:
        found = _from_folders(path, up)
    examples: dict[str, list[Clip]] = {}
    for label, place, people in found:
        if not label.isprintable():
            raise ResultError(f"{place!r}: its label has a character that cannot be shown; rename it")
        examples.setdefault(label, []).append(_clip(place, people, limb))
    if not examples.keys() - {NONE}:
        raise ResultError(f"{spans or path}: it has no examples of an action; {_LAYOUT}")
    return examples
