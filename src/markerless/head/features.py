"""One head's features: which are visible, when new ones are added as it turns, and when they are dropped."""

import math
from dataclasses import dataclass

import numpy as np

from markerless.geometry.camera import Camera
from markerless.geometry.vectors import units
from markerless.head import generic, patches
from markerless.head.filter import HeadFilter
from markerless.head.plane import HeadCrop, ImagePlane
from markerless.head.surface import RenderedHead
from markerless.runtime import Array


@dataclass(frozen=True)
class _HeadFeatureParameters:
    """All chosen by trial."""

    # Adding features
    first_count: int = 44
    later_count: int = 28
    min_count: int = 4  # fewer do not fix an anchor's pose
    border_cells: int = patches.RADIUS + 2  # kept clear along the frame's edge
    keyframe_angle: float = math.radians(18)  # from every keyframe's view, to make a new one
    few_matches: int = 16  # fewer also make a new keyframe
    keyframe_interval_s: float = 0.3  # but no sooner than this
    max_keyframes: int = 9
    # The prior on their depths
    depth_sigma_m: float = 0.008
    landmark_factor: float = 0.5  # on that sigma, for the network's landmarks
    hair_factor: float = 1.5  # and under hair, where the generic head is a worse guess
    hair_above_m: float = 0.05  # z in the head's frame
    hair_behind_m: float = -0.06  # x
    tilt_sigma: float = 0.1  # radians, common to the first keyframe's depths
    # Matching
    min_facing: float = 0.4  # the cosine between the normal and the direction to the camera
    max_view_angle: float = math.radians(35)  # from the feature's keyframe
    max_searched: int = 64
    min_correlation: float = 0.7
    match_sigma_cells: float = 0.35  # of a perfect match; a radian from the keyframe's view adds one cell
    mismatch_sigma_cells: float = 2.5  # added for each unit of correlation below one
    # The running mean of being an inlier
    first_inlier_rate: float = 0.7
    inlier_gain: float = 0.1  # for each frame
    min_inlier_rate: float = 0.2


_PARAMS = _HeadFeatureParameters()


@dataclass(frozen=True, eq=False)
class FeatureMatches:
    """Measurements: features' indices in the filter, with coordinates and standard deviations in its image plane."""

    features: Array
    coordinates: Array
    sigmas: Array

    def __len__(self) -> int:
        return len(self.features)

    def __getitem__(self, kept: Array) -> "FeatureMatches":
        return FeatureMatches(self.features[kept], self.coordinates[kept], self.sigmas[kept])

    def __add__(self, other: "FeatureMatches") -> "FeatureMatches":
        coordinates = np.vstack([self.coordinates, other.coordinates])
        return FeatureMatches(
            np.append(self.features, other.features), coordinates, np.append(self.sigmas, other.sigmas)
        )


NO_MATCHES = FeatureMatches(np.zeros(0, int), np.zeros((0, 2)), np.zeros(0))


