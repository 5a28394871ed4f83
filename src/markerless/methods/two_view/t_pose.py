"""The start `t-pose`: a person's dimensions from their silhouettes' projections (Huang and Chung, section 2.4)."""

import itertools
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from markerless.body import dimensions, limbs
from markerless.body.kinematics import PosedBody
from markerless.estimation.belief import POSE
from markerless.geometry.camera import Camera
from markerless.methods.foreground.axis import Axis
from markerless.methods.foreground.hull import Standing
from markerless.methods.foreground.posing import SilhouetteFit, SilhouetteFitter, upright
from markerless.methods.foreground.silhouettes import Silhouette
from markerless.methods.foreground.starts import HullStart, size_of
from markerless.methods.two_view.entries import NO_T_POSE
from markerless.methods.two_view.facade import CELL_M, MOST_ASKEW, level_ray, on_plane, right_angled, solid_span
from markerless.methods.two_view.heading import corrected_heading
from markerless.runtime import Array
from markerless.tracking.detection.newcomer import ShapePrior
from markerless.tracking.model_view import ModelView
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial on the rendered scenes. Shares are of the person's height, unless they say otherwise."""

    half_width_share: float = 0.65  # of the picture that is measured
    height_share: float = 1.1
    upper_body_shares: tuple[float, float] = (0.53, 0.74)  # from the hips to below the arms
    min_span_share: float = 0.8
    max_droop_share: float = 0.15  # of the fingertips from the shoulders' level
    max_depth_share: float = 0.3  # of the trunk
    max_arm_share: float = 0.1  # a thicker column is no arm's
    head_cut: float = 0.8  # of the trunk's width: a narrower row is the head's or the neck's
    span_sigma_m: float = 0.03  # this and the next three are the errors of the measures
    shoulders_sigma_m: float = 0.04
    trunk_sigma_m: float = 0.02
    arm_sigma_m: float = 0.015
    heading_every: int = 2  # frame sets between checks of the heading
    foot_m: float = 0.25  # how far a turned foot may reach beyond the body


_PARAMS = _Parameters()
_log = logging.getLogger(__name__)


class TPose(NamedTuple):
    """What the projections tell, in meters.

    Attributes:
        axis: Through the middle of the trunk.
        ahead: The way that the facade's camera looks.
        span: From fingertip to fingertip.
        shoulders: The height of their top.
        width: Of the trunk.
        depth: Of the trunk.
        arm: The median thickness of the arms.
        tips: (2, 3) the fingertips.
    """

    axis: Axis
    ahead: Array
    span: float
    shoulders: float
    width: float
    depth: float
    arm: float
    tips: Array


def right_angle_fault(cameras: Sequence[Camera]) -> str:
    """What to tell a user if no two cameras look near a right angle to each other; else nothing."""
    cosines = {(a.name, b.name): a.rotation[2] @ b.rotation[2] for a, b in itertools.combinations(cameras, 2)}
    (one, other), cosine = min(cosines.items(), key=lambda pair: abs(pair[1]))
    angle = math.degrees(math.acos(np.clip(cosine, -1, 1)))
    tolerance = math.degrees(MOST_ASKEW)
    if abs(angle - 90) <= tolerance:
        return ""
    return (
        f"the method 'two-view' needs two cameras that look {90 - tolerance:.0f} to {90 + tolerance:.0f} degrees "
        f"apart, and the best pair, {one} and {other}, is {angle:.0f} apart; move one, or choose the method 'contours'"
    )


def _picture(silhouette: Silhouette, axis: Axis, across: Array) -> tuple[Array, float, float]:
    """The silhouette on a plane through the axis, the trunk's width in it, and its middle's distance from the axis."""
    picture = on_plane(
        silhouette,
        axis.foot,
        across,
        axis.up,
        _PARAMS.half_width_share * axis.height,
        _PARAMS.height_share * axis.height,
    )
    low, high = (round(share * axis.height / CELL_M) for share in _PARAMS.upper_body_shares)
    first, last = solid_span(picture[low:high])
    return picture, (last - first) * CELL_M, (first + last - picture.shape[1]) / 2 * CELL_M


def _measured(axis: Axis, facade: Silhouette, flank: Silhouette) -> TPose | None:
    """The measures in one pair of views, or None if they show no T-pose."""
    ahead = level_ray(facade.frame.camera, axis.foot, axis.up)
    across = np.cross(axis.up, ahead)
    picture, width, aside = _picture(facade, axis, across)
    _, depth, behind = _picture(flank, axis, ahead)
    upper = picture.copy()
    upper[: round(_PARAMS.upper_body_shares[0] * axis.height / CELL_M)] = 0
    thickness = upper.sum(0) * CELL_M
    columns = np.flatnonzero(thickness)
    if (
        not width
        or not 0 < depth < _PARAMS.max_depth_share * axis.height
        or np.ptp(columns) * CELL_M < _PARAMS.min_span_share * axis.height
    ):
        return None
    # Opened by a bar of most of the trunk's width, the silhouette loses its head.
    bar = np.ones((1, round(_PARAMS.head_cut * width / CELL_M) | 1), np.uint8)
    shoulders = np.flatnonzero(cv2.morphologyEx(upper, cv2.MORPH_OPEN, bar).any(1)).max(initial=0) * CELL_M
    ends = columns[[0, -1]]
    rises = np.array([np.flatnonzero(upper[:, end]).mean() for end in ends]) * CELL_M
    arms = thickness[columns][thickness[columns] < _PARAMS.max_arm_share * axis.height]
    if np.abs(rises - shoulders).max() > _PARAMS.max_droop_share * axis.height or len(arms) < len(columns) / 3:
        return None
    foot = axis.foot + behind * ahead
    tips = foot + np.outer((ends - (picture.shape[1] - 1) / 2) * CELL_M, across) + np.outer(rises, axis.up)
    centered = axis._replace(foot=foot + aside * across)
    return TPose(centered, ahead, math.dist(*tips) + CELL_M, shoulders, width, depth, float(np.median(arms)), tips)


