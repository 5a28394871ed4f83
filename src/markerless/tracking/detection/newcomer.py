"""What an initializer gives the engine: people in about their pose, with a prior of their shape."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from markerless.body import dimensions
from markerless.body.subject import Subject
from markerless.estimation.belief import Belief
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array
from markerless.tracking.floor import Floor
from markerless.tracking.model_view import ModelView
from markerless.vision.frames import Frame

_SIZE_TOLERANCE = 0.12  # as a share of the given size; three times the error of a first look from several views


class ShapePrior(NamedTuple):
    """A shape and its covariance. If it is `known`, it is the given subject's and is held."""

    shape: Array
    covariance: Array
    known: bool = False


@dataclass(frozen=True, eq=False)
class Newcomer:
    """A person who was just found. `views` are the keypoints that found them, if any did.

    A shape that is `settled` was measured by the initializer, and does not drift.
    """

    pose: Array
    shape_prior: ShapePrior
    views: Sequence[Keypoints] = ()
    settled: bool = False
    log_odds: float = math.inf


class Expectations(NamedTuple):
    """What the engine knows that tells the search where to look.

    Attributes:
        hidden: Where the keypoints of the people who were lately lost should be now.
        views: For each tracked person, the views that last measured them.
        floor: The floor, if it was measured.
        left_out: The cameras whose frames the engine does not use.
    """

    hidden: Sequence[Array] = ()
    views: Sequence[Sequence[ModelView]] = ()
    floor: Floor | None = None
    left_out: frozenset[str] = frozenset()


class Initializer(Protocol):
    """A way to find people."""

    def begin(self, time: float, frames: Sequence[Frame], *, anyone: bool, pace: float) -> None:
        """See a frame set in which there is room for one more, before those who are known are followed."""

    def newcomers(self, frames: Sequence[Frame], known: Callable[[], Sequence[Belief]]) -> Iterator[Newcomer]:
        """The people in that frame set, less those who are `known` by then."""

    def holds(self, model_views: Sequence[ModelView]) -> bool | None:
        """Whether a fitted body still lies on somebody; None leaves it to their colors. The network overrules it."""

    def lost_limb(self, model_views: Sequence[ModelView], turn: int) -> tuple[Array, slice] | None:
        """The pose with a limb that is clearly elsewhere put there, and its coordinates. `turn` counts frame sets."""

    def why_nobody(self) -> str:
        """What to tell a user whose run found nobody."""


class ShapePriors:
    """Gives newcomers their shape. A given subject or height is taken only for a person of about that size.

    Attributes:
        used: Whether anybody was of that size.
        subject_taken: Whether somebody who is being followed has the subject's shape.
    """

    def __init__(self, subject: Subject | None, height: float) -> None:
        self._subject = subject
        self._scale = height / dimensions.height(dimensions.TYPICAL)
        self.used = False
        self.subject_taken = False

    @property
    def expected(self) -> float | None:
        """The size that was given for the next person, as a multiple of the typical one."""
        if self._subject and not self.subject_taken:
            return dimensions.scale_of(self._subject.shape)
        return self._scale or None

    def is_expected(self, size: float) -> bool:
        """Whether a size was given for the next person, and is about this one."""
        return _about(size, self.expected or 0.0)

    def of(self, size: float, sigma: float = 0.04) -> ShapePrior:
        """The shape of somebody who seems so many times the typical size, give or take `sigma`."""
        subject = None if self.subject_taken else self._subject
        if subject and _about(size, dimensions.scale_of(subject.shape)):
            self.used = True
            return ShapePrior(subject.shape, np.eye(dimensions.COUNT) * 1e-10, True)
        if _about(size, self._scale):
            self.used = True
            return ShapePrior(*dimensions.prior(self._scale, 0.005))
        return ShapePrior(*dimensions.prior(size, sigma))


def _about(size: float, given: float) -> bool:
    return abs(size - given) < _SIZE_TOLERANCE * given


class OnlyFinds:
    """For an initializer that knows nothing more of people once it has found them."""

    def holds(self, model_views: Sequence[ModelView]) -> bool | None:
        """It cannot tell."""
        return None

    def lost_limb(self, model_views: Sequence[ModelView], turn: int) -> tuple[Array, slice] | None:
        """It cannot tell."""
        return None
