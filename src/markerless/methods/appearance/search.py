"""A local search from the root to the leaves, by limb patches that are morphed by the pose.

After Zou et al., "Automatic reconstruction of 3D human motion pose from uncalibrated monocular video
sequences based on markerless human motion tracking", section 5.
"""

from collections.abc import Sequence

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
_PAST_THE_END = 1.45, 1.1  # a forearm's patch takes in the hand, and a shank's the foot
_GRID = np.stack(np.meshgrid(*[np.linspace(-1, 1, 9)] * 2), -1).reshape(-1, 2)
_LEAST_REACH_M, _MOST_REACH_M = 0.05, 0.2
_BEAM = 4
_ALONG = 0.4  # how much a move along the ray costs, beside one across it
_STAY, _STAY_M = 0.08, 0.06
_LEAST_SCORE, _LEAST_VISIBILITY = 0.35, 0.4
_ROOT_M, _ANGLE = 0.05, 0.15


class PatchSearch:
    """One person's patches, as the frame in which they were found shows them. It implements `Search`."""

    def __init__(self, model_views: Sequence[ModelView]) -> None:
        self._patches: list[LimbPatch] = []
        for model_view in model_views[:1]:
            posed_body, sizes = (
                model_view.posed_body,
                dict(zip(dimensions.NAMES, model_view.posed_body.shape, strict=True)),
            )
            self._patches = [LimbPatch(model_view.frame, *_spine(posed_body), sizes["chest_half_depth"], 1.0)]
            for index, (limb, radii) in enumerate(zip(LIMBS, _RADII, strict=True)):
                root, middle, end = posed_body.joints[limb.joints]
                self._patches.append(LimbPatch(model_view.frame, root, middle, sizes[radii[0]], 1.0))
                self._patches.append(
                    LimbPatch(model_view.frame, middle, end, sizes[radii[1]], _PAST_THE_END[index // 2])
                )

    def run(self, predicted: Belief, frames: Sequence[Frame], others: Sequence[Belief]) -> SearchResult | None:
        """Find the trunk, and then each limb that is in plain view."""
        if not frames or not self._patches or not (model_view := ModelView(frames[0], predicted.posed_body)).in_view:
            return None
        frame, pose, sigmas = frames[0], predicted.posed_body.pose.copy(), np.full(skeleton.POSE_SIZE, np.inf)
        shifts = _LEAST_REACH_M * _GRID @ frame.camera.rotation[:2]
        hips, shoulders = _spine(predicted.posed_body)
        scores = self._patches[0].scores(frame, hips + shifts, shoulders + shifts) - _cost(shifts)
        if scores.max() > _LEAST_SCORE:
            pose[:3], sigmas[:3] = pose[:3] + shifts[scores.argmax()], _ROOT_M
        for index, limb in enumerate(LIMBS):
            if model_view.visibility[limb.parts[:2]].min() < _LEAST_VISIBILITY:
                continue
            posed_body = PosedBody(pose, predicted.posed_body.shape)
            speeds = np.linalg.norm(predicted.joint_velocities[limb.joints[1:]], axis=1)
            reaches = np.clip(1.5 * speeds / 30, _LEAST_REACH_M, _MOST_REACH_M)
            joints, score = self._limb(frame, posed_body, limb, self._patches[1 + 2 * index : 3 + 2 * index], reaches)
            if score > _LEAST_SCORE:
                pose = limbs.reach(posed_body, limb, joints)
                bent = pose[limb.coordinates][3] > 0.5  # a straight limb shows no twist
                sigmas[limb.coordinates][:4] = _ANGLE, _ANGLE, 2 * _ANGLE if bent else np.inf, 1.5 * _ANGLE
        return SearchResult(pose, sigmas)

    def _limb(
        self, frame: Frame, posed_body: PosedBody, limb: Limb, patches: Sequence[LimbPatch], reaches: Array
    ) -> tuple[Array, float]:
        """The joints with the limb in its best place, and the mean score of its two bones."""
        root, middle, end = posed_body.joints[limb.joints]
        lengths = np.linalg.norm([middle - root, end - middle], axis=1)
        middles, firsts = _bone(frame, patches[0], root, middle, lengths[0], reaches[0])
        joints, best = posed_body.joints.copy(), -np.inf
        for choice in np.argsort(-firsts)[:_BEAM]:
            ends, seconds = _bone(frame, patches[1], middles[choice], end, lengths[1], reaches[1])
            if (score := (firsts[choice] + seconds.max()) / 2) > best:
                joints[limb.joints[1:]], best = (middles[choice], ends[seconds.argmax()]), score
        return joints, best


def _spine(posed_body: PosedBody) -> tuple[Array, Array]:
    return posed_body.pose[:3], posed_body.joints[TRUNK_JOINTS[:2]].mean(0)


def _cost(shifts: Array) -> Array:
    return _STAY * (shifts**2).sum(-1) / _STAY_M**2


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
    scores = patch.scores(frame, np.tile(start, (len(ends), 1)), ends) * (0.1 + 0.9 * shown)
    return ends, scores - _cost(ends - expected - (1 - _ALONG) * along[nearest][:, None] * rays)
