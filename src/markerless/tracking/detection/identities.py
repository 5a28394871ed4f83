"""Who is who: gives ids, and remembers for a while those who have left."""

from collections import deque
from typing import NamedTuple

from markerless.body import dimensions
from markerless.estimation.belief import SHAPE
from markerless.tracking.color_model import ColorModel
from markerless.tracking.track import Track

_MEMORY_S, _MOST_ABSENT = 30.0, 32
_LEAST_LIKENESS = 0.7
_BUILD_TOLERANCE = 0.08


class _Absent(NamedTuple):
    id: int
    since: float
    color_model: ColorModel
    height: float


def alike(one: ColorModel, other: ColorModel) -> bool:
    """Whether two people's colors could be one person's."""
    return one.likeness(other) > _LEAST_LIKENESS


class IdentityRegistry:
    """Ids count from zero, and a stranger never gets a used one."""

    def __init__(self) -> None:
        self._next = 0
        self._absent: deque[_Absent] = deque(maxlen=_MOST_ABSENT)

    def leave(self, track: Track) -> None:
        """Remember a person who is no longer tracked."""
        track.color_model.around.clear()  # it holds each camera's last image, and says nothing of who they are
        self._absent.append(_Absent(track.id, track.belief.time, track.color_model, _height(track)))

    def identify(self, track: Track) -> int:
        """The id of the absent person whom a newcomer resembles in colors and height, or a new one."""
        candidates = [
            (person.color_model.likeness(track.color_model), person)
            for person in self._absent
            if abs(_height(track) / person.height - 1) < _BUILD_TOLERANCE
        ]
        likeness, person = max(candidates, key=lambda pair: pair[0], default=(0.0, None))
        if person and likeness > _LEAST_LIKENESS:
            self._absent.remove(person)
            return person.id
        self._next += 1
        return self._next - 1

    def expire(self, time: float) -> None:
        """Forget those who left too long ago."""
        while self._absent and time - self._absent[0].since >= _MEMORY_S:
            self._absent.popleft()

    def forget(self) -> None:
        """Forget those who have left."""
        self._absent.clear()


def _height(track: Track) -> float:
    return dimensions.height(track.belief.mean[SHAPE])
