"""Mending a lost limb or a mirrored or lost body by a fresh look."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from markerless.body import limbs
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import TRUNK_JOINTS, Limb
from markerless.estimation.belief import POSE, SHAPE, Belief
from markerless.estimation.filter import reopened
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array
from markerless.tracking.detection.multiview import Triangulation
from markerless.tracking.fit import Fit, look
from markerless.tracking.model_view import PART_COUNT
from markerless.tracking.monocular import bone_depth
from markerless.tracking.monocular.placement import is_somebody, joints_alone
from markerless.tracking.recovery.chain import best_chains
from markerless.tracking.recovery.limb_score import LimbScore
from markerless.tracking.track import Track

_TRUNK_FAR_M = 0.13
_REACH_M = 0.7
_ASTRAY_SHARE = 0.22
_CROSSED_M, _ASTRAY_M = 0.1, 0.2
MARGIN = 2.0  # of score, for one view
_LEAST_MOVE_M = 0.07
_TRIED = 3


def distance(sighting: Triangulation, belief: Belief) -> float:
    """How far the middle of a sighting's trunk is from a belief's; NaN if it has none."""
    return float(np.linalg.norm((sighting.joints - belief.posed_body.joints)[TRUNK_JOINTS].mean(0)))


def recover_body(track: Track, sighting: Triangulation) -> None:
    """Start again from a sighting: the whole pose if the trunk is off, or limbs that the views agree are elsewhere."""
    joints = track.belief.posed_body.joints
    gaps = np.linalg.norm(sighting.joints - joints, axis=1)
    if sighting.whole and gaps[TRUNK_JOINTS].mean() > _TRUNK_FAR_M:
        if distance(sighting, track.belief) < _REACH_M:
            track.reopen(limbs.pose_from_joints(sighting.joints, track.belief.mean[SHAPE]), POSE)
        return
    for pair in (limbs.LIMBS[:2], limbs.LIMBS[2:]):
        ends = np.array([limb.joints[1:] for limb in pair])
        misses, agreement = gaps[ends].mean(1), sighting.support[ends].min(1) >= min(len(sighting.views), 3)
        crossed = misses.min() > _CROSSED_M and agreement.all()
        for limb, miss, agreed in zip(pair, misses, agreement, strict=True):
            if crossed or (agreed and miss > _ASTRAY_M):
                track.reopen(limbs.reach(track.belief.posed_body, limb, sighting.joints), limb.coordinates)


def recover_monocular(track: Track, view: Keypoints, others: Sequence[Belief]) -> bool:
    """As `recover_body`, from one view, which can tell only what is wrong across it. Tells whether it mended."""
    posed_body, camera = track.belief.posed_body, view.frame.camera
    if not is_somebody(view):
        return False
    joints, eye = joints_alone(view, posed_body.shape), camera.position
    # The track's distance is the better one, unless it has run away.
    farther = math.dist(posed_body.pose[:3], eye) / math.dist(joints[TRUNK_JOINTS[2:]].mean(0), eye)
    astray = track.doubt.missing and abs(math.log(farther)) > _ASTRAY_SHARE
    joints = joints if astray else eye + (joints - eye) * farther
    rays = camera.rays(view.pixels[: len(joints)])
    gaps, *theirs = (np.linalg.norm(np.cross(b.posed_body.joints - eye, rays), axis=1) for b in (track.belief, *others))
    trunk = gaps[TRUNK_JOINTS].mean()
    if trunk > _REACH_M or any(their[TRUNK_JOINTS].mean() < trunk for their in theirs):
        return False
    if trunk > _TRUNK_FAR_M or astray or bone_depth.turned(view, posed_body):
        track.reopen(limbs.pose_from_joints(joints, posed_body.shape), POSE)
        return True
    for limb in (limbs.LIMBS[index] for index in track.doubt.contradicted()):
        if np.isfinite(joints[limb.joints]).all():
            hung = joints + (posed_body.joints - joints)[limb.joints[0]]
            track.reopen(limbs.reach(track.belief.posed_body, limb, hung), limb.coordinates)
    return bool(track.forgotten)


def better_pose(posed_body: PosedBody, limb: Limb, score: LimbScore, to_beat: float) -> Array | None:
    """The pose with the limb in the best place that a search all about its root finds, if that is elsewhere."""
    chain, best = posed_body.joints[limb.joints], None
    for placing in best_chains(chain[0], np.linalg.norm(np.diff(chain, axis=0), axis=1), score)[:_TRIED]:
        wanted = posed_body.joints.copy()
        wanted[limb.joints[1:]] = placing
        # Joint limits may keep the limb from that place, so what counts is where it gets to.
        reached = PosedBody(limbs.reach(posed_body, limb, wanted), posed_body.shape)
        moved = np.linalg.norm(reached.joints - posed_body.joints, axis=1)[limb.joints].max()
        if moved > _LEAST_MOVE_M and (value := score.of(reached.joints)) > to_beat:
            best, to_beat = reached.pose, value
    return best


def recover_limbs(track: Track, fit: Fit, others: Sequence[Belief], refit: Callable[[Belief], Fit]) -> Fit:
    """Search for each limb that seems lost, and start it again where the images clearly bear it out better.

    The network can be wrong in several views alike, as for a hand before the face, so colors have
    their say beside its keypoints. And the best of thousands of guesses looks good by chance alone,
    so a new place must still be better once the cues have been fitted from it.

    Returns:
        The fit to go on with: `fit`, or one from the mended prediction.
    """
    time, frames = (
        track.belief.time,
        [model_view.frame for model_view in fit.model_views if track.color_model.knows(model_view)],
    )
    views = [track.color_model.emptiness(model_view) for model_view in fit.model_views]
    track.doubt.see(views)
    emptiness = np.max([np.zeros(PART_COUNT), *views], axis=0)
    for index in track.doubt.lost_limbs(time, emptiness):
        limb, posed_body, helped = limbs.LIMBS[index], fit.belief.posed_body, False
        model_views = look(frames, fit.belief, others, without=limb.parts)
        score = LimbScore(limb, model_views, track.color_model, track.keypoints, posed_body.joints)
        to_beat = score.of(posed_body.joints) + MARGIN * math.sqrt(len(model_views))
        if (pose := better_pose(posed_body, limb, score, to_beat)) is not None:
            trial = refit(reopened(track.belief, pose, limb.coordinates))
            if helped := score.of(trial.belief.posed_body.joints) > to_beat:
                track.reopen(pose, limb.coordinates)
                fit = trial
        track.doubt.searches[index].tried(time, helped=helped)
    return fit
