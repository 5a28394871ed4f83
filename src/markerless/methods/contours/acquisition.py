"""A person's build from their outlines in a few different poses, seen from the front and from the side."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from markerless.body import dimensions
from markerless.body.kinematics import PosedBody
from markerless.body.subject import Subject
from markerless.errors import RecordingError
from markerless.estimation.belief import POSE, SHAPE, invert
from markerless.geometry.rotations import unit
from markerless.methods.contours import entries
from markerless.methods.foreground import entries as foreground
from markerless.methods.foreground.posing import SilhouetteFitter
from markerless.methods.foreground.silhouettes import Silhouette, Silhouettes
from markerless.methods.plugin import extended
from markerless.runtime import Array
from markerless.tracking.detection.newcomer import ShapePrior, ShapePriors
from markerless.tracking.engine import Engine
from markerless.tracking.method import Catalog, Inputs, Method
from markerless.tracking.settings import Settings
from markerless.vision.frames import FrameSet

METHOD = Method(extended(Catalog({}, {}, {}, {}), [foreground.PLUGIN, entries.PLUGIN]), "hull", ("silhouette", "edges"))
"""What follows the person from pose to pose."""

_MOST_POSES, _APART_M = 16, 0.02
_INDEPENDENT = 3  # poses: the model's misfit is the same in all, so more of them do not make it surer
_ROUNDS, _SIGMAS_M = 3, (0.02, 0.01, 0.005)
_FACING = 0.8  # the cosine within which a view is from the front or the side


class _Pose(NamedTuple):
    posed_body: PosedBody
    silhouettes: Sequence[Silhouette]


def _apart(one: _Pose, other: _Pose) -> float:
    a, b = (pose.posed_body.joints - pose.posed_body.pose[:3] for pose in (one, other))
    return float(np.linalg.norm(a - b, axis=1).mean())


def _different_poses(frame_sets: Iterable[FrameSet], given: Inputs, settings: Settings) -> list[_Pose]:
    """Follow the one person in view, and keep the poses that are most unlike each other."""
    engine, silhouettes = Engine(METHOD, settings, None, given), Silhouettes(given.backgrounds)
    poses: list[_Pose] = []
    least, crowded = _APART_M, False
    for frames in frame_sets:
        engine.update(frames)
        crowded |= len(engine.tracks) > 1
        if len(engine.tracks) != 1 or engine.tracks[0].life.confirmed_at < frames.time or len(frames) < 2:
            continue
        pose = _Pose(engine.tracks[0].belief.posed_body, ())
        if all(_apart(pose, kept) > least for kept in poses):
            poses.append(pose._replace(silhouettes=[silhouettes.of(frame) for frame in frames]))
        if len(poses) > _MOST_POSES:
            least, index = min((_apart(poses[i], kept), i) for i in range(len(poses)) for kept in poses[:i])
            del poses[index]
    if not poses:
        cause = "more than one person is in view" if crowded else "no figure fits the foreground"
        raise RecordingError(f"{cause}; record one person who stands upright, with arms and legs clear of the trunk")
    return poses


def _require_front_and_side(poses: Sequence[_Pose]) -> None:
    ways = [
        unit(view.frame.camera.position - posed_body.pose[:3]) @ posed_body.links[0, :, :3]
        for posed_body, views in poses
        for view in views
    ]
    for name, cosine in zip(("front or the back", "side"), np.abs(ways).max(0), strict=False):
        if cosine < _FACING:
            raise RecordingError(f"no camera sees the person from the {name}; have them turn on the spot")


def _fitted(poses: Sequence[_Pose], prior: ShapePrior) -> Array:
    """The one shape that suits all poses. Each is fitted alone, and what each adds to the prior is summed."""
    known, weight = invert(prior.covariance), min(_INDEPENDENT / len(poses), 1.0)
    shape, placed = poses[-1].posed_body.shape, [pose.posed_body.pose for pose in poses]
    for _ in range(_ROUNDS):
        information, pull = known.copy(), known @ (prior.shape - shape)
        for index, pose in enumerate(poses):
            belief = SilhouetteFitter(pose.silhouettes).settle(
                placed[index], ShapePrior(shape, prior.covariance), _SIGMAS_M
            )
            placed[index], own = belief.mean[POSE], invert(belief.covariance[SHAPE, SHAPE])
            information += weight * (own - known)
            pull += weight * own @ (belief.mean[SHAPE] - shape)
        shape = dimensions.plausible(shape + np.linalg.solve(information, pull))
    return shape


def acquire(
    frame_sets: Iterable[FrameSet], cameras: Sequence[str], backgrounds: Mapping[str, Array], height: float = 0.0
) -> Subject:
    """The build of the one person in some frame sets, whose `height` may be known.

    Raises:
        RecordingError: If nobody is found, or they are never seen from the front or never from the side.
    """
    poses = _different_poses(frame_sets, Inputs(cameras, None, backgrounds), Settings(height=height, max_people=2))
    _require_front_and_side(poses)
    builds, seen = ShapePriors(None, height), poses[-1].posed_body.shape
    prior = builds.of(dimensions.scale_of(seen))
    if height and not builds.used:
        raise RecordingError(
            f"the person is about {dimensions.height(seen):.2f} m tall by the calibration, and not {height} m; "
            "check the calibration's units, or leave the height out"
        )
    return Subject.from_shape(_fitted(poses, prior))
