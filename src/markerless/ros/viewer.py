"""The `viewer` node: one camera's images and the tracker's predictions in, measurements out."""

import contextlib
import math
import time
from pathlib import Path
from typing import Any

from markerless_mocap.msg import Packet
from rclpy.clock import Clock, ClockType
from threadpoolctl import threadpool_limits

from markerless.errors import MarkerlessError, SettingsError
from markerless.io import weights
from markerless.io.messages.basics import header, stamp_ns
from markerless.io.messages.cameras import CameraTopic
from markerless.io.messages.packets import read_prediction, report_fields
from markerless.io.settings_file import read_method
from markerless.rendering.rehearsal import rehearse
from markerless.ros.camera_inputs import CameraInputs
from markerless.ros.gatherer import Gatherer
from markerless.ros.health import Health
from markerless.ros.nodes import Shell, build, run
from markerless.ros.viewer_links import LOSSY, PREDICTIONS, cues_topic, require_world
from markerless.tracking.remote.viewer import Viewer
from markerless.tracking.runner import Runner
from markerless.tracking.settings import Settings

_TF_WAIT_S = 0.03
_SILENT_S = 2.0


class ViewerNode(Shell):
    """Callbacks only keep the latest messages; one thread measures, and another runs the network."""

    def __init__(self) -> None:
        super().__init__("viewer")
        camera = self.parameter("camera", "", "An image topic, or a namespace that has image_raw.")
        self._world = self.parameter("world_frame", "world", "The tracker's world frame.")
        models = self.parameter("models", "", "A folder with the network's weights, in place of the cache.")
        if not camera:
            raise SettingsError("the parameter 'camera' must name the image topic, as in camera:=left")
        self._inputs = CameraInputs(self, [camera])
        self.refuse_misspelt()
        (self._name,) = self._inputs.topics
        self.get_logger().info("starting; the first time, compiling takes a minute")
        network = weights.load_network(Path(models) if models else None, 1)
        rehearse(read_method(Settings()), network)
        self._runner = Runner(network, 1)
        self._viewer, self._gatherer = Viewer(self._runner), Gatherer(self._inputs.topics)
        self._health = Health(self, self._inputs.topics, self._gatherer)
        self._epoch: int | None = None
        self._stamp, self._heard, self._fault = 0, (-math.inf, 0), ""
        self._served_at = time.monotonic()

        self._reports = self.create_publisher(Packet, cues_topic(self, CameraTopic.named(camera)), LOSSY)
        self._predictions = self.create_subscription(Packet, PREDICTIONS, self._hear_prediction, LOSSY)
        self._inputs.subscribe(self._name, self._hear_image)
        self.create_timer(1.0, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self.work_beside(self._work)
        self.get_logger().info(f"measuring {self._inputs.topics[self._name].image} for {self._reports.topic_name}")

    def _seconds(self, stamp: int) -> float:
        self._epoch = self._epoch or stamp
        return (stamp - self._epoch) / 1e9

    def _hear_image(self, message: Any) -> None:
        self._stamp = stamp_ns(message) or self.get_clock().now().nanoseconds
        self._seconds(self._stamp)
        self._gatherer.put(self._name, message, self._stamp)

    def _hear_prediction(self, message: Any) -> None:
        self._heard, self._fault = (time.monotonic(), stamp_ns(message) - self._stamp), ""
        try:
            require_world(message, self._world)
            self._viewer.hear(read_prediction(message, self._seconds(stamp_ns(message))))
        except MarkerlessError as fault:
            self._fault = str(fault)

    def _complaint(self) -> str:
        """Why it has had no prediction to work with for a while."""
        now, topic, (when, lead) = time.monotonic(), self._predictions.topic_name, self._heard
        if now - self._served_at < _SILENT_S:
            return ""
        if now - when > _SILENT_S:
            return f"no prediction on {topic}; check the network, and that the tracker lists this viewer"
        cause = self._fault or f"their stamps are {lead / 1e9:+.2f} s from the images'; synchronize the clocks"
        return f"predictions on {topic} are dropped: {cause}"

    def _report(self) -> None:
        self._health.watched({self._name: self._complaint()})
        self._health.publish()
        self._inputs.tidy()

    def _work(self) -> None:
        with contextlib.closing(self._runner), threadpool_limits(1, "blas"):
            while not self.done:
                if taken := self._gatherer.take(timeout=0.1):
                    self._see(taken[0], taken[1][self._name].message)

    def _see(self, stamp: int, message: Any) -> None:
        try:
            frame = self._inputs.placed_frame(self._name, self._world, message, stamp, self._seconds(stamp), _TF_WAIT_S)
        except MarkerlessError as fault:
            self._health.refused(self._name, fault)
            return
        self._reports.publish(build(Packet, report_fields(header(stamp, self._world), self._viewer.see(frame))))
        self._health.used(self._name)
        self._health.tracked((self.get_clock().now().nanoseconds - stamp) / 1e9, len(self._viewer.people), 1.0)
        if math.isfinite(self._viewer.age):
            self._served_at = time.monotonic()


def main() -> None:
    """Run the node."""
    run(ViewerNode)
