"""The start `axis` and the search `best-first` in the catalog."""

from collections.abc import Sequence

from markerless.methods.foreground.entries import shared_silhouettes
from markerless.methods.plugin import Plugin
from markerless.tracking.detection.newcomer import Initializer
from markerless.tracking.method import ComponentFactory, Entry, Needs
from markerless.tracking.model_view import ModelView
from markerless.tracking.search import Search


def _start(parts: ComponentFactory) -> Initializer:
    from markerless.methods.chamfer.start import AxisStart

    return AxisStart(parts.inputs.cameras, shared_silhouettes(parts), parts.settings.search_interval, parts.shapes)


def _search(parts: ComponentFactory, _: Sequence[ModelView]) -> Search:
    from markerless.methods.chamfer.unit_search import UnitSearch

    return UnitSearch(shared_silhouettes(parts))


PLUGIN = Plugin(
    starts={"axis": Entry(_start, Needs.FOREGROUND)},
    searches={"best-first": Entry(_search, Needs.FOREGROUND)},
)
