"""A posed body that is moved, one coordinate at a time, to cover the silhouettes of its facade and its flank.

After Huang and Chung, sections 3.2 to 3.4. Each change d is found by a tritree search, and maximizes the sum of the
views' similarities - penalty * d^2. The penalty keeps what no view shows as predicted.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body import sites, skeleton
from markerless.body.kinematics import PosedBody, advance
from markerless.body.limbs import LIMBS, Limb
from markerless.body.reaching import toward
from markerless.body.skeleton import POSE_SIZE
from markerless.geometry.rotations import unit
from markerless.methods.foreground.overlap import ALL_PARTS, STILL, Overlap, screw
from markerless.methods.two_view.facade import level_ray
from markerless.methods.two_view.tritree import tritree
from markerless.runtime import Array

# The widths of the first and the last search region, from section 3.5.
ARM_RANGE = math.radians(64)
LEG_RANGE = math.radians(32)
FINEST = math.radians(4)


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial on the rendered scenes. Penalties are in units of similarity."""

    shift_range_m: float = 0.16
    finest_shift_m: float = 0.01
    shift_penalty: float = 2.0  # for a meter squared
    leg_penalty: float = 0.3  # for a radian squared
    arm_penalty: float = 0.05  # for a radian squared
    bend_penalty: float = 0.05  # for a radian from a straight leg
    airborne_penalty: float = 1.0  # for a meter between the lower foot and the floor
    swap_penalty: float = 0.005  # for exchanging the legs' angles
    airborne_m: float = 0.02  # an ankle that is higher above its place in standing is off the floor
    along_hinge_cosine: float = 0.9  # above it the facade looks along a hinge


_PARAMS = _Parameters()
_TRUNK_PARTS = [part for part in ALL_PARTS if not any(part in limb.parts for limb in LIMBS)]
_LEG_PARTS = LIMBS[2].parts + LIMBS[3].parts
# Each leg's hip flexion and knee flexion.
_SWINGS = np.array([[limb.coordinates.start, limb.coordinates.start + 3] for limb in LIMBS[2:]])
_ANKLES = [limb.joints[2] for limb in LIMBS[2:]]
_Match = Callable[[Array], float]


def lowest_ankle(posed_body: PosedBody, up: Array) -> float:
    """The height of the lower ankle along a direction."""
    return float((posed_body.joints[_ANKLES] @ up).min())


def _cross(a: Array, b: Array) -> Array:
    """`np.cross` for one pair of vectors, without its overhead."""
    (x, y, z), (u, v, w) = a.tolist(), b.tolist()
    return np.array([y * w - z * v, z * u - x * w, x * v - y * u])


def _matcher(views: Sequence[Overlap], vertices: Array, parts: Sequence[int]) -> _Match:
    scorers = [view.scorer(vertices, parts) for view in views]
    return scorers[0] if len(scorers) == 1 else lambda motion: scorers[0](motion) + scorers[1](motion)


def _shift(match: _Match, start: Array, direction: Array) -> Array:
    """The translation along a line that matches best."""

    motion = STILL.copy()

    def score(length: float) -> float:
        motion[:3, 3] = start + length * direction
        return match(motion) - _PARAMS.shift_penalty * length**2

    return start + direction * tritree(score, _PARAMS.shift_range_m, _PARAMS.finest_shift_m)


def _turn(match: _Match, pivot: Array, axis: Array, penalty: float = 0.0) -> Callable[[float], float]:
    """The score of an angle about an axis."""
    twist = np.array([pivot, axis, np.zeros(3)])
    return lambda angle: match(screw(twist, angle)) - penalty * angle**2


