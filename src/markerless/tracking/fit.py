"""One person in one frame set: cues and steps of the filter in turn, from a prediction to a belief."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body import sites
from markerless.body.limbs import JOINT
from markerless.estimation.belief import POSE, Belief
from markerless.estimation.evidence import Evidence
from markerless.estimation.filter import Update
from markerless.estimation.measurements import ImagePoints
from markerless.tracking.cues.protocols import Cue, Observation, Query, Stage
from markerless.tracking.cues.trust import CueTrust
from markerless.tracking.model_view import ModelView, draw_views
from markerless.tracking.recovery.triangulated import limbs_at_keypoints
from markerless.tracking.view_choice import choose_views


@dataclass(frozen=True)
class _Parameters:
    """The schedule from coarse to fine. Chosen by trial on the rendered scenes."""

    motion_views: int = 2  # more views of the motion cost much and add little, so they take turns
    widest_sigma_m: float = 0.06
    # How far local cues search, as a share of the prediction's sigma.
    coarse_search: float = 0.9
    fine_search: float = 0.3
    # The argument `gate` of `Update.step`; it is one in the first step.
    motion_gate: float = 0.15
    coarse_gate: float = 0.3
    fine_gate: float = 0.05
    start_over_views: int = 2  # with keypoints of this very frame set in so many views, they go first
    limb_off_m: float = 0.06  # from the triangulated one, for a limb to start there
    converged_m: float = 0.012  # a last step that moves a joint farther is followed by one more


_P = _Parameters()


def _far_joint(part: str) -> int:
    """The joint whose sigma stands for a part's."""
    trunk = {"pelvis": "left_hip", "abdomen": "left_hip", "chest": "left_shoulder", "neck": "nose", "head": "nose"}
    ends = {"upper_arm": "elbow", "forearm": "wrist", "hand": "wrist", "thigh": "knee", "shank": "ankle", "foot": "toe"}
    side, _, kind = part.partition("_")
    return JOINT[trunk.get(part) or f"{side}_{ends[kind]}"]


_PART_JOINTS = np.array([_far_joint(part.name) for part in sites.PARTS])


class Fit:
    """An update in two halves, `begin` and `finish`, so that the first can run while the network does.

    Args:
        predicted: The prediction.
        prior_s: The seconds for which the pose prior counts.
        views: The prediction in each camera that sees it.
        others: The other people, who may hide this one.
        cues: The sources of evidence.
        views_per_part: The most cameras that measure one part.
        trust: How far the points that cues find on the surface are believed; fully, without it.

    Attributes:
        views: The body in each camera, as last drawn.
        parts: By camera, flags of the parts that it measures.
        motion: The evidence of the stage `MOTION`.
        final: All other evidence, as of the last step.
    """

    def __init__(
        self,
        predicted: Belief,
        prior_s: float,
        views: list[ModelView],
        others: Sequence[Belief],
        cues: Sequence[Cue],
        views_per_part: int,
        trust: CueTrust | None = None,
    ) -> None:
        self._predicted = predicted
        self._others = others
        self._cues = cues
        self._trust = trust or CueTrust()
        self._prior_s = prior_s
        self._update = Update(predicted, prior_s)
        self._sigmas = np.minimum(predicted.joint_sigmas[_PART_JOINTS] / 3**0.5, _P.widest_sigma_m)
        self._kept: list[Evidence] = []
        self.views = views
        chosen = choose_views(views, predicted, views_per_part)
        self.parts = {view.camera.name: parts for view, parts in zip(views, chosen, strict=True)}
        self.motion: list[Evidence] = []
        self.final: list[Evidence] = []

    @property
    def belief(self) -> Belief:
        """The best state so far."""
        return self._update.belief

    def _measure(
        self, stage: Stage, views: Sequence[ModelView], search: float = 1.0, observations: Sequence[Observation] = ()
    ) -> list[Evidence]:
        query = Query(
            self._predicted, self.belief, views, self.parts, search * self._sigmas, observations, self._trust.astray_m
        )
        return [found for cue in self._cues if cue.stage is stage for found in cue.measure(query)]

    def _weighed(self, evidence: Sequence[Evidence]) -> list[Evidence]:
        return [self._trust.weighed(each) if isinstance(each, ImagePoints) else each for each in evidence]

    def _local(self, search: float) -> list[Evidence]:
        return self._weighed(self._measure(Stage.LOCAL, self.views, search))

    def _draw(self) -> None:
        self.views = draw_views([view.exposure for view in self.views], self.belief, self._others)

    def _step_by_motion(self) -> None:
        motion = self._weighed(self.motion)
        self._update.step([*motion, *self._kept], 1.0)
        self._update.freeze(motion, _P.motion_gate)

    def begin(self, observations: Sequence[Observation], turn: int = 0) -> None:
        """Step by the image motion and any keypoints, and then `refine`. `turn` counts frame sets."""
        first = turn * _P.motion_views % max(len(self.views), 1)
        self.motion = self._measure(Stage.MOTION, [*self.views[first:], *self.views[:first]][: _P.motion_views])
        self._kept = self._measure(Stage.KEYPOINTS, self.views, observations=observations)
        self._start_over(observations)
        if self.motion or self._kept:
            self._step_by_motion()
        self._kept += self._measure(Stage.ONCE, self.views)
        self.refine()

    def refine(self) -> None:
        """Step by a wide search of the local cues, and draw the result."""
        self._update.step([*self._kept, *self._local(_P.coarse_search)], _P.coarse_gate)
        self._draw()

    def _start_over(self, observations: Sequence[Observation]) -> bool:
        """If several views have keypoints of this very frame set, begin the update anew where they put the limbs."""
        present = [each for each in observations if each.view in self.views]
        if len(present) < _P.start_over_views:
            return False
        mean = self.belief.mean.copy()
        mean[POSE] = limbs_at_keypoints(self.belief.posed_body, [each.keypoints for each in present], _P.limb_off_m)
        self._update = Update(self._predicted, self._prior_s)
        self._update.belief = Belief(self._predicted.time, mean, self._predicted.covariance)
        return True

    def finish(self, observations: Sequence[Observation] = ()) -> Belief:
        """Step by any further keypoints and a close search of the local cues, and give the corrected belief."""
        self._kept += self._measure(Stage.KEYPOINTS, self.views, observations=observations)
        if self._start_over(observations):
            # The step was long, so the local cues may have settled on any edge near a poor prediction.
            self._step_by_motion()
            self._update.step(self._kept, _P.coarse_gate)
            self._draw()
        self.final = [*self._kept, *self._local(_P.fine_search)]
        if self._update.step(self.final, _P.fine_gate) > _P.converged_m:
            self._update.step(self.final)
        return self._update.finish()
