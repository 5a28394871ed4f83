"""How well the images support a limb in any place, by its colors and by the latest keypoints.

The score of a bone is the sum of
- for each sample along it that a view shows, (p - q) / (p + q): p is the likelihood of that pixel's color on the limb,
  and q that on whatever else would be seen there;
- for each view's keypoint at a distance d from the bone's end, a multiple of 1 / (1 + (d / sigma)^2);
- a Cauchy prior about the predicted joint, and a penalty for an arm inside the trunk or a leg folded into itself.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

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


@dataclass(frozen=True)
class _Parameters:
    """Weights are in units of one sample's best score. Chosen by trial."""

    keypoint_weight: float = 1.2
    keypoint_sigma_m: float = 0.06
    keypoint_memory_s: float = 0.25  # the time constant with which a keypoint's weight decays
    prior_weight: float = 1.0
    prior_scale_m: float = 0.15
    inside_trunk_weight: float = 8.0
    folded_weight: float = 24.0  # for an ankle at the hip, falling to zero at a thigh's length from it


_P = _Parameters()

# Where bones are sampled, as shares of their length. A forearm's last sample is on the hand, which continues it.
_UPPER_SAMPLES = np.array([0.45, 0.7, 0.95])
_SHANK_SAMPLES = np.array([0.15, 0.4, 0.65, 0.9])
_FOREARM_SAMPLES = np.array([0.15, 0.4, 0.65, 0.9, 1.25])

THICKNESS_M = 0.05
"""About a limb's radius. A sample on its axis is visible unless something is nearer by more than this."""

MISMATCH_WEIGHTS = 2.0, 0.5
"""Weights of a negative score over the background, and over a body. Chosen by trial.

The limb's color may be there by chance, but the background's rules a place out. The body's does not quite: a limb that
lies on the body may be hidden by cloth, or by a surface that the model has a little wrong.
"""

_NO_IMAGE = np.zeros((0, 0, 3), np.uint8)


class LimbScore:
    """A score function for `chain.best_chains`: roughly the log likelihood ratio of the limb being there.

    Args:
        limb: The one that is searched for.
        model_views: The posed body in each view, drawn without that limb.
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
        self._limb = limb
        self._model_views = model_views
        self._color_model = color_model
        self._keypoints = keypoints
        self._expected = expected
        self.view_count = len(model_views)
        self.is_local = all(isinstance(view.exposure, Frame) for view in model_views)

    def _samples(self, bone: int) -> tuple[Array, Array]:
        """Where a bone is sampled, as shares of its length, and which of the limb's three parts is there."""
        lower = _FOREARM_SAMPLES if self._limb.name.endswith("arm") else _SHANK_SAMPLES
        shares = lower if bone else _UPPER_SAMPLES
        return shares, np.where(shares > 1, 2, bone)

    def __call__(self, bone: int, starts: Array, ends: Array) -> Array:
        """The score of each placement of the upper (0) or lower (1) bone."""
        limb = self._limb
        joint = self._limb.joints[bone + 1]
        shares, parts = self._samples(bone)
        regions = REGIONS[limb.parts][parts]
        scores = -_P.prior_weight * np.log1p(((ends - self._expected[joint]) ** 2).sum(1) / _P.prior_scale_m**2)
        if limb.name.endswith("arm"):  # inside the trunk no view would contradict it, but it cannot be there
            scores -= _P.inside_trunk_weight * np.maximum(
                *(buried(at, self._expected) for at in (ends, 0.3 * starts + 0.7 * ends))
            )
        elif bone:  # nor would any contradict a shank inside the thigh
            reach = np.linalg.norm(ends - self._expected[limb.joints[0]], axis=1)
            thigh = math.dist(*self._expected[limb.joints[:2]])
            scores -= _P.folded_weight * np.maximum(1 - reach / thigh, 0)
        for model_view in self._model_views:
            camera = model_view.camera
            target = np.zeros(4)
            if found := self._keypoints.get(camera.name):
                freshness = math.exp((found.frame.time - model_view.time) / _P.keypoint_memory_s)
                target[:] = (
                    *found.pixels[joint],
                    _P.keypoint_sigma_m * model_view.scale,
                    _P.keypoint_weight * freshness * found.confidence[joint],
                )
            image = model_view.exposure.image if isinstance(model_view.exposure, Frame) else _NO_IMAGE
            view = camera.packed, image, model_view.window, model_view.depth, model_view.labels
            colors = REGIONS, self._color_model.inside, self._color_model.around[camera.name].room
            add_view(starts, ends, shares, regions, *view, *colors, target, MISMATCH_WEIGHTS, scores)
        return scores

    def of(self, joints: Array) -> float:
        """The score of the limb as a posed body's joints have it."""
        points = joints[self._limb.joints]
        return float(self(0, points[:1], points[1:2])[0] + self(1, points[1:2], points[2:])[0])


def buried(points: Array, joints: Array) -> Array:
    """One for a point on the trunk's axis, falling to zero at half of the shoulders' width from it."""
    shoulders, hips = joints[TRUNK_JOINTS].reshape(2, 2, 3)
    axis = shoulders.mean(0) - hips.mean(0)
    offsets = points - hips.mean(0)
    distances = np.linalg.norm(offsets - np.outer(np.clip(offsets @ axis / (axis @ axis), 0, 1), axis), axis=1)
    return np.maximum(1 - 2 * distances / math.dist(*shoulders), 0)


@kernel
def add_view(
    starts: Array,
    ends: Array,
    shares: Array,
    sampled_regions: Array,
    lens: Array,
    image: Array,
    window: Array,
    depth: Array,
    labels: Array,
    regions: Array,
    inside: Array,
    room: Array,
    target: Array,
    mismatch_weights: tuple[float, float],
    scores: Array,
) -> None:
    """Add to `scores` how one view's colors and keypoint support each placement of a bone.

    `target` is the keypoint's x, y and sigma in pixels, and its weight. `inside` and `room` are the color histograms of
    the body's regions and of the background. `window`, `depth` and `labels` are the model view's, without the limb.
    """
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
                color = color_bin(image, x, y)
                label = labels[cell]
                own = inside[sampled_regions[k], color]
                other = room[0, color]
                if label >= len(regions):
                    other = max(other, own)  # another person may have the same skin
                elif label >= 0:
                    other = max(other, inside[regions[label], color])
                vote = (own - other) / (own + other + UNSEEN)
                scores[i] += vote if vote > 0 else mismatch_weights[int(label >= 0)] * vote
