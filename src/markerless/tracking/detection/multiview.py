"""One person's keypoints in several views: finding them there, and triangulating them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from markerless.body import limbs, sites
from markerless.estimation.belief import Belief
from markerless.geometry.rotations import unit
from markerless.geometry.triangulation import triangulate
from markerless.networks.keypoints import HIPS, INDEX, LEAST_PRESENCE, MIRRORED, Crop, Keypoints, crop_around
from markerless.networks.pool import InferencePool
from markerless.runtime import Array
from markerless.tracking.detection.known import KnownPeople
from markerless.tracking.sensed import depth_at, depth_of
from markerless.vision.frames import Exposure, Frame

_Exposure = TypeVar("_Exposure", bound=Exposure)


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the rendered scenes, unless a line says otherwise."""

    tolerance_m: float = 0.08  # how far a keypoint's ray may pass from its point: three times its scatter
    least_baseline: float = 0.1  # between two cameras, as a share of the person's distance
    most_views: int = 5
    sizes: tuple[float, float] = (0.37, 1.35)  # of the typical one: from 0.64 m to 2.3 m
    least_limb_joints: int = 8
    least_weight: float = 0.1  # of a keypoint that the network is not sure of
    # A view's sides are left alone if this share of its points agrees, and swapped if that raises the score so.
    agreeing_share: float = 0.9
    swap_gain: float = 1.03
    side_vote_weight: float = 0.3  # of the views' vote on left and right, against that of nose and toes
    foreshortening: float = 0.95  # of the bones of somebody upright, in the mean
    least_in_crop: float = 0.4  # the share of a person that a camera must have in its field to be asked
    least_radius_m: float = 0.5
    # What a camera must have of a person to count as one that should see them.
    witness_in_view: float = 0.9
    witness_px_m: float = 45.0
    witness_covered: float = 0.35
    in_front_m: float = 0.6  # of a person, from which a sensed surface is not theirs
    witness_distances: tuple[float, ...] = (0.9, 1.1)
    off_floor_m: float = 0.6  # more than a jump, or the shanks that a table hides


_P = _Parameters()
_LIMB_JOINTS = [joint for limb in limbs.LIMBS for joint in limb.joints]
DISTANCES = (1.0, 1.2, 0.75, 0.5)
"""Where to look for the person of one view, as multiples of the distance that an adult of their size would have."""


@dataclass(frozen=True, eq=False)
class Triangulation:
    """One person in several views.

    Attributes:
        views: The keypoints that agree, with their sides made alike.
        points: The keypoints in the world; NaN where fewer than two views agree.
        support: How many views agree on each.
    """

    views: list[Keypoints]
    points: Array
    support: Array

    @property
    def joints(self) -> Array:
        """The points of `sites.JOINTS`."""
        return self.points[: len(sites.JOINTS)]

    @property
    def whole(self) -> bool:
        """Whether this has a trunk and most of the limbs, and a person's size."""
        known = self.support > 0
        enough = known[limbs.TRUNK_JOINTS].all() and known[_LIMB_JOINTS].sum() >= _P.least_limb_joints
        return bool(enough and _P.sizes[0] < limbs.size_of(self.joints) < _P.sizes[1])


def _triangulated(views: Sequence[Keypoints]) -> tuple[Array, Array, float]:
    """Points, flags of agreement, and a score that grows with the number and closeness of those."""
    origins = np.array([view.frame.camera.position for view in views])
    rays = np.array([view.frame.camera.rays(view.pixels) for view in views])
    weights = np.array(
        [(view.confidence + _P.least_weight) * view.frame.camera.contains(view.pixels) for view in views]
    )
    points, agree = triangulate(origins, rays, weights, _P.tolerance_m)
    misses = np.linalg.norm(np.cross(np.nan_to_num(points) - origins[:, None], rays), axis=2)
    return points, agree, float((agree * (1 - misses / _P.tolerance_m)).sum())


