"""The start `hull` in the catalog. The cues are in `foreground`, since `chamfer` and every start use them too."""

from markerless.methods.foreground.entries import shared_silhouettes
from markerless.methods.plugin import Plugin
from markerless.tracking.detection.newcomer import Initializer
from markerless.tracking.method import ComponentFactory, Entry, Needs


def _start(parts: ComponentFactory) -> Initializer:
    from markerless.methods.foreground.starts import HullStart

    return HullStart(parts.inputs.cameras, shared_silhouettes(parts), parts.settings.search_interval, parts.shapes)


PLUGIN = Plugin(starts={"hull": Entry(_start, Needs.FOREGROUND)})
