"""Finding a head, following it, and knowing it again after a loss."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import cv2
import numpy as np

from markerless.geometry.camera import Camera, Known
from markerless.geometry.rotations import unit
from markerless.head import generic, sighting
from markerless.head.filter import Pose
from markerless.head.plane import CELLS
from markerless.head.track import HeadTrack
from markerless.networks.faces import FaceNetwork
from markerless.runtime import Array
from markerless.vision.frames import Frame

_RECALL_S = 2.0
_SIDEWAYS, _FRONTAL = math.radians(25), math.radians(12)
# What the filter cannot know: where the axes lie in this skull, how large it is, and a lens that it only estimates.
_AXES, _COARSE_AXES, _SELLION_M, _SIZE, _FOCAL = math.radians(3), math.radians(6), 0.003, 0.06, 0.2
_FACE_CELLS, _LEAST_LIKENESS = 24, 0.6


@dataclass(frozen=True, eq=False)
class Head:
    """A head in one frame.

    Attributes:
        id: Counts the heads that were found, from zero. One that is known again keeps its id.
        camera: The camera with the head's frame for its world, and with the focal length as it is now estimated.
        covariance: 6x6, of the position and of a turn about the camera's axes.
        features: The (n, 2) pixels of the patches that were found.
        succeeds: If this head takes the place of the last frame's, that one's id, and `former_from_head`.
    """

    id: int
    camera: Camera
    covariance: Array
    features: Array
    succeeds: tuple[int, Array] | None = None

    @property
    def camera_from_head(self) -> Array:
        """The 4x4 pose in the camera's optical frame."""
        return self.camera.camera_from_world

    def taken_for(self, id: int, former_from_head: Array) -> "Head":
        """The head under its successor's id, and with its successor's frame."""
        return replace(
            self, id=id, camera=replace(self.camera, camera_from_world=self.camera_from_head @ former_from_head)
        )

    def with_focal(self, focal: float) -> "Head":
        """The head as it stands if the focal length is this."""
        matrix, pose, ratio = self.camera.matrix.copy(), self.camera_from_head.copy(), focal / self.camera.focal
        matrix[:2, :2] *= ratio
        pose[2, 3] *= ratio
        return replace(self, camera=replace(self.camera, matrix=matrix, camera_from_world=pose))


