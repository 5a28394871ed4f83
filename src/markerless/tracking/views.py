"""Where the step gets whatever needs pixels. The cameras may be in this process, or on other machines."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from markerless.body.limbs import LIMBS
from markerless.estimation.belief import Belief
from markerless.estimation.estimator import Estimator
from markerless.networks.keypoints import LEAST_PRESENCE, UNSURE_PRESENCE, WIDER, Keypoints
from markerless.networks.pool import InferencePool
from markerless.tracking.association import MARKS
from markerless.tracking.color_model import ColorModel
from markerless.tracking.cropping import crop_of, without_others
from markerless.tracking.cues.protocols import ImageCue
from markerless.tracking.model_view import ModelView, draw_views
from markerless.tracking.recovery.limb_score import LimbScore
from markerless.vision.frames import Exposure, FrameSet

REVIEW_VIEWS = 4
"""The most cameras in which a review looks at a person: enough for three to outvote one."""

_NARROWING = 0.02  # of a crop's side, for each sure answer; by trial

MakeImageCues = Callable[[ColorModel], Sequence[ImageCue]]
"""Makes the method's image cues for one person in one camera."""


@dataclass(frozen=True)
class MaskSchedule:
    """When the network is also asked for a silhouette, which teaches the colors and takes two thirds longer."""

    first_s: float = 0.3  # once the first fit has converged
    every_s: float = 3.0  # by trial, on the rendered scenes


MASKS = MaskSchedule()


class Reply(NamedTuple):
    """The network's answer for a crop, and the view to judge it by; None if the person has left that camera."""

    keypoints: Keypoints
    view: ModelView | None


def replies(answers: Iterable[Keypoints], views: Sequence[ModelView]) -> list[Reply]:
    """Each answer with the view of its camera."""
    by_camera = {view.camera.name: view for view in views}
    return [Reply(answer, by_camera.get(answer.frame.camera.name)) for answer in answers]


class PersonViews(Protocol):
    """All that the cameras can tell of one person.

    Attributes:
        requested_at: By camera, when the network was last asked about them.
    """

    requested_at: dict[str, float]

    @property
    def color_model(self) -> ColorModel:
        """Their colors, and those about them."""

    def colors_are_known(self, views: Sequence[ModelView]) -> bool:
        """Whether a newcomer's colors can be compared with those of people who left."""

    def cues_in(self, view: ModelView) -> Sequence[ImageCue]:
        """The image cues of a view's camera."""

    def request(self, view: ModelView) -> None:
        """Ask for the keypoints in a view."""

    def collect_earlier(self, views: Sequence[ModelView]) -> list[Reply]:
        """Wait for what was asked in the last frame set, whose views are given."""

    def collect_present(self, views: Sequence[ModelView], *, wait: bool) -> list[Reply]:
        """End this frame set's requests. Give the replies that are there; with `wait`, all of them."""

    def review(
        self, views: Sequence[ModelView], rank: Callable[[Sequence[ModelView]], list[ModelView]], *, due: bool
    ) -> list[Keypoints] | None:
        """The keypoints in the best few views at once, if that is `due`; None if it is not, or is still under way."""

    def limb_score(
        self,
        limb: int,
        views: Sequence[ModelView],
        belief: Belief,
        others: Sequence[Belief],
        keypoints: Mapping[str, Keypoints],
    ) -> LimbScore | None:
        """How well the images bear out one of `LIMBS` in any place; None if that cannot be told yet."""

    def reinitialized(self, coordinates: slice) -> None:
        """Note that some of the pose was started again, so that what was measured of it is void."""


class ViewSource(Protocol):
    """The cameras of a tracker."""

    def exposures(self, frames: FrameSet) -> Sequence[Exposure]:
        """The cameras that take part in a frame set, whose local frames are given."""

    def open(self, estimator: Estimator, make_cues: MakeImageCues, pool: InferencePool | None) -> PersonViews:
        """The views of somebody who was just found."""


class LocalSource:
    """The `ViewSource` whose images are all in this process."""

    def exposures(self, frames: FrameSet) -> Sequence[Exposure]:
        """The frames themselves."""
        return frames.frames

    def open(self, estimator: Estimator, make_cues: MakeImageCues, pool: InferencePool | None) -> PersonViews:
        """The views of somebody who was just found."""
        return LocalViews(estimator.belief.time, ColorModel(), make_cues, pool)


