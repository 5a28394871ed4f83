"""Mending a lost limb or a mirrored or lost body by a fresh look."""

import math
from collections.abc import Sequence

import numpy as np

from markerless.body import limbs
from markerless.body.kinematics import Figure
from markerless.body.limbs import TRUNK_JOINTS, Limb
from markerless.tracking.belief import POSE, SHAPE, Belief
from markerless.tracking.fit import look
from markerless.tracking.limb_score import LimbScore
from markerless.tracking.search.chain import best_chains
from markerless.tracking.start.keypoints import Sighting
from markerless.tracking.track import Track
from markerless.vision.frames import Frame

_TRUNK_FAR_M = 0.13
_REACH_M = 0.7
_CROSSED_M = 0.1
_MARGIN = 3.0
_LEAST_MOVE_M = 0.07
_TRIED = 3


def distance(sighting: Sighting, belief: Belief) -> float:
    """How far the middle of a sighting's trunk is from a belief's; NaN if it has none."""
    return float(np.linalg.norm((sighting.joints - belief.figure.joints)[TRUNK_JOINTS].mean(0)))


def mend_body(track: Track, sighting: Sighting) -> None:
    """Start again from a sighting: the whole pose if the trunk is turned or off, or a pair of limbs that is crossed."""
    joints = track.belief.figure.joints
    gaps = np.linalg.norm(sighting.joints - joints, axis=1)
    if sighting.whole and gaps[TRUNK_JOINTS].mean() > _TRUNK_FAR_M:
        if distance(sighting, track.belief) < _REACH_M:
            track.reopen(limbs.pose_from_joints(sighting.joints, track.belief.mean[SHAPE]), POSE)
        return
    for pair in (limbs.LIMBS[:2], limbs.LIMBS[2:]):
        ends = np.array([limb.joints[1:] for limb in pair])
        if gaps[ends].mean(1).min() > _CROSSED_M and sighting.support[ends].min() == len(sighting.views):
            for limb in pair:
                track.reopen(limbs.reach(track.belief.figure, limb, sighting.joints), limb.coordinates)


def mend_limb(track: Track, limb: Limb, fitted: Belief, frames: Sequence[Frame], others: Sequence[Belief]) -> bool:
    """Search for a limb all about its root, and start it again there if that is clearly a better place.

    The network can be wrong in several views alike, as for a hand before the face, so colors have
    their say beside its keypoints. `fitted` is the track's best pose in these frames.
    """
    figure = fitted.figure
    sights = [sight for sight in look(frames, fitted, others, without=limb.parts) if track.palette.knows(sight)]
    score = LimbScore(limb, sights, track.palette, track.keypoints, figure.joints)
    chain = figure.joints[limb.joints]
    best, best_score = None, score.of(figure.joints) + _MARGIN * math.sqrt(len(sights))
    for placing in best_chains(chain[0], np.linalg.norm(np.diff(chain, axis=0), axis=1), score)[:_TRIED]:
        wanted = figure.joints.copy()
        wanted[limb.joints[1:]] = placing
        # Joint limits may keep the limb from that place, so what counts is where it gets to.
        reached = Figure(limbs.reach(figure, limb, wanted), figure.shape)
        moved = np.linalg.norm(reached.joints - figure.joints, axis=1)[limb.joints].max()
        if moved > _LEAST_MOVE_M and (value := score.of(reached.joints)) > best_score:
            best, best_score = reached, value
    if best:
        track.reopen(best.pose, limb.coordinates)
    return best is not None
