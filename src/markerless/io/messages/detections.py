"""Boxes of people from a user's own detector, as vision_msgs/Detection2DArray has them."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from markerless.runtime import Array


def read_boxes(message: Any, classes: Collection[str]) -> Array:
    """(n, 5): left, top, right, bottom and score, as `Frame.detections` takes them.

    A box counts if one of its hypotheses is of these classes, which are in lower case, or if it has none. A rotated box
    gives the upright one around it. One with no area, or with a value that is not a number, is left out.
    """
    rows = []
    for detection in message.detections:
        hypotheses = [result.hypothesis for result in detection.results]
        scores = [one.score for one in hypotheses if one.class_id.strip().lower() in classes] if hypotheses else [1.0]
        box = detection.bbox
        x, y = box.center.position.x, box.center.position.y
        values = (x, y, box.center.theta, box.size_x, box.size_y, *scores)
        if not (scores and all(map(math.isfinite, values)) and min(box.size_x, box.size_y) > 0):
            continue
        cosine = abs(math.cos(box.center.theta))
        sine = abs(math.sin(box.center.theta))
        half_width = (cosine * box.size_x + sine * box.size_y) / 2
        half_height = (sine * box.size_x + cosine * box.size_y) / 2
        rows.append([x - half_width, y - half_height, x + half_width, y + half_height, max(scores)])
    return np.array(rows).reshape(-1, 5)
