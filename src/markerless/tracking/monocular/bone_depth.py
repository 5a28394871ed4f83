"""The bone depth cue, for a single view: how far the learned prior thinks each bone reaches toward the camera or away.

For a bone b of the body, and the lifter's direction d of it, whose z is along the view and has the error e,

    r = (|b| d_z - away . b) / (|b| e)

A bone's length and its foreshortening give that reach but not its sign (Taylor, "Reconstruction of Articulated
Objects from Point Correspondences in a Single Uncalibrated Image"), and give it poorly for a bone that lies across
the view. The lifter's guess is rough, and good just where they are not.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from markerless.body.kinematics import PosedBody
from markerless.body.limbs import LIMBS
from markerless.estimation.measurements import JointConstraints
from markerless.geometry.rotations import unit
from markerless.geometry.vectors import units
from markerless.networks.keypoints import Keypoints
from markerless.networks.lifter import BONES, POINTS, Lifter
from markerless.runtime import Array
from markerless.tracking.cues.protocols import Query, Stage
from markerless.tracking.floor import Floor
from markerless.tracking.model_view import ModelView


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on single views of the rendered scenes, of OpenCap's clips and of pose2sim-single."""

    sigma_per_error: float = 1.25  # a Gaussian's deviation over its mean absolute error
    robust_scale: float = 30.0  # a limb on the wrong side must feel the pull
    turned_cosine: float = 0.6  # between two ways to face


_P = _Parameters()
_LIMB_BONES = 2 * len(LIMBS)


@dataclass(frozen=True, eq=False)
class BoneDepthCue:
    """The depth of each bone, for each observation. The lifter is the person's own."""

    lifter: Lifter
    floor: Floor
    weight: float = 1.0
    stage = Stage.KEYPOINTS

    def measure(self, query: Query) -> Iterator[JointConstraints]:
        """The evidence of each observation."""
        for keypoints, view, *_ in query.observations:
            if found := self._depths(keypoints, view):
                yield found

    def _depths(self, keypoints: Keypoints, view: ModelView) -> JointConstraints | None:
        """The depth of each bone whose ends are in the picture."""
        if not (lifted := self.lifter.lift(keypoints, self.floor.up, up_is_sure=self.floor.sure)):
            return None
        shown = np.where(BONES != 0, view.camera.contains(keypoints.pixels[:POINTS]), True).all(1)
        lengths = np.linalg.norm(BONES @ view.posed_body.joints, axis=1)
        return JointConstraints(
            view.time,
            BONES[:, :, None] * lifted.axes[2],
            lengths * units(lifted.directions)[:, 2],
            lengths * lifted.errors[:, 2] * _P.sigma_per_error,
            np.where(shown, self.weight, 0.0),
            pose_only=True,
            robust_scale=_P.robust_scale,
        )

    def limb_residuals(self, keypoints: Keypoints, view: ModelView) -> Array:
        """For each limb, the most meters by which the lifter puts its middle or end at another depth from its root."""
        if not (found := self._depths(keypoints, view)):
            return np.zeros(len(LIMBS))
        residuals = found.targets - np.einsum("njx,jx->n", found.coefficients, view.posed_body.joints)
        residuals = (residuals * (found.weights > 0))[:_LIMB_BONES].reshape(-1, 2)
        return np.maximum(np.abs(residuals).max(1), np.abs(residuals.sum(1)))


def turned(keypoints: Keypoints, posed_body: PosedBody) -> bool:
    """Whether the network has the shoulders and hips facing quite another way than the body has."""
    if keypoints.metric is None:
        return False
    girdles = BONES[-2:].sum(0)
    guessed = girdles @ keypoints.metric[:POINTS] @ keypoints.frame.camera.rotation
    return bool(unit(guessed) @ unit(girdles @ posed_body.joints) < _P.turned_cosine)
