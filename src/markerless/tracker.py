"""The tracker as programs use it: the engine, with its method, weights and subject read from files."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from markerless.engines import engine_for
from markerless.errors import RecordingError
from markerless.estimation.estimate import Body
from markerless.geometry.camera import Rig
from markerless.runtime import Array
from markerless.tracking.settings import Settings
from markerless.vision.frames import FrameSet


class Tracker:
    """Finds and follows people in the frame sets of one camera, or of several calibrated ones.

    Use it from one thread. As a context manager it ends its own threads on exit.

    Args:
        rig: The cameras. A frame set may lack some of them, and their poses may change.
        settings: How to track.
        subject: A file from a result's `subjects/`. A person of about that size gets that build.
        models: A folder with the network's weights, in place of the cache.
        marks: A marks file, for the method `appearance`.
        backgrounds: The empty scene in RGB by camera, for the methods that read the foreground.

    Raises:
        MarkerlessError: If the rig, the settings, the subject or the weights cannot be used.
    """

    def __init__(
        self,
        rig: Rig,
        settings: Settings | None = None,
        *,
        subject: str | PathLike[str] | None = None,
        models: str | PathLike[str] | None = None,
        marks: str | PathLike[str] | None = None,
        backgrounds: Mapping[str, Array] | None = None,
    ) -> None:
        self._names = frozenset(rig.names)
        paths = {"subject": subject, "models": models, "marks": marks}
        files: dict[str, Any] = {name: Path(path) for name, path in paths.items() if path}
        self._engine = engine_for(rig.names, settings or Settings(), backgrounds=backgrounds, **files)

    def update(self, frames: FrameSet) -> list[Body]:
        """The bodies at a frame set's time. If that is before the last one's, tracking starts afresh."""
        names = [frame.camera.name for frame in frames]
        if len(set(names)) < len(names) or not self._names.issuperset(names):
            raise RecordingError(
                f"a frame set may hold one frame from each of {', '.join(sorted(self._names))}, "
                f"but this one has {', '.join(names)}"
            )
        self._engine.update(frames)
        return [track.report() for track in self._engine.tracks]

    def reset(self) -> None:
        """Forget everybody. Those who are found after this get new ids."""
        self._engine.reset()

    def close(self) -> None:
        """End the network's threads."""
        self._engine.close()

    def __enter__(self) -> "Tracker":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
