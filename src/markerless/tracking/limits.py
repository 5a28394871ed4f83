"""The user's limits on where people count: a range, and regions of the floor to ignore."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from markerless.geometry.camera import Camera
from markerless.runtime import Array
from markerless.tracking.settings import Settings, parse_regions

_MARGIN_M = 0.15  # by which somebody who is tracked may overstep, so that they do not flicker: half a body's width


class Limits:
    """The settings `max_range` and `ignore_region`."""

    def __init__(self, settings: Settings) -> None:
        self._range = settings.max_range or math.inf
        self._regions = [np.array(corners, np.float32) for corners in parse_regions(settings.ignore_region)]

    def exclude(self, position: Array, cameras: Sequence[Camera], up: Array, *, tracked: bool) -> bool:
        """Whether somebody whose hips are at a position is beyond every camera's range, or above an ignored region."""
        margin = _MARGIN_M if tracked else 0.0
        if min((math.dist(camera.position, position) for camera in cameras), default=0.0) > self._range + margin:
            return True
        on_floor = np.delete(position, np.abs(up).argmax()).tolist()
        return any(cv2.pointPolygonTest(region, on_floor, True) > margin for region in self._regions)
