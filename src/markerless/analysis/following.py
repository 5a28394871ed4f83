"""One chosen person's position and heading, kept through occlusion, for a robot that follows them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from markerless.estimation.estimate import Body
from markerless.geometry.rotations import matrix_from_vector
from markerless.runtime import Array

_SLOWING_S = 1.0  # a hidden person's velocity decays with this time constant, about that of a stride


class Target(NamedTuple):
    """The pelvis's position, and the rotation matrix of a frame with x the person's heading and z up."""

    position: Array
    rotation: Array


def upright_rotation(body: Body, up: Array) -> Array:
    """The pelvis's rotation without its tilt: the columns are forward, left and `up`, a unit vector."""
    forward, left, _ = matrix_from_vector(body.rotation).T
    # Each axis gives a heading unless it points up, and both cannot.
    headings = [forward - (forward @ up) * up, np.cross(left, up)]
    heading = max(headings, key=lambda vector: float(vector @ vector))
    heading = heading / np.linalg.norm(heading)
    return np.column_stack([heading, np.cross(up, heading), up])


class PersonFollower:
    """Keeps to one id, and never changes to another by itself: a robot must not follow a stranger.

    Attributes:
        person: The id that is followed. None until somebody is chosen.
    """

    def __init__(self, person: int | None = None) -> None:
        self.person = person
        self._last: Body | None = None

    def update(self, bodies: Sequence[Body], time: float, origin: Array, up: Array, timeout: float) -> Target | None:
        """Where the person is. With nobody chosen yet, the one who is seen nearest to `origin` is.

        For up to `timeout` seconds after they were last tracked, they coast along the floor:
        p(t) = p + v T (1 - exp(-t / T)). After that there is no target until their id is back.
        """
        if self.person is None:
            seen = (body for body in bodies if body.seen)
            nearest = min(seen, key=lambda body: float(np.linalg.norm(body.position - origin)), default=None)
            self.person = nearest.id if nearest else None
        self._last = next((body for body in bodies if body.id == self.person), self._last)
        if self._last is None or not 0 <= (hidden := time - self._last.time) <= timeout:
            return None
        velocity = self._last.twist[:3]
        travel = (velocity - (velocity @ up) * up) * _SLOWING_S * -math.expm1(-hidden / _SLOWING_S)
        return Target(self._last.position + travel, upright_rotation(self._last, up))
