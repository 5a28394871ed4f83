"""Mending a lost limb or a mirrored or lost body by a fresh look."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from markerless.body import limbs
from markerless.body.kinematics import Figure
from markerless.body.limbs import TRUNK_JOINTS, Limb
from markerless.runtime import Array
from markerless.tracking.belief import POSE, SHAPE, Belief
from markerless.tracking.cues import depth
from markerless.tracking.filter import reopened
from markerless.tracking.fit import Fit, look
from markerless.tracking.limb_score import LimbScore
from markerless.tracking.search.chain import best_chains
from markerless.tracking.sight import PART_COUNT
from markerless.tracking.start.alone import is_somebody, joints_alone
from markerless.tracking.start.keypoints import Sighting
from markerless.tracking.track import Track
from markerless.vision.keypoints import Keypoints

_TRUNK_FAR_M = 0.13
_REACH_M = 0.7
_ASTRAY_SHARE = 0.22
_CROSSED_M, _ASTRAY_M = 0.1, 0.2
MARGIN = 2.0  # of score, for one view
_LEAST_MOVE_M = 0.07
_TRIED = 3


def distance(sighting: Sighting, belief: Belief) -> float:
    """How far the middle of a sighting's trunk is from a belief's; NaN if it has none."""
    return float(np.linalg.norm((sighting.joints - belief.figure.joints)[TRUNK_JOINTS].mean(0)))


def mend_body(track: Track, sighting: Sighting) -> None:
    """Start again from a sighting: the whole pose if the trunk is off, or limbs that the views agree are elsewhere."""
    joints = track.belief.figure.joints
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
                track.reopen(limbs.reach(track.belief.figure, limb, sighting.joints), limb.coordinates)


def mend_alone(track: Track, view: Keypoints, others: Sequence[Belief]) -> bool:
    """As `mend_body`, from one view, which can tell only what is wrong across it. Tells whether it mended."""
    figure, camera = track.belief.figure, view.frame.camera
    if not is_somebody(view):
        return False
    joints, eye = joints_alone(view, figure.shape), camera.position
    # The track's distance is the better one, unless it has run away.
    farther = math.dist(figure.pose[:3], eye) / math.dist(joints[TRUNK_JOINTS[2:]].mean(0), eye)
    astray = track.doubt.missing and abs(math.log(farther)) > _ASTRAY_SHARE
    joints = joints if astray else eye + (joints - eye) * farther
    rays = camera.rays(view.pixels[: len(joints)])
    gaps, *theirs = (np.linalg.norm(np.cross(b.figure.joints - eye, rays), axis=1) for b in (track.belief, *others))
    trunk = gaps[TRUNK_JOINTS].mean()
    if trunk > _REACH_M or any(their[TRUNK_JOINTS].mean() < trunk for their in theirs):
        return False
    if trunk > _TRUNK_FAR_M or astray or depth.turned(view, figure):
        track.reopen(limbs.pose_from_joints(joints, figure.shape), POSE)
        return True
    for limb in (limbs.LIMBS[index] for index in track.doubt.contradicted()):
        if np.isfinite(joints[limb.joints]).all():
            hung = joints + (figure.joints - joints)[limb.joints[0]]
            track.reopen(limbs.reach(track.belief.figure, limb, hung), limb.coordinates)
    return bool(track.forgotten)


def better_pose(figure: Figure, limb: Limb, score: LimbScore, to_beat: float) -> Array | None:
    """The pose with the limb in the best place that a search all about its root finds, if that is elsewhere."""
    chain, best = figure.joints[limb.joints], None
    for placing in best_chains(chain[0], np.linalg.norm(np.diff(chain, axis=0), axis=1), score)[:_TRIED]:
        wanted = figure.joints.copy()
        wanted[limb.joints[1:]] = placing
        # Joint limits may keep the limb from that place, so what counts is where it gets to.
        reached = Figure(limbs.reach(figure, limb, wanted), figure.shape)
        moved = np.linalg.norm(reached.joints - figure.joints, axis=1)[limb.joints].max()
        if moved > _LEAST_MOVE_M and (value := score.of(reached.joints)) > to_beat:
            best, to_beat = reached.pose, value
    return best


def mend_limbs(track: Track, fit: Fit, others: Sequence[Belief], refit: Callable[[Belief], Fit]) -> Fit:
    """Search for each limb that seems lost, and start it again where the images clearly bear it out better.

    The network can be wrong in several views alike, as for a hand before the face, so colors have
    their say beside its keypoints. And the best of thousands of guesses looks good by chance alone,
    so a new place must still be better once the cues have been fitted from it.

    Returns:
        The fit to go on with: `fit`, or one from the mended prediction.
    """
    time, frames = track.belief.time, [sight.frame for sight in fit.sights if track.palette.knows(sight)]
    views = [track.palette.emptiness(sight) for sight in fit.sights]
    track.doubt.see(views)
    emptiness = np.max([np.zeros(PART_COUNT), *views], axis=0)
    for index in track.doubt.lost_limbs(time, emptiness):
        limb, figure, helped = limbs.LIMBS[index], fit.belief.figure, False
        sights = look(frames, fit.belief, others, without=limb.parts)
        score = LimbScore(limb, sights, track.palette, track.keypoints, figure.joints)
        to_beat = score.of(figure.joints) + MARGIN * math.sqrt(len(sights))
        if (pose := better_pose(figure, limb, score, to_beat)) is not None:
            trial = refit(reopened(track.belief, pose, limb.coordinates))
            if helped := score.of(trial.belief.figure.joints) > to_beat:
                track.reopen(pose, limb.coordinates)
                fit = trial
        track.doubt.searches[index].tried(time, helped=helped)
    return fit
