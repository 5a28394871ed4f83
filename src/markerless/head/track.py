"""Tracking one head from frame to frame.

In each frame, optical flow predicts the pose, patches are matched against their keyframes, and a robust fit gives the
pose. The network's landmarks check it, and take over where the patches fail. The Kalman filter then refines the
structure and the focal length, if the head has turned.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from markerless.geometry.camera import Camera, Known
from markerless.geometry.rotations import vector_from_matrix
from markerless.head import generic, sighting, surface
from markerless.head.features import NO_MATCHES, FeatureMatches, HeadFeatures
from markerless.head.filter import HeadFilter, HeadPose
from markerless.head.plane import SIDE_M, HeadCrop, ImagePlane
from markerless.head.sighting import HeadDetection
from markerless.networks import faces
from markerless.networks.keypoints import Crop
from markerless.runtime import Array
from markerless.vision.frames import Frame
from markerless.vision.optical_flow import flow

_RIGID = [faces.INDEX[name] for name in sighting.RIGID]


@dataclass(frozen=True)
class _HeadTrackParameters:
    """All chosen by trial. A *match rate* is the fraction of the patches searched for that are inliers."""

    # The filter
    process_sigmas: tuple[float, ...] = (0.03, 0.03, 0.05, 0.15, 0.15, 0.15)  # m, m, relative depth, and radians
    focal_sigma: float = 0.35  # as a fraction of an assumed focal length
    focal_range_m: float = 0.7  # beyond it, that sigma falls with the square of the distance
    min_update_angle: float = math.radians(1.5)  # of rotation between two updates
    sigma_inflation: float = 1.7  # for the correlation between the patches' errors
    gate_sigmas: float = 3.0
    min_fit_points: int = 4
    # Patches
    narrow_search_cells: int = 4
    wide_search_cells: int = 9
    min_matches: int = 8
    min_match_rate: float = 1 / 6  # with less, the matches are taken for chance
    wide_search_rate: float = 0.25  # with less, the wide search is tried
    confirming_rate: float = 0.25  # with more, patches confirm a frontal head without the network
    resuming_rate: float = 0.35  # with this, a lost head is recognized
    unoccluded_rate: float = 0.5
    flow_window_cells: int = 15
    flow_sigma_cells: float = 1.5
    # The network's landmarks
    landmark_sigma_m: float = 0.003  # on a frontal face
    landmark_sigma_growth: float = 2.0  # the fraction added for each squared radian off frontal
    max_landmark_residual_m: float = 0.015  # a greater median contradicts the pose
    max_landmark_angle: float = math.radians(50)  # off frontal; beyond it the network is not relied on
    # Losing the head
    max_unconfirmed_s: float = 0.5
    max_occluded_s: float = 2.0  # then features are renewed anyway, if the network sees the face
    max_angle: float = math.radians(115)  # off frontal


_PARAMS = _HeadTrackParameters()


class HeadTrack:
    """One head's filter and features.

    Attributes:
        filter: The Kalman filter.
        vertices: The generic head, warped to the first view.
        first_angle: How far from frontal that view was, in radians.
        head_crop: The crop of the latest frame.
        matches: The patches that were found in it.
        landmarks: The network's landmarks in that frame, if it saw the face and they agree with the pose.
    """

    def __init__(
        self, frame: Frame, lens: Camera, detection: HeadDetection, landmarks: Array | None, crop: Crop
    ) -> None:
        self.plane = ImagePlane(lens, float(detection.camera_from_head[2, 3]))
        beta = 1 / self.plane.distance
        # A far head shows too little perspective: the patches' own errors would steer the focal length.
        nearness = min(_PARAMS.focal_range_m * beta, 1)
        relative_sigma = 0.0 if Known.LENS in lens.known else _PARAMS.focal_sigma * nearness**2
        self.filter = HeadFilter(self.plane.pose(detection.camera_from_head), beta, relative_sigma * beta)
        self.vertices = surface.warped(detection.points)
        self.first_angle = sighting.off_frontal(detection.camera_from_head)
        self._camera: tuple[HeadPose, Camera] | None = None
        self.landmarks = landmarks
        self.matches = NO_MATCHES
        self.time = frame.time
        self.head_crop = head_crop = HeadCrop.of(frame, crop)
        rigid = np.zeros((0, 3)) if landmarks is None else np.array([detection.points[name] for name in sighting.RIGID])
        self.features = HeadFeatures(self.filter, self.plane, self.vertices, head_crop, rigid)
        self._last_update_rotation = self.filter.pose.rotation
        self._confirmed_at = frame.time
        self._unoccluded_at = frame.time
        if self.features.keyframes:
            self.matches = self.features.search(head_crop, _PARAMS.narrow_search_cells)[1]

    @classmethod
    def start(cls, frame: Frame, lens: Camera, detection: HeadDetection, landmarks: Array | None) -> "HeadTrack | None":
        """The track of a head that was just detected; None if it has too few features."""
        crop = surface.crop_about_head(replace(lens, camera_from_world=detection.camera_from_head), SIDE_M)
        track = crop and cls(frame, lens, detection, landmarks, crop)
        return track if track and track.features.keyframes else None

    def camera(self) -> Camera:
        """The camera at its current pose in the head's frame."""
        if self._camera is None or self._camera[0] is not self.filter.pose:
            self._camera = self.filter.pose, self.plane.camera(self.filter.pose, self.filter.beta)
        return self._camera[1]

    def _cut(self, frame: Frame) -> HeadCrop:
        return HeadCrop.of(frame, surface.crop_about_head(self.camera(), SIDE_M) or self.head_crop.crop)

    def _fit(self, matches: FeatureMatches) -> tuple[FeatureMatches, Array]:
        """Fit the pose to some matches. Returns the inliers, and their residuals in sigmas."""
        if len(matches) < _PARAMS.min_fit_points:
            return NO_MATCHES, np.zeros(0)
        points = self.filter.points()[matches.features]
        sigmas = np.hypot(matches.sigmas, self.filter.depth_induced_sigmas(matches.features))
        self.filter.pose = self.filter.pose.fitted(points, matches.coordinates, sigmas, self.filter.beta)
        predicted = self.filter.pose.project(points, self.filter.beta)[0]
        residuals = np.linalg.norm(matches.coordinates - predicted, axis=1) / sigmas
        inliers = residuals < _PARAMS.gate_sigmas
        return matches[inliers], residuals[inliers]

    def _flow_matches(self, head_crop: HeadCrop) -> FeatureMatches:
        """The last frame's patches, carried by optical flow."""
        if not len(self.matches):
            return NO_MATCHES
        pixels = self.plane.pixels(self.matches.coordinates)
        starts = self.head_crop.to_cells(pixels)
        guesses = head_crop.to_cells(pixels)
        cells, valid = flow(self.head_crop.gray, head_crop.gray, starts, guesses, _PARAMS.flow_window_cells)
        sigmas = np.full(len(cells), _PARAMS.flow_sigma_cells * self.plane.resolution(head_crop))
        return FeatureMatches(self.matches.features, self.plane.coordinates(head_crop.to_pixels(cells)), sigmas)[valid]

    def _landmark_matches(self, landmarks: Array | None) -> FeatureMatches:
        """The network's landmarks as matches. They are coarse, and more so on a face that is turned away."""
        if landmarks is None or not self.features.landmarks:
            return NO_MATCHES
        angle = self._off_frontal(self.filter.pose)
        growth = 1 + _PARAMS.landmark_sigma_growth * angle**2
        sigma = _PARAMS.landmark_sigma_m * growth / (1 + self.filter.pose.translation[2])
        coordinates = self.plane.coordinates(landmarks[_RIGID, :2])
        matches = FeatureMatches(np.arange(len(_RIGID)), coordinates, np.full(len(_RIGID), sigma))
        return matches[np.isfinite(coordinates[:, 0])]

    def _contradicts(self, from_network: FeatureMatches) -> bool:
        """Whether the network's landmarks lie far from where the pose puts them."""
        coordinates = self.filter.measure(from_network.features)[0]
        distance = np.median(np.linalg.norm(from_network.coordinates - coordinates, axis=1))
        return bool(distance * (1 + self.filter.pose.translation[2]) > _PARAMS.max_landmark_residual_m)

    def _search(self, head_crop: HeadCrop, radius: int) -> tuple[Array, FeatureMatches]:
        """Match the patches and fit the pose to them. Returns those searched for, and the inliers.

        With too few inliers there are none, and the pose stays as it was.
        """
        start = self.filter.pose
        searched, found = self.features.search(head_crop, radius)
        inliers = self._fit(found)[0] if len(found) >= _PARAMS.min_matches else NO_MATCHES
        # A wide search finds some patches by chance, so a narrow one must confirm it.
        if radius > _PARAMS.narrow_search_cells and len(inliers) >= _PARAMS.min_matches:
            searched, found = self.features.search(head_crop, _PARAMS.narrow_search_cells)
            inliers = self._fit(found)[0]
        if len(inliers) < max(_PARAMS.min_matches, _PARAMS.min_match_rate * len(searched)):
            self.filter.pose = start
            inliers = NO_MATCHES
        return searched, inliers

    def update(self, frame: Frame, network: faces.FaceNetwork | None) -> bool:
        """Track the head into the next frame. False if the head is lost."""
        head_crop = self._cut(frame)
        before = self.filter.pose
        landmarks = network.locate(frame.image, self._face_crop()) if network else None
        from_network = self._landmark_matches(landmarks)
        from_flow = self._flow_matches(head_crop)
        from_flow = self._fit(from_flow)[0] if len(from_flow) >= _PARAMS.min_matches else NO_MATCHES
        searched, found = self._search(head_crop, _PARAMS.narrow_search_cells)
        if len(found) < _PARAMS.wide_search_rate * len(searched):
            searched, found = self._search(head_crop, _PARAMS.wide_search_cells)
        tracked = found if len(found) else from_flow if len(from_flow) >= _PARAMS.min_matches else NO_MATCHES

        if len(from_network) and (not len(found) or self._contradicts(from_network)):
            if self._off_frontal(before) < _PARAMS.max_landmark_angle or not len(tracked):
                # The patches have failed, or have followed an occluder: fall back on the landmarks.
                self.features.record_inliers(head_crop, found.features, NO_MATCHES)
                self.filter.pose = before
                self._fit(from_network)
                landmark_pose = self.filter.pose
                searched, found = self._search(head_crop, _PARAMS.wide_search_cells)
                if self._contradicts(from_network):
                    self.filter.pose = landmark_pose
                    found = NO_MATCHES
                tracked = found
            if self._contradicts(from_network):
                from_network = NO_MATCHES
                landmarks = None

        # Patches alone confirm a head where the network cannot be expected to, or where many are found.
        match_rate = len(found) / max(len(searched), 1)
        angle = self._off_frontal(self.filter.pose)
        if len(from_network) or match_rate > (0 if angle > _PARAMS.max_landmark_angle else _PARAMS.confirming_rate):
            self._confirmed_at = frame.time
        unconfirmed = frame.time - self._confirmed_at > _PARAMS.max_unconfirmed_s
        if not len(tracked + from_network) or unconfirmed or angle > _PARAMS.max_angle:
            return False

        self._correct(tracked + from_network, refine=bool(len(found)))
        self.matches = tracked
        self.landmarks = landmarks
        self.head_crop = head_crop
        self.time = frame.time
        if not surface.crop_about_head(self.camera(), SIDE_M):
            return False
        self.features.record_inliers(head_crop, searched, found)
        # Features are added only while nothing seems to occlude the head, or when the network has long seen it anyway.
        if match_rate > _PARAMS.unoccluded_rate or len(searched) < _PARAMS.min_matches:
            self._unoccluded_at = frame.time
        occluded_s = frame.time - self._unoccluded_at
        may_renew = occluded_s == 0 or (len(from_network) and occluded_s > _PARAMS.max_occluded_s)
        if may_renew and self.features.renew(head_crop, found):
            self.matches = self.features.search(head_crop, _PARAMS.narrow_search_cells)[1]
        return True

    def _off_frontal(self, pose: HeadPose) -> float:
        return sighting.off_frontal(pose.camera_from_head(self.filter.beta))

    def _correct(self, matches: FeatureMatches, *, refine: bool) -> None:
        """Fit the pose and, with `refine`, run the Kalman filter if the head has turned since it last ran.

        A still head repeats the same errors, which the filter would take for independent evidence.
        """
        inliers, residuals = self._fit(matches)
        turn = np.linalg.norm(vector_from_matrix(self.filter.pose.rotation @ self._last_update_rotation.T))
        if refine and turn > _PARAMS.min_update_angle and len(inliers):
            self.filter.predict(np.array(_PARAMS.process_sigmas))
            sigmas = _PARAMS.sigma_inflation * inliers.sigmas * np.sqrt(1 + residuals**2 / 2)  # a Cauchy weight
            self.filter.update(inliers.features, inliers.coordinates, sigmas)
            self._last_update_rotation = self.filter.pose.rotation

    def _face_crop(self) -> Crop:
        """The network's next crop: around its last landmarks, or else around the model's projected face."""
        if self.landmarks is not None:
            return faces.crop_around(self.landmarks)
        camera = self.camera()
        projected = np.empty((faces.COUNT, 2))
        face = self.vertices[generic.FACE]
        projected[:] = camera.project(face[np.linspace(0, len(face) - 1, faces.COUNT).astype(int)])
        for name in ("left_eye_outer", "right_eye_outer"):
            projected[faces.INDEX[name]] = camera.project(generic.LANDMARKS[name])[0]
        return faces.crop_around(np.nan_to_num(projected))

    def refit_camera(self, head_crop: HeadCrop, pose: HeadPose) -> Camera:
        """The camera of an earlier crop, fitted again to the features as they are known now."""
        now = self.filter.pose
        self.filter.pose = pose
        self._camera = None
        self._search(head_crop, _PARAMS.narrow_search_cells)
        camera = self.camera()
        self.filter.pose = now
        return camera

    def resume(self, frame: Frame, pose: HeadPose, landmarks: Array | None) -> bool:
        """Resume tracking from about this pose after a loss, if the patches show that it is the same head."""
        before = self.filter.pose
        self.filter.pose = pose
        for _ in range(2):  # the landmarks' sigmas depend on the pose
            self._fit(self._landmark_matches(landmarks))
        head_crop = self._cut(frame)
        searched, found = self._search(head_crop, _PARAMS.wide_search_cells)
        if len(found) < max(_PARAMS.min_matches, _PARAMS.resuming_rate * len(searched)):
            self.filter.pose = before
            return False
        self.matches = found
        self.landmarks = landmarks
        self.head_crop = head_crop
        self.time = self._confirmed_at = self._unoccluded_at = frame.time
        return True
