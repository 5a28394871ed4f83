"""Who is who: gives ids, and remembers for a while the people who are hidden or have left.

Newcomers are assigned to them so as to maximize the sum of log likelihood ratios, against being strangers:

    score = k (likeness of colors - threshold) + log(density of the expected position / density of strangers)
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from markerless.body import dimensions
from markerless.estimation.belief import SHAPE, VELOCITY
from markerless.runtime import Array
from markerless.tracking.association import MARKS
from markerless.tracking.color_model import ColorModel
from markerless.tracking.track import Track


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the rendered scenes and the two streets."""

    memory_s: float = 30.0
    most_absent: int = 32
    hidden_s: float = 3.0  # for which somebody is looked for where they should be
    least_likeness: float = 0.7  # from which colors alone give an id
    likeness_gain: float = 14.0  # k
    height_tolerance: float = 0.08  # between two heights that several views measured
    # How far off the expected position is: at once, and more with each second.
    position_sigma_m: float = 0.25
    wander_m_s: float = 0.6
    range_share: float = 0.15  # with one view: of the distance from the camera, along the ray
    top_speed_m_s: float = 4.0
    coasting_s: float = 2.0  # for which a velocity holds
    area_of_a_stranger_m2: float = 200.0  # the floor on which one stranger is as likely as the expected person
    # At a far place, somebody may have come another way: the score that this leaves of the position's.
    least_position_score: float = 0.0


_P = _Parameters()


@dataclass(frozen=True, eq=False)
class _Absent:
    """Somebody as they were when they were last confirmed."""

    id: int
    time: float
    color_model: ColorModel
    height: float | None
    position: Array
    velocity: Array
    keypoints: Array
    proven: bool

    def shift(self, time: float) -> Array:
        """How far they should have gone by a time."""
        return self.velocity * min(time - self.time, _P.coasting_s)


def _measured_height(track: Track) -> float | None:
    return dimensions.height(track.belief.mean[SHAPE]) if track.life.found_in > 1 else None


def _position_score(person: _Absent, track: Track) -> float:
    """The log ratio of densities on the floor; minus infinity for a place that they cannot have reached."""
    elapsed = track.belief.time - person.time
    position = track.belief.mean[:3]
    sigma = _P.position_sigma_m + _P.wander_m_s * elapsed
    gap = position - person.position - person.shift(track.belief.time)
    along_ray = 0.0
    if len(track.views) == 1:
        ray = position - track.views[0].camera.position
        along_ray = _P.range_share * float(np.linalg.norm(ray))
        gap = gap - ray * (gap @ ray) / (ray @ ray) * (1 - sigma / math.hypot(sigma, along_ray))
    if math.dist(position, person.position) > _P.top_speed_m_s * elapsed + 3 * math.hypot(sigma, along_ray):
        return -math.inf
    density = math.log(_P.area_of_a_stranger_m2 / (math.tau * sigma**2)) - float(gap @ gap) / (2 * sigma**2)
    return max(density, _P.least_position_score)


def _score(person: _Absent, track: Track) -> float:
    height = _measured_height(track)
    other_height = height and person.height and abs(height / person.height - 1) > _P.height_tolerance
    likeness = person.color_model.likeness(track.color_model)
    colors = _P.likeness_gain * (likeness - _P.least_likeness)
    return (min(colors, 0.0) if other_height else colors) + _position_score(person, track)


class IdentityRegistry:
    """Ids count from zero, and a stranger never gets a used one."""

    def __init__(self) -> None:
        self._next = 0
        self._absent: list[_Absent] = []

    def leave(self, track: Track) -> None:
        """Remember a person who is no longer tracked."""
        track.color_model.around.clear()  # it holds each camera's last image, and says nothing of who they are
        self._absent = [*self._absent, self._record(track)][-_P.most_absent :]

    def _record(self, track: Track) -> _Absent:
        belief = track.life.last_confirmed or track.belief
        velocity = belief.mean[VELOCITY][:3] if track.life.velocity is None else track.life.velocity
        keypoints = belief.posed_body.landmarks[MARKS]
        height = _measured_height(track)
        position = belief.mean[:3]
        return _Absent(
            track.id, belief.time, track.color_model, height, position, velocity, keypoints, track.life.proven
        )

    def hidden(self, time: float) -> list[Array]:
        """Where the keypoints of those who were lately lost should be now."""
        lately = [each for each in self._absent if each.proven and time - each.time < _P.hidden_s]
        return [each.keypoints + each.shift(time) for each in lately]

    def identify(self, newcomers: Sequence[Track], lost: Sequence[Track]) -> list[Track]:
        """Give each newcomer an id: that of somebody absent, of a track that has `lost` its person, or a new one.

        Returns:
            Those of `lost` whose id was taken.
        """
        people = [*self._absent, *map(self._record, lost)]
        scores = np.reshape(
            [[max(_score(person, track), 0.0) for person in people] for track in newcomers], (len(newcomers), -1)
        )
        for row, column in zip(*linear_sum_assignment(scores, maximize=True), strict=True):
            if scores[row, column] > 0:
                newcomers[row].life.id = people[column].id
        for track in newcomers:
            if track.id < 0:
                track.life.id = self._next
                self._next += 1
        taken = {track.id for track in newcomers}
        self._absent = [person for person in self._absent if person.id not in taken]
        return [track for track in lost if track.id in taken]

    def expire(self, time: float) -> None:
        """Forget those who left too long ago."""
        self._absent = [person for person in self._absent if time - person.time < _P.memory_s]

    def forget(self) -> None:
        """Forget those who have left."""
        self._absent.clear()
