"""What `track` and `batch` are told, and its conversion from the forms in which users give it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from markerless.io.settings_file import read_settings
from markerless.tracking.settings import Settings

_FILES = "calibration", "subject", "models", "marks", "detections"


def camera_names(cameras: str | Sequence[str]) -> list[str]:
    """The names in a list, or in a text with commas between them."""
    names = cameras.split(",") if isinstance(cameras, str) else cameras
    return [name.strip() for name in names if name.strip()]


def settings_from(config: str | PathLike[str] | Settings | None, **options: Any) -> Settings:
    """The settings of `config`, overridden by the options that are not None."""
    if not isinstance(config, Settings):
        config = read_settings(Path(config)) if config else Settings()
    return replace(config, **{name: value for name, value in options.items() if value is not None})


@dataclass(frozen=True)
class TrackOptions:
    """The options that are not settings, each under its name on the command line."""

    calibration: Path | None = None
    cameras: Sequence[str] = ()
    fps: float | None = None
    subject: Path | None = None
    models: Path | None = None
    smooth: bool = False
    marks: Path | None = None
    depth: str = "auto"
    detections: Path | None = None

    @classmethod
    def of(
        cls,
        *,
        cameras: str | Sequence[str] = (),
        fps: float | None = None,
        smooth: bool = False,
        depth: str | PathLike[str] = "auto",
        **files: Any,
    ) -> "TrackOptions":
        """Options from a user's values, or from those of `plain`."""
        paths: dict[str, Any] = {name: Path(path) for name, path in files.items() if path}
        rate = None if fps is None else float(fps)
        return cls(cameras=camera_names(cameras), fps=rate, smooth=bool(smooth), depth=fspath(depth), **paths)

    @property
    def implied_method(self) -> str | None:
        """The method to use if none is asked for, where an option serves only one."""
        return "appearance" if self.marks else None

    def plain(self) -> dict[str, Any]:
        """As values for JSON, with absolute paths."""
        values: dict[str, Any] = asdict(self) | {"cameras": list(self.cameras)}
        return values | {name: str(values[name].resolve()) for name in _FILES if values[name]}
