"""The part of finding newcomers that needs an image: strangers in one view, and a look at a place in the world."""

from collections.abc import Sequence

from markerless.estimation.belief import Belief
from markerless.networks.keypoints import LEAST_PRESENCE, Keypoints
from markerless.networks.pool import InferencePool
from markerless.runtime import Array
from markerless.tracking.detection.camera_search import CameraSearch, SearchEffort
from markerless.tracking.detection.multiview import crops_for
from markerless.tracking.detection.newcomer import Expectations
from markerless.vision.frames import Frame

_NEVER_S = 1e6  # a packet gives an infinite interval as a large one
_SHARE = 0.5  # of the search's budgets, for a camera that does not know how many others there are


class ViewerDetector:
    """The search in cameras that cannot see the other views, and so only tell whom they find.

    They tell again, at growing intervals, until the person is known.
    """

    def __init__(self, pool: InferencePool) -> None:
        self._pool = pool
        self._searches: dict[tuple[str, tuple[int, int]], CameraSearch] = {}

    def strangers(
        self, time: float, frames: Sequence[Frame], known: Sequence[Belief], interval: float
    ) -> list[Keypoints]:
        """The people who are not `known`. `interval` is between a camera's routine looks; infinite for no search."""
        effort = SearchEffort(interval, _SHARE, least_odds=0.0)
        found = []
        for frame in frames if interval < _NEVER_S else ():
            key = frame.camera.name, frame.camera.size
            search = self._searches[key] = self._searches.get(key) or CameraSearch(self._pool, frame)
            search.plan(frame, known, Expectations(), effort)
            found += [each.keypoints for each in search.strangers(frame, lambda: known, effort, wait=not known)]
        return found


def look_at(pool: InferencePool, points: Array, frame: Frame) -> Keypoints | None:
    """The keypoints of whoever is at about these points; None if they are out of view."""
    if not (views := pool.locate_all(crops_for(points, [frame]))):
        return None
    return pool.locate(frame, views[0].next_crop).result() if views[0].presence > LEAST_PRESENCE else views[0]