class HeadFeatures:
    """The filter's first features are the network's landmarks, if there is a network; the others are patches.

    Attributes:
        landmarks: How many of the features are landmarks.
        keyframes: The crop that belongs to each of the filter's anchors.
        normals: Each feature's surface normal, in the head's frame.
        inlier_rates: The running fraction of its searches in which each was found and agreed with the pose.
    """

    def __init__(
        self, head_filter: HeadFilter, plane: ImagePlane, vertices: Array, head_crop: HeadCrop, landmarks: Array
    ) -> None:
        self._filter = head_filter
        self._plane = plane
        self._vertices = vertices
        self.landmarks = len(landmarks)
        self.keyframes = list[HeadCrop]()
        self._last_used = np.zeros(0)
        self.normals = np.zeros((0, 3))
        self.inlier_rates = np.zeros(0)
        self._add(head_crop, NO_MATCHES, _PARAMS.first_count, landmarks)

    def _camera(self, head_crop: HeadCrop, anchor: int | None = None) -> Camera:
        pose = self._filter.pose if anchor is None else self._filter.anchors[anchor]
        return self._plane.camera(pose, self._filter.beta, head_crop)

    def _add(self, head_crop: HeadCrop, matches: FeatureMatches, count: int, landmarks: Array) -> None:
        camera = self._camera(head_crop)
        surface = RenderedHead(self._vertices, camera)
        taken = head_crop.to_cells(self._plane.pixels(matches.coordinates))
        pixels = patches.choose(head_crop.band_pass, surface, head_crop.inside(_PARAMS.border_cells), taken, count)
        if len(pixels) + len(landmarks) < _PARAMS.min_count:
            return
        points, normals = surface.surface_at(pixels) if len(pixels) else (np.zeros((0, 3)),) * 2
        points = np.vstack([landmarks, points])
        normals = np.vstack([units(landmarks - generic.CENTER), normals])
        coordinates = self._filter.pose.project(points, self._filter.beta)[0]
        in_hair = (points[:, 2] > _PARAMS.hair_above_m) | (points[:, 0] < _PARAMS.hair_behind_m)
        sigmas = _PARAMS.depth_sigma_m * np.where(in_hair, _PARAMS.hair_factor, 1.0)
        sigmas[: len(landmarks)] *= _PARAMS.landmark_factor
        rotated = points @ self._filter.pose.rotation.T
        tilts = np.zeros((len(points), 2))
        if not self.keyframes:
            # One depth fixes the scale. The others may all be tilted about it, as one image fixes rotation poorly.
            fixed = np.linalg.norm(points, axis=1).argmin()
            sigmas[fixed] = 0.0
            tilts = _PARAMS.tilt_sigma * (rotated - rotated[fixed])[:, :2]
        self._filter.add(coordinates, rotated[:, 2], np.diag(sigmas**2) + tilts @ tilts.T)
        self.keyframes.append(head_crop)
        self._last_used = np.append(self._last_used, head_crop.time)
        self.normals = np.vstack([self.normals, normals])
        self.inlier_rates = np.append(self.inlier_rates, np.full(len(points), _PARAMS.first_inlier_rate))

    def _view_angles(self) -> Array:
        """The angle between the current view of the head and each keyframe's."""
        poses = np.array(
            [anchor.camera_from_head(self._filter.beta) for anchor in (self._filter.pose, *self._filter.anchors)]
        )
        views = units(-(poses[:, None, :3, 3] @ poses[:, :3, :3])[:, 0])
        return np.arccos(np.clip(views[1:] @ views[0], -1, 1))

    def search(self, head_crop: HeadCrop, radius: int) -> tuple[Array, FeatureMatches]:
        """The patches that should be visible at the filter's pose, and the matches found within `radius` cells."""
        camera = self._camera(head_crop)
        points = self._filter.points()
        anchor_of = self._filter.anchor_of
        facing = (units(camera.position - points) * self.normals).sum(1)
        pixels = camera.project(points)
        angles = self._view_angles()[anchor_of]
        visible = (facing > _PARAMS.min_facing) & (angles < _PARAMS.max_view_angle)
        visible &= self._plane.lens.contains(head_crop.to_pixels(pixels))
        searched = np.flatnonzero(visible[self.landmarks :]) + self.landmarks
        best_first = np.argsort(angles[searched] - self.inlier_rates[searched], kind="stable")
        searched = searched[best_first[: _PARAMS.max_searched]]
        matches = NO_MATCHES
        for anchor in np.unique(anchor_of[searched]):
            indices = searched[anchor_of[searched] == anchor]
            keyframe = self.keyframes[anchor]
            cells, scores = patches.find(
                keyframe.band_pass,
                self._camera(keyframe, anchor),
                head_crop.band_pass,
                camera,
                points[indices],
                self.normals[indices],
                radius,
            )
            cell_sigmas = _PARAMS.match_sigma_cells + _PARAMS.mismatch_sigma_cells * (1 - scores) + angles[indices]
            sigmas = self._plane.resolution(head_crop) * cell_sigmas
            found = FeatureMatches(indices, self._plane.coordinates(head_crop.to_pixels(cells)), sigmas)
            matches += found[scores > _PARAMS.min_correlation]
        return searched, matches

    def record_inliers(self, head_crop: HeadCrop, searched: Array, matches: FeatureMatches) -> None:
        """Record which of the patches that were searched for agreed with the pose."""
        inliers = np.isin(searched, matches.features)
        self.inlier_rates[searched] += _PARAMS.inlier_gain * (inliers - self.inlier_rates[searched])
        self._last_used[self._filter.anchor_of[matches.features]] = head_crop.time

    def renew(self, head_crop: HeadCrop, matches: FeatureMatches) -> bool:
        """Add a keyframe if the view is new or matches are few, and drop bad features. True if indices may change."""
        new_view = self._view_angles().min() > _PARAMS.keyframe_angle
        too_soon = head_crop.time - self.keyframes[-1].time < _PARAMS.keyframe_interval_s
        if not new_view and (len(matches) >= _PARAMS.few_matches or too_soon):
            return False
        # The first anchor defines the head's frame, and stays.
        kept = (self.inlier_rates > _PARAMS.min_inlier_rate) | (self._filter.anchor_of == 0)
        if len(self.keyframes) >= _PARAMS.max_keyframes:
            kept &= self._filter.anchor_of != 1 + self._last_used[1:].argmin()
        anchors = self._filter.keep(kept)
        self.keyframes = [self.keyframes[anchor] for anchor in anchors]
        self._last_used = self._last_used[anchors]
        self.normals = self.normals[kept]
        self.inlier_rates = self.inlier_rates[kept]
        # A new view gets a whole set, since those that are still found will soon have turned too far.
        self._add(head_crop, NO_MATCHES if new_view else matches, _PARAMS.later_count, np.zeros((0, 3)))
        return True
