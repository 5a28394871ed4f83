"""What `track` and `batch` are told, apart from the settings."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

_FILES = "calibration", "subject", "models", "marks"


@dataclass(frozen=True)
class TrackOptions:
    """Each is the option of its name."""

    calibration: Path | None = None
    cameras: Sequence[str] = ()
    fps: float | None = None
    subject: Path | None = None
    models: Path | None = None
    smooth: bool = False
    marks: Path | None = None

    def plain(self) -> dict[str, Any]:
        """As values for JSON, with absolute paths."""
        values: dict[str, Any] = asdict(self) | {"cameras": list(self.cameras)}
        return values | {name: str(values[name].resolve()) for name in _FILES if values[name]}

    @classmethod
    def from_plain(cls, values: dict[str, Any]) -> "TrackOptions":
        """The inverse of `plain`."""
        files: dict[str, Any] = {name: Path(values[name]) for name in _FILES if values[name]}
        return cls(**values | files)