def combine(views: Sequence[Keypoints]) -> Triangulation | None:
    """Triangulate one person, letting the views vote on left and right and dropping strays."""
    views = [view for view in views if view.presence > LEAST_PRESENCE]
    if len(views) < 2:
        return None
    points, agree, score = _triangulated(views)
    swaps = 0
    for index in np.argsort(agree.sum(1), kind="stable")[: len(views) - 1]:
        if agree[index].mean() > _P.agreeing_share:
            break
        trial = [_mirrored(view) if i == index else view for i, view in enumerate(views)]
        fit = _triangulated(trial)
        if fit[2] > _P.swap_gain * score:
            views = trial
            points, agree, score = fit
            swaps += 1
    if _facing(points) + _P.side_vote_weight * (1 - 2 * swaps / len(views)) < 0:
        views = [_mirrored(view) for view in views]
        points = points[MIRRORED]
        agree = agree[:, MIRRORED]
    kept = agree[:, _LIMB_JOINTS].mean(1) >= 0.5
    if not kept.all():
        strays_out = [view for index, view in enumerate(views) if index != agree[:, _LIMB_JOINTS].sum(1).argmin()]
        return combine(strays_out)
    return Triangulation(views, points, agree.sum(0))


def _facing(points: Array) -> float:
    """Positive if nose and toes point the way that left and right make forward; negative in a mirror image."""

    def middle(kind: str) -> Array:
        return (points[INDEX[f"left_{kind}"]] + points[INDEX[f"right_{kind}"]]) / 2

    left_shoulder, right_shoulder, left_hip, right_hip = points[limbs.TRUNK_JOINTS]
    forward = unit(np.cross(left_shoulder - right_shoulder + left_hip - right_hip, middle("shoulder") - middle("hip")))
    pointers = points[INDEX["nose"]] - middle("ear"), middle("toe") - middle("heel")
    return float(np.nansum([unit(pointer) @ forward for pointer in pointers]))


def _mirrored(view: Keypoints) -> Keypoints:
    return replace(view, pixels=view.pixels[MIRRORED], confidence=view.confidence[MIRRORED])


def lifted(view: Keypoints) -> Array:
    """The keypoints in the world from one view alone, for a person of the size that the network guesses."""
    camera = view.frame.camera
    rays = camera.rays(view.pixels)
    if view.metric is None:
        return _on_plane(view, rays)
    offsets = view.metric @ camera.rotation
    across = (np.eye(3) - rays[:, :, None] * rays[:, None]) * ((view.confidence + 0.05) * view.given)[:, None, None]
    hips = np.linalg.lstsq(across.sum(0), -np.einsum("nij,nj->i", across, offsets), rcond=None)[0]
    return camera.position + rays * ((hips + offsets) * rays).sum(1, keepdims=True)


def _on_plane(view: Keypoints, rays: Array) -> Array:
    """Without the network's depths: on the plane across the view at which the bones have a typical length."""
    points = np.where(view.given[:, None], rays / (rays @ unit(rays[HIPS].mean(0)))[:, None], np.nan)
    distance = _P.foreshortening / max(limbs.size_of(points[: len(sites.JOINTS)]), 1e-3)
    return view.frame.camera.position + distance * points


def whole_image(frame: Frame, quarter_turns: int) -> Crop:
    """The region for the detector: all of the image, turned so that the world's z is up, and then further."""
    up = frame.camera.rotation[:2, 2]
    roll = math.atan2(up[0], -up[1]) if math.hypot(*up) > 0.3 else 0.0
    turns = round(roll / (math.pi / 2)) + quarter_turns
    return Crop((np.array(frame.camera.size) - 1) / 2, max(frame.camera.size), turns * math.pi / 2)


def crops_for(points: Array, frames: Sequence[_Exposure]) -> list[tuple[_Exposure, Crop]]:
    """Crops about keypoints in the world, in those of the frames that see most of them."""
    crops: list[tuple[float, int, _Exposure, Crop]] = []
    for frame in frames:
        pixels = frame.camera.project(points)
        seen = frame.camera.contains(pixels).mean()
        least = _P.least_radius_m * frame.camera.focal / np.linalg.norm(np.nanmean(points, 0) - frame.camera.position)
        if seen > _P.least_in_crop and (crop := crop_around(pixels, float(least))):
            crops.append((-round(seen, 1), len(crops), frame, crop))
    return [(frame, crop) for _, _, frame, crop in sorted(crops)[: _P.most_views]]


