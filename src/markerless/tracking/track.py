"""All that is kept about one person between frame sets."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import Future
from functools import partial

import numpy as np

from markerless.body.skeleton import POSE_SIZE
from markerless.runtime import Array
from markerless.tracking import filter as kalman
from markerless.tracking.belief import Belief
from markerless.tracking.cues import depth
from markerless.tracking.cues import keypoints as keypoint_cue
from markerless.tracking.cues.ground import Floor, Footing
from markerless.tracking.doubt import Doubt, confirms
from markerless.tracking.estimate import Body, Uncertainty
from markerless.tracking.fit import Fit
from markerless.tracking.measurements import Evidence
from markerless.tracking.method import Kit
from markerless.tracking.palette import Palette
from markerless.tracking.protocols import Cue, Search
from markerless.tracking.runner import Runner
from markerless.tracking.sight import Sight
from markerless.tracking.usage import Usage
from markerless.vision.keypoints import Keypoints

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
        unrest: For each coordinate of the pose, the factor on its agility in the next step.
        fit: The last correction.
        sights: The last fit in each view, which the cues have yet to learn from.
        pending: What the network was asked about those views, and has yet to be heard on.
        cues: For each camera, the image cues by name.
        search: The method's search, if it has one.
        footing: The floor that they stand on.
        keypoints: For each camera, the latest that were accepted.
        looked_at: For each camera, when the network last ran on this person.
        confirmed_at: When it, or else the method's start, last found them.
    """

    def __init__(self, belief: Belief, kit: Kit, floor: Floor, *, build_is_known: bool, settled: bool = False) -> None:
        self.id = -1
        self.belief = self.predicted = belief
        self.forgotten: list[slice] = []
        self.born = self.confirmed_at = belief.time
        self.unrest = np.ones(POSE_SIZE)
        self.build_is_known, self._settled = build_is_known, build_is_known or settled
        self.doubt, self.palette = Doubt(), self._new_palette()
        self.keypoints: dict[str, Keypoints] = {}
        self.looked_at: dict[str, float] = {}
        self.cues: dict[str, dict[str, Cue]] = defaultdict(partial(kit.cues, self.palette))
        self.search: Search | None = None
        self.footing = Footing(floor)
        self._viewed_at: dict[str, float] = {}
        self.fit: Fit | None = None
        self.sights: list[Sight] = []
        self.pending: list[Future[Keypoints]] = []
        self._asked: list[Future[Keypoints]] = []
        self._masked_at: dict[str, float] = {}

    def _new_palette(self) -> Palette:
        return Palette()

    def predict(self, time: float) -> None:
        """Move on to a later time. The build may still change at first, and is then held."""
        drift = 0.0 if self._settled or self.alone else _DRIFT * float(np.exp((self.born - time) / _SETTLING_S))
        self.belief = self.predicted = kalman.predict(self.belief, time, self.unrest, drift)
        self.forgotten = []

    def correct(self, fit: Fit, keypoints: Sequence[Evidence], elapsed: float) -> None:
        """Finish a fit, and take its belief. A motion that surprised the filter is expected to stay restless."""
        self.fit, belief = fit, fit.finish(keypoints)
        self.unrest = kalman.unrest_after(self.unrest, self.predicted, belief, elapsed)
        self.unrest = np.minimum(self.unrest, _UNREST_ALONE) if self.alone else self.unrest
        self.belief = belief
        self.footing.follow(belief.figure, belief.joint_velocities, elapsed)

    def view(self, sights: Sequence[Sight]) -> None:
        """Note which cameras have the person in view."""
        self._viewed_at |= {sight.frame.camera.name: self.belief.time for sight in sights}

    @property
    def alone(self) -> bool:
        """Whether just one camera has lately had the person in view."""
        return sum(self.belief.time - time < _UNSEEN_AFTER_S for time in self._viewed_at.values()) == 1

    def measure(self, keypoints: Keypoints, sight: Sight, views: int = 1) -> list[Evidence]:
        """Keypoints as evidence. Their depths count only where no second view gives better ones."""
        found: list[Evidence] = [keypoint_cue.measure(keypoints, sight, self.belief.joint_sigmas, views, self.alone)]
        return [*found, depth.measure(keypoints, sight, self.footing.floor.up)] if self.alone else found

    def reopen(self, pose: Array, coordinates: slice) -> None:
        """Take some coordinates of the prediction from another pose, and forget what was known of them."""
        self.belief = self.predicted = kalman.reopened(self.belief, pose, coordinates)
        self.forgotten.append(coordinates)

    def ask(self, runner: Runner, sight: Sight) -> None:
        """Start the network on a view. It also gives its silhouette now and then, to teach the colors."""
        name, time = sight.frame.camera.name, sight.frame.time
        self.looked_at[name] = time
        if crop := keypoint_cue.crop_of(sight):
            mask = time - self._masked_at.get(name, self.born - _MASK_EVERY_S + 0.3) > _MASK_EVERY_S
            if mask:
                self._masked_at[name] = time
            self._asked.append(runner.locate(keypoint_cue.alone(sight), crop, mask=mask))

    def questions(self) -> list[Future[Keypoints]]:
        """Hand over what was asked since the last call."""
        asked, self._asked = self._asked, []
        return asked

    def accept(self, answers: Iterable[Keypoints], sights: Sequence[Sight]) -> list[Evidence]:
        """As measurements, those of the network's answers that are about this person."""
        by_camera, accepted = {sight.frame.camera.name: sight for sight in sights}, []
        for answer in answers:
            if sight := by_camera.get(answer.frame.camera.name):
                keypoints, swapped = keypoint_cue.sided(answer, sight)
                if confirms(keypoints, sight):
                    if self.alone:
                        depths = depth.limb_misses(keypoints, sight, self.footing.floor.up)
                        self.doubt.hear(keypoints, sight, swapped=depth.turned(answer, sight.figure), depths=depths)
                        self.doubt.vote_on_sides(swapped=swapped)
                    else:
                        self.doubt.hear(keypoints, sight, swapped=swapped)
                    self.confirmed_at = self.belief.time
                    self.keypoints[answer.frame.camera.name] = keypoints
                    self.palette.learn(sight, keypoints)
                    accepted += self.measure(keypoints, sight, len(sights))
                    continue
            self.doubt.miss()
        return accepted

    def hear(self) -> list[Evidence]:
        """Wait for the pending answers, and accept them."""
        pending, self.pending = self.pending, []
        return self.accept((answer.result() for answer in pending), self.sights)

    def remember(self) -> None:
        """Let the cues and the palette see the last fit."""
        for sight in self.sights:
            self.palette.learn(sight, None)
            for cue in self.cues[sight.frame.camera.name].values():
                cue.remember(sight)

    @property
    def seen(self) -> bool:
        """Whether the person was lately confirmed."""
        return self.belief.time - self.confirmed_at <= _UNSEEN_AFTER_S

    def doubts(self) -> tuple[Array, Array | None]:
        """What the filter does not know that it does not know, as `Uncertainty.of` takes it."""
        if not (self.alone and self.sights):
            return self.doubt.joints, None
        return depth.doubts(self.sights[0], self.doubt.joints, on_floor=self.footing.floor.sure)

    def report(self) -> Body:
        """The person as users get them."""
        return Body(self.id, self.belief.time, self.seen, self.belief.mean, Uncertainty.of(self.belief, *self.doubts()))

    def usage(self) -> list[Usage]:
        """What each camera gave to the last correction."""
        return self.fit.usage(self.looked_at) if self.fit else []
