"""The start `marks`: a pose and bone lengths from joints that a user marked (Zou et al., section 4)."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions, limbs, sites
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import JOINT, LIMBS, TRUNK_JOINTS
from markerless.errors import SettingsError
from markerless.estimation.belief import Belief
from markerless.geometry.camera import Camera
from markerless.geometry.rotations import unit
from markerless.methods.appearance.lifting import at_length
from markerless.networks.keypoints import NAMES, Crop, Keypoints
from markerless.runtime import Array
from markerless.tracking.detection.newcomer import Newcomer, OnlyFinds, ShapePrior, ShapePriors
from markerless.tracking.monocular.placement import placed_alone, upright_in
from markerless.vision.frames import Frame

_BONES = {
    "upper_arm": ("shoulder", "elbow"),
    "forearm": ("elbow", "wrist"),
    "thigh": ("hip", "knee"),
    "shank": ("knee", "ankle"),
}


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial."""

    mark_sigma_m: float = 0.015
    foreshortened: float = 0.85  # a bone that shows less of its length reaches out of the plane
    min_size: float = 1e-3  # of the marked person at unit distance, as a multiple of the typical size


_PARAMS = _Parameters()


class MarksStart(OnlyFinds):
    """Starts the one marked person in each marked frame in which nobody is followed. It implements `Initializer`."""

    def __init__(self, marks: Mapping[int, Mapping[str, Array]], shapes: ShapePriors) -> None:
        if not marks:
            raise SettingsError(
                "the method 'appearance' needs marks; make them with `markerless mark`, and give --marks"
            )
        self._marks = marks
        self._shapes = shapes
        self._frame = -1

    def begin(self, time: float, frames: Sequence[Frame], *, anyone: bool, pace: float) -> None:
        """Count the frame."""
        self._frame += 1

    def newcomers(self, frames: Sequence[Frame], known: Callable[[], Sequence[Belief]]) -> Iterator[Newcomer]:
        """The marked person, if this frame is marked."""
        if self._frame in self._marks and frames and not known():
            yield _newcomer(frames[0], self._marks[self._frame], self._shapes)

    def why_nobody(self) -> str:
        """The only way for marks to start nobody."""
        return f"frame {min(self._marks)} is marked, and the recording ends before it"


def _newcomer(frame: Frame, marks: Mapping[str, Array], shapes: ShapePriors) -> Newcomer:
    """The marked person, with the marks as keypoints for their first fit."""
    camera = frame.camera
    count = len(sites.JOINTS)
    size = shapes.expected or 1.0
    pixels = np.array([marks.get(name, (np.nan, np.nan)) for name in NAMES], float)
    if outside := [name for name, pixel in marks.items() if not camera.contains(np.asarray(pixel))]:
        raise SettingsError(
            f"the marks of {', '.join(outside)} are outside the image of {camera.size[0]}x{camera.size[1]}"
        )
    joints = _on_plane(pixels[:count], camera)
    if not np.isfinite(found := limbs.size_of(joints)) or found < _PARAMS.min_size:
        raise SettingsError("the marks do not make a person; give each joint its own place, in pixels")
    joints, prior = placed_alone(camera.position + (joints - camera.position) * size / found, camera, shapes, size)
    prior = prior if prior.known else _with_lengths(prior, joints)
    pose = _lifted(joints, prior.shape, camera)
    metric = np.zeros((len(NAMES), 3))
    metric[:count] = (PosedBody(pose, prior.shape).joints - pose[:3]) @ camera.rotation.T
    marked = np.isfinite(pixels[:, 0])
    crop = Crop(np.nanmean(pixels, 0), 1.0, 0.0)
    keypoints = Keypoints(frame, crop, 1.0, np.nan_to_num(pixels, nan=-1), 1.0 * marked, metric, crop)
    return Newcomer(pose, prior, [keypoints])


def _on_plane(pixels: Array, camera: Camera) -> Array:
    """The marks on an upright plane that faces the camera, at unit distance."""
    rays = camera.rays(pixels)
    up = upright_in(camera)
    middle = unit(rays[TRUNK_JOINTS].mean(0))
    return camera.position + rays / (rays @ unit(middle - (middle @ up) * up))[:, None]


def _with_lengths(prior: ShapePrior, joints: Array) -> ShapePrior:
    """The prior after a Kalman update by the length of each bone that seems to lie in the plane."""

    def point(side: str, kind: str) -> Array:
        return joints[JOINT[f"{side}_{kind}"]]

    spans = [(n, point(side, a) - point(side, b)) for n, (a, b) in _BONES.items() for side in ("left", "right")]
    spans += [(f"{kind}_width", point("left", kind) - point("right", kind)) for kind in ("shoulder", "hip")]
    spans += [("trunk", joints[TRUNK_JOINTS[:2]].mean(0) - joints[TRUNK_JOINTS[2:]].mean(0))]
    shape = prior.shape
    covariance = prior.covariance
    for name, span in spans:
        index = dimensions.INDEX[name]
        length = np.linalg.norm(span)
        if length > _PARAMS.foreshortened * prior.shape[index]:
            gain = covariance[index] / (covariance[index, index] + 2 * _PARAMS.mark_sigma_m**2)
            shape = shape + gain * (length - shape[index])
            covariance = covariance - np.outer(gain, covariance[index])
    return ShapePrior(dimensions.plausible(shape), covariance)


def _lifted(flat: Array, shape: Array, camera: Camera) -> Array:
    """The pose whose short bones reach out of the plane, from the root outward."""
    eye = camera.position
    joints = flat.copy()
    rays = (flat - eye) / np.linalg.norm(flat - eye, axis=1, keepdims=True)
    # A trunk that is turned faces the way that nose and toes point; with neither, the way that the knees do.
    ahead = [flat[JOINT["nose"]] - flat[TRUNK_JOINTS[:2]].mean(0)]
    for side in ("left", "right"):
        hip, knee, ankle, toe = (flat[JOINT[f"{side}_{kind}"]] for kind in ("hip", "knee", "ankle", "toe"))
        ahead += [toe - ankle, knee - (hip + ankle) / 2]
    leftward = np.cross(flat[TRUNK_JOINTS[:2]].mean(0) - flat[TRUNK_JOINTS[2:]].mean(0), np.nansum(ahead, axis=0))
    for pair, name in ((TRUNK_JOINTS[:2], "shoulder_width"), (TRUNK_JOINTS[2:], "hip_width")):
        width = shape[dimensions.INDEX[name]]
        seen = np.linalg.norm(np.diff(flat[pair], axis=0))
        if seen < _PARAMS.foreshortened * width:
            depth = np.copysign((width**2 - seen**2) ** 0.5, leftward @ rays[pair[0]])
            joints[pair] += rays[pair] * [[depth / 2], [-depth / 2]]
    front = np.cross(joints[TRUNK_JOINTS[0]] - joints[TRUNK_JOINTS[1]], upright_in(camera))
    for limb, names in zip(LIMBS, (("upper_arm", "forearm"),) * 2 + (("thigh", "shank"),) * 2, strict=True):
        for start, end, name in zip(limb.joints, limb.joints[1:], names, strict=False):
            length = shape[dimensions.INDEX[name]]
            places = at_length(joints[start], length, eye, rays[end, None])[:, 0]
            # Of the two, bones reach forward, but for the shank. One that is nearly whole stays in the plane.
            forward = places[int(np.argmax(places @ front * (-1 if name == "shank" else 1)))]
            joints[end] = (
                forward if np.linalg.norm(flat[end] - flat[start]) < _PARAMS.foreshortened * length else places.mean(0)
            )
    return limbs.pose_from_joints(joints, shape)
