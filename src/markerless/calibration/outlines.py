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


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial."""

    search_m: float = 0.01  # the standard deviation of a contour's predicted place
    position_sigma_m: float = 0.05  # how far a sample's pose may move from the tracked one...
    angle_sigma_rad: float = 0.2  # ...and turn
    shape_prior_share: float = 0.1  # for each sample: the model's errors repeat in all, so the prior grows with them
    fewest_samples: int = 10
    iterations: int = 6
    difference_step: float = 1e-6  # of the forward differences, in radians and meters


_P = _Parameters()

_POSE_PRECISION = np.array([_P.position_sigma_m] * 3 + [_P.angle_sigma_rad] * (POSE_SIZE - 3)) ** -2.0


@dataclass(frozen=True, eq=False)
class OutlineSample:
    """A tracked person at one time, and their contours in every view."""

    time: float
    posed_body: PosedBody
    velocity: Array
    contours: Sequence[ImagePoints]

    @classmethod
    def of(cls, track: Track, frames: FrameSet, others: Sequence[Belief]) -> "OutlineSample":
        """Measure all of a track's contours in a narrow band, after its update."""
        belief = track.belief
        parts = np.ones(len(sites.PARTS), bool)
        model_views = draw_views(frames.frames, belief, others)
        cue = Contours(track.color_model)
        found = (
            cue.measure(model_view, model_view.posed_body, parts, _P.search_m * parts) for model_view in model_views
        )
        return cls(frames.time, belief.posed_body, belief.mean[VELOCITY].copy(), [each for each in found if each])


def _linearized(contour: ImagePoints, posed_body: PosedBody, cameras: Sequence[Camera]) -> tuple[Array, Array]:
    """Residuals, and their Jacobian by pose, shape and camera.

    `cameras` are the camera as it is, and then stepped in each of its six coordinates.
    """
    residuals, entries, groups = replace(contour, camera=cameras[0]).against(posed_body)
    by_body = np.zeros((len(residuals), COLUMNS + 1))
    by_body[np.arange(len(residuals))[:, None], USED_COLUMNS[groups]] = entries[:, 0]
    perturbed = np.array([replace(contour, camera=camera).against(posed_body)[0][:, 0] for camera in cameras[1:]])
    return residuals[:, 0], np.hstack([by_body[:, :COLUMNS], (residuals[:, 0] - perturbed).T / _P.difference_step])


def polish(rig: Rig, samples: Sequence[OutlineSample], free: Collection[str]) -> Rig:
    """Adjust the `free` cameras to the contours, together with the person's shape and their pose in each sample.

    It is Gauss-Newton with Cauchy weights. The shape and the cameras are shared by all samples.
    """
    if len(samples) < _P.fewest_samples:
        return rig
    first = samples[-1].posed_body.shape
    size = dimensions.COUNT
    shared = np.append(first, np.zeros(6 * len(rig)))
    poses = [sample.posed_body.pose for sample in samples]
    start = shared.copy()
    steps = np.vstack([np.zeros(6), _P.difference_step * np.eye(6)])
    camera_precision = np.repeat([1.0 if name in free else 1e16 for name in rig.names], 6)  # all but free, or held
    precision = np.append(_P.shape_prior_share * len(samples) / dimensions.SPREAD**2, camera_precision)
    columns = {name: np.append(np.arange(COLUMNS), COLUMNS + 6 * i + np.arange(6)) for i, name in enumerate(rig.names)}
    own = slice(POSE_SIZE)
    rest = slice(POSE_SIZE, None)
    for _ in range(_P.iterations):
        changes = zip(rig, shared[size:].reshape(-1, 6), strict=True)
        cameras = {c.name: [bundle.changed(c, change + delta) for delta in steps] for c, change in changes}
        normal = np.diag(precision)
        descent = precision * (start - shared)
        solved = []
        for sample, pose in zip(samples, poses, strict=True):
            matrix = np.zeros((POSE_SIZE + len(shared),) * 2)
            vector = np.zeros(POSE_SIZE + len(shared))
            matrix[own, own] = np.diag(_POSE_PRECISION)
            vector[own] = _POSE_PRECISION * step_between(pose, sample.posed_body.pose)
            for contour in sample.contours:
                posed_body = PosedBody(advance(pose, (contour.time - sample.time) * sample.velocity), shared[:size])
                residuals, jacobian = _linearized(contour, posed_body, cameras[contour.camera.name])
                weighted = jacobian.T * contour.weights / (1 + residuals**2 / 2)
                used = columns[contour.camera.name]
                matrix[np.ix_(used, used)] += weighted @ jacobian
                vector[used] += weighted @ residuals
            # Each sample's own pose is eliminated (a Schur complement), which leaves the shape and the cameras.
            solved.append(np.linalg.solve(matrix[own, own], np.column_stack([matrix[own, rest], vector[own]])))
            normal += matrix[rest, rest] - matrix[rest, own] @ solved[-1][:, :-1]
            descent += vector[rest] - matrix[rest, own] @ solved[-1][:, -1]
        step = np.linalg.solve(normal, descent)
        shared += step
        poses = [advance(pose, each[:, -1] - each[:, :-1] @ step) for pose, each in zip(poses, solved, strict=True)]
    changes = zip(rig, shared[size:].reshape(-1, 6), strict=True)
    return Rig(bundle.changed(camera, change) if camera.name in free else camera for camera, change in changes)
