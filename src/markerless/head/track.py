"""Following one head from frame to frame."""

import math
from dataclasses import replace

import numpy as np

from markerless.geometry.camera import Camera, Known
from markerless.geometry.rotations import vector_from_matrix
from markerless.head import generic, sighting, surface
from markerless.head.features import NO_MATCHES, Features, Matches
from markerless.head.filter import MotionFilter, Pose
from markerless.head.plane import SIDE_M, Picture, Plane
from markerless.head.sighting import HeadDetection
from markerless.networks import faces
from markerless.networks.keypoints import Crop
from markerless.runtime import Array
from markerless.vision.frames import Frame
from markerless.vision.optical_flow import flow

_RIGID = [faces.INDEX[name] for name in sighting.RIGID]
_STEP_NOISE = np.array([0.03, 0.03, 0.05, 0.15, 0.15, 0.15])
_FOCAL_DOUBT, _NEAR_M = 0.35, 0.7
_LANDMARK_SIGMA_M, _CONTRADICTION_M = 0.003, 0.015
_GATE = 3.0
_SHARED = 1.7  # patches err alike, so each counts as less than one
_ENOUGH = 8
_NEAR, _FAR = 4, 9  # cells
_LEARNING_TURN = math.radians(1.5)
_PATIENCE_S, _HIDDEN_S = 0.5, 2.0
_TURNED_AWAY, _BACKWARD = math.radians(50), math.radians(115)


