"""The part of finding newcomers that needs an image: strangers in one view, and a look at a place in the world."""

import math
from collections.abc import Sequence

from markerless.estimation.belief import Belief
from markerless.networks.keypoints import LEAST_PRESENCE, Crop, Keypoints
from markerless.networks.pool import InferencePool
from markerless.runtime import Array
from markerless.tracking.detection.initializer import KeypointInitializer
from markerless.tracking.detection.multiview import crops_for, whole_image
from markerless.tracking.detection.newcomer import ShapePriors
from markerless.vision.frames import Frame


class ViewerDetector(KeypointInitializer):
    """A scout that cannot see the other views, and so only tells whom it finds.

    It tells again, at growing intervals, until the person is known.
    """

    def __init__(self, pool: InferencePool) -> None:
        super().__init__(pool, 0.0, ShapePriors(None, 0.0))
        self._found: list[Keypoints] = []

    def strangers(
        self, time: float, frames: Sequence[Frame], known: Sequence[Belief], interval: float
    ) -> list[Keypoints]:
        """Run the detector on one of the frames every `interval` seconds, and give those who are not `known`."""
        if frames and time - self._last >= interval:
            self._detect(time, frames, anyone=bool(known), tiles=False)
        self._found = []
        list(self.newcomers(frames, lambda: known))
        return self._found

    def _follow_up(self, frame: Frame, crop: Crop, frames: Sequence[Frame], known: Sequence[Belief]) -> None:
        if view := self._stranger(frame, crop, known):
            self._found.append(view)
            if not known:  # which way is up
                turns = (view.next_crop.angle - whole_image(frame, 0).angle) / (math.pi / 2)
                self._turns[frame.camera.name] = round(turns) % 4


def look_at(pool: InferencePool, points: Array, frame: Frame) -> Keypoints | None:
    """The keypoints of whoever is at about these points; None if they are out of view."""
    if not (views := pool.locate_all(crops_for(points, [frame]))):
        return None
    return pool.locate(frame, views[0].next_crop).result() if views[0].presence > LEAST_PRESENCE else views[0]
