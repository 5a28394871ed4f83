"""What is known of the place in which people are tracked: where a single camera stands, the floor, and up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from markerless.body import dimensions
from markerless.body.kinematics import PosedBody, moved
from markerless.geometry.camera import Camera, Known
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array
from markerless.tracking.detection.newcomer import Newcomer, ShapePriors
from markerless.tracking.floor import SOLES, Floor, sensed_floor, up_axis
from markerless.tracking.model_view import obstructed_joints
from markerless.tracking.monocular.floor_level import FloorLevel
from markerless.tracking.monocular.ground import GroundContact
from markerless.tracking.monocular.placement import (
    floor_under,
    have_parallax,
    newcomer_alone,
    sensed_size,
    size_on_zero,
    up_of,
)
from markerless.tracking.monocular.viewpoint import Viewpoint
from markerless.tracking.track import Track
from markerless.tracking.twins import TwinFilter
from markerless.vision.frames import FrameSet


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the scenes of a robot's cameras."""

    z_preference: float = 3.0  # z is up unless trunks point so many times as much along another axis
    sense_every_s: float = 0.5  # of looking for the floor in depth
    own_frame_m: float = 0.1  # from the origin to a camera whose own frame is the world
    table_m: float = 0.15  # a plane that is so far above the last floor is the top of something
    # Feet whose position was measured move the floor: a running mean of their level, in which zero counts as well.
    zero_counts: float = 10.0  # frames
    most_counts: float = 300.0
    least_counts: float = 30.0  # from which it is taken as measured
    feet_off_m: float = 0.3  # feet that are farther from it stand on something else


_P = _Parameters()


