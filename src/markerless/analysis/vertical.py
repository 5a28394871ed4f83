"""Which way is up, where the source does not say."""

import numpy as np

from markerless.analysis.trajectory import ANKLES, SHOULDERS, is_level, limb_lengths, trunks, up_in_frame
from markerless.errors import SettingsError
from markerless.geometry.vectors import units
from markerless.runtime import Array

# Both chosen by trial.
_MIN_STRAIGHTNESS = 0.93  # the distance from ankles to shoulders, over the length of the trunk and a leg
_MIN_TILT_COSINE = 0.77  # a camera may be tilted by up to 40 degrees


def named_axis(name: str) -> Array | None:
    """The direction that a user calls z, -y and so on; None for auto."""
    text = name.strip().lower().removeprefix("+")
    if text not in ("auto", "x", "y", "z", "-x", "-y", "-z"):
        raise SettingsError(f"up must be auto, x, y, z, -x, -y or -z, not '{name}'")
    return None if text == "auto" else np.eye(3)["xyz".index(text[-1])] * (-1 if text[0] == "-" else 1)


class VerticalEstimator:
    """Estimates up in a ROS frame. If that is not level, up is the mean axis of people who stand straight."""

    def __init__(self, frame: str) -> None:
        self._frame = frame
        self._level = is_level(frame)
        self._axis = up_in_frame(frame, np.zeros(3))
        self._summed_axes = np.zeros(3)
        self._axis_chosen = False

    @property
    def up(self) -> Array:
        """A unit vector."""
        return units(self._summed_axes) if self._summed_axes.any() else self._axis

    def see(self, joints: Array) -> None:
        """Add one pose, of shape (joints, 3), to the estimate."""
        if self._level:
            return
        trunk = trunks(joints)
        body_axis = joints[SHOULDERS].mean(0) - joints[ANKLES].mean(0)
        if not (np.isfinite(body_axis).all() and np.isfinite(trunk).all() and trunk.any()):
            return
        if not self._axis_chosen:
            self._axis = up_in_frame(self._frame, trunk)
            self._axis_chosen = True
        length = np.linalg.norm(trunk) + limb_lengths(joints)[1::2].sum() / 2
        if np.linalg.norm(body_axis) > _MIN_STRAIGHTNESS * length and units(body_axis) @ self._axis > _MIN_TILT_COSINE:
            self._summed_axes += units(body_axis)