class HeadTracker:
    """Follows one head, the largest that is found, in the frames of one camera. Without a network it needs marks.

    Attributes:
        track: That of the head which is followed, or was last.
        ids: The id that the next new head gets.
    """

    def __init__(self, camera: Camera, network: FaceNetwork | None, first_id: int = 0) -> None:
        self._lens, self._network = replace(camera, camera_from_world=np.eye(4)), network
        self._finder = network and sighting.Finder(network, camera.size)
        self.track: HeadTrack | None = None
        self._earlier: tuple[int, HeadTrack] | None = None
        self._id, self.ids, self._began, self._frames, self._held = -1, first_id, 0.0, 0, False

    def update(self, frame: Frame, marks: Mapping[str, Array] | None = None) -> Head | None:
        """The head in the next frame, or None. `marks` are pixels by landmark, and count while no head is followed."""
        self._frames += 1
        if self._held and self.track:
            self._held = self.track.follow(frame, self._network)
            if self._held:
                former, former_id = self.track, self._id
                self._reconsider(frame, former)
                if self.track is not former:
                    head = self._report(self.track)
                    before = self._report(former).with_focal(head.camera.focal).camera_from_head
                    return replace(head, succeeds=(former_id, np.linalg.solve(before, head.camera_from_head)))
        if not self._held:
            self._held = self._find(frame, marks)
        return self._report(self.track) if self._held and self.track else None

    def _find(self, frame: Frame, marks: Mapping[str, Array] | None) -> bool:
        landmarks = seen = None
        if marks:
            seen = sighting.from_marks(self._lens, marks)
        elif self._finder and (landmarks := self._finder.find(frame.image, everywhere=self._frames == 1)) is not None:
            seen = sighting.from_landmarks(self._lens, landmarks)
        if seen is None:
            lost = None if self._network else self.track
            return lost is not None and any(lost.resume(frame, pose, None) for pose in self._lookalikes(frame, lost))
        if self.track and self.track.resume(frame, self.track.plane.pose(seen.camera_from_head), landmarks):
            return True
        track = HeadTrack.start(frame, self._lens, seen, landmarks)
        if track:
            # A head that flickers into view must not push out the one that was followed for long.
            if self.track and (not self._earlier or self.track.time - self._began > _RECALL_S):
                self._earlier = self._id, self.track
            self.track, self._id, self.ids, self._began = track, self.ids, self.ids + 1, frame.time
        return track is not None

    def _reconsider(self, frame: Frame, track: HeadTrack) -> None:
        """A head that came back blurred or turned may yet be the earlier one; one first seen sideways starts anew."""
        recall = self._earlier if frame.time - self._began < _RECALL_S and self._frames % 3 == 0 else None
        pose = track.motion.pose.camera_from_head(1 / track.plane.distance)
        if recall and recall[1].resume(frame, recall[1].plane.pose(pose), track.landmarks):
            (self._id, self.track), self._earlier = recall, None
        elif track.first_angle > _SIDEWAYS and track.landmarks is not None:
            seen = sighting.from_landmarks(self._lens, track.landmarks)
            if seen and sighting.off_frontal(seen.camera_from_head) < _FRONTAL:
                self.track = HeadTrack.start(frame, self._lens, seen, track.landmarks) or track

    def _lookalikes(self, frame: Frame, track: HeadTrack) -> Iterator[Pose]:
        """Poses at which the image resembles the face in one of the anchors' pictures, which take turns."""
        gray, pictures = cv2.cvtColor(frame.image, cv2.COLOR_RGB2GRAY), track.features.pictures
        for anchor in sorted({0, self._frames % len(pictures)}):
            picture, born = pictures[anchor], track.motion.anchors[anchor]
            middle = generic.LANDMARKS["nose_bridge"] + (-0.03, 0, 0)
            center = track.plane.camera(born, track.motion.beta, picture).project(middle)[0]
            face = cv2.getRectSubPix(picture.gray, (CELLS // 3,) * 2, center.tolist())
            face = cv2.resize(face, (_FACE_CELLS,) * 2, interpolation=cv2.INTER_AREA)
            best = _LEAST_LIKENESS, 0.0, np.zeros(2)
            for growth in 1.15 ** np.arange(-2, 3):
                depth = (1 + track.motion.pose.shift[2]) / growth
                step = CELLS // 3 * picture.cell * (1 + born.shift[2]) / depth / _FACE_CELLS
                if min(gray.shape) > step * (_FACE_CELLS + 1):
                    small = cv2.resize(gray, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA)
                    _, score, _, corner = cv2.minMaxLoc(cv2.matchTemplate(small, face, cv2.TM_CCOEFF_NORMED))
                    if score > best[0]:
                        best = score, depth, (np.array(corner) + _FACE_CELLS / 2) * step - 0.5
            if depth := best[1]:
                turned, place = born.rotation @ middle, track.plane.places(best[2])[0]
                across = place * (depth + track.motion.beta * turned[2]) - turned[:2]
                yield Pose(born.rotation, np.append(across, depth - 1))

    def _report(self, track: HeadTrack) -> Head:
        camera, beta = track.camera(), track.motion.beta
        position = camera.camera_from_world[:3, 3]
        by_state = np.eye(6, 7)
        by_state[2, 2], by_state[2, 6] = 1 / beta, -position[2] / beta
        covariance = by_state @ track.motion.pose_covariance @ by_state.T
        covariance[:3, :3] += _SIZE**2 * np.outer(position, position) + _SELLION_M**2 * np.eye(3)
        covariance[3:, 3:] += (_AXES if len(track.matches) else _COARSE_AXES) ** 2 * np.eye(3)
        if Known.LENS not in self._lens.known:
            covariance[2, 2] += (_FOCAL * position[2]) ** 2
            model_view = _FOCAL * np.cross(unit(position), (0, 0, 1))  # a wrong focal length turns the line of sight
            covariance[3:, 3:] += np.outer(model_view, model_view)
        return Head(self._id, camera, covariance, track.plane.pixels(track.matches.places))
