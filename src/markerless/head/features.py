"""One head's features: which can be seen, how they are born as it turns, and when they are dropped."""

import math
from dataclasses import dataclass

import numpy as np

from markerless.geometry.camera import Camera
from markerless.geometry.vectors import units
from markerless.head import generic, patches
from markerless.head.filter import MotionFilter
from markerless.head.plane import Picture, Plane
from markerless.head.surface import Surface
from markerless.runtime import Array

_LEAST_FACING, _LEAST_CORRELATION = 0.4, 0.7
_WIDEST_TURN, _NEW_VIEW = math.radians(35), math.radians(18)
_AT_FIRST, _AT_ONCE, _FEW, _MOST_SOUGHT = 44, 28, 16, 64
_MOST_ANCHORS = 9
_DEPTH_SIGMA_M, _TILT = 0.008, 0.1
_LEAST_HEALTH = 0.2


@dataclass(frozen=True, eq=False)
class Matches:
    """Features by their indices in the filter, and their places and standard deviations in its plane."""

    features: Array
    places: Array
    sigmas: Array

    def __len__(self) -> int:
        return len(self.features)

    def __getitem__(self, kept: Array) -> "Matches":
        return Matches(self.features[kept], self.places[kept], self.sigmas[kept])

    def __add__(self, other: "Matches") -> "Matches":
        places = np.vstack([self.places, other.places])
        return Matches(np.append(self.features, other.features), places, np.append(self.sigmas, other.sigmas))


NO_MATCHES = Matches(np.zeros(0, int), np.zeros((0, 2)), np.zeros(0))


class Features:
    """The filter's first features are the network's landmarks, if there is one; the others are patches.

    Attributes:
        pictures: The one that each of the filter's anchors was born in.
        normals: Each feature's, in the head's frame.
        health: The running share of the times that each was found when it was sought.
    """

    def __init__(self, motion: MotionFilter, plane: Plane, vertices: Array, picture: Picture, landmarks: Array) -> None:
        self._motion, self._plane, self._vertices, self.landmarks = motion, plane, vertices, len(landmarks)
        self.pictures, self._used = list[Picture](), np.zeros(0)
        self.normals, self.health = np.zeros((0, 3)), np.zeros(0)
        self._add(picture, NO_MATCHES, _AT_FIRST, landmarks)

    def _camera(self, picture: Picture, anchor: int | None = None) -> Camera:
        pose = self._motion.pose if anchor is None else self._motion.anchors[anchor]
        return self._plane.camera(pose, self._motion.beta, picture)

    def _add(self, picture: Picture, matches: Matches, count: int, landmarks: Array) -> None:
        camera = self._camera(picture)
        surface, taken = Surface(self._vertices, camera), picture.to_cells(self._plane.pixels(matches.places))
        pixels = patches.choose(picture.detail, surface, picture.inside(patches.RADIUS + 2), taken, count)
        if len(pixels) + len(landmarks) < 4:
            return
        points, normals = surface.under(pixels) if len(pixels) else (np.zeros((0, 3)),) * 2
        points, normals = np.vstack([landmarks, points]), np.vstack([units(landmarks - generic.CENTER), normals])
        places = self._motion.pose.project(points, self._motion.beta)[0]
        # The generic head is a worse guess under hair than on the face.
        sigmas = _DEPTH_SIGMA_M * np.where((points[:, 2] > 0.05) | (points[:, 0] < -0.06), 1.5, 1.0)
        sigmas[: len(landmarks)] /= 2
        turned, tilts = points @ self._motion.pose.rotation.T, np.zeros((len(points), 2))
        if not self.pictures:
            # One depth fixes the scale. The others may all be tilted about it, as one image tells the turn poorly.
            fixed = np.linalg.norm(points, axis=1).argmin()
            sigmas[fixed], tilts = 0.0, _TILT * (turned - turned[fixed])[:, :2]
        self._motion.add(places, turned[:, 2], np.diag(sigmas**2) + tilts @ tilts.T)
        self.pictures.append(picture)
        self._used = np.append(self._used, picture.time)
        self.normals, self.health = (
            np.vstack([self.normals, normals]),
            np.append(self.health, np.full(len(points), 0.7)),
        )

    def _turns(self) -> Array:
        """The angle between the present view of the head and each anchor's."""
        poses = np.array(
            [anchor.camera_from_head(self._motion.beta) for anchor in (self._motion.pose, *self._motion.anchors)]
        )
        views = units(-(poses[:, None, :3, 3] @ poses[:, :3, :3])[:, 0])
        return np.arccos(np.clip(views[1:] @ views[0], -1, 1))

    def seek(self, picture: Picture, reach: int) -> tuple[Array, Matches]:
        """The patches that should be seen at the filter's pose, and those of them that are found nearby."""
        camera, points, anchor_of = self._camera(picture), self._motion.points(), self._motion.anchor_of
        facing = (units(camera.position - points) * self.normals).sum(1)
        pixels, turns = camera.project(points), self._turns()[anchor_of]
        fit = (facing > _LEAST_FACING) & (turns < _WIDEST_TURN) & self._plane.lens.contains(picture.to_pixels(pixels))
        sought = np.flatnonzero(fit[self.landmarks :]) + self.landmarks
        sought = sought[np.argsort(turns[sought] - self.health[sought], kind="stable")[:_MOST_SOUGHT]]
        matches = NO_MATCHES
        for anchor in np.unique(anchor_of[sought]):
            own, born = sought[anchor_of[sought] == anchor], self.pictures[anchor]
            cells, scores = patches.find(
                born.detail, self._camera(born, anchor), picture.detail, camera, points[own], self.normals[own], reach
            )
            sigmas = self._plane.blur(picture) * (0.35 + 2.5 * (1 - scores) + turns[own])
            matches += Matches(own, self._plane.places(picture.to_pixels(cells)), sigmas)[scores > _LEAST_CORRELATION]
        return sought, matches

    def note(self, picture: Picture, sought: Array, matches: Matches) -> None:
        """Remember which of the patches that were sought agreed with the pose."""
        self.health[sought] += 0.1 * (np.isin(sought, matches.features) - self.health[sought])
        self._used[self._motion.anchor_of[matches.features]] = picture.time

    def renew(self, picture: Picture, matches: Matches) -> bool:
        """Replace features if the view is a new one or few are found. True if their indices may have changed."""
        new_view = self._turns().min() > _NEW_VIEW
        if not new_view and (len(matches) >= _FEW or picture.time - self.pictures[-1].time < 0.3):
            return False
        # The first anchor defines the head's frame, and stays.
        kept = (self.health > _LEAST_HEALTH) | (self._motion.anchor_of == 0)
        if len(self.pictures) >= _MOST_ANCHORS:
            kept &= self._motion.anchor_of != 1 + self._used[1:].argmin()
        anchors = self._motion.keep(kept)
        self.pictures, self._used = [self.pictures[anchor] for anchor in anchors], self._used[anchors]
        self.normals, self.health = self.normals[kept], self.health[kept]
        # A new view gets a whole set, since those that are still found will soon have turned too far.
        self._add(picture, NO_MATCHES if new_view else matches, _AT_ONCE, np.zeros((0, 3)))
        return True
