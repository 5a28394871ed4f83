"""What recognizers report."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Event:
    """Something that a person did, from `start` to `end` in seconds. The score is from 0 to 1; 0.5 is the threshold."""

    label: str
    start: float
    end: float
    score: float
