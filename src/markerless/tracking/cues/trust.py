"""How far contours and flow are believed on each part, by their running agreement with the keypoints.

Those cues are ten times as precise as a keypoint, but what they follow may be a sleeve, a shadow or the other arm.
The keypoints are rough, and do not drift. So each joint's recent keypoints are triangulated about the fitted body:

    offset = inv(sum w (I - d d') + prior I) sum w r

where d is a keypoint's ray, r the way from the body's landmark to that ray, and w its squared confidence, which decays
with age. Views that contradict each other cancel in it. The network can be steadily wrong in one view, so each camera
is left out in turn, and the least offset counts: it takes two cameras to accuse a part. The excess over the network's
usual bias is an error that all measurements of the adjoining parts share, and scales their weights by

    trust = 1 / (1 + (excess / precision)^2)
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from markerless.body import sites
from markerless.body.limbs import JOINT
from markerless.estimation.measurements import ImagePoints
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array
from markerless.tracking.association import MARKS
from markerless.tracking.model_view import HIDDEN_M, ModelView


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the four scenes, their hard variants and pose2sim-single."""

    memory_s: float = 0.3
    prior: float = 0.5  # in sure keypoints, that the offset is zero
    hidden_weight: float = 0.4  # of a keypoint that the model says is hidden
    residual_cap_m: float = 0.2
    # After a short step, and after a long one, from which the image cues start far off and often end on a wrong edge.
    usual_offset_m: tuple[float, float] = (0.02, 0.008)
    precision_m: tuple[float, float] = (0.01, 0.005)


_P = _Parameters()
_COUNT = len(sites.JOINTS)


def _joints_of(part: str) -> list[int]:
    """The two joints whose keypoints judge a part."""
    ends = {
        "upper_arm": ("elbow", "elbow"),
        "forearm": ("elbow", "wrist"),
        "hand": ("wrist", "wrist"),
        "thigh": ("knee", "knee"),
        "shank": ("knee", "ankle"),
        "foot": ("ankle", "ankle"),
    }
    side, _, kind = part.partition("_")
    if kind:
        return [JOINT[f"{side}_{end}"] for end in ends[kind]]
    return [JOINT[f"{side}_{'hip' if part in ('pelvis', 'abdomen') else 'shoulder'}"] for side in ("left", "right")]


_PART_JOINTS = np.array([_joints_of(part.name) for part in sites.PARTS])


class CueTrust:
    """One person's. Until it has seen keypoints, it trusts every part fully.

    Attributes:
        long_step: Whether the last frame set was long ago. The step sets it.
        astray_m: For each joint, the excess.
        parts: For each part, the trust from 0 to 1.
    """

    def __init__(self) -> None:
        self.long_step = False
        self.astray_m = np.zeros(_COUNT)
        self.parts = np.ones(len(sites.PARTS))
        self._sums: dict[str, Array] = {}  # by camera, (joints, 3, 4): the matrix and the vector of the offset
        self._time = -math.inf

    def observe(self, keypoints: Keypoints, view: ModelView) -> None:
        """Compare keypoints with the body as it was fitted without them."""
        marks = MARKS[:_COUNT]
        rays = view.camera.rays(keypoints.pixels[:_COUNT])
        across = np.eye(3) - rays[:, :, None] * rays[:, None]
        residuals = np.einsum("jab,jb->ja", across, view.camera.position - view.posed_body.landmarks[marks])
        residuals /= np.maximum(np.linalg.norm(residuals, axis=1, keepdims=True) / _P.residual_cap_m, 1)
        weights = keypoints.confidence[:_COUNT] ** 2 * np.where(view.cover[marks] > HIDDEN_M, _P.hidden_weight, 1.0)
        weights *= ~view.obstructed[marks]
        kept = math.exp(min(self._time - view.time, 0.0) / _P.memory_s)
        self._time = max(self._time, view.time)
        self._sums = {name: kept * sums for name, sums in self._sums.items()}
        added = np.nan_to_num(weights[:, None, None] * np.concatenate([across, residuals[..., None]], axis=2))
        self._sums[view.camera.name] = added + self._sums.get(view.camera.name, 0.0)
        each = np.array([*self._sums.values()])
        others = each.sum(0) - each
        offsets = np.linalg.solve(others[..., :3] + _P.prior * np.eye(3), others[..., 3:])
        self.astray_m = np.maximum(np.linalg.norm(offsets, axis=(2, 3)).min(0) - _P.usual_offset_m[self.long_step], 0)
        self.parts = 1 / (1 + (self.astray_m[_PART_JOINTS].max(1) / _P.precision_m[self.long_step]) ** 2)

    def forget(self) -> None:
        """Start afresh, as the body has."""
        self._sums = {}
        self.astray_m = np.zeros(_COUNT)
        self.parts = np.ones(len(sites.PARTS))

    def weighed(self, points: ImagePoints) -> ImagePoints:
        """Points of the surface, each weighted by the trust in its part."""
        parts = (points.sites - sites.FIRST_VERTEX) // sites.PART_VERTICES
        return replace(points, weights=points.weights * self.parts[parts])
