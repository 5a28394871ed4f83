"""The depth cue, for a lone view: how far the network thinks each bone reaches toward the camera or away.

A bone's length and its foreshortening give that reach but not its sign, and give it poorly for a bone
that lies across the view. The network's guess is rough, and good just where they are not.
"""

from collections.abc import Iterator

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import JOINT, LIMBS
from markerless.estimation.estimate import ModelError
from markerless.estimation.measurements import JointConstraints
from markerless.geometry.rotations import unit
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array
from markerless.tracking.cues.protocols import Query, Stage
from markerless.tracking.model_view import ModelView
from markerless.tracking.monocular.ground import SOLES, GroundContact

# The network learned from cameras held near eye level. From above, its depth is partly a level one.
_LEVELED = 0.45
_SHARE, _TAIL = 0.8, 30.0  # its errors have no outliers to speak of, and a limb on the wrong side must feel the pull
_GAIN = 1.08  # it hedges toward the image plane
_TURNED = 0.6  # the cosine between two ways to face
# What does not average out: of a joint's depth, of the distance with and without a known floor, of an unseen joint.
_JOINT_M, _DISTANCE_SHARES, _UNSEEN_M = 0.06, (0.015, 0.05), 0.25
_ARM_M, _LEG_M, _TRUNK_M, _GIRDLE_M = 0.08, 0.08, 0.06, 0.05


def _bones() -> tuple[Array, Array]:
    """Each as weights on the joints, the limbs' first; and the network's error in its depth."""
    joints = np.eye(len(sites.JOINTS))
    bones = [joints[limb.joints[i + 1]] - joints[limb.joints[i]] for limb in LIMBS for i in (0, 1)]
    left, right = (
        {kind: joints[JOINT[f"{side}_{kind}"]] for kind in ("shoulder", "hip")} for side in ("left", "right")
    )
    bones += [(left["shoulder"] + right["shoulder"] - left["hip"] - right["hip"]) / 2]
    bones += [left[kind] - right[kind] for kind in ("shoulder", "hip")]
    return np.array(bones), np.array([_ARM_M] * 4 + [_LEG_M] * 4 + [_TRUNK_M, _GIRDLE_M, 0.7 * _GIRDLE_M])


BONES, _SIGMAS_M = _bones()


class BoneDepthCue:
    """The depth of each bone, for each observation of a network that gives metric points."""

    stage = Stage.KEYPOINTS

    def __init__(self, ground_contact: GroundContact) -> None:
        self._ground_contact = ground_contact

    def measure(self, query: Query) -> Iterator[JointConstraints]:
        """The evidence of each observation."""
        for keypoints, view, *_ in query.observations:
            if keypoints.metric is not None:
                yield _depths(keypoints, view, self._ground_contact.floor.up)


def _depths(keypoints: Keypoints, model_view: ModelView, up: Array) -> JointConstraints:
    """The depth of each bone whose ends the network saw."""
    assert keypoints.metric is not None
    ray, count = unit(model_view.posed_body.pose[:3] - model_view.camera.position), len(sites.JOINTS)
    away = unit(ray - _LEVELED * (ray @ up) * up)
    confidence = np.where(BONES != 0, keypoints.confidence[:count], 1.0).min(1)
    sigmas = _SIGMAS_M * (2 - confidence)
    shown = np.where(BONES != 0, model_view.camera.contains(keypoints.pixels[:count]), True).all(1)
    # The network's bones have their own lengths, which are short where it hedges. It is their direction that counts.
    guessed, lengths = BONES @ keypoints.metric[:count], np.linalg.norm(BONES @ model_view.posed_body.joints, axis=1)
    depths = _GAIN * guessed[:, 2] * lengths / np.maximum(np.linalg.norm(guessed, axis=1), 0.05)
    shares = np.where(shown, _SHARE, 0.0)
    return JointConstraints(
        model_view.time, BONES[:, :, None] * away, depths, sigmas, shares, pose_only=True, robust_scale=_TAIL
    )


def limb_residuals(keypoints: Keypoints, model_view: ModelView, up: Array) -> Array:
    """For each limb, the most meters by which the network puts its middle or end at another depth from its root."""
    if keypoints.metric is None:
        return np.zeros(len(LIMBS))
    found = _depths(keypoints, model_view, up)
    misses = (found.targets - np.einsum("njx,jx->n", found.coefficients, model_view.posed_body.joints)) * (
        found.weights > 0
    )
    misses = misses[: 2 * len(LIMBS)].reshape(-1, 2)
    return np.maximum(np.abs(misses).max(1), np.abs(misses.sum(1)))


def turned(keypoints: Keypoints, posed_body: PosedBody) -> bool:
    """Whether the network has the shoulders and hips facing quite another way than the figure has."""
    if keypoints.metric is None:
        return False
    girdles = BONES[-2:].sum(0)
    guessed = girdles @ keypoints.metric[: len(girdles)] @ keypoints.frame.camera.rotation
    return bool(unit(guessed) @ unit(girdles @ posed_body.joints) < _TURNED)


def model_error(model_view: ModelView, joints: Array, *, on_floor: bool) -> ModelError:
    """Each joint's doubt, raised for those out of view; and the vector by which all may be off along the ray."""
    camera = model_view.camera
    unseen, ray = (
        ~camera.contains(model_view.landmarks[: len(joints), :2]),
        model_view.posed_body.pose[:3] - camera.position,
    )
    share = _DISTANCE_SHARES[int(not on_floor or unseen[SOLES].all())]
    return ModelError(np.hypot(joints, _UNSEEN_M * unseen), unit(ray) * np.hypot(_JOINT_M, share * np.linalg.norm(ray)))
