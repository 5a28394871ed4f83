"""Google's BlazePose: a person detector, and a keypoint network.

See Bazarevsky et al., "BlazePose: On-device Real-time Body Pose tracking".
"""

import math

import numpy as np

from markerless.networks.keypoints import NAMES, Crop
from markerless.networks.litert import LiteModel, anchors, without_outputs
from markerless.networks.protocols import Detection, Landmarks
from markerless.runtime import Array, kernel
from markerless.vision.frames import Frame

_LEFT = {"ear": [7], "shoulder": [11], "elbow": [13], "wrist": [15], "hand": [17, 19]}
_LEFT |= {"hip": [23], "knee": [25], "ankle": [27], "heel": [29], "toe": [31]}
_SOURCES = {"nose": [0]} | {
    f"{side}_{name}": [index + shift for index in indices]
    for shift, side in enumerate(("left", "right"))
    for name, indices in _LEFT.items()
}
_COUNT, _HIPS, _CROWN = 39, 33, 34
_OURS_FROM_THEIRS = np.array([np.bincount(_SOURCES[name], minlength=_COUNT) / len(_SOURCES[name]) for name in NAMES])
_LANDMARKS, _PRESENCE, _METRIC = (_COUNT * 5,), (1,), (_COUNT * 3,)
_MASK, _HEATMAPS = (256, 256, 1), (64, 64, _COUNT)
_LEAST_SCORE = 0.4


_ANCHORS = anchors(((28, 2), (14, 2), (7, 6)))
_BOXES, _SCORES = (len(_ANCHORS), 12), (len(_ANCHORS), 1)


def _sigmoid(logits: Array) -> Array:
    return 1 / (1 + np.exp(-np.clip(logits, -30, 30)))


def _crop_between(hips: Array, crown: Array) -> Crop:
    return Crop.around(hips, crown - hips, max(float(np.linalg.norm(crown - hips)), 1.0))


class BlazePose:
    """The two models, from their files' contents, for so many threads at once. It implements `Network`.

    Raises:
        ValueError: If either is not the model that it should be.
    """

    points = NAMES
    extras = ("metric", "mask")

    def __init__(self, detector: bytes, landmarks: bytes, threads: int = 1) -> None:
        self._detector, self._with_mask = LiteModel(detector, 1), LiteModel(landmarks, threads)
        if not {_BOXES, _SCORES} <= set(self._detector.output_shapes):
            raise ValueError("the detector's outputs are not BlazePose's")
        if not {_LANDMARKS, _PRESENCE, _METRIC, _MASK, _HEATMAPS} <= set(self._with_mask.output_shapes):
            raise ValueError("the landmark model's outputs are not BlazePose's")
        # The mask's decoder takes two fifths of the time, and few crops need it.
        self._without_mask = LiteModel(without_outputs(landmarks, [(1, *_MASK)]), threads)

    def detect(self, frame: Frame, region: Crop) -> list[Detection]:
        """The people in a region, the surest first."""
        cells = self._detector.cells
        outputs = self._detector.run(region.cut(frame.image, cells), low=-1.0)
        scores = _sigmoid(outputs[_SCORES][:, 0])
        kept = np.flatnonzero(scores > _LEAST_SCORE)
        boxes, scores = outputs[_BOXES][kept] / cells, scores[kept]
        # The face's center, the middle of the hips, and a point above the head.
        points = boxes.reshape(-1, 6, 2)[:, [0, 2, 3]] + _ANCHORS[kept, None]
        detections = []
        while scores.any():
            best = int(scores.argmax())
            same = np.linalg.norm(points[:, 0] - points[best, 0], axis=1) <= 0.5 * abs(boxes[best, 2])
            _, hips, crown = region.to_image(np.average(points[same], axis=0, weights=scores[same]))
            detections.append(Detection.in_crop(_crop_between(hips, crown), float(scores[best])))
            scores[same] = 0
        return detections

    def locate(self, frame: Frame, crop: Crop, *, mask: bool = False) -> Landmarks:
        """The keypoints of the person in a crop; with `mask`, their silhouette too."""
        model = self._with_mask if mask else self._without_mask
        outputs = model.run(crop.cut(frame.image, model.cells), low=0.0)
        landmarks = outputs[_LANDMARKS].reshape(_COUNT, 5).astype(float)
        pixels = crop.to_image(_refine(landmarks[:, :2] / model.cells, outputs[_HEATMAPS]))
        confidence = _sigmoid(landmarks[:, 3:].min(1)) * frame.camera.contains(pixels)
        c, s = math.cos(crop.angle), math.sin(crop.angle)
        metric = outputs[_METRIC].reshape(_COUNT, 3) @ np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]])
        return Landmarks(
            presence=float(outputs[_PRESENCE][0]),
            pixels=_OURS_FROM_THEIRS @ pixels,
            scores=_OURS_FROM_THEIRS @ confidence,
            metric=_OURS_FROM_THEIRS @ metric,
            next_crop=_crop_between(pixels[_HIPS], pixels[_CROWN]),
            mask=_sigmoid(outputs[_MASK][..., 0]) if mask else None,
        )


@kernel
def _refine(shares: Array, heatmaps: Array) -> Array:
    """Move each landmark to the center of its heatmap's mass nearby, where there is a peak."""
    refined = shares.copy()
    cells = heatmaps.shape[0]
    for k in range(len(shares)):
        column, row = int(shares[k, 0] * cells), int(shares[k, 1] * cells)
        total = peak = sum_x = sum_y = 0.0
        for y in range(max(row - 3, 0), min(row + 4, cells)):
            for x in range(max(column - 3, 0), min(column + 4, cells)):
                heat = 1 / (1 + math.exp(-heatmaps[y, x, k]))
                total, peak, sum_x, sum_y = total + heat, max(peak, heat), sum_x + heat * x, sum_y + heat * y
        if peak > 0.5:
            refined[k, 0], refined[k, 1] = sum_x / total / cells, sum_y / total / cells
    return refined
