"""A method: how people are first found, and which cues follow them. Each is a file in config/methods."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from markerless.body.subject import Subject
from markerless.errors import SettingsError
from markerless.runtime import Array
from markerless.tracking.cues.contours import Contours
from markerless.tracking.cues.flow import Flow
from markerless.tracking.palette import Palette
from markerless.tracking.protocols import Cue, Search
from markerless.tracking.runner import Runner
from markerless.tracking.search.patches import PatchSearch
from markerless.tracking.settings import Settings, unknown
from markerless.tracking.sight import Sight
from markerless.tracking.start.marks import Marked
from markerless.tracking.start.newcomer import Builds, Start
from markerless.tracking.start.scout import Scout

if TYPE_CHECKING:
    from markerless.tracking.foreground.kit import ForegroundKit
    from markerless.tracking.start.walk import Walk, Walker


@dataclass(frozen=True, eq=False)
class Given:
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


IMAGE_CUES: dict[str, Callable[["Kit", Palette], Cue]] = {
    "contours": lambda _, palette: Contours(palette),
    "flow": lambda _, palette: Flow(palette),
    "silhouette": lambda kit, _: kit.foreground.boundary(),
    "edges": lambda kit, _: kit.foreground.inner_edges(),
}
_STARTS: dict[str, Callable[["Kit"], Start]] = {
    "keypoints": lambda kit: Scout(kit.network, kit.settings.search_interval, kit.builds, len(kit.given.cameras)),
    "hull": lambda kit: kit.foreground.start("hull"),
    "axis": lambda kit: kit.foreground.start("axis"),
    "t-pose": lambda kit: kit.foreground.start("t-pose"),
    "marks": lambda kit: Marked(kit.given.marks, kit.builds),
    "walk": lambda kit: kit.walker,
}
_SEARCHES: dict[str, Callable[["Kit", Sequence[Sight]], Search | None]] = {
    "best-first": lambda kit, _: kit.foreground.best_first(),
    "tritree": lambda kit, _: kit.foreground.tritree(),
    "patches": lambda _, sights: PatchSearch(sights),
    "phase": lambda kit, sights: kit.walker.search(sights),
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


class Kit:
    """A method's parts, and what they share. The engine makes a new one whenever it starts afresh."""

    def __init__(self, method: Method, settings: Settings, given: Given, runner: Runner | None, builds: Builds) -> None:
        self.method: Method = method
        self.settings: Settings = settings
        self.given: Given = given
        self.builds: Builds = builds
        self._runner = runner
        self.start = _STARTS[method.start](self)

    @property
    def network(self) -> Runner:
        """The network, for the parts of a method that uses it."""
        if self._runner is None:
            raise SettingsError("this method needs the network, and has none")
        return self._runner

    @cached_property
    def foreground(self) -> "ForegroundKit":
        """The parts that read the foreground. They are imported only for a method that has one."""
        from markerless.tracking.foreground.kit import ForegroundKit

        return ForegroundKit(self.given.cameras, self.given.backgrounds, self.settings.search_interval, self.builds)

    @cached_property
    def walker(self) -> "Walker":
        """The start from a walk, which is slow to import."""
        from markerless.tracking.start.walk import Walker

        return Walker(self.given.walk, self.builds)

    def cues(self, palette: Palette) -> dict[str, Cue]:
        """The image cues for one person in one camera."""
        return {name: IMAGE_CUES[name](self, palette) for name in self.method.cues if name in IMAGE_CUES}

    def search(self, sights: Sequence[Sight]) -> Search | None:
        """The search for one person, given their first fit."""
        return _SEARCHES[self.method.search](self, sights) if self.method.search else None
