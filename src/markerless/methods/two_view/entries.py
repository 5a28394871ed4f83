"""The start `t-pose` and the search `tritree` in the catalog, and what they ask of a recording."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from markerless.geometry.camera import Camera
from markerless.methods.foreground.entries import shared_silhouettes
from markerless.methods.plugin import Plugin, StartPose
from markerless.tracking.detection.newcomer import Initializer
from markerless.tracking.method import ComponentFactory, Entry, Needs
from markerless.tracking.model_view import ModelView
from markerless.tracking.search import Search

if TYPE_CHECKING:
    from markerless.methods.foreground.axis import Axis
    from markerless.methods.foreground.silhouettes import Silhouette

NO_T_POSE = (
    "the method 'two-view' starts from a T-pose: stand upright with the arms stretched out level, "
    "facing one of two cameras that are near a right angle"
)


def _start(parts: ComponentFactory) -> Initializer:
    from markerless.methods.two_view.t_pose import TPoseStart

    return TPoseStart(parts.inputs.cameras, shared_silhouettes(parts), parts.settings.search_interval, parts.shapes)


def _search(parts: ComponentFactory, _: Sequence[ModelView]) -> Search:
    from markerless.methods.two_view.search import TwoViewSearch

    return TwoViewSearch(shared_silhouettes(parts))


def _camera_fault(cameras: Sequence[Camera]) -> str:
    from markerless.methods.two_view.t_pose import right_angle_fault

    return right_angle_fault(cameras)


def _in_t_pose(axis: "Axis", silhouettes: Sequence["Silhouette"]) -> bool:
    from markerless.methods.two_view.t_pose import t_pose

    return t_pose(axis, silhouettes) is not None


PLUGIN = Plugin(
    starts={"t-pose": Entry(_start, Needs.FOREGROUND)},
    searches={"tritree": Entry(_search, Needs.FOREGROUND)},
    camera_fault=_camera_fault,
    start_pose=StartPose(_in_t_pose, f"nobody stands in a T-pose; {NO_T_POSE}"),
)
