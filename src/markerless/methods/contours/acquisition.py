"""A person's shape from their outlines in a few different poses, seen from the front and from the side.

This is the modeling phase of Kakadiaris and Metaxas (section 3), with views as in section 3.3 of Gavrila's thesis.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markerless.body import dimensions, skeleton
from markerless.body.kinematics import PosedBody
from markerless.body.subject import Subject
from markerless.errors import RecordingError
from markerless.estimation.belief import POSE, SHAPE, invert
from markerless.geometry.rotations import unit
from markerless.methods.contours import entries
from markerless.methods.foreground import entries as foreground
from markerless.methods.foreground.posing import SilhouetteFitter, in_proportion
from markerless.methods.foreground.silhouettes import Silhouette, Silhouettes
from markerless.methods.plugin import extended
from markerless.runtime import Array
from markerless.tracking.detection.newcomer import ShapePrior, ShapePriors
from markerless.tracking.engine import Engine
from markerless.tracking.method import Catalog, Inputs, Method
from markerless.tracking.settings import Settings
from markerless.vision.frames import FrameSet

METHOD = Method(extended(Catalog({}, {}, {}, {}), [foreground.PLUGIN, entries.PLUGIN]), "hull", ("silhouette", "edges"))
"""The method that tracks the person from pose to pose."""


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial on the rendered scenes."""

    max_poses: int = 16
    min_difference_m: float = 0.02  # the mean distance between two poses' joints, for both to be kept
    independent_poses: int = 3  # the model's error is the same in all, so more give no more certainty
    iterations: int = 3
    sigmas_m: tuple[float, ...] = (0.02, 0.01, 0.005)  # how far the model may be off, in each step of a fit
    max_straight: float = 0.45  # radians
    min_bend: float = 0.9  # radians, for an outline to show where a joint is
    min_facing_cosine: float = 0.8  # for a view to be from the front, or from the side


_PARAMS = _Parameters()
_BONES_AT = {"elbow_flexion": ("upper_arm", "forearm", "hand"), "knee_flexion": ("thigh", "shank")}


class _Pose(NamedTuple):
    posed_body: PosedBody
    silhouettes: Sequence[Silhouette]


def _difference(one: _Pose, other: _Pose) -> float:
    a, b = (pose.posed_body.joints - pose.posed_body.pose[:3] for pose in (one, other))
    return float(np.linalg.norm(a - b, axis=1).mean())


def _different_poses(frame_sets: Iterable[FrameSet], given: Inputs, settings: Settings) -> list[_Pose]:
    """Follow the one person in view, and keep the poses that are most unlike each other."""
    engine = Engine(METHOD, settings, None, given)
    silhouettes = Silhouettes(given.backgrounds)
    poses: list[_Pose] = []
    least = _PARAMS.min_difference_m
    crowded = False
    for frames in frame_sets:
        engine.update(frames)
        crowded |= len(engine.tracks) > 1
        if len(engine.tracks) != 1 or engine.tracks[0].life.confirmed_at < frames.time or len(frames) < 2:
            continue
        pose = _Pose(engine.tracks[0].belief.posed_body, ())
        if all(_difference(pose, kept) > least for kept in poses):
            poses.append(pose._replace(silhouettes=[silhouettes.of(frame) for frame in frames]))
        if len(poses) > _PARAMS.max_poses:
            least, index = min((_difference(poses[i], kept), i) for i in range(len(poses)) for kept in poses[:i])
            del poses[index]
    if not poses:
        cause = "more than one person is in view" if crowded else "no body fits the foreground"
        raise RecordingError(f"{cause}; record one person who stands upright, with arms and legs clear of the trunk")
    return poses


def _require_front_and_side(poses: Sequence[_Pose]) -> None:
    directions = [
        unit(view.frame.camera.position - posed_body.pose[:3]) @ posed_body.links[0, :, :3]
        for posed_body, views in poses
        for view in views
    ]
    for name, cosine in zip(("front or the back", "side"), np.abs(directions).max(0), strict=False):
        if cosine < _PARAMS.min_facing_cosine:
            raise RecordingError(f"no camera sees the person from the {name}; have them turn on the spot")


def _shown_lengths(poses: Sequence[_Pose]) -> list[str]:
    """The bones of a limb that was seen both straight and bent. Else only the model's misfit would place its joint."""
    angles = np.array([pose.posed_body.pose for pose in poses])
    flexed = (angles.min(0) < _PARAMS.max_straight) & (angles.max(0) > _PARAMS.min_bend)
    return [
        bone
        for hinge, bones in _BONES_AT.items()
        if any(flexed[skeleton.COORDINATE[f"{side}_{hinge}"]] for side, _ in skeleton.SIDES)
        for bone in bones
    ]


def _fitted(poses: Sequence[_Pose], prior: ShapePrior) -> Array:
    """The one shape that suits all poses. Each is fitted by itself, and the fits are fused in information form.

    With the prior's mean m and information L, and each fit's s_i and L_i, the shape s takes the step

        (L + w sum(L_i - L))^-1 (L (m - s) + w sum(L_i (s_i - s))),    w = min(independent poses / poses, 1).
    """
    prior_information = invert(prior.covariance)
    weight = min(_PARAMS.independent_poses / len(poses), 1.0)
    shape = poses[-1].posed_body.shape
    placed = [pose.posed_body.pose for pose in poses]
    for _ in range(_PARAMS.iterations):
        information = prior_information.copy()
        gradient = prior_information @ (prior.shape - shape)
        for index, pose in enumerate(poses):
            belief = SilhouetteFitter(pose.silhouettes).fit(
                placed[index], ShapePrior(shape, prior.covariance), _PARAMS.sigmas_m
            )
            placed[index] = belief.mean[POSE]
            own = invert(belief.covariance[SHAPE, SHAPE])
            information += weight * (own - prior_information)
            gradient += weight * own @ (belief.mean[SHAPE] - shape)
        shape = dimensions.plausible(shape + np.linalg.solve(information, gradient))
    return shape


def acquire(
    frame_sets: Iterable[FrameSet], cameras: Sequence[str], backgrounds: Mapping[str, Array], height: float = 0.0
) -> Subject:
    """The shape of the one person in some frame sets, whose `height` may be known.

    Raises:
        RecordingError: If nobody is found, or they are never seen from the front or never from the side.
    """
    poses = _different_poses(frame_sets, Inputs(cameras, None, backgrounds), Settings(height=height, max_people=2))
    _require_front_and_side(poses)
    shapes = ShapePriors(None, height)
    seen = poses[-1].posed_body.shape
    prior = shapes.of(dimensions.scale_of(seen))
    if height and not shapes.used:
        raise RecordingError(
            f"the person is about {dimensions.height(seen):.2f} m tall by the calibration, and not {height} m; "
            "check the calibration's units, or leave the height out"
        )
    return Subject.from_shape(_fitted(poses, in_proportion(prior, _shown_lengths(poses))))