def t_pose(axis: Axis, silhouettes: Sequence[Silhouette]) -> TPose | None:
    """The measures of the person on an axis, if one view shows them in a T-pose and another from the side."""
    pairs = right_angled([view.frame.camera for view in silhouettes], axis.foot + axis.up * axis.height / 2, axis.up)
    found = (_measured(axis, silhouettes[facade], silhouettes[flank]) for facade, flank in pairs)
    return max(filter(None, found), key=lambda measures: measures.span, default=None)


def measured_shape(measures: TPose, prior: ShapePrior) -> ShapePrior:
    """The prior after a Kalman update by the measures. What they leave open, such as the elbow, stays in proportion."""
    # Each row is a measure: its weights on the body's dimensions, its value and its sigma.
    standing = dict.fromkeys(("ankle_height", "shank", "thigh", "trunk", "chest_top"), 1.0)
    rows: list[tuple[dict[str, float], float, float]] = [
        ({"shoulder_width": 1, "upper_arm": 2, "forearm": 2, "hand": 1.9}, measures.span, _PARAMS.span_sigma_m),
        (standing, measures.shoulders, _PARAMS.shoulders_sigma_m),
        ({"abdomen_half_width": 1, "chest_half_width": 1}, measures.width, _PARAMS.trunk_sigma_m),
        ({"abdomen_half_depth": 1, "chest_half_depth": 1}, measures.depth, _PARAMS.trunk_sigma_m),
        ({"above_elbow_radius": 1, "forearm_radius": 0.7, "wrist_radius": 0.3}, measures.arm, _PARAMS.arm_sigma_m),
    ]
    matrix = np.array([[terms.get(name, 0.0) for name in dimensions.NAMES] for terms, _, _ in rows])
    values, sigmas = np.array([row[1:] for row in rows]).T
    crossed = matrix @ prior.covariance
    gain = np.linalg.solve(crossed @ matrix.T + np.diag(sigmas**2), crossed).T
    shape = dimensions.plausible(prior.shape + gain @ (values - matrix @ prior.shape))
    return prior if prior.known else ShapePrior(shape, prior.covariance - gain @ crossed)


def _stretched(measures: TPose, forward: Array, shape: Array) -> Array:
    """The pose that faces one way, with the arms toward the fingertips."""
    posed_body = PosedBody(upright(measures.axis, forward, shape), shape)
    for limb in limbs.LIMBS[:2]:
        joints = posed_body.joints.copy()
        shoulder = posed_body.joints[limb.joints[0]]
        tip = min(measures.tips, key=lambda point: math.dist(point, shoulder))
        joints[limb.joints[1:]] = (shoulder + tip) / 2, tip
        posed_body = PosedBody(limbs.reach(posed_body, limb, joints), shape)
    return posed_body.pose


class TPoseStart(HullStart):
    """Waits for somebody to stand in a T-pose. Their feet, seen from the side, tell front from back."""

    _sought = limbs.LIMBS[:2]  # two silhouettes leave a leg too many places
    _warned = False
    _cameras_checked = False
    _anyone = False

    def begin(self, time: float, frames: Sequence[Frame], *, anyone: bool, pace: float) -> None:
        """Decide whether to look in this frame set, and say at once if the cameras will not do."""
        super().begin(time, frames, anyone=anyone, pace=pace)
        self._anyone = anyone
        if not self._cameras_checked and len(frames) >= max(len(self._cameras), 2):
            self._cameras_checked = True
            if fault := right_angle_fault([frame.camera for frame in frames]):
                _log.warning("%s", fault)

    def _pose(self, body: Standing, fitter: SilhouetteFitter) -> tuple[SilhouetteFit, ShapePrior] | None:
        if not (measures := t_pose(body.axis, fitter.silhouettes)):
            if not self._warned and not self._anyone:
                _log.warning("somebody is in view and is not tracked yet; %s", NO_T_POSE)
                self._warned = True
            return None
        prior = measured_shape(measures, self._shapes.of(size_of(body.axis)))
        poses = [_stretched(measures, sign * measures.ahead, prior.shape) for sign in (-1, 1)]
        return fitter.best(poses, prior, search=False), prior

    def lost_limb(self, model_views: Sequence[ModelView], turn: int) -> tuple[Array, slice] | None:
        """The whole pose, if it was mirrored in a turn; or else a lost arm."""
        if not turn % _PARAMS.heading_every and len(model_views) > 1:
            pose = corrected_heading(model_views[0].posed_body, self._overlaps(model_views, _PARAMS.foot_m))
            if pose is not None:
                return pose, POSE
        return super().lost_limb(model_views, turn)

    def why_nobody(self) -> str:
        """What to tell a user whose run found nobody."""
        return NO_T_POSE if self._warned else super().why_nobody()
