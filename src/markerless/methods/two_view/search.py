"""The search `tritree`, after Huang and Chung, sections 3 and 4.

It maximizes the similarity S = exp(-p - n) (1 - p) of `foreground/overlap.py` in the facade and the flank: first
the trunk, then each limb. The steps are in fit.py.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body.kinematics import PosedBody, advance
from markerless.body.limbs import LIMBS
from markerless.body.skeleton import COORDINATE, POSE_SIZE
from markerless.estimation.belief import Belief
from markerless.methods.foreground.overlap import Overlap
from markerless.methods.foreground.silhouettes import Silhouettes
from markerless.methods.two_view.facade import Arbiter, level_ray, right_angled, upper_width
from markerless.methods.two_view.fit import TwoViewFit, lowest_ankle
from markerless.tracking.search import SearchResult
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial on the rendered scenes."""

    min_interval_s: float = 0.05  # between searches, so 15 Hz as in the paper; the cue follows the frames in between
    margin_m: float = 0.35  # how far a limb may move beyond the predicted body
    position_sigma_m: float = 0.005  # of the result
    angle_sigma: float = 0.02  # radians
    unsearched_sigma: float = 0.015  # radians, of the joints that the paper's body lacks


_PARAMS = _Parameters()
# The coordinates that the paper's body lacks: some keep their first value, and the others are set to zero.
_LOCKED = [
    i for name, i in COORDINATE.items() if any(word in name for word in ("waist", "chest", "neck", "hip_int", "ankle"))
]
_RELAXED = [index for name, index in COORDINATE.items() if any(word in name for word in ("clavicle", "wrist"))]


class TwoViewSearch:
    """One person's search, in the two views that are nearest to a right angle.

    The trunk stays upright, and the joints that the paper's body lacks are drawn to where they were in the T-pose.

    Attributes:
        arbiter: Which view is the facade; None until two suitable views have seen the person.
    """

    def __init__(self, silhouettes: Silhouettes) -> None:
        self._silhouettes = silhouettes
        self._first: PosedBody | None = None
        self._searched_at = -math.inf
        self.arbiter: Arbiter | None = None

    def _views(self, posed_body: PosedBody, frames: Sequence[Frame]) -> list[Frame]:
        """The facade and the flank, or nothing."""
        named = {frame.camera.name: frame for frame in frames}
        if not (self.arbiter and {self.arbiter.facade, self.arbiter.flank} <= named.keys()):
            cameras = [frame.camera for frame in frames]
            hips = posed_body.pose[:3]
            up = posed_body.links[0, :, 2]
            if not (pairs := right_angled(cameras, hips, up)):
                return []
            pair = max(pairs, key=lambda pair: abs(level_ray(cameras[pair[0]], hips, up) @ posed_body.links[0, :, 0]))
            self.arbiter = Arbiter(*(cameras[index].name for index in pair))
        arbiter = self.arbiter
        facade, flank = (self._silhouettes.of(named[name]) for name in (arbiter.facade, arbiter.flank))
        arbiter.judge(upper_width(facade, posed_body), upper_width(flank, posed_body), posed_body.shape)
        return [named[arbiter.facade], named[arbiter.flank]]

    def run(self, predicted: Belief, frames: Sequence[Frame], others: Sequence[Belief]) -> SearchResult | None:
        """The pose near the prediction whose silhouettes are most like the two views'."""
        first = self._first = self._first or predicted.posed_body
        up = first.links[0, :, 2]
        upright = np.zeros(POSE_SIZE)
        upright[3:6] = np.cross(predicted.posed_body.links[0, :, 2], up)
        pose = advance(predicted.posed_body.pose, upright)
        sigmas = np.full(POSE_SIZE, np.inf)
        posed_body = PosedBody(pose, predicted.posed_body.shape)
        if not (views := self._views(posed_body, frames)):
            return None
        if predicted.time - self._searched_at >= _PARAMS.min_interval_s:
            self._searched_at = predicted.time
            pose = self._searched(posed_body, views, others, lowest_ankle(first, up)).pose.copy()
            sigmas[:3] = _PARAMS.position_sigma_m
            sigmas[3:] = _PARAMS.angle_sigma
        pose[_LOCKED] = first.pose[_LOCKED]
        pose[_RELAXED] = 0.0
        sigmas[_LOCKED + _RELAXED] = _PARAMS.unsearched_sigma
        return SearchResult(pose, sigmas)

    def _searched(self, start: PosedBody, views: Sequence[Frame], others: Sequence[Belief], floor: float) -> PosedBody:
        bodies = [other.posed_body for other in others]
        facade, flank = (Overlap(self._silhouettes.of(view), start, bodies, _PARAMS.margin_m) for view in views)
        fit = TwoViewFit(start, facade, flank)
        fit.trunk()
        for limb in LIMBS:
            (fit.arm if limb.name.endswith("arm") else fit.leg)(limb)
        fit.tell_legs_apart(floor)
        return fit.posed_body
