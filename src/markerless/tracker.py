"""The tracker as programs use it: the engine, with its method, weights and subject read from files."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

from markerless.errors import CalibrationError, RecordingError
from markerless.geometry.camera import Rig
from markerless.io import weights
from markerless.io.settings_file import read_method
from markerless.io.subject_file import read_subject
from markerless.rendering.rehearsal import rehearse
from markerless.runtime import Array
from markerless.tracking.engine import Engine
from markerless.tracking.estimate import Body
from markerless.tracking.method import Given
from markerless.tracking.settings import Settings, network_threads
from markerless.vision.frames import FrameSet


def engine_for(
    cameras: Sequence[str],
    settings: Settings,
    subject: Path | None,
    models: Path | None,
    backgrounds: Mapping[str, Array] | None = None,
) -> Engine:
    """An engine that is ready for its first frame."""
    if not cameras:
        raise CalibrationError("tracking needs a camera, and was given none")
    method = read_method(settings)
    given = Given(cameras, read_subject(subject) if subject else None, backgrounds or {})
    network = weights.load_network(models, network_threads(settings)) if method.uses_network else None
    if network:
        rehearse(network)
    return Engine(method, settings, network, given)


class Tracker:
    """Finds and follows people in the frame sets of two or more calibrated cameras.

    Use it from one thread. As a context manager it ends its own threads on exit.

    Args:
        rig: The cameras. A frame set may lack some of them, and their poses may change.
        settings: How to track.
        subject: A file from a result's `subjects/`. A person of about that size gets that build.
        models: A folder with the network's weights, in place of the cache.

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
    ) -> None:
        self._names = frozenset(rig.names)
        files = (Path(path) if path else None for path in (subject, models))
        self._engine = engine_for(rig.names, settings or Settings(), *files)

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
