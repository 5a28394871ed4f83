"""The engine at a tracker with viewers, which Huang and Chung call the integrator."""

import math
from collections.abc import Sequence
from dataclasses import replace

from markerless.distributed.exchange import CUES, InferenceResult, Prediction, Report
from markerless.distributed.initializer import DistributedInitializer
from markerless.distributed.remote_views import RemoteViews
from markerless.errors import SettingsError
from markerless.estimation.estimator import Estimator
from markerless.networks.pool import InferencePool
from markerless.networks.protocols import Network
from markerless.tracking.engine import Engine
from markerless.tracking.method import ComponentFactory, Entry, Inputs, Method
from markerless.tracking.settings import Settings
from markerless.tracking.views import MakeImageCues
from markerless.vision.frames import Exposure, FrameSet
from markerless.vision.matte import Matte


def _by_silhouettes(method: Method) -> bool:
    return method.uses_foreground and not method.uses_network and set(method.cues) <= {"silhouette"}


def require_viewable(method: Method, name: str) -> None:
    """Check that viewers can serve a method."""
    needs_images = any(cue in method.catalog.image_cues and cue not in CUES for cue in method.cues)
    if (method.start != "keypoints" or method.search or needs_images) and not _by_silhouettes(method):
        raise SettingsError(
            f"viewers send keypoints, {' and '.join(CUES)}, or else silhouettes, but the method '{name}' with the cues "
            f"{', '.join(method.cues)} needs the images themselves; choose 'auto' or 'two-view', or use no viewers"
        )


class RemoteSource:
    """The `ViewSource` of viewers' reports, and of any local frames beside them.

    Attributes:
        reports: Those that belong to the present frame set.
    """

    def __init__(self) -> None:
        self.reports: Sequence[Report] = ()

    def exposures(self, frames: FrameSet) -> Sequence[Exposure]:
        """The local frames, and then the reports."""
        return [*frames, *self.reports]

    def open(self, estimator: Estimator, make_cues: MakeImageCues, pool: InferencePool | None) -> RemoteViews:
        """The views of somebody who was just found."""
        return RemoteViews(estimator, make_cues, pool)


class Fusion(Engine):
    """Before each update, `receive` the viewers' reports; after it, send them the `prediction`.

    A newcomer gets an id only when viewers have told their colors. For a method that reads only silhouettes, viewers
    send those, and they take the place of frames.
    """

    def __init__(
        self, method: Method, settings: Settings, network: Network | None, inputs: Inputs | None = None
    ) -> None:
        require_viewable(method, settings.method)
        self._remote = RemoteSource()
        self._last_heard: dict[str, tuple[int, int]] = {}  # by camera: its viewer's tag, and the last serial
        self._silhouettes = _by_silhouettes(method)
        if self._silhouettes:
            super().__init__(method, settings, network, inputs)
            return
        catalog = replace(method.catalog, starts={"keypoints": Entry(self._new_initializer)})
        super().__init__(replace(method, catalog=catalog), settings, network, inputs, self._remote)

    def _new_initializer(self, parts: ComponentFactory) -> DistributedInitializer:
        self._initializer = DistributedInitializer(parts, lambda: self._remote.reports)
        return self._initializer

    def receive(self, reports: Sequence[Report]) -> None:
        """Take the viewers' reports that belong to the next frame set."""
        self._remote.reports = reports
        for report in () if self._silhouettes else reports:
            results = self._new_results(report)
            self._initializer.receive(results)
            for track in self.tracks:
                assert isinstance(track.cameras, RemoteViews)
                track.cameras.receive(report, results)

    def update(self, frames: FrameSet, available: float | None = None) -> None:
        """Bring `tracks` up to the local frames and the reports."""
        if self._silhouettes:
            mattes = [Matte.of(report, report.mask) for report in self._remote.reports if report.mask is not None]
            frames = FrameSet(frames.time, [*frames, *mattes])
        super().update(frames, available)

    def prediction(self) -> Prediction:
        """What viewers need for their next frames."""
        if self._silhouettes:
            return Prediction(self.frames.time, (), math.inf, (), (), silhouettes=True)
        cues = [cue for cue in CUES if cue in self._method.cues]
        people = [
            track.cameras.predicted_person(named=track.id >= 0)
            for track in self.tracks
            if isinstance(track.cameras, RemoteViews)
        ]
        return Prediction(self.frames.time, cues, self._initializer.interval, people, self._initializer.probes())

    def _new_results(self, report: Report) -> list[InferenceResult]:
        """Several reports repeat each result, as any of them may be lost."""
        tag, serial = self._last_heard.get(report.camera.name, (None, 0))
        results = [result for result in report.answers if tag != report.tag or result.serial > serial]
        if results:
            self._last_heard[report.camera.name] = report.tag, max(result.serial for result in results)
        return results
