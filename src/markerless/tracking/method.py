"""A method: how people are first found, and which cues follow them. Each is a file in config/methods."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from markerless.body.kinematics import Figure
from markerless.errors import SettingsError
from markerless.runtime import Array
from markerless.tracking.cues.contours import Contours
from markerless.tracking.cues.flow import Flow
from markerless.tracking.measurements import Measurements
from markerless.tracking.palette import Palette
from markerless.tracking.settings import unknown
from markerless.tracking.sight import Sight


class Cue(Protocol):
    """A cue that reads the image itself. There is one for each person and camera.

    Attributes:
        local: Whether it sees only what is near the figure, and must look again as the fit moves.
    """

    local: bool

    def measure(self, sight: Sight, figure: Figure, parts: Array, sigmas: Array) -> Measurements | None:
        """Measure the flagged parts, each of which may be off by its sigma in meters.

        `sight` tells what is visible. `figure` is the best pose so far, and may be newer than the sight's.
        """

    def remember(self, sight: Sight) -> None:
        """See the final fit of a frame."""


IMAGE_CUES: dict[str, Callable[[Palette], Cue]] = {"contours": Contours, "flow": Flow}
_STARTS = ("keypoints",)


@dataclass(frozen=True)
class Method:
    """The engine's choices."""

    start: str
    cues: tuple[str, ...]

    def __post_init__(self) -> None:
        if self.start not in _STARTS:
            raise unknown("start", self.start, _STARTS)
        for cue in self.cues:
            if cue not in (choices := ("keypoints", *IMAGE_CUES)):
                raise unknown("cue", cue, choices)
        if "keypoints" not in self.cues:
            raise SettingsError("people who are found by keypoints are kept by them; add 'keypoints' to the cues")
