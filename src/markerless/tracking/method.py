"""A method: how people are first found, and which cues follow them. Each is a file in config/methods."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from markerless.body.subject import Subject
from markerless.errors import SettingsError
from markerless.methods.appearance.marks import Marked
from markerless.methods.appearance.search import PatchSearch
from markerless.networks.pool import InferencePool
from markerless.runtime import Array
from markerless.tracking.color_model import ColorModel
from markerless.tracking.cues.contours import Contours
from markerless.tracking.cues.flow import Flow
from markerless.tracking.detection.initializer import KeypointInitializer
from markerless.tracking.detection.newcomer import Initializer, ShapePriors
from markerless.tracking.model_view import ModelView
from markerless.tracking.protocols import Cue, Search
from markerless.tracking.settings import Settings, unknown

if TYPE_CHECKING:
    from markerless.methods.foreground.kit import ForegroundComponents
    from markerless.methods.walker.walk import Walk, Walker


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a user gave beside the images.

    Attributes:
        cameras: The names of the cameras.
        subject: A person's build.
        backgrounds: The empty scene in RGB, for those cameras that have one.
        marks: Joints' pixels by name, in marked frames.
        walk: The first walk, if the recording could be read ahead.
    """

    cameras: Sequence[str] = ()
    subject: Subject | None = None
    backgrounds: Mapping[str, Array] = field(default_factory=dict)
    marks: Mapping[int, Mapping[str, Array]] = field(default_factory=dict)
    walk: "Walk | None" = None


IMAGE_CUES: dict[str, Callable[["ComponentFactory", ColorModel], Cue]] = {
    "contours": lambda _, color_model: Contours(color_model),
    "flow": lambda _, color_model: Flow(color_model),
    "silhouette": lambda kit, _: kit.foreground.boundary(),
    "edges": lambda kit, _: kit.foreground.inner_edges(),
}
_STARTS: dict[str, Callable[["ComponentFactory"], Initializer]] = {
    "keypoints": lambda kit: KeypointInitializer(
        kit.network, kit.settings.search_interval, kit.builds, len(kit.given.cameras)
    ),
    "hull": lambda kit: kit.foreground.start("hull"),
    "axis": lambda kit: kit.foreground.start("axis"),
    "t-pose": lambda kit: kit.foreground.start("t-pose"),
    "marks": lambda kit: Marked(kit.given.marks, kit.builds),
    "walk": lambda kit: kit.walker,
}
_SEARCHES: dict[str, Callable[["ComponentFactory", Sequence[ModelView]], Search | None]] = {
    "best-first": lambda kit, _: kit.foreground.best_first(),
    "tritree": lambda kit, _: kit.foreground.tritree(),
    "patches": lambda _, model_views: PatchSearch(model_views),
    "phase": lambda kit, model_views: kit.walker.search(model_views),
}


@dataclass(frozen=True)
class Method:
    """The engine's choices."""

    start: str
    cues: tuple[str, ...]
    search: str = ""

    def __post_init__(self) -> None:
        if self.start not in _STARTS:
            raise unknown("start", self.start, _STARTS)
        if self.search and self.search not in _SEARCHES:
            raise unknown("search", self.search, _SEARCHES)
        for cue in self.cues:
            if cue not in (choices := ("keypoints", *IMAGE_CUES)):
                raise unknown("cue", cue, choices)
        if self.start == "keypoints" and not self.uses_network:
            raise SettingsError("people who are found by keypoints are kept by them; add 'keypoints' to the cues")

    @property
    def uses_network(self) -> bool:
        """Whether it needs the weights."""
        return "keypoints" in self.cues

    @property
    def takes_one_camera(self) -> bool:
        """Whether it can use no second one."""
        return self.start in ("marks", "walk")

    @property
    def uses_foreground(self) -> bool:
        """Whether it needs still cameras, and their empty scene."""
        return self.start in ("hull", "axis", "t-pose") or not {"silhouette", "edges"}.isdisjoint(self.cues)


class ComponentFactory:
    """A method's parts, and what they share. The engine makes a new one whenever it starts afresh."""

    def __init__(
        self, method: Method, settings: Settings, given: Inputs, pool: InferencePool | None, builds: ShapePriors
    ) -> None:
        self.method: Method = method
        self.settings: Settings = settings
        self.given: Inputs = given
        self.builds: ShapePriors = builds
        self._pool = pool
        self.start = _STARTS[method.start](self)

    @property
    def network(self) -> InferencePool:
        """The network, for the parts of a method that uses it."""
        if self._pool is None:
            raise SettingsError("this method needs the network, and has none")
        return self._pool

    @cached_property
    def foreground(self) -> "ForegroundComponents":
        """The parts that read the foreground. They are imported only for a method that has one."""
        from markerless.methods.foreground.kit import ForegroundComponents

        return ForegroundComponents(
            self.given.cameras, self.given.backgrounds, self.settings.search_interval, self.builds
        )

    @cached_property
    def walker(self) -> "Walker":
        """The start from a walk, which is slow to import."""
        from markerless.methods.walker.walk import Walker

        return Walker(self.given.walk, self.builds)

    def cues(self, color_model: ColorModel) -> dict[str, Cue]:
        """The image cues for one person in one camera."""
        return {name: IMAGE_CUES[name](self, color_model) for name in self.method.cues if name in IMAGE_CUES}

    def search(self, model_views: Sequence[ModelView]) -> Search | None:
        """The search for one person, given their first fit."""
        return _SEARCHES[self.method.search](self, model_views) if self.method.search else None
