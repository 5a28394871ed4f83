"""The `viewer` node: one camera's images and the tracker's predictions in, measurements out."""

import contextlib
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from markerless_mocap.msg import Packet

from markerless.distributed.viewer import STALE_S, Viewer
from markerless.errors import MarkerlessError, SettingsError
from markerless.io import weights
from markerless.io.messages.basics import header, stamp_ns
from markerless.io.messages.cameras import CameraTopic
from markerless.io.messages.packets import read_prediction, report_fields
from markerless.io.recordings.backgrounds import read_backgrounds
from markerless.io.settings_file import read_method
from markerless.methods.foreground.silhouettes import Silhouettes
from markerless.networks.pool import InferencePool
from markerless.ros.camera_inputs import CameraInputs
from markerless.ros.camera_node import CameraNode
from markerless.ros.nodes import build, run
from markerless.ros.synchronizer import Arrival
from markerless.ros.viewer_links import LOSSY, PREDICTIONS, cues_topic, require_world
from markerless.simulation.warmup import warm_up
from markerless.tracking.settings import Settings

_SILENT_S = 2.0  # without a prediction, before the diagnostics say so; chosen by trial


class ViewerNode(CameraNode):
    """Each image gives one report. The network has a thread of its own."""

    def __init__(self) -> None:
        super().__init__("viewer")
        camera = self.parameter("camera", "", "An image topic, or a camera's namespace.")
        self._world = self.parameter("world_frame", "world", "The tracker's world frame.")
        models = self.parameter("models", "", "A folder with the network's weights, in place of the cache.")
        background = self.parameter("background", "", "A folder with a picture of the camera's empty scene.")
        if not camera:
            raise SettingsError("the parameter 'camera' must name the image topic, as in camera:=left")
        inputs = CameraInputs(self, [camera], alone=False)
        self.refuse_misspelt()
        (self._name,) = inputs.topics
        silhouettes = Silhouettes(read_backgrounds(Path(background), [self._name]) if background else {})
        self.get_logger().info("starting; the first time, compiling takes a minute")
        network = weights.load_network(Path(models) if models else None, 1)
        warm_up(read_method(Settings()), network)
        self._pool = InferencePool(network, 1)
        self._viewer = Viewer(self._pool, lambda frame: silhouettes.of(frame).mask)
        self._epoch: int | None = None
        self._received_at = time.monotonic()
        self._lead_ns = 0  # of the last prediction's stamp over the last image's
        self._fault = ""

        self._reports = self.create_publisher(Packet, cues_topic(self, CameraTopic.named(camera)), LOSSY)
        self._predictions = self.create_subscription(Packet, PREDICTIONS, self._on_prediction, LOSSY)
        self.listen(inputs)

    def _seconds(self, stamp: int) -> float:
        self._epoch = self._epoch or stamp
        return (stamp - self._epoch) / 1e9

    def _on_prediction(self, message: Any) -> None:
        image_stamp, _ = self.synchronizer.lanes[self._name].offered
        self._received_at = time.monotonic()
        self._lead_ns = image_stamp and stamp_ns(message) - image_stamp
        self._fault = ""
        try:
            require_world(message, self._world)
            self._viewer.receive(read_prediction(message, self._seconds(stamp_ns(message))))
        except MarkerlessError as fault:
            self._fault = str(fault)

    def _complaint(self) -> str:
        """What is wrong with the predictions, if anything."""
        topic = self._predictions.topic_name
        if time.monotonic() - self._received_at > _SILENT_S:
            return f"no prediction on {topic}; check the network, and that the tracker lists this viewer"
        lead_s = self._lead_ns / 1e9
        clocks = f"their stamps are {lead_s:+.2f} s from the images'; synchronize the clocks"
        cause = self._fault or (clocks if abs(lead_s) > STALE_S else "")
        return cause and f"predictions on {topic} are dropped: {cause}"

    def report(self) -> None:
        """Tell also if predictions are missing."""
        self.health.watched({self._name: self._complaint()})
        super().report()

    def process(self, stamp: int, arrivals: Mapping[str, Arrival], restarted: bool) -> None:
        """Measure an image, and send the report."""
        with self.health.reading(self._name):
            frame = self.inputs.read(self._name, self._world, arrivals[self._name], self._seconds(stamp))
            self._reports.publish(build(Packet, report_fields(header(stamp, self._world), self._viewer.measure(frame))))
            self.health.tracked(stamp, people=len(self._viewer.people))

    def finish(self) -> None:
        """End the network's thread, too."""
        with contextlib.closing(self._pool):
            super().finish()


def main() -> None:
    """Run the node."""
    run(ViewerNode)
