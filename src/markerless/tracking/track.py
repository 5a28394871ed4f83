"""All that is kept about one person between frame sets."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from markerless.estimation.belief import Belief
from markerless.estimation.estimate import Body, Status, body_of
from markerless.estimation.estimator import Estimator
from markerless.networks.lifter import Lifter
from markerless.runtime import Array
from markerless.tracking.color_model import ColorModel
from markerless.tracking.cues.protocols import Cue
from markerless.tracking.fit import Fit
from markerless.tracking.life import Life
from markerless.tracking.model_view import ModelView, visible_joints
from markerless.tracking.monocular.ground import GroundContact
from markerless.tracking.recovery.health import TrackHealth
from markerless.tracking.search import Search
from markerless.tracking.usage import Usage, usage_of
from markerless.tracking.views import PersonViews

if TYPE_CHECKING:
    from markerless.tracking.modes import Mode


@dataclass(eq=False)
class Track:
    """One person.

    Attributes:
        estimator: Their filter.
        life: Their id, and when they were found and last confirmed.
        cameras: What the cameras can tell of them.
        cues: The method's cues, other than keypoints and image cues.
        ground_contact: The floor that they stand on.
        mode: How they are tracked at present: from one view or from several.
        health: How the network has lately contradicted them.
        search: The method's search, if it has one.
        fit: The last update.
        views: The result of that in each camera that sees it.
        probes: By camera, the view in which a blocked one was last tried again.
        lifter: The learned prior, with their last keypoints.
    """

    estimator: Estimator
    life: Life
    cameras: PersonViews
    cues: Sequence[Cue]
    ground_contact: GroundContact
    mode: "Mode"
    health: TrackHealth
    search: Search | None = None
    fit: Fit | None = None
    views: Sequence[ModelView] = ()
    probes: dict[str, ModelView] = field(default_factory=dict)
    lifter: Lifter = field(default_factory=Lifter)

    @property
    def id(self) -> int:
        """Negative until they have one."""
        return self.life.id

    @property
    def belief(self) -> Belief:
        """The prediction during an update, and the correction after it."""
        return self.estimator.belief

    @property
    def color_model(self) -> ColorModel:
        """Their colors."""
        return self.cameras.color_model

    def reinitialize(self, pose: Array, coordinates: slice) -> None:
        """Take some coordinates of the prediction from another pose, and forget what was known of them."""
        self.estimator.reinitialize(pose, coordinates)
        self.cameras.reinitialized(coordinates)

    def status(self) -> Status:
        """What is reported beside the belief."""
        seen = self.life.seen(self.belief.time)
        visible = visible_joints(self.views if seen else (), self.health.keypoints)
        return Status(self.id, seen, self.life.confidence, visible, self.mode.model_error(self))

    def report(self) -> Body:
        """The person as users get them."""
        return body_of(self.belief, self.status())

    def usage(self) -> list[Usage]:
        """What each camera gave to the last update."""
        return usage_of(self.fit, self.cameras.requested_at) if self.fit else []
