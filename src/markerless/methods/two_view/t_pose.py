"""Huang and Chung's start: a person's dimensions from the projections of their silhouettes in a T-pose."""

import itertools
import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from markerless.body import dimensions, limbs
from markerless.body.kinematics import PosedBody
from markerless.estimation.belief import POSE
from markerless.geometry.camera import Camera
from markerless.methods.foreground.axis import Axis
from markerless.methods.foreground.hull import Standing
from markerless.methods.foreground.overlap import Overlap
from markerless.methods.foreground.posing import SilhouetteFit, SilhouetteFitter, upright
from markerless.methods.foreground.silhouettes import Silhouette
from markerless.methods.foreground.starts import HullStart, size_of
from markerless.methods.two_view.entries import NO_T_POSE
from markerless.methods.two_view.facade import CELL_M, MOST_ASKEW, level_ray, on_plane, right_angled, solid_span
from markerless.methods.two_view.heading import mended_heading
from markerless.runtime import Array
from markerless.tracking.detection.newcomer import ShapePrior
from markerless.tracking.model_view import ModelView
from markerless.vision.frames import Frame

_LEAST_SPAN, _MOST_DROOP, _MOST_DEPTH = 0.8, 0.15, 0.3  # as shares of the height
_UPPER_BODY = 0.53, 0.74
_HEAD_CUT = 0.8
_FOOT_M = 0.25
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
    angle, slack = math.degrees(math.acos(np.clip(cosine, -1, 1))), math.degrees(MOST_ASKEW)
    if abs(angle - 90) <= slack:
        return ""
    return (
        f"the method 'two-view' needs two cameras that look {90 - slack:.0f} to {90 + slack:.0f} degrees apart, "
        f"and the best pair, {one} and {other}, is {angle:.0f} apart; move one, or choose the method 'contours'"
    )


def _picture(silhouette: Silhouette, axis: Axis, across: Array) -> tuple[Array, float, float]:
    """The silhouette on a plane through the axis, the trunk's width in it, and its middle's distance from the axis."""
    picture = on_plane(silhouette, axis.foot, across, axis.up, 0.65 * axis.height, 1.1 * axis.height)
    low, high = (round(share * axis.height / CELL_M) for share in _UPPER_BODY)
    first, last = solid_span(picture[low:high])
    return picture, (last - first) * CELL_M, (first + last - picture.shape[1]) / 2 * CELL_M


def _measured(axis: Axis, facade: Silhouette, flank: Silhouette) -> TPose | None:
    ahead = level_ray(facade.frame.camera, axis.foot, axis.up)
    across = np.cross(axis.up, ahead)
    picture, width, aside = _picture(facade, axis, across)
    _, depth, behind = _picture(flank, axis, ahead)
    upper = picture.copy()
    upper[: round(_UPPER_BODY[0] * axis.height / CELL_M)] = 0
    thickness = upper.sum(0) * CELL_M
    columns = np.flatnonzero(thickness)
    if not width or not 0 < depth < _MOST_DEPTH * axis.height or np.ptp(columns) * CELL_M < _LEAST_SPAN * axis.height:
        return None
    # Opened by a bar of most of the trunk's width, the silhouette loses its head.
    bar = np.ones((1, round(_HEAD_CUT * width / CELL_M) | 1), np.uint8)
    shoulders = np.flatnonzero(cv2.morphologyEx(upper, cv2.MORPH_OPEN, bar).any(1)).max(initial=0) * CELL_M
    ends = columns[[0, -1]]
    rises = np.array([np.flatnonzero(upper[:, end]).mean() for end in ends]) * CELL_M
    arms = thickness[columns][thickness[columns] < 0.1 * axis.height]
    if np.abs(rises - shoulders).max() > _MOST_DROOP * axis.height or len(arms) < len(columns) / 3:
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


def measured_build(measures: TPose, prior: ShapePrior) -> ShapePrior:
    """The build that the measures imply. What they leave open, such as where the elbow is, stays in proportion."""
    standing = dict.fromkeys(("ankle_height", "shank", "thigh", "trunk", "chest_top"), 1.0)
    rows: list[tuple[dict[str, float], float, float]] = [
        ({"shoulder_width": 1, "upper_arm": 2, "forearm": 2, "hand": 1.9}, measures.span, 0.03),
        (standing, measures.shoulders, 0.04),
        ({"abdomen_half_width": 1, "chest_half_width": 1}, measures.width, 0.02),
        ({"abdomen_half_depth": 1, "chest_half_depth": 1}, measures.depth, 0.02),
        ({"above_elbow_radius": 1, "forearm_radius": 0.7, "wrist_radius": 0.3}, measures.arm, 0.015),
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
        joints, shoulder = posed_body.joints.copy(), posed_body.joints[limb.joints[0]]
        tip = min(measures.tips, key=lambda point: math.dist(point, shoulder))
        joints[limb.joints[1:]] = (shoulder + tip) / 2, tip
        posed_body = PosedBody(limbs.reach(posed_body, limb, joints), shape)
    return posed_body.pose


class TPoseStart(HullStart):
    """Waits for somebody to stand in a T-pose. Their feet, seen from the side, tell front from back."""

    _told = _checked = _anyone = False

    def begin(self, time: float, frames: Sequence[Frame], *, anyone: bool, pace: float) -> None:
        """Decide whether to look in this frame set, and say at once if the cameras will not do."""
        super().begin(time, frames, anyone=anyone, pace=pace)
        self._anyone = anyone
        if not self._checked and len(frames) >= max(len(self._cameras), 2):
            self._checked = True
            if fault := right_angle_fault([frame.camera for frame in frames]):
                _log.warning("%s", fault)

    def _pose(self, body: Standing, fitter: SilhouetteFitter) -> tuple[SilhouetteFit, ShapePrior] | None:
        if not (measures := t_pose(body.axis, fitter.silhouettes)):
            if not self._told and not self._anyone:
                _log.warning("somebody is in view and is not tracked yet; %s", NO_T_POSE)
                self._told = True
            return None
        build = measured_build(measures, self._builds.of(size_of(body.axis)))
        poses = [_stretched(measures, sign * measures.ahead, build.shape) for sign in (-1, 1)]
        return fitter.best(poses, build, search=False), build

    def lost_limb(self, model_views: Sequence[ModelView], turn: int) -> tuple[Array, slice] | None:
        """The whole pose, if it was mirrored in a turn. For a lost limb, two silhouettes leave too many places."""
        if turn % 2 or len(model_views) < 2:
            return None
        posed_body = model_views[0].posed_body
        views = [
            Overlap(self._silhouettes.of(model_view.frame), posed_body, model_view.others, _FOOT_M)
            for model_view in model_views
        ]
        pose = mended_heading(posed_body, views)
        return None if pose is None else (pose, POSE)

    def why_nobody(self) -> str:
        """What to tell a user whose run found nobody."""
        return NO_T_POSE if self._told else super().why_nobody()
