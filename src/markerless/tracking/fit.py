"""One person in one frame set: cues and filter steps in turn, from a prediction to a belief."""

from collections.abc import Mapping, Sequence

import numpy as np

from markerless.body import sites
from markerless.body.limbs import JOINT
from markerless.estimation.belief import Belief
from markerless.estimation.filter import Update
from markerless.estimation.measurements import Evidence, ImagePoints
from markerless.runtime import Array
from markerless.tracking.model_view import ModelView
from markerless.tracking.monocular.ground import GroundContact
from markerless.tracking.protocols import Cue
from markerless.tracking.usage import Usage, part_names, residual
from markerless.tracking.view_choice import choose_views
from markerless.vision.frames import Frame

_FAR_JOINT = {"pelvis": "left_hip", "abdomen": "left_hip", "chest": "left_shoulder", "neck": "nose", "head": "nose"}
for _side in ("left", "right"):
    _ENDS = {
        "upper_arm": "elbow",
        "forearm": "wrist",
        "hand": "wrist",
        "thigh": "knee",
        "shank": "ankle",
        "foot": "toe",
    }
    _FAR_JOINT |= {f"{_side}_{part}": f"{_side}_{joint}" for part, joint in _ENDS.items()}
_PART_JOINTS = np.array([JOINT[_FAR_JOINT[part.name]] for part in sites.PARTS])
_SETTLED_M = 0.012
_MOTION_VIEWS = 2
_WIDEST_M = 0.06
_HABIT_ALONE = 12.0  # one view leans on the usual angles so many times more
_WIDE, _NARROW = 0.9, 0.3


def look(
    frames: Sequence[Frame], belief: Belief, others: Sequence[Belief], without: Sequence[int] = ()
) -> list[ModelView]:
    """The person in each of the frames that shows some of them."""
    model_views = (
        ModelView(f, belief.posed_body_at(f.time), [other.posed_body_at(f.time) for other in others], without)
        for f in frames
    )
    return [model_view for model_view in model_views if model_view.in_view]


class Fit:
    """A correction in two halves, so that the first can run while the network does.

    Attributes:
        model_views: The figure in each view, as of the last look.
        motion: The image motion that was measured.
        final: What else was seen in the images, as of the last step.
    """

    def __init__(
        self,
        predicted: Belief,
        elapsed: float,
        model_views: list[ModelView],
        others: Sequence[Belief],
        cues: Mapping[str, Mapping[str, Cue]],
        views_per_part: int,
        ground_contact: GroundContact | None = None,
    ) -> None:
        self._footing, self._joint_sigmas = ground_contact, predicted.joint_sigmas
        self.model_views, self._others, self._cues = model_views, others, cues
        self._update = Update(predicted, elapsed * (_HABIT_ALONE if ground_contact else 1.0))
        chosen = choose_views(model_views, predicted, views_per_part)
        self._parts = {
            model_view.frame.camera.name: parts for model_view, parts in zip(model_views, chosen, strict=True)
        }
        self._sigmas = np.minimum(predicted.joint_sigmas[_PART_JOINTS] / 3**0.5, _WIDEST_M)
        self._keypoints: list[Evidence] = []
        self.motion: list[ImagePoints] = []
        self.final: list[ImagePoints] = []

    @property
    def belief(self) -> Belief:
        """The best pose so far."""
        return self._update.belief

    def _measure(self, model_views: Sequence[ModelView], sigmas: Array, *, local: bool) -> list[ImagePoints]:
        found: list[ImagePoints | None] = []
        for model_view in model_views:
            name, posed_body = model_view.frame.camera.name, self._update.belief.posed_body_at(model_view.frame.time)
            cues = (cue for cue in self._cues[name].values() if cue.local == local)
            found += [cue.measure(model_view, posed_body, self._parts[name], sigmas) for cue in cues]
        return [measurements for measurements in found if measurements]

    def _look_again(self) -> None:
        self.model_views = look(
            [model_view.frame for model_view in self.model_views], self._update.belief, self._others
        )

    def begin(self, keypoints: Sequence[Evidence], turn: int = 0) -> None:
        """Follow the motion from the prediction, and refine the result. `turn` counts frame sets."""
        # More views of the motion cost much and add little, so they take turns.
        first = turn * _MOTION_VIEWS % max(len(self.model_views), 1)
        views = [*self.model_views[first:], *self.model_views[:first]][:_MOTION_VIEWS]
        self.motion, self._keypoints = self._measure(views, self._sigmas, local=False), list(keypoints)
        if self.motion or keypoints:
            self._update.step([*self.motion, *self._keypoints], 1.0)
            self._update.hold(self.motion, 0.15)
        if self._footing and self.model_views:
            belief = self._update.belief
            self._keypoints += self._footing.measure(
                self.model_views[0], belief.posed_body, belief.joint_velocities, self._joint_sigmas
            )
        self.refine()

    def refine(self) -> None:
        """Search widely for contours, take a step, and look at the result."""
        contours = self._measure(self.model_views, _WIDE * self._sigmas, local=True)
        self._update.step([*self._keypoints, *contours], 0.3)
        self._look_again()

    def finish(self, keypoints: Sequence[Evidence] = ()) -> Belief:
        """Add any further keypoints, search closely for contours, and settle."""
        found = [*self._keypoints, *keypoints, *self._measure(self.model_views, _NARROW * self._sigmas, local=True)]
        self.final = [each for each in found if isinstance(each, ImagePoints) and not each.since]
        if self._update.step(found, 0.05) > _SETTLED_M:
            self._update.step(found)
        return self._update.finish()

    def usage(self, asked_at: Mapping[str, float]) -> list[Usage]:
        """What each view gave, once it is finished. `asked_at` tells when the network last ran in each."""
        used = []
        for model_view in self.model_views:
            name, time = model_view.frame.camera.name, model_view.frame.time
            found = [each for each in self.final if each.camera.name == name and each.time == time]
            miss = residual(found, self.belief.posed_body_at(time))
            used.append(Usage(name, part_names(self._parts[name]), asked_at.get(name) == time, miss))
        return used
