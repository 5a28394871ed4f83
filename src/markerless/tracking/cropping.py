"""What the keypoint network is shown of a tracked person: a crop about the predicted body, without other people."""

from dataclasses import replace

from markerless.body import dimensions
from markerless.networks.keypoints import Crop, crop_around
from markerless.runtime import Array, kernel
from markerless.tracking.association import MARKS
from markerless.tracking.model_view import OTHER_PERSON, ModelView
from markerless.vision.colors import sample
from markerless.vision.frames import Frame

_LEAST_RADIUS_M = 0.55  # anatomy: from the hips to the shoulders, which keeps the crop of a crouching person wide
_LEAST_OVERLAP = 0.05  # the share of the drawn area that others must have before they are painted out; by trial


def crop_of(view: ModelView) -> Crop | None:
    """The crop for a posed body, if its trunk is before the camera."""
    least_radius = _LEAST_RADIUS_M * dimensions.scale_of(view.posed_body.shape) * view.scale
    return crop_around(view.landmarks[MARKS, :2], least_radius)


def without_others(view: ModelView) -> Frame:
    """The frame with other people painted over, so that the network does not follow one of them."""
    if view.areas[OTHER_PERSON] < _LEAST_OVERLAP * view.areas.sum():
        return view.frame
    image = view.frame.image.copy()
    _paint(image, view.window, view.labels, OTHER_PERSON)
    return replace(view.frame, image=image)


@kernel
def _paint(image: Array, window: Array, labels: Array, other: int) -> None:
    """Fill the cells of other people, and those beside them, with the mean color of the background in their row."""
    rows, columns = labels.shape
    cell = window[2]
    for i in range(rows):
        y = window[1] + i * cell
        red = green = blue = count = 0.0
        for j in range(columns):
            if labels[i, j] < 0:
                color = sample(image, window[0] + j * cell, y)
                red += color[0]
                green += color[1]
                blue += color[2]
                count += 1
        for j in range(columns):
            near = labels[max(i - 1, 0) : i + 2, max(j - 1, 0) : j + 2]
            if not count or near.max() != other or 0 <= labels[i, j] < other:
                continue
            x = window[0] + j * cell
            for row in range(max(int(y - cell / 2), 0), min(int(y + cell / 2) + 1, image.shape[0])):
                for column in range(max(int(x - cell / 2), 0), min(int(x + cell / 2) + 1, image.shape[1])):
                    image[row, column, 0] = red / count
                    image[row, column, 1] = green / count
                    image[row, column, 2] = blue / count
