"""A capture's uncertainty: that of each angle, and its least certain moments, with pictures of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from markerless.body import sites, skeleton
from markerless.body.kinematics import PosedBody
from markerless.rendering import overlay
from markerless.rendering.depth import depth_picture
from markerless.rendering.stage import CaptureRenderer
from markerless.rendering.takes import Capture, Take
from markerless.rendering.viewpoints import looking_at
from markerless.runtime import Array
from markerless.vision.frames import Frame

PICTURE = 210, 280
"""The width and height of a close-up, in pixels."""
# The precision of a pose's prior. The root's is weak, and only keeps the matrix regular.
_PRIOR_PRECISION = np.diag([1e-3] * skeleton.ROOT_SIZE + [hinge.spread**-2 for hinge in skeleton.HINGES])
_MIN_SIGMA_M = 1e-4  # the resolution of a result's files


@dataclass(frozen=True)
class MomentParameters:
    """How moments are picked and shown. Chosen by trial."""

    min_separation: float = 0.5  # s
    intervals: int = 100  # moments are also the duration over this count apart
    max_views: int = 4
    min_joints: int = 4  # that a close-up must have in view
    framing: float = 1.45  # the size of a close-up, over that of the joints' bounding box
    min_scale: float = 0.2  # pixels of the frame for each of the close-up
    # Without a frame, the model is drawn from these viewpoints.
    azimuths: tuple[float, ...] = (0.3, 1.7)  # rad from the person's front
    elevation: float = 0.2  # rad
    distance: float = 2.9  # m


_PARAMETERS = MomentParameters()


def angle_sigmas(take: Take) -> Array:
    """(samples, hinges): standard deviations, as if each angle had been fitted to joints with the stated errors.

    The covariance is (J^T W J + prior precision)^-1, for the joints' Jacobian J. W takes the joints as independent,
    each with a third of its squared error on each axis. An angle that moves no joint, such as the wrist's,
    keeps its prior deviation.
    """
    sigmas = np.empty((len(take), len(skeleton.HINGES)))
    for index, errors in enumerate(np.maximum(take.sigmas, _MIN_SIGMA_M) / np.sqrt(3)):
        rows = take.posed_body(index).joint_jacobians[:, :, : skeleton.POSE_SIZE] / errors[:, None, None]
        rows = rows.reshape(-1, skeleton.POSE_SIZE)
        sigmas[index] = np.sqrt(np.linalg.inv(rows.T @ rows + _PRIOR_PRECISION).diagonal()[skeleton.ROOT_SIZE :])
    return sigmas


@dataclass(frozen=True)
class UncertainMoment:
    """A person at a time, their least certain joint, and its expected error in meters."""

    time: float
    person: int
    joint: str
    sigma: float


def worst_moments(capture: Capture, count: int) -> list[UncertainMoment]:
    """The moments with the largest expected error of any joint, worst first, by non-maximum suppression in time."""
    separation = max(_PARAMETERS.min_separation, capture.duration / _PARAMETERS.intervals)
    scores = {take: take.sigmas.max(1) for take in capture.takes}  # -1 once suppressed
    found: list[UncertainMoment] = []
    while len(found) < count and any(sigmas.max() >= 0 for sigmas in scores.values()):
        take = max(scores, key=lambda take: scores[take].max())
        index = int(scores[take].argmax())
        joint = int(take.sigmas[index].argmax())
        time = float(take.times[index])
        found.append(UncertainMoment(time, take.person, sites.JOINTS[joint], float(take.sigmas[index, joint])))
        for other, sigmas in scores.items():
            sigmas[np.abs(other.times - time) < separation] = -1
    return found


def close_up(frame: Frame, posed_body: PosedBody) -> Frame | None:
    """The part of a frame, with the aspect of `PICTURE`, that holds a body; None if little of it is in view."""
    camera = frame.camera
    pixels = camera.project(posed_body.joints)
    if len(pixels := pixels[camera.contains(pixels)]) < _PARAMETERS.min_joints:
        return None
    framed = _PARAMETERS.framing * (np.ptp(pixels, axis=0) / PICTURE).max()
    scale = min(max(framed, _PARAMETERS.min_scale), np.divide(camera.size, PICTURE).min())
    size = np.maximum(scale * np.array(PICTURE), 1).astype(int)
    left, top = np.clip((pixels.min(0) + pixels.max(0) - size) / 2, 0, camera.size - size).astype(int)
    matrix = camera.matrix - [[0, 0, left], [0, 0, top], [0, 0, 0]]
    cropped = replace(camera, size=tuple(size.tolist()), matrix=matrix)
    return Frame(cropped, frame.image[top : top + size[1], left : left + size[0]], frame.time)


def pictures_of(moment: UncertainMoment, capture: Capture, frames: Iterable[Frame]) -> list[Array]:
    """The overlay on the person in some frames and their depth; if none shows them, the model from two sides."""
    posed_bodies = capture.posed_bodies(moment.time)
    posed_body = posed_bodies[moment.person]
    shown: list[tuple[Frame, Mapping[int, PosedBody]]] = []
    for frame in frames:
        shown.append((frame, posed_bodies))
        if frame.depth:
            shown.append((depth_picture(frame, posed_bodies.values()), {}))
    if crops := [(crop, drawn) for frame, drawn in shown if (crop := close_up(frame, posed_body))]:
        return [overlay.draw(*crop, PICTURE) for crop in crops[:: -(-len(crops) // _PARAMETERS.max_views)]]
    heading = np.arctan2(posed_body.links[0, 1, 0], posed_body.links[0, 0, 0])
    stage = CaptureRenderer(capture, {})
    cameras = (
        looking_at(posed_body.pose[:3], heading + azimuth, _PARAMETERS.elevation, _PARAMETERS.distance, PICTURE)
        for azimuth in _PARAMETERS.azimuths
    )
    return [stage.draw(camera, moment.time) for camera in cameras]
