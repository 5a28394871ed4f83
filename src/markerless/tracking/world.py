"""What is known of the place in which people are tracked: where a single camera stands, the floor, and up."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from markerless.body.kinematics import PosedBody, moved
from markerless.geometry.camera import Camera, Known
from markerless.runtime import Array
from markerless.tracking.detection.newcomer import Newcomer, ShapePriors
from markerless.tracking.monocular.ground import GroundContact
from markerless.tracking.monocular.placement import floor_under
from markerless.tracking.monocular.viewpoint import Viewpoint
from markerless.tracking.track import Track
from markerless.vision.frames import FrameSet

_Z_PREFERENCE = 1, 1, 3  # z is up unless trunks point three times as much along another axis


class World:
    """There is one for each engine.

    Attributes:
        frames: The last frame set, with its cameras as they stood.
        viewpoint: What is known of the camera, if there is one only.
    """

    def __init__(self, camera_count: int, shapes: ShapePriors) -> None:
        self._camera_count = camera_count
        self._shapes = shapes
        self._trunk_axes = np.zeros(3)
        self.reset()

    def reset(self) -> None:
        """Start afresh, but for which way is up."""
        self.frames = FrameSet(0.0, [])
        self.viewpoint: Viewpoint | None = None

    @property
    def up(self) -> Array:
        """The world's axis that people's trunks have pointed along."""
        axis = int(np.argmax(np.abs(self._trunk_axes) * _Z_PREFERENCE)) if self._trunk_axes.any() else 2
        return np.eye(3)[axis] * (-1 if self._trunk_axes[axis] < 0 else 1) + 0.0

    def place(self, frames: FrameSet, tracks: Sequence[Track]) -> bool:
        """Set `frames`, before the step. Tells whether the world has begun anew, so that all tracks are void."""
        self.frames = frames
        if self._camera_count != 1 or not frames.frames:
            return False
        (frame,) = frames
        anew = False
        if not self.viewpoint or not self.viewpoint.suits(frame.camera):
            self.viewpoint = Viewpoint(frame.camera)
            anew = True
        people = [] if anew else [view for track in tracks for view in track.views]
        self.frames = FrameSet(frames.time, [self.viewpoint.placed(frame, people)])
        return anew

    def settle(self, newcomer: Newcomer, found_in: FrameSet) -> Newcomer:
        """A newcomer in the final world. For a camera with no known pose, the first of them decides where that is."""
        if self.viewpoint and not self.viewpoint.settled:
            frame = self.viewpoint.settle(found_in.frames[0], PosedBody(newcomer.pose, newcomer.build.shape))
            self.frames = FrameSet(found_in.time, [frame])
        if self.frames is found_in:
            return newcomer
        (old,), (new,) = found_in, self.frames
        pose = moved(newcomer.pose, np.linalg.inv(new.camera.camera_from_world) @ old.camera.camera_from_world)
        return replace(newcomer, pose=pose, views=[replace(view, frame=new) for view in newcomer.views])

    def ground_under(self, posed_body: PosedBody, cameras: Sequence[Camera]) -> GroundContact:
        """The floor of a newcomer."""
        return GroundContact(floor_under(posed_body, calibrated=all(Known.POSE in camera.known for camera in cameras)))

    def observe(self, tracks: Sequence[Track]) -> None:
        """Learn from the people of a finished frame set."""
        for track in tracks:
            self._trunk_axes += track.belief.posed_body.links[0, :, 2]
