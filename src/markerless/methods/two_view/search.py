"""The search of Huang and Chung, "A Real-Time Model-Based Human Motion Tracking and Analysis", in two views."""

from collections.abc import Sequence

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

_MARGIN_M = 0.35
_SIGMA_M, _SIGMA = 0.005, 0.02
_LOCKED = [
    i for name, i in COORDINATE.items() if any(word in name for word in ("waist", "chest", "neck", "hip_int", "ankle"))
]
_RELAXED = [index for name, index in COORDINATE.items() if any(word in name for word in ("clavicle", "wrist"))]


class TwoViewSearch:
    """One person's search, in the two views that are nearest to a right angle.

    The trunk stays upright, and the joints that the paper's body lacks stay as they were in the T-pose.

    Attributes:
        arbiter: Which view is the facade; None until two suitable views have seen the person.
    """

    def __init__(self, silhouettes: Silhouettes) -> None:
        self._silhouettes = silhouettes
        self._first: PosedBody | None = None
        self.arbiter: Arbiter | None = None

    def _views(self, posed_body: PosedBody, frames: Sequence[Frame]) -> list[Frame]:
        """The facade and the flank, or nothing."""
        named = {frame.camera.name: frame for frame in frames}
        if not (self.arbiter and {self.arbiter.facade, self.arbiter.flank} <= named.keys()):
            cameras, hips, up = [frame.camera for frame in frames], posed_body.pose[:3], posed_body.links[0, :, 2]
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
        up, upright = first.links[0, :, 2], np.zeros(POSE_SIZE)
        upright[3:6] = np.cross(predicted.posed_body.links[0, :, 2], up)
        pose, sigmas = advance(predicted.posed_body.pose, upright), np.full(POSE_SIZE, _SIGMA)
        pose[_LOCKED], pose[_RELAXED], sigmas[:3] = first.pose[_LOCKED], 0.0, _SIGMA_M
        posed_body, strangers = PosedBody(pose, predicted.posed_body.shape), [other.posed_body for other in others]
        if not (views := self._views(posed_body, frames)):
            return None
        fit = TwoViewFit(
            posed_body, *(Overlap(self._silhouettes.of(view), posed_body, strangers, _MARGIN_M) for view in views)
        )
        fit.trunk()
        for limb in LIMBS:
            (fit.arm if limb.name.endswith("arm") else fit.leg)(limb)
        fit.tell_legs_apart(lowest_ankle(first, up))
        return SearchResult(fit.posed_body.pose, sigmas)