class LocalViews:
    """The `PersonViews` of images in this process. The protocol describes its methods."""

    def __init__(
        self, born: float, color_model: ColorModel, make_cues: MakeImageCues, pool: InferencePool | None
    ) -> None:
        self.color_model = color_model
        self.requested_at: dict[str, float] = {}
        self._born = born
        self._make_cues = make_cues
        self._pool = pool
        self._cues: dict[str, Sequence[ImageCue]] = {}
        self._masked_at: dict[str, float] = {}
        self._zooms: dict[str, float] = {}
        self._breadths: dict[str, float] = {}
        self._earlier: list[Future[Keypoints]] = []
        self._present: list[Future[Keypoints]] = []

    def colors_are_known(self, views: Sequence[ModelView]) -> bool:
        """They are from the first fit on."""
        return True

    def cues_in(self, view: ModelView) -> Sequence[ImageCue]:
        """They are made when a camera first sees the person."""
        if view.camera.name not in self._cues:
            self._cues[view.camera.name] = self._make_cues(self.color_model)
        return self._cues[view.camera.name]

    def request(self, view: ModelView) -> None:
        """Start the network on a crop, now and then with its silhouette."""
        name = view.camera.name
        self.requested_at[name] = view.time
        if self._pool and (crop := crop_of(view)):
            masked_at = self._masked_at.get(name, self._born - MASKS.every_s + MASKS.first_s)
            if mask := view.time - masked_at > MASKS.every_s:
                self._masked_at[name] = view.time
            crop = crop.widened(self._zooms.get(name, 1.0))
            # A limb that the body has lost lies where the network last pointed, or farther out.
            breadth = max(crop.breadth_of(view.landmarks[MARKS, :2]), self._breadths.get(name, 1.0))
            self._present.append(self._pool.locate(without_others(view), replace(crop, breadth=breadth), mask=mask))

    def collect_earlier(self, views: Sequence[ModelView]) -> list[Reply]:
        """The network has had a frame set's time for these."""
        earlier, self._earlier = self._earlier, []
        return replies(self._results(earlier), views)

    def collect_present(self, views: Sequence[ModelView], *, wait: bool) -> list[Reply]:
        """Without `wait` it gives none, so that results do not depend on the threads."""
        self._earlier, self._present = self._present, []
        return self.collect_earlier(views) if wait else []

    def review(
        self, views: Sequence[ModelView], rank: Callable[[Sequence[ModelView]], list[ModelView]], *, due: bool
    ) -> list[Keypoints] | None:
        """This frame set's requests count toward it."""
        if not due:
            return None
        unasked = [view for view in views if self.requested_at.get(view.camera.name) != view.time]
        for view in rank(unasked)[: max(REVIEW_VIEWS - len(views) + len(unasked), 0)]:
            self.request(view)
        asked, self._present = self._present, []
        return self._results(asked)

    def _results(self, asked: Sequence[Future[Keypoints]]) -> list[Keypoints]:
        """Wait for answers. A camera's crops widen at once when the network is unsure, and narrow again slowly."""
        answers = [answer.result() for answer in asked]
        for answer in answers:
            name = answer.frame.camera.name
            narrower = max(self._zooms.get(name, 1.0) - _NARROWING, 1.0)
            self._zooms[name] = WIDER if answer.presence < UNSURE_PRESENCE else narrower
            found = answer.presence >= LEAST_PRESENCE
            self._breadths[name] = answer.crop.breadth_of(answer.pixels[answer.given]) if found else 1.0
        return answers

    def limb_score(
        self,
        limb: int,
        views: Sequence[ModelView],
        belief: Belief,
        others: Sequence[Belief],
        keypoints: Mapping[str, Keypoints],
    ) -> LimbScore | None:
        """By the cameras in which the colors are known."""
        frames = [view.exposure for view in views if self.color_model.knows(view)]
        without_limb = draw_views(frames, belief, others, without=LIMBS[limb].parts)
        return LimbScore(LIMBS[limb], without_limb, self.color_model, keypoints, belief.posed_body.joints)

    def reinitialized(self, coordinates: slice) -> None:
        """Local cues measure anew in each fit, so nothing is void."""
