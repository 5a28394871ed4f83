"""Where a single camera stands and how it turns, as far as its calibration does not say."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from markerless.body.kinematics import PosedBody
from markerless.body.limbs import JOINT
from markerless.geometry.camera import Camera, Known
from markerless.geometry.rotations import rigid, unit
from markerless.runtime import Array
from markerless.tracking.floor import sensed_floor
from markerless.tracking.model_view import ModelView
from markerless.vision.frames import Frame
from markerless.vision.stabilization import Stabilizer
from markerless.vision.verticals import estimate_up

_USUAL_HEIGHT_M = 1.3  # of a tripod or a held phone; the camera is level there until something shows the floor
_LOWEST_M = 0.05  # feet that are less far below the camera stand on something
_SIDEWAYS = 3  # a picture is on its side if a person is so many times more across it than up it; by trial
_FEET_OFF_M = 0.45  # anatomy, a shank: a sensed plane that is farther from somebody's feet is not their floor
_LEVEL = rigid(np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]]), np.array([0, _USUAL_HEIGHT_M, 0]))
_SHOULDERS = [JOINT["left_shoulder"], JOINT["right_shoulder"]]
_ANKLES = [JOINT["left_ankle"], JOINT["right_ankle"]]
_log = logging.getLogger(__name__)


class Viewpoint:
    """Gives each frame of one camera its pose in a world that stays still.

    For a camera with no known pose, that world has z up, its origin on the floor below the camera's
    first pose, and x along its view. The first person who is found settles where that is.

    Attributes:
        first: The camera in the first frame.
        settled: Whether the world is final.
    """

    def __init__(self, camera: Camera, *, quiet: bool = False) -> None:
        self._given = camera
        self.settled = Known.POSE in camera.known
        self.first = camera if self.settled else replace(camera, camera_from_world=_LEVEL)
        self._stabilizer: Stabilizer | None = None if Known.MOTION in camera.known else Stabilizer(self.first)
        self._warned = quiet

    def suits(self, camera: Camera) -> bool:
        """Whether this is still the camera that it was made for, but for its pose."""
        return camera.size == self._given.size and camera.known == self._given.known

    def placed(self, frame: Frame, people: Sequence[ModelView]) -> Frame:
        """The next frame with its camera as it stood. `people` are the fits in the last one."""
        given = frame.camera
        if self.settled and Known.POSE in given.known and (given.packed != self._given.packed).any():
            self._stabilizer = None  # somebody tells us how it moves
        if not self._stabilizer:
            return frame
        camera = self._stabilizer.update(frame, [view.box for view in people])
        if self._stabilizer.travels and not self._warned:
            self._warned = True
            _log.warning(
                "camera '%s' seems to travel, and only its turning and zoom are followed: poses are right, but "
                "positions and velocities hold its motion; give its poses in TF",
                camera.name,
            )
        return replace(frame, camera=camera)

    def settle(self, frame: Frame, posed_body: PosedBody) -> Frame:
        """Find up and the floor from a frame and a person in it, and return that frame in the final world."""
        assert self._stabilizer
        camera = frame.camera
        up, height, source = _up_and_height(frame, posed_body)
        view = self.first.rotation[2]
        ahead = unit(view - (view @ up) * up)
        rotation = np.array([ahead, np.cross(up, ahead), up])
        new_from_old = rigid(rotation, np.array([0, 0, height]) - rotation @ camera.position)
        old_from_new = np.linalg.inv(new_from_old)
        self.first = replace(self.first, camera_from_world=_LEVEL @ old_from_new)
        self.settled = True
        self._stabilizer.move_world(old_from_new)
        _log.info(
            "camera '%s' has no known pose: it is taken as %.2f m above the floor and %s",
            camera.name,
            height,
            f"tilted {-math.degrees(math.asin(view @ up)):.0f} degrees down, by {source}" if source else "level",
        )
        return replace(frame, camera=self._stabilizer.camera)


def _up_and_height(frame: Frame, posed_body: PosedBody) -> tuple[Array, float, str]:
    """The vertical, the camera's height above the floor, and what showed the vertical, if anything did."""
    camera = frame.camera
    # A picture is nearly always upright, or a quarter turn from it; how the person stands tells which.
    standing = camera.rotation @ (posed_body.joints[_SHOULDERS] - posed_body.joints[_ANKLES]).sum(0)
    axis = 0 if abs(standing[0]) > _SIDEWAYS * abs(standing[1]) else 1
    guess = math.copysign(1, standing[axis]) * camera.rotation[axis]
    floor = sensed_floor(frame, guess, rough=True) if frame.depth else None
    if floor and abs(floor.clearances(posed_body).min()) < _FEET_OFF_M:
        return floor.up, float(floor.heights(camera.position)), "the floor in its depth"
    up, by_edges = estimate_up(frame, guess, ModelView(frame, posed_body).box)
    height = float(((camera.position - posed_body.vertices) @ up).max())
    return up, height if height > _LOWEST_M else _USUAL_HEIGHT_M, "upright edges" if by_edges else ""
