"""The start `marks` and the search `patches` in the catalog, and their warm-up."""

from collections.abc import Sequence

from markerless.methods.plugin import Plugin, WarmupSample
from markerless.tracking.detection.newcomer import Initializer
from markerless.tracking.method import ComponentFactory, Entry, Needs
from markerless.tracking.model_view import ModelView
from markerless.tracking.search import Search


def _start(parts: ComponentFactory) -> Initializer:
    from markerless.methods.appearance.marks import MarksStart

    return MarksStart(parts.inputs.marks, parts.shapes)


def _search(_: ComponentFactory, views: Sequence[ModelView]) -> Search:
    from markerless.methods.appearance.search import PatchSearch

    return PatchSearch(views)


def _warm_up(sample: WarmupSample) -> None:
    from markerless.methods.appearance.limb_patch import LimbPatch

    frame = sample.view.frame
    joints = sample.view.posed_body.joints
    LimbPatch(frame, joints[0], joints[1], radius=0.05, extent=1.0).scores(frame, joints[:2], joints[1:3])


PLUGIN = Plugin(
    starts={"marks": Entry(_start, Needs.ONE_CAMERA)},
    searches={"patches": Entry(_search)},
    warm_up=_warm_up,
    takes_marks=True,
)
