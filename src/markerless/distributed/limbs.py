"""The search for a lost limb through viewers. Each sends maps of the limb's color score, over all that it can reach."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body.limbs import Limb
from markerless.distributed.exchange import Votes
from markerless.estimation.belief import Belief
from markerless.geometry import lens
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array
from markerless.tracking.color_model import REGIONS, ColorModel
from markerless.tracking.model_view import ModelView, draw_views
from markerless.tracking.recovery.limb_score import MISMATCH_WEIGHTS, THICKNESS_M, LimbScore, add_view
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial."""

    cell_m: float = 0.022  # a map's resolution on the person
    most_cells: int = 96  # along a map's side, which bounds a packet's size
    beyond_m: float = 0.2  # the length of a hand or a foot, past the limb's last joint
    near_m: float = 0.1  # the depth of the samples: before everything, since the tracker tests occlusion itself


_P = _Parameters()


def votes_for(
    limb: Limb, frame: Frame, belief: Belief, others: Sequence[Belief], color_model: ColorModel
) -> Votes | None:
    """What `LimbScore` would add for a sample of each of the limb's parts, at each place that it can reach."""
    camera = frame.camera
    chain = belief.posed_body.joints[limb.joints]
    (root,) = camera.project(chain[0])
    model_views = draw_views([frame], belief, others, without=limb.parts)
    if not model_views or not np.isfinite(root).all():
        return None
    (model_view,) = model_views
    reach = (np.linalg.norm(np.diff(chain, axis=0), axis=1).sum() + _P.beyond_m) * model_view.scale
    cell = max(_P.cell_m * model_view.scale, 2 * reach / _P.most_cells)
    low = np.maximum(root - reach, 0)
    high = np.minimum(root + reach, np.subtract(camera.size, 1))
    xs, ys = (np.arange(start, end, cell) for start, end in zip(low, high, strict=True))
    if not (len(xs) and len(ys)):
        return None
    points = np.nan_to_num(camera.position + _P.near_m * camera.rays(np.stack(np.meshgrid(xs, ys), 2).reshape(-1, 2)))
    view = camera.packed, frame.image, model_view.window, model_view.depth, model_view.labels
    colors = REGIONS, color_model.inside, color_model.around[camera.name].room
    maps = np.zeros((3, len(points)))
    for region, scores in zip(REGIONS[limb.parts], maps, strict=True):
        add_view(points, points, np.zeros(1), np.array([region]), *view, *colors, np.zeros(4), MISMATCH_WEIGHTS, scores)
    return Votes(np.array([*low, cell]), maps.reshape(3, len(ys), len(xs)))


class SharedScore(LimbScore):
    """`LimbScore`, where some of the `model_views` have viewers' `votes`, by camera, in place of an image."""

    def __init__(
        self,
        limb: Limb,
        model_views: Sequence[ModelView],
        color_model: ColorModel,
        keypoints: Mapping[str, Keypoints],
        expected: Array,
        votes: Mapping[str, Votes],
    ) -> None:
        super().__init__(limb, model_views, color_model, keypoints, expected)
        self._voted = [(view, votes[view.camera.name]) for view in model_views if view.camera.name in votes]

    def __call__(self, bone: int, starts: Array, ends: Array) -> Array:
        """The score of each placement of the upper (0) or lower (1) bone."""
        shares, parts = self._samples(bone)
        scores = super().__call__(bone, starts, ends)
        for model_view, votes in self._voted:
            near, far = (lens.project(model_view.camera.packed, np.ascontiguousarray(at)) for at in (starts, ends))
            samples = np.nan_to_num(near[:, None] + shares[:, None] * (far - near)[:, None], nan=-1e6)
            behind, _ = _cells(samples, model_view.window, model_view.depth.shape)
            cells, mapped = _cells(samples, votes.window, votes.maps.shape[1:])
            shown = mapped & (samples[..., 2] - THICKNESS_M < model_view.depth[behind])
            scores += (votes.maps[parts, cells[0], cells[1]] * shown).sum(1)
        return scores


def _cells(samples: Array, window: Array, shape: Sequence[int]) -> tuple[tuple[Array, Array], Array]:
    """The rows and columns of a grid that are nearest to pixels, and which of the pixels lie on it."""
    wanted = np.rint((samples[..., 1::-1] - window[1::-1]) / window[2])
    held = np.clip(wanted, 0, np.subtract(shape, 1)).astype(int)
    return (held[..., 0], held[..., 1]), (held == wanted).all(-1)
