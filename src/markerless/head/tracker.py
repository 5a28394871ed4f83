"""Detecting a head, tracking it, and re-identifying it after a loss."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import cv2
import numpy as np

from markerless.geometry.camera import Camera, Known
from markerless.geometry.rotations import unit
from markerless.head import generic, sighting
from markerless.head.filter import HeadPose
from markerless.head.plane import CELLS
from markerless.head.track import HeadTrack
from markerless.networks.faces import FaceNetwork
from markerless.runtime import Array
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class _HeadTrackerParameters:
    """The sigmas are assumed, not fitted. The rest were chosen by trial."""

    reidentify_s: float = 2.0  # for how long a new head may still turn out to be the earlier one
    reidentify_every: int = 3  # frames
    sideways_angle: float = math.radians(25)  # a track that began further off frontal restarts
    frontal_angle: float = math.radians(12)  # once the face comes within this angle
    # The search for a lost face without a network, by template matching
    template_cells: int = 24
    template_source_cells: int = CELLS // 3  # the part of a keyframe that it shows
    template_offset_m: tuple[float, ...] = (-0.03, 0, 0)  # of its center from the nose's bridge
    scale_step: float = 1.15
    scale_steps: int = 2  # each way
    min_correlation: float = 0.6
    # Errors that the filter's covariance leaves out
    axes_sigma: float = math.radians(3)  # of where the axes lie in this skull
    landmark_axes_sigma: float = math.radians(6)  # the same while no patch is matched
    sellion_sigma_m: float = 0.003
    size_sigma: float = 0.06  # as a fraction of the head's size, and so of its distance
    focal_sigma: float = 0.2  # as a fraction of an estimated focal length


_PARAMS = _HeadTrackerParameters()


@dataclass(frozen=True, eq=False)
class Head:
    """A head in one frame.

    Attributes:
        id: Counts the heads that were found, from zero. One that is re-identified keeps its id.
        camera: The camera with the head's frame for its world, and with the focal length as it is now estimated.
        covariance: 6x6, of the position and of a rotation about the camera's axes.
        features: The (n, 2) pixels of the patches that were found.
        succeeds: If this head replaces the last frame's, that one's id, and `former_from_head`.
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

    def relabeled(self, id: int, former_from_head: Array) -> "Head":
        """The head under its successor's id, and with its successor's frame."""
        return replace(
            self, id=id, camera=replace(self.camera, camera_from_world=self.camera_from_head @ former_from_head)
        )

    def with_focal(self, focal: float) -> "Head":
        """The head for another focal length: its depth scales with it."""
        matrix = self.camera.matrix.copy()
        pose = self.camera_from_head.copy()
        ratio = focal / self.camera.focal
        matrix[:2, :2] *= ratio
        pose[2, 3] *= ratio
        return replace(self, camera=replace(self.camera, matrix=matrix, camera_from_world=pose))


