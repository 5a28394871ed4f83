"""Starting a displaced or mirrored body, or a limb, again from the keypoints of a review."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions, limbs
from markerless.body.limbs import TRUNK_JOINTS
from markerless.estimation.belief import POSE, SHAPE, Belief
from markerless.networks.keypoints import Keypoints
from markerless.tracking.color_model import TRUNK
from markerless.tracking.detection.multiview import Triangulation, combine
from markerless.tracking.monocular import bone_depth
from markerless.tracking.monocular.placement import is_somebody, joints_alone, sensed_size
from markerless.tracking.track import Track


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the rendered scenes."""

    trunk_off_m: float = 0.13  # the mean distance of shoulders and hips, from which the whole pose starts again
    sensed_trunk: float = 0.8  # of its visible area; a shift of `trunk_off_m` leaves 0.6 of a trunk's width
    same_person_m: float = 0.7  # keypoints that are farther off are somebody else's
    limb_off_m: float = 0.2
    both_limbs_off_m: float = 0.1  # as when left and right are exchanged
    agreeing_views: int = 3  # or two, if only two see the joint
    sure_confidence: float = 0.5
    range_off: float = 0.22  # with one view: the log of the ratio of the two distances from the camera


_P = _Parameters()


def _distance(found: Triangulation, belief: Belief) -> float:
    """Between the middles of two trunks; NaN if none was triangulated."""
    return float(np.linalg.norm((found.joints - belief.posed_body.joints)[TRUNK_JOINTS].mean(0)))


def from_views(track: Track, answers: list[Keypoints], others: Sequence[Belief]) -> list[Keypoints]:
    """Start the whole pose again if the triangulated trunk is elsewhere, or else the limbs that are.

    Returns:
        The answers that agree with each other, or all if they show no one person or show another.
    """
    found = combine(answers)
    if not found or any(_distance(found, other) < _distance(found, track.belief) for other in others):
        return answers
    gaps = np.linalg.norm(found.joints - track.belief.posed_body.joints, axis=1)
    if found.whole and gaps[TRUNK_JOINTS].mean() > _P.trunk_off_m:
        if _distance(found, track.belief) < _P.same_person_m:
            track.reinitialize(limbs.pose_from_joints(found.joints, track.belief.mean[SHAPE]), POSE)
            track.health.trust.forget()
        return found.views
    sure = sum(view.confidence > _P.sure_confidence for view in found.views)
    borne_out = found.support >= np.where(sure == 2, 2, min(len(found.views), _P.agreeing_views))
    for pair in (limbs.LIMBS[:2], limbs.LIMBS[2:]):
        ends = np.array([limb.joints[1:] for limb in pair])
        offsets = gaps[ends].mean(1)
        agreement = borne_out[ends].all(1)
        crossed = offsets.min() > _P.both_limbs_off_m and agreement.all()
        for limb, offset, agreed in zip(pair, offsets, agreement, strict=True):
            if crossed or (agreed and offset > _P.limb_off_m):
                track.reinitialize(limbs.reach(track.belief.posed_body, limb, found.joints), limb.coordinates)
    return found.views


def from_one_view(track: Track, keypoints: Keypoints, others: Sequence[Belief]) -> None:
    """As `from_views`, from one, which can tell only what is wrong across it."""
    if not is_somebody(keypoints):
        return
    posed_body = track.belief.posed_body
    camera = keypoints.frame.camera
    eye = camera.position
    joints = joints_alone(keypoints, posed_body.shape)
    # The track's distance is the better one, unless it has run away.
    ratio = math.dist(posed_body.pose[:3], eye) / math.dist(joints[TRUNK_JOINTS[2:]].mean(0), eye)
    astray = track.health.missing and abs(math.log(ratio)) > _P.range_off
    if size := sensed_size(keypoints):
        # Depth gives the distance. If it makes them another size, the keypoints are of somebody else.
        factor = size / dimensions.scale_of(posed_body.shape)
        if abs(math.log(factor)) > _P.range_off:
            return
        joints = eye + (joints - eye) * factor
        ratio /= factor
        astray = track.health.missing and abs(math.log(ratio)) > _P.range_off / 2
    joints = joints if astray else eye + (joints - eye) * ratio
    rays = camera.rays(keypoints.pixels[TRUNK_JOINTS])
    own, *theirs = (
        np.linalg.norm(np.cross(belief.posed_body.joints[TRUNK_JOINTS] - eye, rays), axis=1).mean()
        for belief in (track.belief, *others)
    )
    if own > _P.same_person_m or any(other < own for other in theirs):
        return
    # The network's trunk can be far off for a frame, and does not outweigh depth that finds the body's.
    sensed = any(view.sensed[TRUNK].sum() > _P.sensed_trunk * view.visibility[TRUNK].sum() for view in track.views)
    if (own > _P.trunk_off_m and not sensed) or astray or bone_depth.turned(keypoints, posed_body):
        track.reinitialize(limbs.pose_from_joints(joints, posed_body.shape), POSE)
        return
    for limb in (limbs.LIMBS[index] for index in track.health.take_contradicted()):
        if np.isfinite(joints[limb.joints]).all():
            from_root = joints + (posed_body.joints - joints)[limb.joints[0]]
            track.reinitialize(limbs.reach(track.belief.posed_body, limb, from_root), limb.coordinates)
