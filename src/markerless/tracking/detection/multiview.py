"""Finding people with the keypoint network: seen in one view, confirmed in others, triangulated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from markerless.body import limbs, sites
from markerless.geometry.rotations import unit
from markerless.geometry.triangulation import triangulate
from markerless.networks.keypoints import HIPS, INDEX, LEAST_PRESENCE, MIRRORED, Crop, Keypoints, crop_around
from markerless.networks.pool import InferencePool
from markerless.runtime import Array
from markerless.vision.frames import Exposure, Frame

_Exposure = TypeVar("_Exposure", bound=Exposure)
_TOLERANCE_M = 0.08
_MOST_VIEWS = 5
_FORESHORTENING = 0.95  # of the bones of somebody upright, in the mean
_LIMB_JOINTS = [joint for limb in limbs.LIMBS for joint in limb.joints]
_SIZES = (0.45, 1.35)
DISTANCES = (1.0, 1.2, 0.75)
"""Where to look for the person of one view, as multiples of the distance that their apparent size gives."""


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
        enough = known[limbs.TRUNK_JOINTS].all() and known[_LIMB_JOINTS].sum() >= 8
        return bool(enough and _SIZES[0] < limbs.size_of(self.joints) < _SIZES[1])


def _triangulated(views: Sequence[Keypoints]) -> tuple[Array, Array, float]:
    """Points, flags of agreement, and a score that grows with the number and closeness of those."""
    origins = np.array([view.frame.camera.position for view in views])
    rays = np.array([view.frame.camera.rays(view.pixels) for view in views])
    weights = np.array([(view.confidence + 0.1) * view.frame.camera.contains(view.pixels) for view in views])
    points, agree = triangulate(origins, rays, weights, _TOLERANCE_M)
    misses = np.linalg.norm(np.cross(np.nan_to_num(points) - origins[:, None], rays), axis=2)
    return points, agree, float((agree * (1 - misses / _TOLERANCE_M)).sum())


def combine(views: Sequence[Keypoints]) -> Triangulation | None:
    """Triangulate one person, letting the views vote on left and right and dropping strays."""
    views = [view for view in views if view.presence > LEAST_PRESENCE]
    if len(views) < 2:
        return None
    points, agree, score = _triangulated(views)
    swaps = 0
    for index in np.argsort(agree.sum(1), kind="stable")[: len(views) - 1]:
        if agree[index].mean() > 0.9:
            break
        trial = [_mirrored(view) if i == index else view for i, view in enumerate(views)]
        fit = _triangulated(trial)
        if fit[2] > 1.03 * score:
            views, (points, agree, score), swaps = trial, fit, swaps + 1
    if _facing(points) + 0.3 * (1 - 2 * swaps / len(views)) < 0:
        views, points, agree = [_mirrored(view) for view in views], points[MIRRORED], agree[:, MIRRORED]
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
    distance = _FORESHORTENING / max(limbs.size_of(points[: len(sites.JOINTS)]), 1e-3)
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
        least = 0.5 * frame.camera.focal / np.linalg.norm(np.nanmean(points, 0) - frame.camera.position)
        if seen > 0.4 and (crop := crop_around(pixels, float(least))):
            crops.append((-round(seen, 1), len(crops), frame, crop))
    return [(frame, crop) for _, _, frame, crop in sorted(crops)[:_MOST_VIEWS]]


def confirm(pool: InferencePool, first: Keypoints, frames: Sequence[Frame]) -> Triangulation | None:
    """Look for the person of one view in the others, where their apparent size puts them."""
    others = [frame for frame in frames if frame is not first.frame]
    guess, eye = lifted(first), first.frame.camera.position
    for size in DISTANCES:
        crops = crops_for(eye + size * (guess - eye), others)
        rough = zip(crops, pool.locate_all(crops), strict=True)
        again = [(frame, view.next_crop) for (frame, _), view in rough if view.presence > LEAST_PRESENCE]
        sighting = combine([first, *pool.locate_all(again)])
        if sighting and sighting.whole and any(view.frame is first.frame for view in sighting.views):
            sighting = combine(pool.locate_all(crops_for(sighting.points, frames), mask=True))
            return sighting if sighting and sighting.whole else None
    return None
