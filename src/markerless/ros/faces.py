"""A head's TF frames and its topics under /humans/faces, as REP-155 has them."""

import numpy as np
from sensor_msgs.msg import Image
from tf2_msgs.msg import TFMessage

from markerless.geometry.rotations import vector_from_matrix
from markerless.head import generic
from markerless.head.tracker import Head
from markerless.io.messages.basics import Fields, quaternion, xyz
from markerless.io.messages.images import image_fields
from markerless.io.messages.placement import LINK_FROM_OPTICAL
from markerless.networks.keypoints import Crop
from markerless.ros.ids import TrackedList, id_prefix
from markerless.ros.nodes import OVERRIDABLE, BaseNode, send
from markerless.ros.rep155 import PREDICTED_CONFIDENCE, Topics, hri, region_fields
from markerless.runtime import Array

_FACE_POINTS = generic.VERTICES[generic.FACE][::7]  # enough for a box
_CROP_PX = 128  # REP-155's default
# The eyes are not tracked, so the gaze is along the face's x, and REP-155 wants it as an optical frame's z.
_FACE_FROM_GAZE = {
    "translation": xyz((0, 0, 0)),
    "rotation": quaternion(vector_from_matrix(np.ascontiguousarray(LINK_FROM_OPTICAL[:3, :3]))),
}


class FaceTopics:
    """Declares the parameter `id_prefix`. A face's own publishers live as long as it is followed."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._prefix = id_prefix(node)
        self._tag = ""
        self._own = Topics(node, "", {})
        self._tf = node.create_publisher(TFMessage, "/tf", 100, qos_overriding_options=OVERRIDABLE)
        self._tracked = None
        if hri:
            self._tracked = TrackedList(node, node.create_publisher(hri.IdsList, "/humans/faces/tracked", 1))

    def _present(self, header: Fields, tag: str) -> None:
        if tag != self._tag:
            kinds = {"cropped": Image} | ({"roi": hri.NormalizedRegionOfInterest2D} if hri else {})
            self._tag = tag
            self._own.close()
            self._own = Topics(self._node, f"/humans/faces/{tag}", kinds if tag else {})
        if self._tracked:
            self._tracked.publish(header, [tag] if tag else [])

    def publish_none(self, header: Fields) -> None:
        """Say that an image has no face."""
        self._present(header, "")

    def publish(self, header: Fields, head: Head, pose: Fields, image: Array) -> None:
        """Publish a head, whose `pose` is a Pose in the header's frame."""
        tag = f"{self._prefix}f{head.id}"
        placed = {"translation": pose["position"], "rotation": pose["orientation"]}
        face = {"header": header, "child_frame_id": f"face_{tag}", "transform": placed}
        in_face = header | {"frame_id": f"face_{tag}"}
        gaze = {"header": in_face, "child_frame_id": f"gaze_{tag}", "transform": _FACE_FROM_GAZE}
        send(self._tf, {"transforms": [face, gaze]})
        self._present(header, tag)
        pixels = np.nan_to_num(head.camera.project(_FACE_POINTS))
        box = np.array([pixels.min(axis=0), pixels.max(axis=0)])
        confidence = 1.0 if len(head.features) else PREDICTED_CONFIDENCE
        self._own.send("roi", region_fields(header, box, head.camera.size, confidence))
        if self._own.wanted("cropped"):
            crop = Crop(box.mean(axis=0), float(np.ptp(box, axis=0).max()), 0.0)
            self._own.send("cropped", image_fields(header, crop.cut(image, _CROP_PX)))
