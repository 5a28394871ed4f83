"""Google's BlazePose: a person detector, and a keypoint network.

See Bazarevsky et al., "BlazePose: On-device Real-time Body Pose tracking".
"""

import math

import numpy as np

from markerless.networks.keypoints import NAMES, Crop
from markerless.networks.litert import LiteModel, anchors, early_features, graph_of
from markerless.networks.protocols import Detection, Landmarks
from markerless.networks.rewrite_cache import rewritten
from markerless.runtime import Array, kernel
from markerless.vision.frames import Frame

# The indices of BlazePose's landmarks that are averaged for each of our keypoints. A right one follows its left one.
_LEFT = {"ear": [7], "shoulder": [11], "elbow": [13], "wrist": [15], "hand": [17, 19]}
_LEFT |= {"hip": [23], "knee": [25], "ankle": [27], "heel": [29], "toe": [31]}
_SOURCES = {"nose": [0]} | {
    f"{side}_{name}": [index + shift for index in indices]
    for shift, side in enumerate(("left", "right"))
    for name, indices in _LEFT.items()
}
_COUNT = 39  # 33 on the body, and auxiliary ones, of which two place the next crop:
_HIPS = 33
_CROWN = 34
_OURS_FROM_THEIRS = np.array([np.bincount(_SOURCES[name], minlength=_COUNT) / len(_SOURCES[name]) for name in NAMES])

# The models' outputs, which are told apart by their shapes.
_LANDMARKS = (_COUNT * 5,)  # x, y, z, and the logits of visibility and presence
_PRESENCE = (1,)
_METRIC = (_COUNT * 3,)
_MASK = (256, 256, 1)
_HEATMAPS = (64, 64, _COUNT)
_ANCHORS = anchors(((28, 2), (14, 2), (7, 6)))  # strides of 8, 16 and 32 in an input of 224 pixels
_BOXES = (len(_ANCHORS), 12)  # the face's center and size, and four points
_SCORES = (len(_ANCHORS), 1)

# Chosen by trial. They are constants, since a kernel cannot read a dataclass.
_LEAST_SCORE = 0.4  # of a detection
_SAME_FACE = 0.5  # detections are merged whose faces are within this share of a face's width
_WINDOW = 3  # heatmap cells on each side of a landmark
_LEAST_PEAK = 0.5  # the probability that a heatmap must reach there

# Most people fill less than half of their crop's width, and the first layers need not work on the rest. On rendered and
# real crops these values change the keypoints less than a shift of the crop by two pixels does. A longer reach harms.
_MARGIN = 64  # pixels of the crop's 256, on either side
_REACH = 80  # pixels; the layers that look no farther are narrowed
_CLEARANCE = 14  # pixels between any keypoint and the margin: about 12 cm
_BLANK = 0.5  # the gray level that the margins are taken to have


def _sigmoid(logits: Array) -> Array:
    return 1 / (1 + np.exp(-np.clip(logits, -30, 30)))


def _crop_between(hips: Array, crown: Array) -> Crop:
    return Crop.around(hips, crown - hips, max(float(np.linalg.norm(crown - hips)), 1.0))


def _quicker_detector(model: bytes) -> bytes:
    return graph_of(model).with_late_resizing().packed()


def _without_mask(model: bytes) -> bytes:
    """The mask's decoder takes two fifths of the time, and few crops need it."""
    return graph_of(model).without_outputs([(1, *_MASK)]).packed()


def _narrow(model: bytes) -> bytes:
    graph = graph_of(model)
    return graph.narrowed(_MARGIN, early_features(graph, _REACH, _BLANK)).packed()


class BlazePose:
    """The two models, from their files' contents, for so many threads at once. It implements `Network`.

    Raises:
        ValueError: If either is not the model that it should be.
    """

    points = NAMES
    extras = ("metric", "mask")

    def __init__(self, detector: bytes, landmarks: bytes, threads: int = 1) -> None:
        self._detector = LiteModel(rewritten(detector, "late", lambda: _quicker_detector(detector)), 1)
        self._with_mask = LiteModel(landmarks, threads)
        if not {_BOXES, _SCORES} <= set(self._detector.output_shapes):
            raise ValueError("the detector's outputs are not BlazePose's")
        if not {_LANDMARKS, _PRESENCE, _METRIC, _MASK, _HEATMAPS} <= set(self._with_mask.output_shapes):
            raise ValueError("the landmark model's outputs are not BlazePose's")
        without_mask = rewritten(landmarks, "no-mask", lambda: _without_mask(landmarks))
        self._without_mask = LiteModel(without_mask, threads)
        self._narrow = LiteModel(rewritten(landmarks, "narrow", lambda: _narrow(without_mask)), threads)

    def detect(self, frame: Frame, region: Crop) -> list[Detection]:
        """The people in a region, by falling score."""
        cells = self._detector.cells
        outputs = self._detector.run(region.cut(frame.image, cells), low=-1.0)
        scores = _sigmoid(outputs[_SCORES][:, 0])
        kept = np.flatnonzero(scores > _LEAST_SCORE)
        boxes = outputs[_BOXES][kept] / cells
        scores = scores[kept]
        # The face's center, the middle of the hips, and a point above the head.
        points = boxes.reshape(-1, 6, 2)[:, [0, 2, 3]] + _ANCHORS[kept, None]
        detections = []
        while scores.any():  # weighted non-maximum suppression
            best = int(scores.argmax())
            same = np.linalg.norm(points[:, 0] - points[best, 0], axis=1) <= _SAME_FACE * abs(boxes[best, 2])
            _, hips, crown = region.to_image(np.average(points[same], axis=0, weights=scores[same]))
            detections.append(Detection.in_crop(_crop_between(hips, crown), float(scores[best])))
            scores[same] = 0
        return detections

    def locate(self, frame: Frame, crop: Crop, *, mask: bool = False) -> Landmarks:
        """The keypoints of the person in a crop; with `mask`, their silhouette too."""
        model = self._with_mask if mask else self._without_mask
        if not mask and (1 - crop.breadth) * model.cells / 2 >= _MARGIN + _CLEARANCE:
            outputs = self._narrow.run(crop.cut(frame.image, model.cells, _MARGIN), low=0.0)
        else:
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
        column = int(shares[k, 0] * cells)
        row = int(shares[k, 1] * cells)
        total = peak = sum_x = sum_y = 0.0
        for y in range(max(row - _WINDOW, 0), min(row + _WINDOW + 1, cells)):
            for x in range(max(column - _WINDOW, 0), min(column + _WINDOW + 1, cells)):
                heat = 1 / (1 + math.exp(-heatmaps[y, x, k]))
                total += heat
                peak = max(peak, heat)
                sum_x += heat * x
                sum_y += heat * y
        if peak > _LEAST_PEAK:
            refined[k, 0] = sum_x / total / cells
            refined[k, 1] = sum_y / total / cells
    return refined
