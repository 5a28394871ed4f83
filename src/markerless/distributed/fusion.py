"""The integrator: the engine, on frame sets in which some or all frames are viewers' reports."""

from collections.abc import Sequence

from markerless.distributed.exchange import CUES, InferenceResult, Prediction, Report
from markerless.distributed.muster import DistributedInitializer
from markerless.distributed.relay import RemoteTrack
from markerless.distributed.step import FusedStep
from markerless.errors import SettingsError
from markerless.networks.keypoints import Network
from markerless.runtime import Array
from markerless.tracking.engine import Engine
from markerless.tracking.method import Inputs, Method
from markerless.tracking.settings import Settings
from markerless.tracking.track import Track
from markerless.vision.frames import FrameSet

_NAMING_S = 0.2


def require_viewable(method: Method, name: str) -> None:
    """Check that viewers can serve a method."""
    if method.start != "keypoints" or method.search or not {"keypoints", *CUES}.issuperset(method.cues):
        raise SettingsError(
            f"viewers find people by keypoints and measure {' and '.join(CUES)}, but the method '{name}' with the cues "
            f"{', '.join(method.cues)} needs the images themselves; choose the method 'auto', or use no viewers"
        )


class Fusion(Engine):
    """After each update, send `prediction` to the viewers.

    A newcomer is among `tracks` at once, but gets an id only when viewers have told their colors.
    """

    _TRACK, _STEP = RemoteTrack, FusedStep

    def __init__(self, method: Method, settings: Settings, network: Network, given: Inputs | None = None) -> None:
        require_viewable(method, settings.method)
        self._reports: Sequence[Report] = ()
        self._heard: dict[str, tuple[int, int]] = {}
        super().__init__(method, settings, network, given)

    @property
    def _remote(self) -> list[RemoteTrack]:
        return [track for track in self.tracks if isinstance(track, RemoteTrack)]

    def reset(self) -> None:
        """As `Engine.reset`."""
        super().reset()
        self._kit.start = self._muster = DistributedInitializer(
            self._kit.network, self._settings.search_interval, self._builds
        )

    def receive(self, reports: Sequence[Report]) -> None:
        """Take the viewers' reports that belong to the next frame set."""
        self._reports = reports

    def update(self, frames: FrameSet, available: float | None = None) -> None:
        """As `Engine.update`."""
        frames, self._reports = FrameSet(frames.time, [*frames, *self._reports]), ()
        for report in (frame for frame in frames if isinstance(frame, Report)):
            answers = self._new_answers(report)
            self._muster.receive(answers)
            for track in self._remote:
                track.receive(report, answers)
        super().update(frames, available)
        for track in self._remote:
            if track.id < 0 and track in self.tracks and _colors_are_in(track):
                super()._name(track, track.belief.posed_body.joints)

    def prediction(self) -> Prediction:
        """What viewers need for their next frames."""
        cues, people = [cue for cue in CUES if cue in self._method.cues], [track.expected() for track in self._remote]
        return Prediction(self.frames.time, cues, self._muster.interval, people, self._muster.probes())

    def _new_answers(self, report: Report) -> list[InferenceResult]:
        tag, serial = self._heard.get(report.camera.name, (None, 0))
        answers = [answer for answer in report.answers if tag != report.tag or answer.serial > serial]
        if answers:
            self._heard[report.camera.name] = report.tag, max(answer.serial for answer in answers)
        return answers

    def _placed(self, frames: FrameSet) -> FrameSet:
        """A viewer knows where it stands, also one that is alone."""
        return frames

    def _name(self, track: Track, joints: Array) -> None:
        """Not yet."""

    def _drop(self, gone: Sequence[Track]) -> None:
        self.tracks = [track for track in self.tracks if track.id >= 0 or track not in gone]
        super()._drop([track for track in gone if track.id >= 0])


def _colors_are_in(track: RemoteTrack) -> bool:
    viewers = {model_view.frame.camera.name for model_view in track.model_views if isinstance(model_view.frame, Report)}
    waited = track.belief.time - track.born
    return waited > 0 and (viewers <= track.color_model.told.keys() or waited > _NAMING_S)