class HeadTracker:
    """Tracks one head, the largest that is found, in the frames of one camera. Without a network it needs marks.

    Attributes:
        track: The current track, or the last one.
        ids: The id that the next new head gets.
    """

    def __init__(self, camera: Camera, network: FaceNetwork | None, first_id: int = 0) -> None:
        self._lens = replace(camera, camera_from_world=np.eye(4))
        self._network = network
        self._finder = network and sighting.FaceFinder(network, camera.size)
        self.track: HeadTrack | None = None
        self._earlier: tuple[int, HeadTrack] | None = None
        self._id = -1
        self.ids = first_id
        self._started_at = 0.0
        self._frames = 0
        self._tracking = False

    def update(self, frame: Frame, marks: Mapping[str, Array] | None = None) -> Head | None:
        """The head in the next frame, or None. `marks` are pixels by landmark, and count while no head is tracked."""
        self._frames += 1
        if self._tracking and self.track:
            self._tracking = self.track.update(frame, self._network)
            if self._tracking:
                former = self.track
                former_id = self._id
                self._reconsider(frame, former)
                if self.track is not former:
                    head = self._report(self.track)
                    before = self._report(former).with_focal(head.camera.focal).camera_from_head
                    return replace(head, succeeds=(former_id, np.linalg.solve(before, head.camera_from_head)))
        if not self._tracking:
            self._tracking = self._find(frame, marks)
        return self._report(self.track) if self._tracking and self.track else None

    def _find(self, frame: Frame, marks: Mapping[str, Array] | None) -> bool:
        """Resume the lost track or start a new one. False if there is no head."""
        landmarks = detection = None
        if marks:
            detection = sighting.from_marks(self._lens, marks)
        elif self._finder and (landmarks := self._finder.find(frame.image, everywhere=self._frames == 1)) is not None:
            detection = sighting.from_landmarks(self._lens, landmarks)
        if detection is None:
            lost = None if self._network else self.track
            return lost is not None and any(
                lost.resume(frame, pose, None) for pose in self._template_matches(frame, lost)
            )
        if self.track and self.track.resume(frame, self.track.plane.pose(detection.camera_from_head), landmarks):
            return True
        track = HeadTrack.start(frame, self._lens, detection, landmarks)
        if track:
            # A head that flickers into view must not push out the one that was tracked for long.
            if self.track and (not self._earlier or self.track.time - self._started_at > _PARAMS.reidentify_s):
                self._earlier = self._id, self.track
            self.track = track
            self._id = self.ids
            self.ids = self.ids + 1
            self._started_at = frame.time
        return track is not None

    def _reconsider(self, frame: Frame, track: HeadTrack) -> None:
        """Go back to the earlier track if this is the same head, or restart a sideways one at a frontal view."""
        due = frame.time - self._started_at < _PARAMS.reidentify_s and self._frames % _PARAMS.reidentify_every == 0
        earlier = self._earlier if due else None
        pose = track.filter.pose.camera_from_head(1 / track.plane.distance)
        if earlier and earlier[1].resume(frame, earlier[1].plane.pose(pose), track.landmarks):
            (self._id, self.track) = earlier
            self._earlier = None
        elif track.first_angle > _PARAMS.sideways_angle and track.landmarks is not None:
            detection = sighting.from_landmarks(self._lens, track.landmarks)
            if detection and sighting.off_frontal(detection.camera_from_head) < _PARAMS.frontal_angle:
                self.track = HeadTrack.start(frame, self._lens, detection, track.landmarks) or track

    def _template_matches(self, frame: Frame, track: HeadTrack) -> Iterator[HeadPose]:
        """Poses at which the image resembles the face in the first keyframe, or in one of the others in turn."""
        gray = cv2.cvtColor(frame.image, cv2.COLOR_RGB2GRAY)
        keyframes = track.features.keyframes
        for anchor in sorted({0, self._frames % len(keyframes)}):
            head_crop = keyframes[anchor]
            anchor_pose = track.filter.anchors[anchor]
            middle = generic.LANDMARKS["nose_bridge"] + _PARAMS.template_offset_m
            center = track.plane.camera(anchor_pose, track.filter.beta, head_crop).project(middle)[0]
            template = cv2.getRectSubPix(head_crop.gray, (_PARAMS.template_source_cells,) * 2, center.tolist())
            template = cv2.resize(template, (_PARAMS.template_cells,) * 2, interpolation=cv2.INTER_AREA)
            best = _PARAMS.min_correlation, 0.0, np.zeros(2)
            for scale in _PARAMS.scale_step ** np.arange(-_PARAMS.scale_steps, _PARAMS.scale_steps + 1):
                depth = (1 + track.filter.pose.translation[2]) / scale
                side = _PARAMS.template_source_cells * head_crop.cell
                step = side * (1 + anchor_pose.translation[2]) / depth / _PARAMS.template_cells
                if min(gray.shape) > step * (_PARAMS.template_cells + 1):
                    small = cv2.resize(gray, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA)
                    _, score, _, corner = cv2.minMaxLoc(cv2.matchTemplate(small, template, cv2.TM_CCOEFF_NORMED))
                    if score > best[0]:
                        best = score, depth, (np.array(corner) + _PARAMS.template_cells / 2) * step - 0.5
            if depth := best[1]:
                rotated = anchor_pose.rotation @ middle
                coordinate = track.plane.coordinates(best[2])[0]
                lateral = coordinate * (depth + track.filter.beta * rotated[2]) - rotated[:2]
                yield HeadPose(anchor_pose.rotation, np.append(lateral, depth - 1))

    def _report(self, track: HeadTrack) -> Head:
        """The track's head, with the filter's covariance in meters and the unmodeled errors added."""
        camera = track.camera()
        beta = track.filter.beta
        position = camera.camera_from_world[:3, 3]
        by_state = np.eye(6, 7)
        by_state[2, 2] = 1 / beta
        by_state[2, 6] = -position[2] / beta
        covariance = by_state @ track.filter.pose_covariance @ by_state.T
        covariance[:3, :3] += _PARAMS.size_sigma**2 * np.outer(
            position, position
        ) + _PARAMS.sellion_sigma_m**2 * np.eye(3)
        axes_sigma = _PARAMS.axes_sigma if len(track.matches) else _PARAMS.landmark_axes_sigma
        covariance[3:, 3:] += axes_sigma**2 * np.eye(3)
        if Known.LENS not in self._lens.known:
            covariance[2, 2] += (_PARAMS.focal_sigma * position[2]) ** 2
            # A wrong focal length also rotates the line of sight.
            rotation_error = _PARAMS.focal_sigma * np.cross(unit(position), (0, 0, 1))
            covariance[3:, 3:] += np.outer(rotation_error, rotation_error)
        return Head(self._id, camera, covariance, track.plane.pixels(track.matches.coordinates))
