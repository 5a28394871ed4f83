"""The start `walk`, the search `phase` and the cue `templates` in the catalog, their look ahead and warm-up."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from markerless.methods.plugin import Plugin, WarmupSample
from markerless.tracking.color_model import ColorModel
from markerless.tracking.cues.protocols import ImageCue
from markerless.tracking.method import ComponentFactory, Entry, Needs
from markerless.vision.frames import FrameSet

if TYPE_CHECKING:
    from markerless.methods.walker.walk import Walk, WalkStart


def _start(parts: ComponentFactory) -> "WalkStart":
    from markerless.methods.walker.walk import WalkStart

    return WalkStart(parts.inputs.read_ahead, parts.shapes)


def _templates(_: ComponentFactory, color_model: ColorModel) -> ImageCue:
    from markerless.methods.walker.templates import Templates

    return Templates(color_model)


def _read_ahead(frame_sets: Iterable[FrameSet]) -> "Walk | None":
    from markerless.methods.walker.walk import first_walk

    return first_walk(frame_sets)


def _warm_up(sample: WarmupSample) -> None:
    from markerless.methods.walker.edge_maps import EdgeMaps
    from markerless.vision.panorama import median_of_layers

    view = sample.view
    points = view.posed_body.joints[:, :2]
    median_of_layers(np.zeros((1, 2, 2, 4), np.uint8))
    EdgeMaps(view.frame.image, view.box, shrink=1.0, reach=3.0).similarity(points, points, np.zeros((1, 2)))


PLUGIN = Plugin(
    # The search goes on from the period and phase that the start found, so they share it.
    starts={"walk": Entry(lambda parts: parts.shared(_start), Needs.ONE_CAMERA)},
    searches={"phase": Entry(lambda parts, views: parts.shared(_start).search(views))},
    image_cues={"templates": Entry(_templates, Needs.ONE_CAMERA)},
    warm_up=_warm_up,
    read_ahead=_read_ahead,
)
