"""The tracker as programs use it: the engine, with its method, weights and subject read from files."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from markerless.errors import CalibrationError, RecordingError, SettingsError
from markerless.geometry.camera import Rig
from markerless.io import weights
from markerless.io.marks_file import read_marks
from markerless.io.recordings.recording import Recording
from markerless.io.results.subject import read_subject
from markerless.io.settings_file import read_method
from markerless.rendering.rehearsal import rehearse
from markerless.runtime import Array
from markerless.tracking.engine import Engine
from markerless.tracking.estimate import Body
from markerless.tracking.method import Given, Method
from markerless.tracking.settings import Settings, network_threads
from markerless.vision.frames import FrameSet


def engine_for(
    cameras: Sequence[str],
    settings: Settings,
    *,
    subject: Path | None = None,
    models: Path | None = None,
    marks: Path | None = None,
    backgrounds: Mapping[str, Array] | None = None,
    recording: Recording | None = None,
    kind: type[Engine] = Engine,
) -> Engine:
    """An engine that is ready for its first frame. Some methods read ahead in the `recording`, if there is one."""
    if not cameras:
        raise CalibrationError("tracking needs a camera, and was given none")
    method = read_method(settings)
    if method.takes_one_camera and len(cameras) > 1:
        raise SettingsError(f"the method '{settings.method}' takes one camera; choose one of {', '.join(cameras)}")
    if marks and method.start != "marks":
        raise SettingsError(f"{marks}: the method '{settings.method}' takes no marks; choose the method 'appearance'")
    known, marked = read_subject(subject) if subject else None, read_marks(marks) if marks else {}
    given = Given(cameras, known, backgrounds or {}, marked)
    network = weights.load_network(models, network_threads(settings)) if method.uses_network else None
    rehearse(method, network)
    return kind(method, settings, network, _read_ahead(recording, method, given) if recording else given)


def _read_ahead(recording: Recording, method: Method, given: Given) -> Given:
    if method.uses_foreground:
        from markerless.io.recordings.backgrounds import backgrounds_for

        return replace(given, backgrounds=backgrounds_for(recording, method))
    if method.start == "walk":
        from markerless.tracking.start.walk import first_walk

        with contextlib.closing(iter(recording)) as stream:
            return replace(given, walk=first_walk(stream))
    return given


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
