"""The search `patches`: from the root to the leaves, by limb patches that are warped by the pose.

After Zou et al., section 5. A joint is tried at a grid of pixels about its prediction, at the depth that its bone's
length gives. It takes the place that maximizes the patch's score - move_penalty * (move / move_scale)^2.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions, limbs, skeleton
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import LIMBS, TRUNK_JOINTS, Limb
from markerless.estimation.belief import Belief
from markerless.methods.appearance.lifting import at_length
from markerless.methods.appearance.limb_patch import LimbPatch
from markerless.runtime import Array
from markerless.tracking.model_view import ModelView
from markerless.tracking.search import SearchResult
from markerless.vision.frames import Frame

_RADII = (("above_elbow_radius", "wrist_radius"),) * 2 + (("knee_radius", "ankle_radius"),) * 2
_GRID = np.stack(np.meshgrid(*[np.linspace(-1, 1, 9)] * 2), -1).reshape(-1, 2)


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial. Scores and penalties are in units of the Bhattacharyya coefficient."""

    extents: tuple[float, float] = (1.45, 1.1)  # in bone lengths, to take in the hand and the foot
    min_reach_m: float = 0.05  # of the grid, each way
    max_reach_m: float = 0.2
    reach_frames: float = 1.5  # between those, it reaches as far as the joint moves in so many frames
    nominal_fps: float = 30.0
    beam: int = 4  # places of an elbow or knee from which the lower bone is tried
    move_penalty: float = 0.08
    move_scale_m: float = 0.06
    along_ray_share: float = 0.4  # how much a move along the ray counts, beside one across it
    end_on_weight: float = 0.1  # of the score of a bone that points at the camera
    min_score: float = 0.35
    min_visibility: float = 0.4  # the share of each bone that must be in view
    min_bend: float = 0.5  # radians; a straighter limb shows no twist
    root_sigma_m: float = 0.05  # this and the next three are the result's errors
    swing_sigma: float = 0.15  # radians
    twist_sigma: float = 2 * 0.15
    hinge_sigma: float = 1.5 * 0.15


_PARAMS = _Parameters()


class PatchSearch:
    """One person's patches, as the frame in which they were found shows them. It implements `Search`."""

    def __init__(self, model_views: Sequence[ModelView]) -> None:
        self._patches: list[LimbPatch] = []
        for model_view in model_views[:1]:
            posed_body = model_view.posed_body
            sizes = dict(zip(dimensions.NAMES, model_view.posed_body.shape, strict=True))
            self._patches = [LimbPatch(model_view.frame, *_spine(posed_body), sizes["chest_half_depth"], 1.0)]
            for index, (limb, radii) in enumerate(zip(LIMBS, _RADII, strict=True)):
                root, middle, end = posed_body.joints[limb.joints]
                self._patches.append(LimbPatch(model_view.frame, root, middle, sizes[radii[0]], 1.0))
                self._patches.append(
                    LimbPatch(model_view.frame, middle, end, sizes[radii[1]], _PARAMS.extents[index // 2])
                )

    def run(self, predicted: Belief, frames: Sequence[Frame], others: Sequence[Belief]) -> SearchResult | None:
        """Find the trunk, and then each limb that is in plain view."""
        if not frames or not self._patches or not (model_view := ModelView(frames[0], predicted.posed_body)).in_view:
            return None
        frame = frames[0]
        pose = predicted.posed_body.pose.copy()
        sigmas = np.full(skeleton.POSE_SIZE, np.inf)
        shifts = _PARAMS.min_reach_m * _GRID @ frame.camera.rotation[:2]
        hips, shoulders = _spine(predicted.posed_body)
        scores = self._patches[0].scores(frame, hips + shifts, shoulders + shifts) - _move_penalty(shifts)
        if scores.max() > _PARAMS.min_score:
            pose[:3] = pose[:3] + shifts[scores.argmax()]
            sigmas[:3] = _PARAMS.root_sigma_m
        for index, limb in enumerate(LIMBS):
            if model_view.visibility[limb.parts[:2]].min() < _PARAMS.min_visibility:
                continue
            posed_body = PosedBody(pose, predicted.posed_body.shape)
            speeds = np.linalg.norm(predicted.joint_velocities[limb.joints[1:]], axis=1)
            reaches = np.clip(
                _PARAMS.reach_frames * speeds / _PARAMS.nominal_fps, _PARAMS.min_reach_m, _PARAMS.max_reach_m
            )
            joints, score = self._limb(frame, posed_body, limb, self._patches[1 + 2 * index : 3 + 2 * index], reaches)
            if score > _PARAMS.min_score:
                pose = limbs.reach(posed_body, limb, joints)
                twist_sigma = _PARAMS.twist_sigma if pose[limb.coordinates][3] > _PARAMS.min_bend else np.inf
                sigmas[limb.coordinates][:4] = (
                    _PARAMS.swing_sigma,
                    _PARAMS.swing_sigma,
                    twist_sigma,
                    _PARAMS.hinge_sigma,
                )
        return SearchResult(pose, sigmas)

    def _limb(
        self, frame: Frame, posed_body: PosedBody, limb: Limb, patches: Sequence[LimbPatch], reaches: Array
    ) -> tuple[Array, float]:
        """The joints with the limb in its best place, and the mean score of its two bones."""
        root, middle, end = posed_body.joints[limb.joints]
        lengths = np.linalg.norm([middle - root, end - middle], axis=1)
        middles, upper_scores = _bone(frame, patches[0], root, middle, lengths[0], reaches[0])
        joints = posed_body.joints.copy()
        best = -np.inf
        for choice in np.argsort(-upper_scores)[: _PARAMS.beam]:
            ends, lower_scores = _bone(frame, patches[1], middles[choice], end, lengths[1], reaches[1])
            if (score := (upper_scores[choice] + lower_scores.max()) / 2) > best:
                joints[limb.joints[1:]] = (middles[choice], ends[lower_scores.argmax()])
                best = score
        return joints, best


def _spine(posed_body: PosedBody) -> tuple[Array, Array]:
    return posed_body.pose[:3], posed_body.joints[TRUNK_JOINTS[:2]].mean(0)


def _move_penalty(shifts: Array) -> Array:
    return _PARAMS.move_penalty * (shifts**2).sum(-1) / _PARAMS.move_scale_m**2


def _bone(
    frame: Frame, patch: LimbPatch, start: Array, expected: Array, length: float, reach: float
) -> tuple[Array, Array]:
    """The ends that a bone can have at pixels about its expected end, and their scores."""
    camera = frame.camera
    rays = expected + reach * _GRID @ camera.rotation[:2] - camera.position
    both = at_length(start, length, camera.position, rays / np.linalg.norm(rays, axis=1, keepdims=True))
    rays = (both[0] - camera.position) / np.linalg.norm(both[0] - camera.position, axis=1, keepdims=True)
    along = ((both - expected) * rays).sum(2)
    nearest = np.abs(along).argmin(0), np.arange(len(rays))  # of the two depths, the one that motion favors
    ends = both[nearest]
    # A bone that points at the camera has a small patch, which fits anywhere and proves little.
    shown = np.linalg.norm(np.cross(ends - start, rays), axis=1) / length
    scores = patch.scores(frame, np.tile(start, (len(ends), 1)), ends) * (
        _PARAMS.end_on_weight + (1 - _PARAMS.end_on_weight) * shown
    )
    return ends, scores - _move_penalty(
        ends - expected - (1 - _PARAMS.along_ray_share) * along[nearest][:, None] * rays
    )
