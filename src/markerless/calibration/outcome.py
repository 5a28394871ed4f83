"""What any way of calibrating gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from markerless.geometry.camera import Rig


@dataclass(frozen=True)
class CalibrationResult:
    """A rig; and by camera, the median pixels by which it misses its data, and the seconds to add to its times."""

    rig: Rig
    misses: Mapping[str, float] = field(default_factory=dict)
    offsets: Mapping[str, float] = field(default_factory=dict)
