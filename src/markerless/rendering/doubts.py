"""How sure a capture is: of each angle, and where it is least so, with pictures of those moments."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from markerless.body import sites, skeleton
from markerless.body.kinematics import PosedBody
from markerless.rendering import overlay
from markerless.rendering.stage import Stage
from markerless.rendering.takes import Capture, Take
from markerless.rendering.viewpoints import looking_at
from markerless.runtime import Array
from markerless.vision.frames import Frame

_PRIOR = np.diag([1e-3] * 6 + [hinge.spread**-2 for hinge in skeleton.HINGES])
_APART_S = 0.5
PICTURE = 210, 280
_MOST_VIEWS = 4


def angle_sigmas(take: Take) -> Array:
    """(samples, hinges): standard deviations, as if each angle had been fitted to joints with the stated errors.

    An angle that no joint depends on, such as the wrist's, gets its usual spread among all poses.
    """
    sigmas = np.empty((len(take), len(skeleton.HINGES)))
    for index, errors in enumerate(np.maximum(take.sigmas, 1e-4) / np.sqrt(3)):
        rows = take.posed_body(index).joint_jacobians[:, :, : skeleton.POSE_SIZE] / errors[:, None, None]
        rows = rows.reshape(-1, skeleton.POSE_SIZE)
        sigmas[index] = np.sqrt(np.linalg.inv(rows.T @ rows + _PRIOR).diagonal()[6:])
    return sigmas


@dataclass(frozen=True)
class UncertainMoment:
    """A person at a time, their least certain joint, and its expected error in meters."""

    time: float
    person: int
    joint: str
    sigma: float


def worst_moments(capture: Capture, count: int) -> list[UncertainMoment]:
    """Those with the largest expected error of any joint, worst first, and well apart in time."""
    apart = max(_APART_S, capture.duration / 100)
    left = {take: take.sigmas.max(1) for take in capture.takes}
    found: list[UncertainMoment] = []
    while len(found) < count and any(sigmas.max() >= 0 for sigmas in left.values()):
        take = max(left, key=lambda take: left[take].max())
        index = int(left[take].argmax())
        joint = int(take.sigmas[index].argmax())
        found.append(
            UncertainMoment(
                float(take.times[index]), take.person, sites.JOINTS[joint], float(take.sigmas[index, joint])
            )
        )
        for other, sigmas in left.items():
            sigmas[np.abs(other.times - found[-1].time) < apart] = -1
    return found


def close_up(frame: Frame, posed_body: PosedBody) -> Frame | None:
    """The part of a frame, in the shape of `PICTURE`, that holds a figure; None if little of it is in view."""
    camera = frame.camera
    pixels = camera.project(posed_body.joints)
    if len(pixels := pixels[camera.contains(pixels)]) < 4:
        return None
    scale = min(max(1.45 * (np.ptp(pixels, axis=0) / PICTURE).max(), 0.2), np.divide(camera.size, PICTURE).min())
    size = np.maximum(scale * np.array(PICTURE), 1).astype(int)
    left, top = np.clip((pixels.min(0) + pixels.max(0) - size) / 2, 0, camera.size - size).astype(int)
    matrix = camera.matrix - [[0, 0, left], [0, 0, top], [0, 0, 0]]
    cut = replace(camera, size=tuple(size.tolist()), matrix=matrix)
    return Frame(cut, frame.image[top : top + size[1], left : left + size[0]], frame.time)


def pictures_of(doubt: UncertainMoment, capture: Capture, frames: Iterable[Frame]) -> list[Array]:
    """The overlay on the person in some of the frames; if none shows them, the model from two sides."""
    posed_bodies = capture.posed_bodies(doubt.time)
    posed_body = posed_bodies[doubt.person]
    if close := [cut for frame in frames if (cut := close_up(frame, posed_body))]:
        return [overlay.draw(frame, posed_bodies, PICTURE) for frame in close[:: -(-len(close) // _MOST_VIEWS)]]
    ahead, stage = np.arctan2(posed_body.links[0, 1, 0], posed_body.links[0, 0, 0]), Stage(capture, {})
    return [
        stage.draw(looking_at(posed_body.pose[:3], ahead + turn, 0.2, 2.9, PICTURE), doubt.time) for turn in (0.3, 1.7)
    ]
