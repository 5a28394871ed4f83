"""The bone depth cue, for a single view: how far the network thinks each bone reaches toward the camera or away.

For a bone b of the body, and the network's metric bone m, whose z is along the view,

    r = (gain |b| m_z / |m| - away . b) / sigma

A bone's length and its foreshortening give that reach but not its sign (Taylor, "Reconstruction of Articulated
Objects from Point Correspondences in a Single Uncalibrated Image"), and give it poorly for a bone that lies across
the view. The network's guess is rough, and good just where they are not.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import JOINT, LIMBS
from markerless.estimation.measurements import JointConstraints
from markerless.geometry.rotations import unit
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array
from markerless.tracking.cues.protocols import Query, Stage
from markerless.tracking.model_view import ModelView
from markerless.tracking.monocular.ground import GroundContact


@dataclass(frozen=True)
class _Parameters:
    """For BlazePose. Chosen by trial on cam01 of the rendered scenes."""

    leveled: float = 0.45  # it learned from cameras near eye level, so from above its depth is partly a level one
    gain: float = 1.08  # it hedges toward the image plane
    robust_scale: float = 30.0  # its errors have few outliers, and a limb on the wrong side must feel the pull
    limb_sigma_m: float = 0.08
    trunk_sigma_m: float = 0.06
    shoulders_sigma_m: float = 0.05
    hips_sigma_m: float = 0.035
    shortest_m: float = 0.05  # a bone of the network's counts as at least so long
    turned_cosine: float = 0.6  # between two ways to face


_P = _Parameters()


def _bones() -> Array:
    """Each as weights on the joints: the limbs' eight, the spine, the shoulders and the hips."""
    joints = np.eye(len(sites.JOINTS))
    bones = [joints[limb.joints[i + 1]] - joints[limb.joints[i]] for limb in LIMBS for i in (0, 1)]
    left, right = (
        {kind: joints[JOINT[f"{side}_{kind}"]] for kind in ("shoulder", "hip")} for side in ("left", "right")
    )
    bones += [(left["shoulder"] + right["shoulder"] - left["hip"] - right["hip"]) / 2]
    bones += [left[kind] - right[kind] for kind in ("shoulder", "hip")]
    return np.array(bones)


BONES = _bones()
_LIMB_BONES = 2 * len(LIMBS)
_SIGMAS_M = np.array([*[_P.limb_sigma_m] * _LIMB_BONES, _P.trunk_sigma_m, _P.shoulders_sigma_m, _P.hips_sigma_m])


class BoneDepthCue:
    """The depth of each bone, for each observation of a network that gives metric points."""

    stage = Stage.KEYPOINTS

    def __init__(self, ground_contact: GroundContact, weight: float) -> None:
        self._ground_contact = ground_contact
        self._weight = weight

    def measure(self, query: Query) -> Iterator[JointConstraints]:
        """The evidence of each observation."""
        for keypoints, view, *_ in query.observations:
            if keypoints.metric is not None:
                yield _depths(keypoints, view, self._ground_contact.floor.up, self._weight)


def _depths(keypoints: Keypoints, view: ModelView, up: Array, weight: float = 1.0) -> JointConstraints:
    """The depth of each bone whose ends are in the picture."""
    assert keypoints.metric is not None
    count = len(sites.JOINTS)
    ray = unit(view.posed_body.pose[:3] - view.camera.position)
    away = unit(ray - _P.leveled * (ray @ up) * up)
    confidence = np.where(BONES != 0, keypoints.confidence[:count], 1.0).min(1)
    sigmas = _SIGMAS_M * (2 - confidence)
    shown = np.where(BONES != 0, view.camera.contains(keypoints.pixels[:count]), True).all(1)
    # The network's bones have their own lengths, which are short where it hedges. It is their direction that counts.
    guessed = BONES @ keypoints.metric[:count]
    lengths = np.linalg.norm(BONES @ view.posed_body.joints, axis=1)
    depths = _P.gain * guessed[:, 2] * lengths / np.maximum(np.linalg.norm(guessed, axis=1), _P.shortest_m)
    coefficients = BONES[:, :, None] * away
    return JointConstraints(
        view.time,
        coefficients,
        depths,
        sigmas,
        np.where(shown, weight, 0.0),
        pose_only=True,
        robust_scale=_P.robust_scale,
    )


def limb_residuals(keypoints: Keypoints, view: ModelView, up: Array) -> Array:
    """For each limb, the most meters by which the network puts its middle or end at another depth from its root."""
    if keypoints.metric is None:
        return np.zeros(len(LIMBS))
    found = _depths(keypoints, view, up)
    residuals = (found.targets - np.einsum("njx,jx->n", found.coefficients, view.posed_body.joints)) * found.weights
    residuals = residuals[:_LIMB_BONES].reshape(-1, 2)
    return np.maximum(np.abs(residuals).max(1), np.abs(residuals.sum(1)))


def turned(keypoints: Keypoints, posed_body: PosedBody) -> bool:
    """Whether the network has the shoulders and hips facing quite another way than the body has."""
    if keypoints.metric is None:
        return False
    girdles = BONES[-2:].sum(0)
    guessed = girdles @ keypoints.metric[: len(girdles)] @ keypoints.frame.camera.rotation
    return bool(unit(guessed) @ unit(girdles @ posed_body.joints) < _P.turned_cosine)
