"""A result, whether it is stored as a folder or as a bag."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from markerless.body.subject import Subject
from markerless.errors import ResultError, file_errors
from markerless.estimation.estimate import Body
from markerless.io.results.person import Person, PersonBuilder, Sample


@dataclass(frozen=True)
class Moment:
    """The people of one frame set."""

    frame: int
    time: float
    bodies: list[Body]


class Result(ABC):
    """Tracked people in time. It stands for its path wherever a path is taken.

    `people` has everything as arrays. Iterating gives a `Moment` at a time from disk, for a result of any length.

    Attributes:
        path: The folder or the bag.
        run: The content of run.json. A bag has only `recording`, `start_stamp_ns` and `world_frame`.
    """

    path: Path
    run: dict[str, Any]

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"Result({str(self.path)!r})"

    @property
    def complete(self) -> bool:
        """False if the run that wrote it was cut short, or is still going."""
        return bool(self.run.get("complete"))

    @property
    def warnings(self) -> list[str]:
        """What the run warned of, such as a camera that was left out."""
        stored = self.run.get("warnings")
        return [str(text) for text in stored] if isinstance(stored, list) else []

    @cached_property
    def people(self) -> list[Person]:
        """Everybody, in order of id. They are read on first use; damage is raised as a `MarkerlessError`."""
        builders: dict[int, PersonBuilder] = defaultdict(PersonBuilder)
        with file_errors():
            for sample in self._samples():
                builders[sample.person].add(sample)
            return [builders[id].person(id, self._subject(id)) for id in sorted(builders)]

    def person(self, id: int) -> Person:
        """The person with an id."""
        for person in self.people:
            if person.id == id:
                return person
        ids = ", ".join(str(person.id) for person in self.people)
        remedy = f"choose one of {ids}" if ids else "nobody was tracked in it"
        raise ResultError(f"{self.path}: it has no person {id!r}; {remedy}")

    @abstractmethod
    def __iter__(self) -> Iterator[Moment]:
        """The frame sets, in order."""

    @abstractmethod
    def _samples(self) -> Iterator[Sample]:
        """Every person of every frame set, in order."""

    @abstractmethod
    def _subject(self, person: int) -> Subject:
        """The final shape of somebody whom `_samples` has given."""
