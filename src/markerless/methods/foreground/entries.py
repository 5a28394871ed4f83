"""The cues `silhouette` and `edges` in the catalog, and the one foreground that all parts of a method share."""

from typing import TYPE_CHECKING

import numpy as np

from markerless.methods.plugin import Plugin, WarmupSample
from markerless.tracking.color_model import ColorModel
from markerless.tracking.cues.protocols import ImageCue
from markerless.tracking.method import ComponentFactory, Entry, Method, Needs
from markerless.tracking.model_view import PART_COUNT

if TYPE_CHECKING:
    from markerless.methods.foreground.silhouettes import Silhouettes


def _silhouettes(parts: ComponentFactory) -> "Silhouettes":
    from markerless.methods.foreground.silhouettes import Silhouettes

    return Silhouettes(parts.inputs.backgrounds)


def shared_silhouettes(parts: ComponentFactory) -> "Silhouettes":
    """An engine's foreground, so that each frame is segmented once."""
    return parts.shared(_silhouettes)


def starts_from_foreground(method: Method) -> bool:
    """Whether a method finds its people in the silhouettes."""
    return Needs.FOREGROUND in method.catalog.starts[method.start].needs


def _boundary(parts: ComponentFactory, _: ColorModel) -> ImageCue:
    from markerless.methods.foreground.cues import Boundary

    return Boundary(shared_silhouettes(parts).of)


def _inner_edges(parts: ComponentFactory, _: ColorModel) -> ImageCue:
    from markerless.methods.foreground.cues import InnerEdges

    return InnerEdges(shared_silhouettes(parts).of)


def _warm_up(sample: WarmupSample) -> None:
    from markerless.methods.foreground.cues import Boundary, InnerEdges
    from markerless.methods.foreground.silhouettes import Silhouettes

    view = sample.view
    silhouettes = Silhouettes({view.camera.name: sample.background})
    for cue in (Boundary, InnerEdges):
        cue(silhouettes.of).measure(view, view.posed_body, np.ones(PART_COUNT, bool), np.zeros(PART_COUNT))


PLUGIN = Plugin(
    image_cues={"silhouette": Entry(_boundary, Needs.FOREGROUND), "edges": Entry(_inner_edges, Needs.FOREGROUND)},
    warm_up=_warm_up,
)
