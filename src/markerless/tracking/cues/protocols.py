"""What a cue is: a source of evidence about one person. It knows nothing of the filter."""

import enum
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from markerless.body.kinematics import PosedBody
from markerless.estimation.belief import Belief
from markerless.estimation.evidence import Evidence
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array
from markerless.tracking.model_view import ModelView


class Stage(enum.Enum):
    """When a cue is asked, in the fit of one frame set."""

    MOTION = enum.auto()
    """Once, at the prediction. Its evidence is linearized once more, and then frozen."""
    KEYPOINTS = enum.auto()
    """For each batch of the network's keypoints. Its evidence counts in every later step."""
    ONCE = enum.auto()
    """Once, after the first step. Its evidence counts in every later step."""
    LOCAL = enum.auto()
    """Anew before each later step, since it sees only what is near the body."""


class Observation(NamedTuple):
    """Keypoints that were accepted as this person's, with the sides as the body has them.

    Attributes:
        view: The body in the frame that they were found in, which may be the last one.
        joint_sigmas: How far each joint may have been off then, in meters.
        view_count: How many cameras saw the person.
    """

    keypoints: Keypoints
    view: ModelView
    joint_sigmas: Array
    view_count: int


@dataclass(frozen=True, eq=False)
class Query:
    """What a cue is told.

    Attributes:
        predicted: The prediction for this frame set.
        belief: The best state so far.
        views: The body in each camera that sees it, as last drawn.
        parts: By camera, flags of the parts that it was chosen to measure.
        sigmas: How far each part may still be off, in meters.
        observations: At the stage `KEYPOINTS`, the batch.
        astray_m: For each joint, how far the keypoints have lately agreed that it is off, beyond their usual bias.
    """

    predicted: Belief
    belief: Belief
    views: Sequence[ModelView]
    parts: Mapping[str, Array]
    sigmas: Array
    observations: Sequence[Observation] = ()
    astray_m: Array | None = None


class Cue(Protocol):
    """A source of evidence. There is one for each person."""

    stage: Stage

    def measure(self, query: Query) -> Iterable[Evidence]:
        """What it finds in this frame set."""


class ImageCue(Protocol):
    """A cue that reads one camera's images, and so runs where they are. There is one for each person and camera.

    Attributes:
        stage: `MOTION` or `LOCAL`.
    """

    stage: Stage

    def measure(self, view: ModelView, posed_body: PosedBody, parts: Array, sigmas: Array, /) -> Evidence | None:
        """Measure the flagged parts, each of which may be off by its sigma in meters.

        `view` tells what is visible. `posed_body` is the best pose so far, and may be newer than the view's.
        """

    def remember(self, view: ModelView, /) -> None:
        """See the final fit of a frame."""
