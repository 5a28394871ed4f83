"""How well the images bear out a limb in any place, by its colors and by the latest keypoints."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from markerless.body.limbs import TRUNK_JOINTS, Limb
from markerless.geometry.lens import pixel_of
from markerless.geometry.raster import cell_at
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array, kernel
from markerless.tracking.color_model import REGIONS, ColorModel
from markerless.tracking.model_view import ModelView
from markerless.vision.colors import UNSEEN, color_bin
from markerless.vision.frames import Frame

# Where each bone is sampled, as shares of its length, and which of the limb's parts is there.
SAMPLES = (np.array([0.45, 0.7, 0.95]), np.array([0.15, 0.4, 0.65, 0.9]), np.array([0.15, 0.4, 0.65, 0.9, 1.25]))
THICKNESS_M = 0.05
_KEYPOINT_WEIGHT, _KEYPOINT_SIGMA_M, _KEYPOINT_MEMORY_S = 1.2, 0.06, 0.25
_STAY = 1.0
# The right color may be chance, but the room's rules a place out. The body's does not quite: a limb
# that lies against the body may be hidden by cloth, or by a surface that the model has a little wrong.
AGAINST = 2.0, 0.5
_INSIDE = 8.0
_NO_IMAGE = np.zeros((0, 0, 3), np.uint8)


class LimbScore:
    """A score function for `search.chain`: roughly a log likelihood, against the limb not being there.

    Args:
        limb: Which.
        model_views: The figure in each view, drawn without that limb.
        color_model: The person's colors.
        keypoints: The latest from each camera.
        expected: (joints, 3) where the joints are thought to be, which is preferred a little.

    Attributes:
        is_local: Whether all the images are in this process, so that a new place can be fitted and scored at once.
    """

    def __init__(
        self,
        limb: Limb,
        model_views: Sequence[ModelView],
        color_model: ColorModel,
        keypoints: Mapping[str, Keypoints],
        expected: Array,
    ) -> None:
        self._limb, self._sights, self._color_model, self._keypoints = limb, model_views, color_model, keypoints
        self._expected = expected
        self.view_count = len(model_views)
        self.is_local = all(isinstance(view.exposure, Frame) for view in model_views)

    def __call__(self, bone: int, starts: Array, ends: Array) -> Array:
        """The score of each placing of the upper (0) or lower (1) bone."""
        limb, joint = self._limb, self._limb.joints[bone + 1]
        shares = SAMPLES[bone + (bone and limb.name.endswith("arm"))]  # a hand goes on where the forearm points
        regions = REGIONS[limb.parts][np.where(shares > 1, 2, bone)]
        scores = -_STAY * np.log1p(((ends - self._expected[joint]) ** 2).sum(1) / 0.15**2)
        if limb.name.endswith("arm"):  # inside the trunk no view would contradict it, but it cannot be there
            scores -= _INSIDE * np.maximum(*(buried(at, self._expected) for at in (ends, 0.3 * starts + 0.7 * ends)))
        for model_view in self._sights:
            camera = model_view.camera
            target = np.zeros(4)
            if found := self._keypoints.get(camera.name):
                fresh = math.exp((found.frame.time - model_view.time) / _KEYPOINT_MEMORY_S)
                target[:] = (
                    *found.pixels[joint],
                    _KEYPOINT_SIGMA_M * model_view.scale,
                    _KEYPOINT_WEIGHT * fresh * found.confidence[joint],
                )
            image = model_view.exposure.image if isinstance(model_view.exposure, Frame) else _NO_IMAGE
            view = camera.packed, image, model_view.window, model_view.depth, model_view.labels
            colors = REGIONS, self._color_model.inside, self._color_model.around[camera.name].room
            add_view(starts, ends, shares, regions, *view, *colors, target, AGAINST, scores)
        return scores

    def of(self, joints: Array) -> float:
        """The score of the limb as a figure's joints have it."""
        points = joints[self._limb.joints]
        return float(self(0, points[:1], points[1:2])[0] + self(1, points[1:2], points[2:])[0])


def buried(points: Array, joints: Array) -> Array:
    """One for a point on the trunk's axis, falling to zero at half of the shoulders' width from it."""
    shoulders, hips = joints[TRUNK_JOINTS].reshape(2, 2, 3)
    axis, offsets = shoulders.mean(0) - hips.mean(0), points - hips.mean(0)
    distances = np.linalg.norm(offsets - np.outer(np.clip(offsets @ axis / (axis @ axis), 0, 1), axis), axis=1)
    return np.maximum(1 - 2 * distances / math.dist(*shoulders), 0)


@kernel
def add_view(
    starts: Array,
    ends: Array,
    shares: Array,
    sampled: Array,
    lens: Array,
    image: Array,
    window: Array,
    depth: Array,
    labels: Array,
    regions: Array,
    inside: Array,
    room: Array,
    target: Array,
    against: tuple[float, float],
    scores: Array,
) -> None:
    """Add to `scores` how one view's colors, and its keypoint `target`, bear out each placing of a bone."""
    for i in range(len(starts)):
        x0, y0, z0 = pixel_of(lens, starts[i, 0], starts[i, 1], starts[i, 2])
        x1, y1, z1 = pixel_of(lens, ends[i, 0], ends[i, 1], ends[i, 2])
        if np.isnan(x0 + x1):
            continue
        if target[3] > 0:
            scores[i] += 2 * target[3] / (1 + ((x1 - target[0]) ** 2 + (y1 - target[1]) ** 2) / target[2] ** 2)
        for k in range(len(shares)):
            x, y = x0 + shares[k] * (x1 - x0), y0 + shares[k] * (y1 - y0)
            cell = cell_at(window, labels.shape, x, y)
            seen = 0 <= x < image.shape[1] and 0 <= y < image.shape[0]
            if seen and z0 + shares[k] * (z1 - z0) - THICKNESS_M < depth[cell]:
                color, label = color_bin(image, x, y), labels[cell]
                own, other = inside[sampled[k], color], room[0, color]
                if label >= len(regions):
                    other = max(other, own)  # another person may have the same skin
                elif label >= 0:
                    other = max(other, inside[regions[label], color])
                vote = (own - other) / (own + other + UNSEEN)
                scores[i] += vote if vote > 0 else against[int(label >= 0)] * vote
