"""What the step asks of a discrete search, which some methods run between the prediction and the update."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from markerless.estimation.belief import Belief
from markerless.runtime import Array
from markerless.vision.frames import Frame


class SearchResult(NamedTuple):
    """A pose, and the sigma of each of its coordinates; infinite for those that were not searched."""

    pose: Array
    sigmas: Array


class Search(Protocol):
    """There is one for each person."""

    def run(self, predicted: Belief, frames: Sequence[Frame], others: Sequence[Belief]) -> SearchResult | None:
        """The best pose that it finds, which the filter takes as a measurement."""
