"""The search of Huang and Chung, "A Real-Time Model-Based Human Motion Tracking and Analysis", in two views."""

from collections.abc import Sequence

import numpy as np

from markerless.body.kinematics import Figure, advance
from markerless.body.limbs import LIMBS
from markerless.body.skeleton import COORDINATE, POSE_SIZE
from markerless.tracking.belief import Belief
from markerless.tracking.foreground.facade import Arbiter, level_ray, right_angled, upper_width
from markerless.tracking.foreground.overlap import Overlap
from markerless.tracking.foreground.two_view_fit import TwoViewFit, lowest_ankle
from markerless.tracking.protocols import Found
from markerless.vision.frames import Frame
from markerless.vision.silhouettes import Silhouettes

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
        self._first: Figure | None = None
        self.arbiter: Arbiter | None = None

    def _views(self, figure: Figure, frames: Sequence[Frame]) -> list[Frame]:
        """The facade and the flank, or nothing."""
        named = {frame.camera.name: frame for frame in frames}
        if not (self.arbiter and {self.arbiter.facade, self.arbiter.flank} <= named.keys()):
            cameras, hips, up = [frame.camera for frame in frames], figure.pose[:3], figure.links[0, :, 2]
            if not (pairs := right_angled(cameras, hips, up)):
                return []
            pair = max(pairs, key=lambda pair: abs(level_ray(cameras[pair[0]], hips, up) @ figure.links[0, :, 0]))
            self.arbiter = Arbiter(*(cameras[index].name for index in pair))
        arbiter = self.arbiter
        facade, flank = (self._silhouettes.of(named[name]) for name in (arbiter.facade, arbiter.flank))
        arbiter.judge(upper_width(facade, figure), upper_width(flank, figure), figure.shape)
        return [named[arbiter.facade], named[arbiter.flank]]

    def run(self, predicted: Belief, frames: Sequence[Frame], others: Sequence[Belief]) -> Found | None:
        """The pose near the prediction whose silhouettes are most like the two views'."""
        first = self._first = self._first or predicted.figure
        up, upright = first.links[0, :, 2], np.zeros(POSE_SIZE)
        upright[3:6] = np.cross(predicted.figure.links[0, :, 2], up)
        pose, sigmas = advance(predicted.figure.pose, upright), np.full(POSE_SIZE, _SIGMA)
        pose[_LOCKED], pose[_RELAXED], sigmas[:3] = first.pose[_LOCKED], 0.0, _SIGMA_M
        figure, strangers = Figure(pose, predicted.figure.shape), [other.figure for other in others]
        if not (views := self._views(figure, frames)):
            return None
        fit = TwoViewFit(figure, *(Overlap(self._silhouettes.of(view), figure, strangers, _MARGIN_M) for view in views))
        fit.trunk()
        for limb in LIMBS:
            (fit.arm if limb.name.endswith("arm") else fit.leg)(limb)
        fit.tell_legs_apart(lowest_ankle(first, up))
        return Found(fit.figure.pose, sigmas)
