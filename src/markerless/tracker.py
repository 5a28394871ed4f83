"""The pipeline from a frame set to bodies, which the library, the `track` command and the ROS node share."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path

from markerless.calibration.watch import CalibrationMonitor
from markerless.engines import engine_for
from markerless.errors import RecordingError
from markerless.estimation.estimate import Body
from markerless.estimation.smoother import Smoothed, Smoother
from markerless.geometry.camera import Rig
from markerless.io.recordings.recording import Recording
from markerless.networks.protocols import Detector, KeypointNetwork
from markerless.runtime import Array
from markerless.tracking.engine import Engine
from markerless.tracking.settings import Settings
from markerless.vision.frames import FrameSet

_log = logging.getLogger(__name__)


def _as_bodies(finished: Iterable[tuple[float, list[Smoothed]]]) -> Iterator[tuple[float, list[Body]]]:
    return ((time, [smoothed.body() for smoothed in people]) for time, people in finished)


class Tracker:
    """Finds and follows people in the frame sets of one camera, or of several calibrated ones.

    A camera that stops agreeing with the others, because it was knocked or lags, is left out until it agrees again.
    Use the tracker from one thread. As a context manager it ends its own threads on exit.

    Args:
        rig: The cameras. A frame set may lack some of them, and their poses may change.
        settings: How to track.
        subject: A file from a result's `subjects/`. A person of about that size gets that shape.
        models: A folder with the network's weights, in place of the cache.
        marks: A marks file, for the method `appearance`.
        backgrounds: The empty scene in RGB by camera, for the methods that read the foreground.
        recording: The recording that the frame sets will come from. The methods that need the empty scene or a
            whole stride read ahead in it, as they do in `markerless track`.
        detector: Your own person detector, in place of BlazePose's.
        network: Your own keypoint network, in place of BlazePose's. With both, no weights are loaded.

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
        recording: Recording | None = None,
        detector: Detector | None = None,
        network: KeypointNetwork | None = None,
    ) -> None:
        engine = engine_for(
            rig.names,
            settings or Settings(),
            subject=Path(subject) if subject else None,
            models=Path(models) if models else None,
            marks=Path(marks) if marks else None,
            backgrounds=backgrounds,
            recording=recording,
            detector=detector,
            network=network,
        )
        self._attach(rig.names, engine)

    def _attach(self, cameras: Sequence[str], engine: Engine) -> None:
        self._names = frozenset(cameras)
        self._engine = engine
        self._monitor = CalibrationMonitor(engine)
        self._warned: set[str] = set()

    @property
    def camera_faults(self) -> dict[str, str]:
        """What is wrong at present with each camera that disagrees with the others. Empty while all agree."""
        return dict(self._monitor.complaints)

    def update(self, frames: FrameSet, *, available: float | None = None) -> list[Body]:
        """The bodies at a frame set's time. If that is before the last one's, tracking starts afresh.

        Args:
            frames: At most one frame from each camera of the rig.
            available: For live cameras, the seconds that an update may take; the effort is lowered while updates
                take longer. Without it, the same frame sets always give the same bodies.
        """
        self._advance(frames, available)
        return [track.report() for track in self._engine.named]

    def smooth(self, frame_sets: Iterable[FrameSet]) -> Iterator[tuple[float, list[Body]]]:
        """Track frame sets, and yield each one's time and bodies as corrected by the frame sets after it.

        The bodies lag by up to a few seconds, so memory stays bounded. Each has the shape that was known by then;
        `api.track` with `smooth` goes on to give everybody their final shape throughout.
        """
        smoother = Smoother()
        for frames in frame_sets:
            self._advance(frames, None)
            yield from _as_bodies(smoother.push(frames.time, self._engine.named))
        yield from _as_bodies(smoother.flush())

    def _advance(self, frames: FrameSet, available: float | None) -> None:
        names = [frame.camera.name for frame in frames]
        if len(set(names)) < len(names) or not self._names.issuperset(names):
            raise RecordingError(
                f"a frame set may hold one frame from each of {', '.join(sorted(self._names))}, "
                f"but this one has {', '.join(names)}"
            )
        agreeing = self._monitor.screen(frames)
        self._warn_of_new_faults(frames.time)
        self._engine.update(agreeing, available)

    def _warn_of_new_faults(self, time: float) -> None:
        """Log each camera's first fault. Cameras with the same fault share a line."""
        new = {name: text for name, text in self._monitor.complaints.items() if name not in self._warned}
        for text in dict.fromkeys(new.values()):
            names = ", ".join(name for name in new if new[name] == text)
            _log.warning("%s, from %.1f s: %s; `markerless check` tells more", names, time, text)
        self._warned.update(new)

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


class EngineTracker(Tracker):
    """A `Tracker` around an engine that the caller made and goes on reading. For pipelines and nodes; not public.

    Args:
        cameras: The names that `engine_for` was given.
        engine: Of any kind. Read it freely, but update it only through the tracker.
    """

    def __init__(self, cameras: Sequence[str], engine: Engine) -> None:
        self._attach(cameras, engine)
        self.engine = engine

    @property
    def cameras_disagreed(self) -> bool:
        """Whether a camera has had a fault, or the cameras often disagreed for a moment, as when one lags."""
        return bool(self._warned) or self._monitor.uneasy

    def advance(self, frames: FrameSet) -> None:
        """As `update`, but without the cost of making bodies, for a caller who smooths the engine's tracks."""
        self._advance(frames, None)
