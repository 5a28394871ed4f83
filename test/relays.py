"""Viewers and their tracker in one process, with a link that carries the real packets and may lose or delay them."""

from types import SimpleNamespace

from threadpoolctl import threadpool_limits

from markerless.distributed.fusion import Fusion
from markerless.distributed.viewer import Viewer
from markerless.io.messages.packets import prediction_fields, read_prediction, read_report, report_fields
from markerless.io.settings_file import read_method
from markerless.methods.foreground.silhouettes import Silhouettes
from markerless.networks.pool import InferencePool
from markerless.tracking.method import Inputs
from markerless.tracking.settings import Settings
from markerless.vision.frames import FrameSet

_PACKERS = {"report": report_fields, "prediction": prediction_fields}


class Site:
    """`delay(name, way, time)` gives the frame sets by which a packet is late, or None if it is lost.

    Its `way` is "report" or "prediction". Cameras that are not among `remote` are the tracker's own.
    `sent` keeps, for each way, what was sent and its packet.
    """

    def __init__(self, names, network, remote=None, delay=lambda name, way, time: 0, backgrounds=None, **settings):
        self._names = names
        self._network = network
        self._delay = delay
        self._backgrounds = backgrounds or {}
        self._settings = Settings(threads=1, **settings)
        self.viewers = {}
        self._turn = 0
        self._underway = []
        self.sent = {way: [] for way in _PACKERS}
        self.start_tracker()
        for name in names if remote is None else remote:
            self.start_viewer(name)

    def start_tracker(self):
        given = Inputs(self._names, None, self._backgrounds)
        self.fusion = Fusion(read_method(self._settings), self._settings, self._network, given)

    def start_viewer(self, name):
        silhouettes = Silhouettes(self._backgrounds)
        self.viewers[name] = Viewer(InferencePool(self._network, 0), lambda frame: silhouettes.of(frame).mask)

    def _send(self, way, content, names):
        packet = SimpleNamespace(**_PACKERS[way]({}, content))
        self.sent[way].append((content, packet))
        for name in names:
            if (late := self._delay(name, way, content.time)) is not None:
                self._underway.append((self._turn + late, way, name, content.time, packet))

    def _arrived(self, way):
        due = [item for item in self._underway if item[0] <= self._turn and item[1] == way]
        self._underway = [item for item in self._underway if not any(item is other for other in due)]
        return sorted((item[2:] for item in due), key=lambda item: item[1])

    def update(self, frames):
        """The bodies after a frame set."""
        self._turn += 1
        for frame in frames:
            if viewer := self.viewers.get(frame.camera.name):
                self._send("report", viewer.measure(frame), [frame.camera.name])
        reports = {name: read_report(packet, name, time) for name, time, packet in self._arrived("report")}
        local = [frame for frame in frames if frame.camera.name not in self.viewers]
        if heard := [*local, *reports.values()]:
            self.fusion.receive(list(reports.values()))
            self.fusion.update(FrameSet(max(self.fusion.frames.time, *(each.time for each in heard)), local))
            self._send("prediction", self.fusion.prediction(), self.viewers)
        for name, time, packet in self._arrived("prediction"):
            self.viewers[name].receive(read_prediction(packet, time))
        return [track.report() for track in self.fusion.named]

    def follow(self, frame_sets):
        """Each frame set's time and bodies."""
        with threadpool_limits(1, "blas"):  # as in the nodes
            return [(frames.time, self.update(frames)) for frames in frame_sets]
