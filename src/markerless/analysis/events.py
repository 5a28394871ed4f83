"""What recognizers report."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Event:
    """Something that a person did, from `start` to `end` in seconds. The score is from 0 to 1, and 0.5 is a toss-up."""

    label: str
    start: float
    end: float
    score: float
