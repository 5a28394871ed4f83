"""Huang and Chung's search for a pose: one angle at a time, each in the view that shows it."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from markerless.body import sites, skeleton
from markerless.body.kinematics import Figure, advance
from markerless.body.limbs import LIMBS, Limb
from markerless.body.reaching import toward
from markerless.body.skeleton import POSE_SIZE
from markerless.geometry.rotations import matrix_from_vector, unit
from markerless.runtime import Array
from markerless.tracking.belief import Belief
from markerless.tracking.facade import Arbiter, level_ray, right_angled, upper_width
from markerless.tracking.overlap import ALL_PARTS, STILL, Overlap
from markerless.tracking.protocols import Found
from markerless.tracking.search.tritree import tritree
from markerless.vision.frames import Frame
from markerless.vision.silhouettes import Silhouettes

ARM_RANGE, LEG_RANGE, FINEST = math.radians(64), math.radians(32), math.radians(4)
_SHIFT_RANGE_M, _FINEST_M = 0.16, 0.01
_MARGIN_M = 0.35
_STAY = 0.01  # of similarity, for a radian squared: what the view does not show stays as predicted
_SIGMA_M, _SIGMA = 0.01, 0.04


def _rotation(pivot: Array, vector: Array) -> Array:
    matrix = matrix_from_vector(vector)
    return np.column_stack([matrix, pivot - matrix @ pivot])


def _shift(match: Callable[[Array], float], start: Array, direction: Array) -> Array:
    """The translation along a line that matches best."""

    def score(length: float) -> float:
        return match(np.column_stack([STILL[:, :3], start + length * direction]))

    return start + direction * tritree(score, _SHIFT_RANGE_M, _FINEST_M)


def _cross(a: Array, b: Array) -> Array:
    return a[[1, 2, 0]] * b[[2, 0, 1]] - a[[2, 0, 1]] * b[[1, 2, 0]]


class _Fitting:
    """A figure that is moved piece by piece to cover the facade's and the flank's silhouettes."""

    def __init__(self, figure: Figure, facade: Overlap, flank: Overlap) -> None:
        self.figure, self._facade, self._both = figure, [facade], [facade, flank]
        self._up = figure.links[0, :, 2].copy()
        self._ahead = level_ray(facade.camera, figure.pose[:3], self._up)

    def _move(self, step: Array, parts: Sequence[int]) -> None:
        self.figure = Figure(advance(self.figure.pose, step), self.figure.shape)
        for view in self._both:
            view.draw(self.figure.vertices, parts)

    @staticmethod
    def _matcher(views: Sequence[Overlap], vertices: Array, parts: Sequence[int]) -> Callable[[Array], float]:
        scorers = [view.scorer(vertices, parts) for view in views]
        return lambda motion: sum(scorer(motion) for scorer in scorers)

    def _angle(
        self,
        match: Callable[[Array], float],
        pivot: Array,
        axis: Array,
        width: float,
        limits: tuple[float, float] = (-math.inf, math.inf),
    ) -> float:
        return tritree(lambda angle: match(_rotation(pivot, angle * axis)) - _STAY * angle**2, width, FINEST, limits)

    def trunk(self) -> None:
        """The facade gives the place sideways and upward, and the flank that in depth. Both give the heading."""
        facade, flank = (self._matcher([view], self.figure.vertices, ALL_PARTS) for view in self._both)
        step = np.zeros(POSE_SIZE)
        for match, direction in ((facade, _cross(self._up, self._ahead)), (flank, self._ahead), (facade, self._up)):
            step[:3] = _shift(match, step[:3], direction)
        both = self._matcher(self._both, self.figure.vertices + step[:3], ALL_PARTS)
        step[3:6] = self._up * self._angle(both, self.figure.pose[:3] + step[:3], self._up, LEG_RANGE)
        self._move(step, ALL_PARTS)

    def leg(self, limb: Limb) -> None:
        """Hip and knee, each about its own hinge and within its limits, in the view that looks along the hinge."""
        for offset, parts in ((1, limb.parts), (0, limb.parts), (3, limb.parts[1:])):
            index = limb.coordinates.start + offset
            link, now = self.figure.links[index - 5], self.figure.pose[index]
            views = self._facade if abs(link[:, 4] @ self._ahead) > 0.9 else self._both
            limits = skeleton.LOWER[index - 6] - now, skeleton.UPPER[index - 6] - now
            match = self._matcher(views, self.figure.vertices, parts)
            self._move(self._angle(match, link[:, 3], link[:, 4], LEG_RANGE, limits) * np.eye(POSE_SIZE)[index], parts)

    def arm(self, limb: Limb) -> None:
        """Each bone's angle in the facade's plane, and then out of it. Together they give the joints' angles."""
        vertices, joints = self.figure.vertices.copy(), self.figure.joints.copy()
        for bone in (0, 1):
            parts, beyond = limb.parts[bone:], limb.joints[bone + 1 :]
            rows, pivot = (
                slice(parts[0] * sites.PART_VERTICES, (parts[-1] + 1) * sites.PART_VERTICES),
                joints[limb.joints[bone]],
            )
            for views in (self._facade, self._both):
                axis = self._ahead if views is self._facade else unit(_cross(joints[beyond[0]] - pivot, self._ahead))
                angle = self._angle(self._matcher(views, vertices, parts), pivot, axis, ARM_RANGE)
                motion = _rotation(pivot, angle * axis)
                vertices[rows] = vertices[rows] @ motion[:, :3].T + motion[:, 3]
                joints[beyond] = joints[beyond] @ motion[:, :3].T + motion[:, 3]
            for view in self._both:
                view.draw(vertices, parts)
        self._move(toward(self.figure, limb, joints) - self.figure.pose, limb.parts)


