"""Finding a lost limb again, by a search all about its root."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body import limbs
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import Limb
from markerless.estimation.belief import Belief
from markerless.estimation.filter import reinitialized
from markerless.runtime import Array
from markerless.tracking.fit import Fit
from markerless.tracking.model_view import PART_COUNT, obstructed_joints
from markerless.tracking.recovery.chain import best_chains
from markerless.tracking.recovery.limb_score import LimbScore
from markerless.tracking.track import Track


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the rendered scenes."""

    margin: float = 2.0  # by which a new place must score better, for one view
    least_move_m: float = 0.07
    candidates: int = 3


_P = _Parameters()


def _better_pose(posed_body: PosedBody, limb: Limb, score: LimbScore, to_beat: float) -> Array | None:
    """The pose with the limb in the best place that the search finds, if that is elsewhere."""
    chain = posed_body.joints[limb.joints]
    best = None
    for placing in best_chains(chain[0], np.linalg.norm(np.diff(chain, axis=0), axis=1), score)[: _P.candidates]:
        wanted = posed_body.joints.copy()
        wanted[limb.joints[1:]] = placing
        # Joint limits may keep the limb from that place, so what counts is where it gets to.
        reached = PosedBody(limbs.reach(posed_body, limb, wanted), posed_body.shape)
        moved = np.linalg.norm(reached.joints - posed_body.joints, axis=1)[limb.joints].max()
        if moved > _P.least_move_m and (value := score.of(reached.joints)) > to_beat:
            best = reached.pose
            to_beat = value
    return best


def recover_limbs(track: Track, fit: Fit, others: Sequence[Belief], refit: Callable[[Belief], Fit]) -> Fit:
    """Search for a limb that seems lost, and start it again where the images clearly bear it out better.

    The network can be wrong in several views alike, as for a hand before the face, so colors count
    beside its keypoints. And the best of thousands of guesses looks good by chance alone, so a
    new place must still be better once the cues have been fitted from it, where they can be at once.

    Returns:
        The fit to go on with: `fit`, or one from the reinitialized prediction.
    """
    time = track.belief.time
    views = fit.views
    emptiness = [track.color_model.emptiness(view) for view in views]
    track.health.check_trunk(emptiness)
    for index in track.health.lost_limbs(time, np.max([np.zeros(PART_COUNT), *emptiness], axis=0)):
        limb = limbs.LIMBS[index]
        if obstructed_joints(views, track.health.keypoints)[limb.joints[2]]:
            continue  # the colors there are the obstacle's
        if not (score := track.cameras.limb_score(index, views, fit.belief, others, track.health.keypoints)):
            continue
        posed_body = fit.belief.posed_body
        to_beat = score.of(posed_body.joints) + _P.margin * math.sqrt(score.view_count)
        helped = False
        if (pose := _better_pose(posed_body, limb, score, to_beat)) is not None:
            trial = refit(reinitialized(track.belief, pose, limb.coordinates)) if score.is_local else None
            if helped := not trial or score.of(trial.belief.posed_body.joints) > to_beat:
                track.reinitialize(pose, limb.coordinates)
                fit = trial or refit(track.belief)
        track.health.searches[index].tried(time, helped=helped)
        break  # a search is costly, so any other limb waits for the next frame set
    return fit
