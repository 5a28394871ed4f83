"""The `head` node: one camera's images in, the pose of a head out."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import Image

from markerless.geometry.camera import Camera
from markerless.geometry.rotations import vector_from_matrix
from markerless.head.tracker import Head, HeadTracker
from markerless.head.warmup import warm_up_head
from markerless.head.wire import Wireframe
from markerless.io.messages import images
from markerless.io.messages.basics import Fields, header, quaternion, xyz
from markerless.io.weights import load_face_network
from markerless.rendering.tracing import draw_head, overlay_size
from markerless.ros.camera_inputs import CameraInputs
from markerless.ros.camera_node import CameraNode
from markerless.ros.faces import FaceTopics
from markerless.ros.nodes import OVERRIDABLE, run, send
from markerless.ros.synchronizer import Arrival
from markerless.vision.frames import Frame


class HeadNode(CameraNode):
    """It needs the camera's lens only: all is given in the image's own frame."""

    def __init__(self) -> None:
        super().__init__("head")
        camera = self.parameter("camera", "image", "An image topic, or a camera's namespace.")
        inputs = CameraInputs(self, [camera], alone=True, posed=False)
        models = self.parameter("models", "", "A folder with the face networks' weights, in place of the cache.")
        self._faces = FaceTopics(self)
        self.refuse_misspelt()
        self._network = load_face_network(Path(models) if models else None)
        warm_up_head(outlines=False)
        self._tracker: tuple[Camera, HeadTracker] | None = None
        self._epoch = 0
        self._poses = self.create_publisher(
            PoseWithCovarianceStamped, "head_pose", 10, qos_overriding_options=OVERRIDABLE
        )
        self._overlay = self.create_publisher(Image, "head_overlay", 1, qos_overriding_options=OVERRIDABLE)
        self.listen(inputs, repair_clocks=True)

    def process(self, stamp: int, arrivals: Mapping[str, Arrival], restarted: bool) -> None:
        """Follow the head in an image."""
        ((name, arrival),) = arrivals.items()
        if restarted or self._tracker is None:
            self._epoch = arrival.time
        with self.health.reading(name):
            frame = self.inputs.read(name, "", arrival, (arrival.time - self._epoch) / 1e9)
            if restarted or self._tracker is None or self._tracker[0] is not frame.camera:
                ids = self._tracker[1].ids if self._tracker else 0
                self._tracker = frame.camera, HeadTracker(frame.camera, self._network, first_id=ids)
            self._follow(self._tracker[1], frame, stamp, self.inputs.optical_frame(name))

    def _follow(self, tracker: HeadTracker, frame: Frame, stamp: int, optical: str) -> None:
        head = tracker.update(frame)
        stamped = header(stamp, optical)
        if head:
            self._publish(stamped, head, frame)
            self.health.tracked(stamp, people=1, features=len(head.features), focal_px=round(head.camera.focal))
        else:
            self._faces.publish_none(stamped)
            self.health.tracked(stamp, people=0)
        if self.overlay_is_due(self._overlay):
            sketch = Wireframe(tracker.track.vertices).sketch(head) if head and tracker.track else None
            picture = draw_head(frame.image, overlay_size(frame.camera.size), sketch)
            send(self._overlay, images.image_fields(stamped, picture))

    def _publish(self, stamped: Fields, head: Head, frame: Frame) -> None:
        rotation = self.inputs.unrectifying(frame.camera)
        placed = rotation @ head.camera_from_head[:3]
        jacobian = np.kron(np.eye(2), rotation)
        pose = {"position": xyz(placed[:, 3]), "orientation": quaternion(vector_from_matrix(placed[:, :3]))}
        uncertain = {"pose": pose, "covariance": (jacobian @ head.covariance @ jacobian.T).ravel()}
        send(self._poses, {"header": stamped, "pose": uncertain})
        self._faces.publish(stamped, head, pose, frame.image)


def main() -> None:
    """Run the node."""
    run(HeadNode)
