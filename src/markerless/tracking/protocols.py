"""What the engine asks of a cue and of a search. What it asks of a start is in `start/newcomer.py`."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from markerless.body.kinematics import PosedBody
from markerless.estimation.belief import Belief
from markerless.estimation.measurements import ImagePoints
from markerless.runtime import Array
from markerless.tracking.model_view import ModelView
from markerless.vision.frames import Frame


class Cue(Protocol):
    """A cue that reads the image itself. There is one for each person and camera.

    Attributes:
        local: Whether it sees only what is near the figure, and must look again as the fit moves.
    """

    local: bool

    def measure(self, model_view: ModelView, posed_body: PosedBody, parts: Array, sigmas: Array) -> ImagePoints | None:
        """Measure the flagged parts, each of which may be off by its sigma in meters.

        `model_view` tells what is visible. `posed_body` is the best pose so far, and may be newer than the sight's.
        """

    def remember(self, model_view: ModelView) -> None:
        """See the final fit of a frame."""


class SearchResult(NamedTuple):
    """A pose, and how far each of its coordinates may be off; infinite for those that were not searched."""

    pose: Array
    sigmas: Array


class Search(Protocol):
    """A discrete search between the prediction and the update. There is one for each person."""

    def run(self, predicted: Belief, frames: Sequence[Frame], others: Sequence[Belief]) -> SearchResult | None:
        """The best pose that it finds, which the filter takes as a measurement."""