class TwoViewSearch:
    """One person's search, in the two views that are nearest to a right angle.

    Attributes:
        arbiter: Which view is the facade; None until two suitable views have seen the person.
    """

    def __init__(self, silhouettes: Silhouettes) -> None:
        self._silhouettes = silhouettes
        self.arbiter: Arbiter | None = None

    def run(self, predicted: Belief, frames: Sequence[Frame], others: Sequence[Belief]) -> Found | None:
        """The pose near the prediction whose silhouettes are most like the two views'."""
        figure, named = predicted.figure, {frame.camera.name: frame for frame in frames}
        if not (self.arbiter and {self.arbiter.facade, self.arbiter.flank} <= named.keys()):
            cameras, hips, up = [frame.camera for frame in frames], figure.pose[:3], figure.links[0, :, 2]
            if not (pairs := right_angled(cameras, hips, up)):
                return None
            pair = max(pairs, key=lambda pair: abs(level_ray(cameras[pair[0]], hips, up) @ figure.links[0, :, 0]))
            self.arbiter = Arbiter(*(cameras[index].name for index in pair))
        arbiter, strangers = self.arbiter, [other.figure for other in others]
        views = {name: self._silhouettes.of(named[name]) for name in (arbiter.facade, arbiter.flank)}
        arbiter.judge(
            upper_width(views[arbiter.facade], figure), upper_width(views[arbiter.flank], figure), figure.shape
        )

        overlaps = (Overlap(views[name], figure, strangers, _MARGIN_M) for name in (arbiter.facade, arbiter.flank))
        fitting, sigmas = _Fitting(figure, *overlaps), np.full(POSE_SIZE, np.inf)
        fitting.trunk()
        sigmas[:3], sigmas[3:6] = _SIGMA_M, _SIGMA
        for limb in LIMBS:
            (fitting.arm if limb.name.endswith("arm") else fitting.leg)(limb)
            sigmas[limb.coordinates][:4] = _SIGMA
        return Found(fitting.figure.pose, sigmas)
