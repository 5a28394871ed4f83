"""Google's BlazeFace and face mesh: a detector of faces, and 468 landmarks on a crop."""

import math
from typing import Protocol

import numpy as np

from markerless.networks.keypoints import Crop
from markerless.runtime import Array

COUNT = 468  # the face mesh's landmarks
INDEX = {
    **{"sellion": 168, "glabella": 9, "forehead": 151, "nose_bridge": 197, "nose": 4, "subnasale": 2},
    **{"upper_lip": 0, "lower_lip": 17, "chin": 175},
    **{"right_eye_outer": 33, "right_eye_inner": 133, "left_eye_outer": 263, "left_eye_inner": 362},
    **{"right_nose_wing": 129, "left_nose_wing": 358, "right_mouth": 61, "left_mouth": 291},
    **{"right_cheek": 50, "left_cheek": 280},
}
"""The landmarks that have names. Left and right are the person's."""

# The shapes by which the models' outputs are told apart. Presence and scores are logits.
_LANDMARKS = (1, 1, COUNT * 3)
_PRESENCE = (1, 1, 1)
_BOXES = (896, 16)  # for each anchor, as x and y: the center, the size, the right eye, the left eye, and four more
_SCORES = (896, 1)
_ANCHOR_GRIDS = ((16, 2), (8, 6))  # short-range BlazeFace's: the cells on a side, and the anchors in a cell
_MARGIN = 1.5  # a crop's side over the face's, as in MediaPipe's graphs
_SUPPRESSION = 3  # a detection within a third of a stronger one's crop is the same face; chosen by trial


class FaceNetwork(Protocol):
    """What the head tracker asks of a network."""

    def detect(self, image: Array, region: Crop) -> list[Crop]:
        """A crop for each face in a region."""

    def locate(self, image: Array, crop: Crop) -> Array | None:
        """(468, 3) landmarks: x and y in the image, and a relative depth in pixels. None if the crop has no face."""


def crop_around(landmarks: Array) -> Crop:
    """The crop in which the network expects a face with these landmarks."""
    x, y = landmarks[INDEX["left_eye_outer"], :2] - landmarks[INDEX["right_eye_outer"], :2]
    axes = np.array([[x, y], [-y, x]]) / max(math.hypot(x, y), 1e-9)
    upright = landmarks[:, :2] @ axes.T
    low = upright.min(0)
    high = upright.max(0)
    return Crop((low + high) / 2 @ axes, _MARGIN * max(float((high - low).max()), 1.0), math.atan2(y, x))


class FaceMesh:
    """The two models, from their files' contents. It implements `FaceNetwork`.

    Raises:
        ValueError: If either is not the model that it should be.
    """

    def __init__(self, detector: bytes, landmarks: bytes) -> None:
        from markerless.networks.litert import LiteModel, anchors

        self._detector = LiteModel(detector, 1)
        self._landmarks = LiteModel(landmarks, 1)
        if not {_BOXES, _SCORES} <= set(self._detector.output_shapes):
            raise ValueError("the detector's outputs are not those of short-range BlazeFace")
        if not {_LANDMARKS, _PRESENCE} <= set(self._landmarks.output_shapes):
            raise ValueError("the landmark model's outputs are not the face mesh's")
        self._anchors = anchors(_ANCHOR_GRIDS)

    def detect(self, image: Array, region: Crop) -> list[Crop]:
        """A crop for each face in a region."""
        cells = self._detector.cells
        outputs = self._detector.run(region.cut(image, cells), low=-1.0)
        kept = np.flatnonzero(outputs[_SCORES][:, 0] > 0)
        kept = kept[np.argsort(-outputs[_SCORES][kept, 0])]
        transform = region.image_from_crop(cells)
        crops = list[Crop]()
        for box, anchor in zip(outputs[_BOXES][kept].reshape(-1, 8, 2), self._anchors[kept], strict=True):
            center, right_eye, left_eye = (box[[0, 2, 3]] + cells * anchor - 0.5) @ transform[:, :2].T + transform[:, 2]
            side = _MARGIN * float(box[1].max()) * region.side / cells
            x, y = left_eye - right_eye
            if side > 0 and all(np.linalg.norm(center - crop.center) > crop.side / _SUPPRESSION for crop in crops):
                crops.append(Crop(center, side, math.atan2(y, x)))
        return crops

    def locate(self, image: Array, crop: Crop) -> Array | None:
        """(468, 3) landmarks: x and y in the image, and a relative depth in pixels. None if the crop has no face."""
        cells = self._landmarks.cells
        outputs = self._landmarks.run(crop.cut(image, cells), low=0.0)
        if not outputs[_PRESENCE].item() > 0:
            return None
        points = outputs[_LANDMARKS].reshape(COUNT, 3).astype(float)
        transform = crop.image_from_crop(cells)
        pixels = (points[:, :2] - 0.5) @ transform[:, :2].T + transform[:, 2]
        return np.column_stack([pixels, points[:, 2] * crop.side / cells])
