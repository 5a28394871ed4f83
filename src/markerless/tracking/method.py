"""A method names how people are first found, which cues follow them, and any search. A catalog makes those parts."""

import enum
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from markerless.body.subject import Subject
from markerless.errors import SettingsError
from markerless.networks.pool import InferencePool
from markerless.runtime import Array
from markerless.tracking.color_model import ColorModel
from markerless.tracking.cues.protocols import Cue, ImageCue
from markerless.tracking.detection.newcomer import Expectations, Initializer, ShapePriors
from markerless.tracking.model_view import ModelView
from markerless.tracking.search import Search
from markerless.tracking.settings import Settings, unknown

_Factory = TypeVar("_Factory")
_Shared = TypeVar("_Shared")


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a user gave beside the images.

    Attributes:
        cameras: The names of the cameras.
        subject: A person's dimensions.
        backgrounds: The empty scene in RGB, for those cameras that have one.
        marks: Joints' pixels by name, in marked frames.
        read_ahead: What the method's initializer learned from the recording beforehand, if there is one.
    """

    cameras: Sequence[str] = ()
    subject: Subject | None = None
    backgrounds: Mapping[str, Array] = field(default_factory=dict)
    marks: Mapping[int, Mapping[str, Array]] = field(default_factory=dict)
    read_ahead: Any = None


class Needs(enum.Flag):
    """What a part of a method cannot do without."""

    NOTHING = 0
    FOREGROUND = enum.auto()
    """Still cameras, and their empty scene."""
    ONE_CAMERA = enum.auto()
    """No second camera."""


@dataclass(frozen=True)
class Entry(Generic[_Factory]):
    """How one part of a method is made, and what it needs."""

    make: _Factory
    needs: Needs = Needs.NOTHING


@dataclass(frozen=True)
class Catalog:
    """The parts that a method may name. The cue `keypoints` is always there, and stands for the network."""

    starts: dict[str, Entry[Callable[["ComponentFactory"], Initializer]]]
    cues: dict[str, Entry[Callable[["ComponentFactory"], Cue]]]
    image_cues: dict[str, Entry[Callable[["ComponentFactory", ColorModel], ImageCue]]]
    searches: dict[str, Entry[Callable[["ComponentFactory", Sequence[ModelView]], Search | None]]]


@dataclass(frozen=True)
class Method:
    """Names of parts in a catalog. Each method is a file in config/methods."""

    catalog: Catalog
    start: str
    cues: tuple[str, ...]
    search: str = ""

    def __post_init__(self) -> None:
        catalog = self.catalog
        if self.start not in catalog.starts:
            raise unknown("start", self.start, catalog.starts)
        if self.search and self.search not in catalog.searches:
            raise unknown("search", self.search, catalog.searches)
        for cue in self.cues:
            if cue not in (choices := ("keypoints", *catalog.image_cues, *catalog.cues)):
                raise unknown("cue", cue, choices)
        if self.start == "keypoints" and not self.uses_network:
            raise SettingsError("people who are found by keypoints are kept by them; add 'keypoints' to the cues")

    def _needs(self, need: Needs) -> bool:
        catalog = self.catalog
        entries: list[Entry[Any] | None] = [catalog.starts[self.start], catalog.searches.get(self.search)]
        entries += [catalog.cues.get(name) or catalog.image_cues.get(name) for name in self.cues]
        return any(need in entry.needs for entry in entries if entry)

    @property
    def uses_network(self) -> bool:
        """Whether it needs the weights."""
        return "keypoints" in self.cues

    @property
    def takes_one_camera(self) -> bool:
        """Whether it can use no second one."""
        return self._needs(Needs.ONE_CAMERA)

    @property
    def uses_foreground(self) -> bool:
        """Whether it needs still cameras, and their empty scene."""
        return self._needs(Needs.FOREGROUND)


class ComponentFactory:
    """Makes a method's parts, and holds what they share. The engine makes a new one whenever it starts afresh.

    Attributes:
        expectations: Gives what the engine knows at present.
    """

    def __init__(
        self,
        method: Method,
        settings: Settings,
        inputs: Inputs,
        pool: InferencePool | None,
        shapes: ShapePriors,
        expectations: Callable[[], Expectations],
    ) -> None:
        self.method: Method = method
        self.settings: Settings = settings
        self.inputs: Inputs = inputs
        self.shapes: ShapePriors = shapes
        self.expectations = expectations
        self._pool = pool
        self._shared: dict[Callable[..., Any], Any] = {}
        self.initializer: Initializer = method.catalog.starts[method.start].make(self)

    @property
    def pool(self) -> InferencePool:
        """The networks, for the parts of a method that uses them."""
        if self._pool is None:
            raise SettingsError("this method needs the network, and has none")
        return self._pool

    def shared(self, make: Callable[["ComponentFactory"], _Shared]) -> _Shared:
        """The one result of `make`, for all parts that ask."""
        if make not in self._shared:
            self._shared[make] = make(self)
        return self._shared[make]

    def cues(self) -> list[Cue]:
        """The cues for one person."""
        entries = self.method.catalog.cues
        return [entries[name].make(self) for name in dict.fromkeys(self.method.cues) if name in entries]

    def image_cues(self, color_model: ColorModel) -> list[ImageCue]:
        """The image cues for one person in one camera."""
        entries = self.method.catalog.image_cues
        return [entries[name].make(self, color_model) for name in dict.fromkeys(self.method.cues) if name in entries]

    def search(self, views: Sequence[ModelView]) -> Search | None:
        """The search for one person, given their first fit."""
        return self.method.catalog.searches[self.method.search].make(self, views) if self.method.search else None
