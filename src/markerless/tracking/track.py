"""All that is kept about one person between frame sets."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import Future
from functools import partial

import numpy as np

from markerless.body.skeleton import POSE_SIZE
from markerless.estimation import filter as kalman
from markerless.estimation.belief import Belief
from markerless.estimation.estimate import Body, Uncertainty
from markerless.estimation.measurements import Evidence
from markerless.networks.keypoints import Keypoints
from markerless.networks.pool import InferencePool
from markerless.runtime import Array
from markerless.tracking.color_model import ColorModel
from markerless.tracking.cues import keypoints as keypoint_cue
from markerless.tracking.fit import Fit
from markerless.tracking.method import ComponentFactory
from markerless.tracking.model_view import ModelView
from markerless.tracking.monocular import bone_depth
from markerless.tracking.monocular.ground import Floor, GroundContact
from markerless.tracking.protocols import Cue, Search
from markerless.tracking.recovery.health import TrackHealth, confirms
from markerless.tracking.usage import Usage

_UNSEEN_AFTER_S = 0.3
_DRIFT, _SETTLING_S = 0.05, 4.0
_MASK_EVERY_S = 3.0
_UNREST_ALONE = 0.9  # along the ray nothing would check a restless filter


class Track:
    """One person.

    Attributes:
        belief: The prediction during an update, and the correction after it.
        predicted: The prediction that the last correction started from.
        forgotten: The coordinates of the pose that this prediction took from a fresh look.
        process_noise_scale: For each coordinate of the pose, the factor on its agility in the next step.
        fit: The last correction.
        model_views: The last fit in each view, which the cues have yet to learn from.
        pending: What the network was asked about those views, and has yet to be heard on.
        cues: For each camera, the image cues by name.
        search: The method's search, if it has one.
        ground_contact: The floor that they stand on.
        keypoints: For each camera, the latest that were accepted.
        looked_at: For each camera, when the network last ran on this person.
        confirmed_at: When it, or else the method's start, last found them.
    """

    def __init__(
        self, belief: Belief, kit: ComponentFactory, floor: Floor, *, build_is_known: bool, settled: bool = False
    ) -> None:
        self.id = -1
        self.belief = self.predicted = belief
        self.forgotten: list[slice] = []
        self.born = self.confirmed_at = belief.time
        self.process_noise_scale = np.ones(POSE_SIZE)
        self.build_is_known, self._settled = build_is_known, build_is_known or settled
        self.doubt, self.color_model = TrackHealth(), self._new_palette()
        self.keypoints: dict[str, Keypoints] = {}
        self.looked_at: dict[str, float] = {}
        self.cues: dict[str, dict[str, Cue]] = defaultdict(partial(kit.cues, self.color_model))
        self.search: Search | None = None
        self.ground_contact = GroundContact(floor)
        self._viewed_at: dict[str, float] = {}
        self.fit: Fit | None = None
        self.model_views: list[ModelView] = []
        self.pending: list[Future[Keypoints]] = []
        self._asked: list[Future[Keypoints]] = []
        self._masked_at: dict[str, float] = {}

    def _new_palette(self) -> ColorModel:
        return ColorModel()

    def predict(self, time: float) -> None:
        """Move on to a later time. The build may still change at first, and is then held."""
        drift = 0.0 if self._settled or self.alone else _DRIFT * float(np.exp((self.born - time) / _SETTLING_S))
        self.belief = self.predicted = kalman.predict(self.belief, time, self.process_noise_scale, drift)
        self.forgotten = []

    def correct(self, fit: Fit, keypoints: Sequence[Evidence], elapsed: float) -> None:
        """Finish a fit, and take its belief. A motion that surprised the filter is expected to stay restless."""
        self.fit, belief = fit, fit.finish(keypoints)
        self.process_noise_scale = kalman.adapt_process_noise(self.process_noise_scale, self.predicted, belief, elapsed)
        self.process_noise_scale = (
            np.minimum(self.process_noise_scale, _UNREST_ALONE) if self.alone else self.process_noise_scale
        )
        self.belief = belief
        self.ground_contact.follow(belief.posed_body, belief.joint_velocities, elapsed)

    def view(self, model_views: Sequence[ModelView]) -> None:
        """Note which cameras have the person in view."""
        self._viewed_at |= {model_view.frame.camera.name: self.belief.time for model_view in model_views}

    @property
    def alone(self) -> bool:
        """Whether just one camera has lately had the person in view."""
        return sum(self.belief.time - time < _UNSEEN_AFTER_S for time in self._viewed_at.values()) == 1

    def measure(self, keypoints: Keypoints, model_view: ModelView, views: int = 1) -> list[Evidence]:
        """Keypoints as evidence. Their depths count only where no second view gives better ones."""
        found: list[Evidence] = [
            keypoint_cue.measure(keypoints, model_view, self.belief.joint_sigmas, views, self.alone)
        ]
        return (
            [*found, bone_depth.measure(keypoints, model_view, self.ground_contact.floor.up)] if self.alone else found
        )

    def reopen(self, pose: Array, coordinates: slice) -> None:
        """Take some coordinates of the prediction from another pose, and forget what was known of them."""
        self.belief = self.predicted = kalman.reopened(self.belief, pose, coordinates)
        self.forgotten.append(coordinates)

    def ask(self, pool: InferencePool, model_view: ModelView) -> None:
        """Start the network on a view. It also gives its silhouette now and then, to teach the colors."""
        name, time = model_view.frame.camera.name, model_view.frame.time
        self.looked_at[name] = time
        if crop := keypoint_cue.crop_of(model_view):
            mask = time - self._masked_at.get(name, self.born - _MASK_EVERY_S + 0.3) > _MASK_EVERY_S
            if mask:
                self._masked_at[name] = time
            self._asked.append(pool.locate(keypoint_cue.alone(model_view), crop, mask=mask))

    def questions(self) -> list[Future[Keypoints]]:
        """Hand over what was asked since the last call."""
        asked, self._asked = self._asked, []
        return asked

    def accept(self, answers: Iterable[Keypoints], model_views: Sequence[ModelView]) -> list[Evidence]:
        """As measurements, those of the network's answers that are about this person."""
        by_camera, accepted = {model_view.frame.camera.name: model_view for model_view in model_views}, []
        for answer in answers:
            if model_view := by_camera.get(answer.frame.camera.name):
                keypoints, swapped = keypoint_cue.sided(answer, model_view)
                if confirms(keypoints, model_view):
                    if self.alone:
                        depths = bone_depth.limb_misses(keypoints, model_view, self.ground_contact.floor.up)
                        self.doubt.hear(
                            keypoints,
                            model_view,
                            swapped=bone_depth.turned(answer, model_view.posed_body),
                            depths=depths,
                        )
                        self.doubt.vote_on_sides(swapped=swapped)
                    else:
                        self.doubt.hear(keypoints, model_view, swapped=swapped)
                    self.confirmed_at = self.belief.time
                    self.keypoints[answer.frame.camera.name] = keypoints
                    self.color_model.learn(model_view, keypoints)
                    accepted += self.measure(keypoints, model_view, len(model_views))
                    continue
            self.doubt.miss()
        return accepted

    def hear(self) -> list[Evidence]:
        """Wait for the pending answers, and accept them."""
        pending, self.pending = self.pending, []
        return self.accept((answer.result() for answer in pending), self.model_views)

    def remember(self) -> None:
        """Let the cues and the palette see the last fit."""
        for model_view in self.model_views:
            self.color_model.learn(model_view, None)
            for cue in self.cues[model_view.frame.camera.name].values():
                cue.remember(model_view)

    @property
    def seen(self) -> bool:
        """Whether the person was lately confirmed."""
        return self.belief.time - self.confirmed_at <= _UNSEEN_AFTER_S

    def doubts(self) -> tuple[Array, Array | None]:
        """What the filter does not know that it does not know, as `Uncertainty.of` takes it."""
        if not (self.alone and self.model_views):
            return self.doubt.joints, None
        return bone_depth.doubts(self.model_views[0], self.doubt.joints, on_floor=self.ground_contact.floor.sure)

    def report(self) -> Body:
        """The person as users get them."""
        return Body(self.id, self.belief.time, self.seen, self.belief.mean, Uncertainty.of(self.belief, *self.doubts()))

    def usage(self) -> list[Usage]:
        """What each camera gave to the last correction."""
        return self.fit.usage(self.looked_at) if self.fit else []