class TwoViewFit:
    """The steps of one frame set's search. `posed_body` is the best so far, and is drawn in both views."""

    def __init__(self, posed_body: PosedBody, facade: Overlap, flank: Overlap) -> None:
        self.posed_body = posed_body
        self._facade = [facade]
        self._both = [facade, flank]
        self._up = posed_body.links[0, :, 2].copy()
        self._ahead = level_ray(facade.camera, posed_body.pose[:3], self._up)

    def _move(self, step: Array, parts: Sequence[int]) -> None:
        self.posed_body = PosedBody(advance(self.posed_body.pose, step), self.posed_body.shape)
        for view in self._both:
            view.draw(self.posed_body.vertices, parts)

    def trunk(self) -> None:
        """The facade gives the place sideways and upward, and the flank that in depth. Both give the heading."""
        facade, flank = (_matcher([view], self.posed_body.vertices, _TRUNK_PARTS) for view in self._both)
        step = np.zeros(POSE_SIZE)
        for match, direction in ((facade, _cross(self._up, self._ahead)), (flank, self._ahead), (facade, self._up)):
            step[:3] = _shift(match, step[:3], direction)
        both = _matcher(self._both, self.posed_body.vertices + step[:3], ALL_PARTS)
        heading = _turn(both, self.posed_body.pose[:3] + step[:3], self._up)
        step[3:6] = self._up * tritree(heading, LEG_RANGE, FINEST)
        self._move(step, ALL_PARTS)

    def _hinge(self, index: int, parts: Sequence[int]) -> float:
        """The best change of a leg's angle within its limits, by the facade alone if that looks along the hinge."""
        link = self.posed_body.links[index - 5]
        now = self.posed_body.pose[index]
        views = self._facade if abs(link[:, 4] @ self._ahead) > _PARAMS.along_hinge_cosine else self._both
        score = _turn(_matcher(views, self.posed_body.vertices, parts), link[:, 3], link[:, 4], _PARAMS.leg_penalty)
        limits = skeleton.LOWER[index - 6] - now, skeleton.UPPER[index - 6] - now
        return tritree(lambda angle: score(angle) - _PARAMS.bend_penalty * abs(now + angle), LEG_RANGE, FINEST, limits)

    def leg(self, limb: Limb) -> None:
        """The whole leg sideways; the thigh forward, with the shank keeping its direction; and the shank."""
        flexion, abduction, _, knee = range(limb.coordinates.start, limb.coordinates.start + 4)
        along = np.eye(POSE_SIZE)
        self._move(self._hinge(abduction, limb.parts) * along[abduction], limb.parts)
        lift = self._hinge(flexion, limb.parts[:1])
        self._move(lift * along[flexion] + max(lift, -self.posed_body.pose[knee]) * along[knee], limb.parts)
        self._move(self._hinge(knee, limb.parts[1:]) * along[knee], limb.parts)

    def tell_legs_apart(self, floor: float) -> None:
        """The flank shows a leg that is lifted, and not which. It is not the one that the person stands on.

        So if neither ankle is at the height `floor`, the legs exchange their swings and are fitted again.
        """
        before = self.posed_body
        if lowest_ankle(before, self._up) < floor + _PARAMS.airborne_m:
            return
        score = self._legs_score(floor) + _PARAMS.swap_penalty
        step = np.zeros(POSE_SIZE)
        step[_SWINGS] = before.pose[_SWINGS[::-1]] - before.pose[_SWINGS]
        self._move(step, _LEG_PARTS)
        for limb in LIMBS[2:]:
            self.leg(limb)
        if self._legs_score(floor) < score:
            self._move(before.pose - self.posed_body.pose, _LEG_PARTS)

    def _legs_score(self, floor: float) -> float:
        facade, flank = (view.similarity() for view in self._both)
        return facade + flank - _PARAMS.airborne_penalty * abs(lowest_ankle(self.posed_body, self._up) - floor)

    def arm(self, limb: Limb) -> None:
        """Each bone's angle in the facade's plane, and then out of it. Together they give the joints' angles."""
        vertices = self.posed_body.vertices.copy()
        joints = self.posed_body.joints.copy()
        for bone in (0, 1):
            parts = limb.parts[bone:]
            pivot = joints[limb.joints[bone]]
            beyond = limb.joints[bone + 1 :]
            rows = slice(parts[0] * sites.PART_VERTICES, (parts[-1] + 1) * sites.PART_VERTICES)
            for views in (self._facade, self._both):
                axis = self._ahead if views is self._facade else unit(_cross(joints[beyond[0]] - pivot, self._ahead))
                angle = tritree(
                    _turn(_matcher(views, vertices, parts), pivot, axis, _PARAMS.arm_penalty), ARM_RANGE, FINEST
                )
                motion = screw(np.array([pivot, axis, np.zeros(3)]), angle)[:3]
                vertices[rows] = vertices[rows] @ motion[:, :3].T + motion[:, 3]
                joints[beyond] = joints[beyond] @ motion[:, :3].T + motion[:, 3]
            for view in self._both:
                view.draw(vertices, parts)
        self._move(toward(self.posed_body, limb, joints) - self.posed_body.pose, limb.parts)