class World:
    """There is one for each engine.

    Attributes:
        frames: The last frame set, with its cameras as they stood.
        left_out: The cameras that are not in it because a twin of theirs is.
        viewpoint: What is known of the camera, if there is one only.
        floor: The floor, once depth or feet have shown it.
    """

    def __init__(self, camera_count: int, shapes: ShapePriors) -> None:
        self._camera_count = camera_count
        self._shapes = shapes
        self._trunk_axes = np.zeros(3)
        self._twins = TwinFilter()
        self.reset()

    def reset(self) -> None:
        """Start afresh, but for which way is up."""
        self.frames = FrameSet(0.0, [])
        self.left_out: frozenset[str] = frozenset()
        self.viewpoint: Viewpoint | None = None
        self._forget_floor()

    def _forget_floor(self) -> None:
        self.floor: Floor | None = None
        self._sensed_at = -math.inf
        self._floor_is_sensed = False
        self._feet_level = 0.0
        self._feet_count = 0
        self._level = FloorLevel()

    @property
    def up(self) -> Array:
        """The world's axis that people's trunks have pointed along."""
        axis = int(np.argmax(np.abs(self._trunk_axes) * (1, 1, _P.z_preference))) if self._trunk_axes.any() else 2
        return np.eye(3)[axis] * (-1 if self._trunk_axes[axis] < 0 else 1) + 0.0

    def place(self, frames: FrameSet, tracks: Sequence[Track]) -> bool:
        """Set `frames`, before the step. Tells whether the world has begun anew, so that all tracks are void."""
        self.frames = self._twins.distinct(frames)
        self.left_out = frozenset(frame.camera.name for frame in frames if frame not in self.frames.frames)
        anew = self._camera_count == 1 and bool(frames.frames) and self._place_camera(frames, tracks)
        if frames.time - self._sensed_at >= _P.sense_every_s:
            self._sense_floor()
        return anew

    def _sense_floor(self) -> None:
        """From the first camera whose depth shows it. A robot's odometry drifts, so the last look counts."""
        for frame in (frame for frame in self.frames if frame.depth):
            self._sensed_at = self.frames.time
            camera = frame.camera
            old = self.floor if self._floor_is_sensed else None
            guess = old.up if old else self.up if self._trunk_axes.any() else up_axis(camera)
            # A world that is the camera's own frame, or that it has not settled, says little about up.
            rough = not old and (not self._is_final() or np.linalg.norm(camera.position) < _P.own_frame_m)
            floor = sensed_floor(frame, guess, rough=bool(rough))
            if floor and not (old and old.heights(camera.position) - floor.heights(camera.position) > _P.table_m):
                self.floor = floor
                self._floor_is_sensed = True
                return

    def _place_camera(self, frames: FrameSet, tracks: Sequence[Track]) -> bool:
        (frame,) = frames
        anew = False
        if not self.viewpoint or not self.viewpoint.suits(frame.camera):
            self.viewpoint = Viewpoint(frame.camera)
            self._forget_floor()
            anew = True
        people = [] if anew else [view for track in tracks for view in track.views]
        self.frames = FrameSet(frames.time, [self.viewpoint.placed(frame, people)])
        return anew

    def settle(self, newcomer: Newcomer, found_in: FrameSet) -> Newcomer:
        """A newcomer in the final world. For a camera with no known pose, the first of them decides where that is."""
        # An initializer without a network may give views that hold only a mask.
        cameras = [view.frame.camera for view in newcomer.views if view.confidence.any()]
        if cameras and not have_parallax(cameras, newcomer.pose[:3]) and self._is_final():
            # Close views triangulate too poorly, and the search knows no floor but the world's zero.
            floor = self.floor or self._likely_floor(newcomer.views[0])
            if floor or len(cameras) > 1:
                alone = newcomer_alone(newcomer.views[0], self._shapes, floor)
                newcomer = replace(newcomer, pose=alone.pose, shape_prior=alone.shape_prior)
        if self.viewpoint and not self.viewpoint.settled:
            frame = self.viewpoint.settle(found_in.frames[0], PosedBody(newcomer.pose, newcomer.shape_prior.shape))
            self.frames = FrameSet(found_in.time, [frame])
            self._forget_floor()
            self._sense_floor()
        if self.frames is found_in:
            return newcomer
        (old,), (new,) = found_in, self.frames
        pose = moved(newcomer.pose, np.linalg.inv(new.camera.camera_from_world) @ old.camera.camera_from_world)
        return replace(newcomer, pose=pose, views=[replace(view, frame=new) for view in newcomer.views])

    def _likely_floor(self, view: Keypoints) -> Floor | None:
        """Weigh the floor's level by a newcomer's size. None while the world's zero is the estimate."""
        camera = view.frame.camera
        if Known.POSE not in camera.known or not (found := size_on_zero(view)):
            return None
        size, zero = found
        self._level.observe(size, float(zero.heights(camera.position)), sensed_size(view) or self._shapes.expected)
        floor = self._level.floor(camera, zero.up)
        return floor if floor.level else None

    def _is_final(self) -> bool:
        return not self.viewpoint or self.viewpoint.settled

    def ground_under(self, posed_body: PosedBody, cameras: Sequence[Camera]) -> GroundContact:
        """The floor of a newcomer."""
        given = self._shapes.is_expected(dimensions.scale_of(posed_body.shape))
        camera = cameras[0]
        up = up_of(posed_body, camera)
        floor = self.floor or (self._level.floor(camera, up) if Known.POSE in camera.known else Floor(up, 0.0))
        return GroundContact(floor_under(posed_body, floor), size_is_given=given)

    def observe(self, tracks: Sequence[Track]) -> None:
        """Learn from the people of a finished frame set."""
        for track in tracks:
            self._trunk_axes += track.belief.posed_body.links[0, :, 2]
            ground = track.ground_contact
            ground.feet_are_seen = not obstructed_joints(track.views, track.health.keypoints)[SOLES].any()
            if track.mode.measures_distance and not self._floor_is_sensed:
                self._measure_by_feet(track)
            if self.floor:
                ground.offer(self.floor, track.belief.posed_body)

    def _measure_by_feet(self, track: Track) -> None:
        ground = track.ground_contact
        clearance = ground.standing_clearance(track.belief.posed_body, track.belief.joint_velocities)
        if clearance is None or abs(level := ground.floor.level + clearance) > _P.feet_off_m:
            return
        self._feet_count += 1
        self._feet_level += (level - self._feet_level) / min(self._feet_count + _P.zero_counts, _P.most_counts)
        if self._feet_count >= _P.least_counts:
            self.floor = Floor(ground.floor.up, self._feet_level, sure=True)
