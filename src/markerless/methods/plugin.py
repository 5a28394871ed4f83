"""What a folder of `methods` declares in its `entries.py`: its parts by name, and what to do before tracking."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from markerless.geometry.camera import Camera
from markerless.runtime import Array
from markerless.tracking.method import Catalog, Entry, Method
from markerless.tracking.model_view import ModelView
from markerless.vision.frames import FrameSet

if TYPE_CHECKING:
    from markerless.methods.foreground.axis import Axis
    from markerless.methods.foreground.silhouettes import Silhouette


class WarmupSample(NamedTuple):
    """A tiny simulated image to run kernels on: a tracked person in it, and the same view with nobody."""

    view: ModelView
    background: Array


class StartPose(NamedTuple):
    """A pose that a start waits for: a test of the person on an axis, and the error's text if nobody takes it."""

    is_taken: Callable[["Axis", Sequence["Silhouette"]], bool]
    if_missing: str


@dataclass(frozen=True, kw_only=True)
class Plugin:
    """One folder's part of the catalog. Its functions import the folder's code only when they are called.

    Attributes:
        starts: Ways to find people, by the name that a method's file gives them.
        image_cues: Likewise.
        searches: Likewise.
        warm_up: Runs each kernel once, for a method that names any of these parts. A method whose start reads the
            foreground needs none: the whole of it is run on a simulated scene.
        takes_marks: Whether its starts use joints that a user marked.
        read_ahead: What its starts learn from a recording beforehand. They get it as `Inputs.read_ahead`.
        camera_fault: For starts that read the foreground: why these cameras will not do, or "" if they will.
        start_pose: For starts that read the foreground, if standing is not enough.
    """

    starts: dict[str, Entry[Any]] = field(default_factory=dict)
    image_cues: dict[str, Entry[Any]] = field(default_factory=dict)
    searches: dict[str, Entry[Any]] = field(default_factory=dict)
    warm_up: Callable[[WarmupSample], None] | None = None
    takes_marks: bool = False
    read_ahead: Callable[[Iterable[FrameSet]], Any] | None = None
    camera_fault: Callable[[Sequence[Camera]], str] | None = None
    start_pose: StartPose | None = None

    def serves(self, method: Method) -> bool:
        """Whether a method names any of these parts."""
        names_cue = any(cue in self.image_cues for cue in method.cues)
        return names_cue or method.start in self.starts or method.search in self.searches


def extended(catalog: Catalog, plugins: Iterable[Plugin]) -> Catalog:
    """A new catalog, with the plugins' parts added."""
    whole = Catalog(dict(catalog.starts), dict(catalog.cues), dict(catalog.image_cues), dict(catalog.searches))
    for plugin in plugins:
        whole.starts.update(plugin.starts)
        whole.image_cues.update(plugin.image_cues)
        whole.searches.update(plugin.searches)
    return whole