class HeadTrack:
    """One head's filter and features.

    Attributes:
        motion: The filter.
        vertices: The generic head, warped to the first view.
        first_angle: How far from frontal that view was.
        picture: That of the latest frame.
        matches: The patches that were found in it.
        landmarks: The network's in that frame, if it saw the face and agreed.
    """

    def __init__(self, frame: Frame, lens: Camera, seen: HeadDetection, landmarks: Array | None, crop: Crop) -> None:
        self.plane = Plane(lens, float(seen.camera_from_head[2, 3]))
        beta = 1 / self.plane.distance
        # A far head shows too little perspective: the patches' own errors would steer the focal length.
        doubt = 0.0 if Known.LENS in lens.known else _FOCAL_DOUBT * min(_NEAR_M * beta, 1) ** 2
        self.motion = MotionFilter(self.plane.pose(seen.camera_from_head), beta, doubt * beta)
        self.vertices, self.first_angle = surface.warped(seen.points), sighting.off_frontal(seen.camera_from_head)
        self._camera: tuple[Pose, Camera] | None = None
        self.landmarks, self.matches, self.time = landmarks, NO_MATCHES, frame.time
        self.picture = picture = Picture.of(frame, crop)
        named = np.zeros((0, 3)) if landmarks is None else np.array([seen.points[name] for name in sighting.RIGID])
        self.features = Features(self.motion, self.plane, self.vertices, picture, named)
        self._learned_at, self._confirmed, self._clear = self.motion.pose.rotation, frame.time, frame.time
        if self.features.pictures:
            self.matches = self.features.seek(picture, _NEAR)[1]

    @classmethod
    def start(cls, frame: Frame, lens: Camera, seen: HeadDetection, landmarks: Array | None) -> "HeadTrack | None":
        """The track of a head that was just seen; None if it has nothing to be followed by."""
        crop = surface.crop_about_head(replace(lens, camera_from_world=seen.camera_from_head), SIDE_M)
        track = crop and cls(frame, lens, seen, landmarks, crop)
        return track if track and track.features.pictures else None

    def camera(self) -> Camera:
        """The camera as it stands now in the head's frame."""
        if self._camera is None or self._camera[0] is not self.motion.pose:
            self._camera = self.motion.pose, self.plane.camera(self.motion.pose, self.motion.beta)
        return self._camera[1]

    def _picture(self, frame: Frame) -> Picture:
        return Picture.of(frame, surface.crop_about_head(self.camera(), SIDE_M) or self.picture.crop)

    def _fit(self, matches: Matches) -> tuple[Matches, Array]:
        """Move the pose to fit some matches. Returns those that agree with it, and their errors in sigmas."""
        if len(matches) < 4:
            return NO_MATCHES, np.zeros(0)
        motion, points = self.motion, self.motion.points()[matches.features]
        sigmas = np.hypot(matches.sigmas, motion.depth_spreads(matches.features))
        motion.pose = motion.pose.fitted(points, matches.places, sigmas, motion.beta)
        errors = np.linalg.norm(matches.places - motion.pose.project(points, motion.beta)[0], axis=1) / sigmas
        return matches[errors < _GATE], errors[errors < _GATE]

    def _flowed(self, picture: Picture) -> Matches:
        """The last frame's patches, carried by optical flow."""
        if not len(self.matches):
            return NO_MATCHES
        pixels = self.plane.pixels(self.matches.places)
        cells, sure = flow(self.picture.gray, picture.gray, self.picture.to_cells(pixels), picture.to_cells(pixels), 15)
        sigmas = np.full(len(cells), 1.5 * self.plane.blur(picture))
        return Matches(self.matches.features, self.plane.places(picture.to_pixels(cells)), sigmas)[sure]

    def _named(self, landmarks: Array | None) -> Matches:
        """The network's landmarks as matches. They are coarse, and more so on a face that is turned away."""
        if landmarks is None or not self.features.landmarks:
            return NO_MATCHES
        angle = self._angle(self.motion.pose)
        sigma = _LANDMARK_SIGMA_M * (1 + 2 * angle**2) / (1 + self.motion.pose.shift[2])
        places = self.plane.places(landmarks[_RIGID, :2])
        return Matches(np.arange(len(_RIGID)), places, np.full(len(_RIGID), sigma))[np.isfinite(places[:, 0])]

    def _contradicts(self, named: Matches) -> bool:
        places = self.motion.measure(named.features)[0]
        distance = np.median(np.linalg.norm(named.places - places, axis=1)) * (1 + self.motion.pose.shift[2])
        return bool(distance > _CONTRADICTION_M)

    def _seek(self, picture: Picture, reach: int) -> tuple[Array, Matches]:
        start, (sought, found) = self.motion.pose, self.features.seek(picture, reach)
        agreed = self._fit(found)[0] if len(found) >= _ENOUGH else NO_MATCHES
        if reach > _NEAR and len(agreed) >= _ENOUGH:  # a wide search finds some by chance, and a near one does not
            sought, found = self.features.seek(picture, _NEAR)
            agreed = self._fit(found)[0]
        if len(agreed) < max(_ENOUGH, len(sought) / 6):
            self.motion.pose, agreed = start, NO_MATCHES
        return sought, agreed

    def follow(self, frame: Frame, network: faces.FaceNetwork | None) -> bool:
        """Take in the next frame. False if the head is lost."""
        picture, before = self._picture(frame), self.motion.pose
        landmarks = network.locate(frame.image, self._face_crop()) if network else None
        named, flowed = self._named(landmarks), self._flowed(picture)
        flowed = self._fit(flowed)[0] if len(flowed) >= _ENOUGH else NO_MATCHES
        sought, found = self._seek(picture, _NEAR)
        if len(found) < len(sought) / 4:
            sought, found = self._seek(picture, _FAR)
        carried = found if len(found) else flowed if len(flowed) >= _ENOUGH else NO_MATCHES
        if len(named) and (not len(found) or self._contradicts(named)):
            if self._angle(before) < _TURNED_AWAY or not len(carried):
                # The patches have failed, or have gone with something that passed before the face.
                self.features.note(picture, found.features, NO_MATCHES)
                self.motion.pose = before
                self._fit(named)
                seated = self.motion.pose
                sought, found = self._seek(picture, _FAR)
                if self._contradicts(named):
                    self.motion.pose, found = seated, NO_MATCHES
                carried = found
            if self._contradicts(named):
                named, landmarks = NO_MATCHES, None
        # Patches alone vouch for a head where the network cannot be expected to, or where many are found.
        share, angle = len(found) / max(len(sought), 1), self._angle(self.motion.pose)
        if len(named) or share > (0 if angle > _TURNED_AWAY else 0.25):
            self._confirmed = frame.time
        if not len(carried + named) or frame.time - self._confirmed > _PATIENCE_S or angle > _BACKWARD:
            return False
        self._update(carried + named, learn=bool(len(found)))
        self.matches, self.landmarks, self.picture, self.time = carried, landmarks, picture, frame.time
        if not surface.crop_about_head(self.camera(), SIDE_M):
            return False
        self.features.note(picture, sought, found)
        # Features are born only while nothing seems to hide the head, or when the network has long seen it anyway.
        if share > 0.5 or len(sought) < _ENOUGH:
            self._clear = frame.time
        clear = self._clear == frame.time or (len(named) and frame.time - self._clear > _HIDDEN_S)
        if clear and self.features.renew(picture, found):
            self.matches = self.features.seek(picture, _NEAR)[1]
        return True

    def _angle(self, pose: Pose) -> float:
        return sighting.off_frontal(pose.camera_from_head(self.motion.beta))

    def _update(self, matches: Matches, *, learn: bool) -> None:
        """A patch errs in the same way while the head is still, so the structure learns only as it turns."""
        agreed, errors = self._fit(matches)
        turn = np.linalg.norm(vector_from_matrix(self.motion.pose.rotation @ self._learned_at.T))
        if learn and turn > _LEARNING_TURN and len(agreed):
            self.motion.predict(_STEP_NOISE)
            self.motion.update(agreed.features, agreed.places, _SHARED * agreed.sigmas * np.sqrt(1 + errors**2 / 2))
            self._learned_at = self.motion.pose.rotation

    def _face_crop(self) -> Crop:
        if self.landmarks is not None:
            return faces.crop_around(self.landmarks)
        camera, stand_in = self.camera(), np.empty((faces.COUNT, 2))
        face = self.vertices[generic.FACE]
        stand_in[:] = camera.project(face[np.linspace(0, len(face) - 1, faces.COUNT).astype(int)])
        for name in ("left_eye_outer", "right_eye_outer"):
            stand_in[faces.INDEX[name]] = camera.project(generic.LANDMARKS[name])[0]
        return faces.crop_around(np.nan_to_num(stand_in))

    def revisit(self, picture: Picture, pose: Pose) -> Camera:
        """The camera of an earlier picture, fitted again to the features as they are known now."""
        now, self.motion.pose, self._camera = self.motion.pose, pose, None
        self._seek(picture, _NEAR)
        camera, self.motion.pose = self.camera(), now
        return camera

    def resume(self, frame: Frame, pose: Pose, landmarks: Array | None) -> bool:
        """Go on from about this pose after a loss, if the patches show that it is the same head."""
        before, self.motion.pose = self.motion.pose, pose
        for _ in range(2):
            self._fit(self._named(landmarks))
        picture = self._picture(frame)
        sought, found = self._seek(picture, _FAR)
        if len(found) < max(_ENOUGH, 0.35 * len(sought)):
            self.motion.pose = before
            return False
        self.matches, self.landmarks, self.picture = found, landmarks, picture
        self.time = self._confirmed = self._clear = frame.time
        return True
