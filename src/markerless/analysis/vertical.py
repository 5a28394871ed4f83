"""Which way is up, where the source does not say."""

import numpy as np

from markerless.analysis.trajectory import ANKLES, SHOULDERS, is_level, limb_lengths, trunks, up_in_frame
from markerless.errors import SettingsError
from markerless.geometry.vectors import units
from markerless.runtime import Array

_STRAIGHT = 0.93  # of the trunk's and a leg's length, from ankles to shoulders
_NEAR = 0.77  # the cosine of the steepest camera that is allowed for


def named_axis(name: str) -> Array | None:
    """The direction that a user calls z, -y and so on; None for auto."""
    text = name.strip().lower().removeprefix("+")
    if text not in ("auto", "x", "y", "z", "-x", "-y", "-z"):
        raise SettingsError(f"up must be auto, x, y, z, -x, -y or -z, not '{name}'")
    return None if text == "auto" else np.eye(3)["xyz".index(text[-1])] * (-1 if text[0] == "-" else 1)


class Vertical:
    """Up in a ROS frame. One that is not level, such as a camera's, is tilted as people who stand straight show."""

    def __init__(self, frame: str) -> None:
        self._frame, self._level = frame, is_level(frame)
        self._axis, self._plumb, self._settled = up_in_frame(frame, np.zeros(3)), np.zeros(3), False

    @property
    def up(self) -> Array:
        """A unit vector."""
        return units(self._plumb) if self._plumb.any() else self._axis

    def see(self, joints: Array) -> None:
        """Learn from one pose, of shape (joints, 3)."""
        if self._level:
            return
        trunk, line = trunks(joints), joints[SHOULDERS].mean(0) - joints[ANKLES].mean(0)
        if not (np.isfinite(line).all() and np.isfinite(trunk).all() and trunk.any()):
            return
        if not self._settled:
            self._axis, self._settled = up_in_frame(self._frame, trunk), True
        length = np.linalg.norm(trunk) + limb_lengths(joints)[1::2].sum() / 2
        if np.linalg.norm(line) > _STRAIGHT * length and units(line) @ self._axis > _NEAR:
            self._plumb += units(line)
