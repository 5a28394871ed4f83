"""Camera poses from the outlines of a tracked person.

Keypoints shift with the side that they are seen from, which turns a camera by about a degree. An outline does not.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from markerless.body import dimensions, sites
from markerless.body.kinematics import COLUMNS, USED_COLUMNS, PosedBody, advance, step_between
from markerless.body.skeleton import POSE_SIZE
from markerless.calibration import bundle
from markerless.estimation.belief import VELOCITY, Belief
from markerless.estimation.measurements import ImagePoints
from markerless.geometry.camera import Camera, Rig
from markerless.runtime import Array
from markerless.tracking.cues.contours import Contours
from markerless.tracking.model_view import draw_views
from markerless.tracking.track import Track
from markerless.vision.frames import FrameSet

_SEARCH_M = 0.01
_POSE_PRECISION = np.array([0.05] * 3 + [0.2] * (POSE_SIZE - 3)) ** -2.0
_SHAPE_SHARE = 0.1  # of its prior for each moment, since the model's faults are the same in all
_LEAST_MOMENTS, _STEPS, _NUDGE = 10, 6, 1e-6


@dataclass(frozen=True, eq=False)
class OutlineSample:
    """A tracked person at one time, and their contours in every view."""

    time: float
    posed_body: PosedBody
    velocity: Array
    contours: Sequence[ImagePoints]

    @classmethod
    def of(cls, track: Track, frames: FrameSet, others: Sequence[Belief]) -> "OutlineSample":
        """Look closely for all of a track's contours, after its update."""
        belief, parts = track.belief, np.ones(len(sites.PARTS), bool)
        model_views, cue = draw_views(frames.frames, belief, others), Contours(track.color_model)
        found = (cue.measure(model_view, model_view.posed_body, parts, _SEARCH_M * parts) for model_view in model_views)
        return cls(frames.time, belief.posed_body, belief.mean[VELOCITY].copy(), [each for each in found if each])


def _linearized(contour: ImagePoints, posed_body: PosedBody, cameras: Sequence[Camera]) -> tuple[Array, Array]:
    """Residuals, and their Jacobian by pose, shape and camera. After the first, `cameras` are nudged in each way."""
    residuals, entries, groups = replace(contour, camera=cameras[0]).against(posed_body)
    by_body = np.zeros((len(residuals), COLUMNS + 1))
    by_body[np.arange(len(residuals))[:, None], USED_COLUMNS[groups]] = entries[:, 0]
    nudged = np.array([replace(contour, camera=camera).against(posed_body)[0][:, 0] for camera in cameras[1:]])
    return residuals[:, 0], np.hstack([by_body[:, :COLUMNS], (residuals[:, 0] - nudged).T / _NUDGE])


def polish(rig: Rig, moments: Sequence[OutlineSample], loose: Collection[str]) -> Rig:
    """Adjust some cameras, together with the person's build and their pose at each moment, to the contours."""
    if len(moments) < _LEAST_MOMENTS:
        return rig
    first, size = moments[-1].posed_body.shape, dimensions.COUNT
    shared, poses = np.append(first, np.zeros(6 * len(rig))), [moment.posed_body.pose for moment in moments]
    start, nudges = shared.copy(), np.vstack([np.zeros(6), _NUDGE * np.eye(6)])
    held = np.repeat([1.0 if name in loose else 1e16 for name in rig.names], 6)
    precision = np.append(_SHAPE_SHARE * len(moments) / dimensions.SPREAD**2, held)
    columns = {name: np.append(np.arange(COLUMNS), COLUMNS + 6 * i + np.arange(6)) for i, name in enumerate(rig.names)}
    own, rest = slice(POSE_SIZE), slice(POSE_SIZE, None)
    for _ in range(_STEPS):
        changes = zip(rig, shared[size:].reshape(-1, 6), strict=True)
        cameras = {c.name: [bundle.changed(c, change + nudge) for nudge in nudges] for c, change in changes}
        normal, pull, solved = np.diag(precision), precision * (start - shared), []
        for moment, pose in zip(moments, poses, strict=True):
            matrix, vector = np.zeros((POSE_SIZE + len(shared),) * 2), np.zeros(POSE_SIZE + len(shared))
            matrix[own, own] = np.diag(_POSE_PRECISION)
            vector[own] = _POSE_PRECISION * step_between(pose, moment.posed_body.pose)
            for contour in moment.contours:
                posed_body = PosedBody(advance(pose, (contour.time - moment.time) * moment.velocity), shared[:size])
                residuals, jacobian = _linearized(contour, posed_body, cameras[contour.camera.name])
                weighted, used = jacobian.T * contour.weights / (1 + residuals**2 / 2), columns[contour.camera.name]
                matrix[np.ix_(used, used)] += weighted @ jacobian
                vector[used] += weighted @ residuals
            # Each moment's own pose is eliminated, which leaves equations in the build and the cameras.
            solved.append(np.linalg.solve(matrix[own, own], np.column_stack([matrix[own, rest], vector[own]])))
            normal += matrix[rest, rest] - matrix[rest, own] @ solved[-1][:, :-1]
            pull += vector[rest] - matrix[rest, own] @ solved[-1][:, -1]
        step = np.linalg.solve(normal, pull)
        shared += step
        poses = [advance(pose, each[:, -1] - each[:, :-1] @ step) for pose, each in zip(poses, solved, strict=True)]
    changes = zip(rig, shared[size:].reshape(-1, 6), strict=True)
    return Rig(bundle.changed(camera, change) if camera.name in loose else camera for camera, change in changes)
