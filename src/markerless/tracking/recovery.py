"""Mending a lost limb or a mirrored or lost body, from keypoints triangulated afresh."""

from collections.abc import Callable

import numpy as np

from markerless.body import limbs
from markerless.body.limbs import LIMBS, TRUNK_JOINTS
from markerless.runtime import Array
from markerless.tracking.belief import POSE, SHAPE, Belief
from markerless.tracking.doubt import FAR_M
from markerless.tracking.filter import reopened
from markerless.tracking.start.keypoints import Sighting

_TRUNK_FAR_M = 0.13
_REACH_M = 0.7


def distance(sighting: Sighting, belief: Belief) -> float:
    """How far the middle of a sighting's trunk is from a belief's; NaN if it has none."""
    return float(np.linalg.norm((sighting.joints - belief.figure.joints)[TRUNK_JOINTS].mean(0)))


def mend(belief: Belief, sighting: Sighting, support: Callable[[Belief], Array]) -> tuple[Belief, list[slice]]:
    """Set right what the sighting contradicts.

    The network can be wrong in several views alike, as for a hand before the face. So a limb is
    moved only if the contours bear out its new place about as well as its old one.

    Args:
        belief: The prediction.
        sighting: The same person, from the network alone.
        support: Fits a belief to the images, and tells how much contour each part found.

    Returns:
        The mended belief, and the coordinates of the pose that were forgotten for it.
    """
    gaps = np.linalg.norm(sighting.joints - belief.figure.joints, axis=1)
    if sighting.whole and gaps[TRUNK_JOINTS].mean() > _TRUNK_FAR_M:
        if distance(sighting, belief) > _REACH_M:
            return belief, []
        return reopened(belief, limbs.pose_from_joints(sighting.joints, belief.mean[SHAPE]), POSE), [POSE]

    lost = [limb for limb in LIMBS if gaps[limb.joints[1:]].max() > FAR_M and _fits(sighting, belief, limb)]
    if not lost:
        return belief, []
    old, new = support(belief), support(_with_limbs(belief, sighting, lost))
    lost = [limb for limb in lost if new[limb.parts].sum() >= 0.9 * old[limb.parts].sum()]
    return _with_limbs(belief, sighting, lost), [limb.coordinates for limb in lost]


def _fits(sighting: Sighting, belief: Belief, limb: limbs.Limb) -> bool:
    """Whether the limb's bones have about the person's lengths in the sighting."""
    known = belief.figure.joints[limb.joints]
    seen = np.vstack([known[0], sighting.joints[limb.joints[1:]]])
    ratios = np.linalg.norm(np.diff(seen, axis=0), axis=1) / np.linalg.norm(np.diff(known, axis=0), axis=1)
    return bool((np.abs(ratios - 1) < 0.45).all())


def _with_limbs(belief: Belief, sighting: Sighting, lost: list[limbs.Limb]) -> Belief:
    for limb in lost:
        belief = reopened(belief, limbs.reach(belief.figure, limb, sighting.joints), limb.coordinates)
    return belief
