"""The result of any kind of calibration."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from markerless.geometry.camera import Rig


@dataclass(frozen=True)
class CalibrationResult:
    """A calibrated rig.

    Attributes:
        errors: By camera, the median reprojection error in pixels.
        offsets: By camera, the seconds to add to its times.
    """

    rig: Rig
    errors: Mapping[str, float] = field(default_factory=dict)
    offsets: Mapping[str, float] = field(default_factory=dict)
