"""Every start, cue and search by name. A paper's code is imported only when a method that names it is used."""

from collections.abc import Sequence
from importlib import import_module

from markerless.methods.plugin import Plugin, extended
from markerless.tracking.cues.contours import Contours
from markerless.tracking.cues.flow import Flow
from markerless.tracking.detection.initializer import KeypointInitializer
from markerless.tracking.detection.newcomer import Initializer
from markerless.tracking.method import Catalog, ComponentFactory, Entry, Method

# Each of these folders declares a `PLUGIN` in its entries.py.
_FOLDERS = (
    "foreground",
    "contours",
    "chamfer",
    "two_view",
    "appearance",
    "walker",
)
PLUGINS: list[Plugin] = [import_module(f"markerless.methods.{folder}.entries").PLUGIN for folder in _FOLDERS]


def _keypoints(parts: ComponentFactory) -> Initializer:
    return KeypointInitializer(
        parts.pool, lambda: parts.settings, parts.shapes, parts.inputs.cameras, parts.expectations
    )


_CORE = Catalog(
    starts={
        "keypoints": Entry(_keypoints),
    },
    cues={},
    image_cues={
        "contours": Entry(lambda _, color_model: Contours(color_model)),
        "flow": Entry(lambda _, color_model: Flow(color_model)),
    },
    searches={},
)
CATALOG = extended(_CORE, PLUGINS)


def method_of(start: str, cues: Sequence[str], search: str = "") -> Method:
    """The method that these parts of the catalog make."""
    return Method(CATALOG, start, tuple(cues), search)


def start_plugin(method: Method) -> Plugin:
    """The plugin that a method's start is from; an empty one for a start that is no paper's."""
    return next((plugin for plugin in PLUGINS if method.start in plugin.starts), Plugin())
