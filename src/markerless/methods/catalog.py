"""Every start, cue and search by name. A paper's code is imported only when a method that names it is used."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from markerless.tracking.cues.contours import Contours
from markerless.tracking.cues.flow import Flow
from markerless.tracking.detection.initializer import KeypointInitializer
from markerless.tracking.detection.newcomer import Initializer
from markerless.tracking.method import Catalog, ComponentFactory, Entry, Method, Needs
from markerless.tracking.model_view import ModelView
from markerless.tracking.search import Search

if TYPE_CHECKING:
    from markerless.methods.foreground.kit import ForegroundComponents
    from markerless.methods.walker.walk import Walker


def _keypoints(parts: ComponentFactory) -> Initializer:
    return KeypointInitializer(parts.pool, parts.settings.search_interval, parts.shapes, len(parts.inputs.cameras))


def _foreground(parts: ComponentFactory) -> "ForegroundComponents":
    from markerless.methods.foreground.kit import ForegroundComponents

    inputs = parts.inputs
    return ForegroundComponents(inputs.cameras, inputs.backgrounds, parts.settings.search_interval, parts.shapes)


def _foreground_start(name: str, parts: ComponentFactory) -> Initializer:
    return parts.shared(_foreground).start(name)


def _marks(parts: ComponentFactory) -> Initializer:
    from markerless.methods.appearance.marks import Marked

    return Marked(parts.inputs.marks, parts.shapes)


def _patches(_: ComponentFactory, views: Sequence[ModelView]) -> Search:
    from markerless.methods.appearance.search import PatchSearch

    return PatchSearch(views)


def _walker(parts: ComponentFactory) -> "Walker":
    from markerless.methods.walker.walk import Walker

    return Walker(parts.inputs.read_ahead, parts.shapes)


CATALOG = Catalog(
    starts={
        "keypoints": Entry(_keypoints),
        "hull": Entry(partial(_foreground_start, "hull"), Needs.FOREGROUND),
        "axis": Entry(partial(_foreground_start, "axis"), Needs.FOREGROUND),
        "t-pose": Entry(partial(_foreground_start, "t-pose"), Needs.FOREGROUND),
        "marks": Entry(_marks, Needs.ONE_CAMERA),
        "walk": Entry(lambda parts: parts.shared(_walker), Needs.ONE_CAMERA),
    },
    cues={},
    image_cues={
        "contours": Entry(lambda _, color_model: Contours(color_model)),
        "flow": Entry(lambda _, color_model: Flow(color_model)),
        "silhouette": Entry(lambda parts, _: parts.shared(_foreground).boundary(), Needs.FOREGROUND),
        "edges": Entry(lambda parts, _: parts.shared(_foreground).inner_edges(), Needs.FOREGROUND),
    },
    searches={
        "best-first": Entry(lambda parts, _: parts.shared(_foreground).best_first(), Needs.FOREGROUND),
        "tritree": Entry(lambda parts, _: parts.shared(_foreground).tritree(), Needs.FOREGROUND),
        "patches": Entry(_patches),
        "phase": Entry(lambda parts, views: parts.shared(_walker).search(views)),
    },
)


def method_of(start: str, cues: Sequence[str], search: str = "") -> Method:
    """The method that these parts of the catalog make."""
    return Method(CATALOG, start, tuple(cues), search)