def witnesses(points: Array, exposures: Sequence[_Exposure], known: Sequence[Belief]) -> list[_Exposure]:
    """The cameras that should see somebody at these keypoints: nearly whole, large enough, and behind nothing known."""
    center = np.nanmean(points, 0)
    found = []
    for exposure in exposures:
        camera = exposure.camera
        pixels = camera.project(points[_LIMB_JOINTS])
        distance = math.dist(camera.position, center)
        if camera.contains(pixels).mean() > _P.witness_in_view and camera.focal / distance > _P.witness_px_m:
            nearer = [belief for belief in known if math.dist(camera.position, belief.mean[:3]) < distance]
            covered = KnownPeople(camera, nearer).cover(pixels)
            if depth_of(exposure):
                covered |= depth_at(exposure, pixels) < (center - camera.position) @ camera.rotation[2] - _P.in_front_m
            if covered.mean() < _P.witness_covered:
                found.append(exposure)
    return found


def borne_out(found: Triangulation, exposures: Sequence[Exposure], known: Sequence[Belief]) -> bool:
    """Whether views that agree are of one whole person.

    The views of two people who move alike can meet in mid-air. So unless most of the cameras that
    should see the body do, it must be on the floor: at z = 0, or level with the feet of somebody known.
    """
    agreeing = {view.frame.camera.name for view in found.views}
    absent = [each for each in witnesses(found.points, exposures, known) if each.camera.name not in agreeing]
    if not found.whole or len(absent) < len(agreeing) - 1:
        return found.whole
    levels = [0.0, *(belief.posed_body.joints[:, 2].min() for belief in known)]
    return not absent or min(abs(np.nanmin(found.joints[:, 2]) - level) for level in levels) < _P.off_floor_m


def corroborate(
    pool: InferencePool, first: Keypoints, frames: Sequence[Frame], known: Sequence[Belief], *, sure: bool = True
) -> tuple[Triangulation | None, bool]:
    """Look for the person of one view in the others, where their apparent size puts them.

    Somebody of whom the first view is not `sure` is most often nobody, and is sought at an adult's distance only.

    Returns:
        The person, if other views agree; and else whether some other camera should have seen them.
    """
    guess = lifted(first)
    eye = first.frame.camera.position
    # The other eye of a stereo pair can neither place nor refute anybody.
    reach = _P.least_baseline * math.dist(eye, np.nanmean(guess, 0))
    others = [frame for frame in frames if math.dist(frame.camera.position, eye) > reach]
    for distance in DISTANCES[: None if sure else 1] if others else ():
        crops = crops_for(eye + distance * (guess - eye), others)
        rough = zip(crops, pool.locate_all(crops), strict=True)
        again = [(frame, view.next_crop) for (frame, _), view in rough if view.presence > LEAST_PRESENCE]
        found = _agreeing_with(first, pool.locate_all(again))
        if found:
            found = combine(pool.locate_all(crops_for(found.points, frames), mask=True))
            if found and borne_out(found, frames, known):
                return found, False
    # Their distance is unsure, so a camera counts only if it would see them both nearer and farther.
    seeing = [witnesses(eye + distance * (guess - eye), others, known) for distance in _P.witness_distances]
    return None, any(all(frame in each for each in seeing) for frame in others)


def _agreeing_with(first: Keypoints, views: Sequence[Keypoints]) -> Triangulation | None:
    """The whole person that some of the views make with the first. Those may show several different people."""
    near = sorted(views, key=lambda view: -_triangulated([first, view])[2])
    for chosen in (near, near[:1]) if len(near) > 1 else (near,):
        found = combine([first, *chosen])
        if found and found.whole and any(view.frame is first.frame for view in found.views):
            return found
    return None
