"""A head's TF frame and its topics under /humans/faces, as REP-155 has them."""

from typing import Any

import numpy as np
from sensor_msgs.msg import Image
from tf2_msgs.msg import TFMessage

from markerless.head import generic
from markerless.head.tracker import Head
from markerless.io.messages.basics import Fields
from markerless.io.messages.images import image_fields
from markerless.networks.keypoints import Crop
from markerless.ros.nodes import BaseNode, build
from markerless.ros.rep155 import hri
from markerless.runtime import Array

_FACE = generic.VERTICES[generic.FACE][::7]
_CROP_CELLS = 128


class FaceTopics:
    """A face's own publishers live as long as it is followed."""

    def __init__(self, node: BaseNode) -> None:
        self._node, self._tag, self._own = node, "", dict[str, Any]()
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._tracked = node.create_publisher(hri.IdsList, "/humans/faces/tracked", 1) if hri else None

    def _present(self, header: Fields, tag: str) -> None:
        if tag != self._tag:
            for publisher in self._own.values():
                self._node.destroy_publisher(publisher)
            kinds = {"cropped": Image} | ({"roi": hri.NormalizedRegionOfInterest2D} if hri else {}) if tag else {}
            self._tag = tag
            self._own = {n: self._node.create_publisher(k, f"/humans/faces/{tag}/{n}", 1) for n, k in kinds.items()}
        if self._tracked:
            self._tracked.publish(build(hri.IdsList, {"header": header, "ids": [tag] if tag else []}))

    def publish_none(self, header: Fields) -> None:
        """Say that an image has no face."""
        self._present(header, "")

    def publish(self, header: Fields, head: Head, pose: Fields, image: Array) -> None:
        """Publish a head, whose `pose` is a Pose in the header's frame."""
        tag, placed = f"f{head.id}", {"translation": pose["position"], "rotation": pose["orientation"]}
        frame = {"header": header, "child_frame_id": f"face_{tag}", "transform": placed}
        self._tf.publish(build(TFMessage, {"transforms": [frame]}))
        self._present(header, tag)
        pixels = np.nan_to_num(head.camera.project(_FACE))
        box = np.array([pixels.min(0), pixels.max(0)])
        if "roi" in self._own:
            shares = np.clip(box / head.camera.size, 0, 1).ravel().tolist()
            corners = dict(zip(("xmin", "ymin", "xmax", "ymax"), shares, strict=True))
            sure = 1.0 if len(head.features) else 0.5
            self._own["roi"].publish(build(hri.NormalizedRegionOfInterest2D, {"header": header, **corners, "c": sure}))
        if self._own["cropped"].get_subscription_count():
            crop = Crop(box.mean(0), float(np.ptp(box, axis=0).max()), 0.0)
            self._own["cropped"].publish(build(Image, image_fields(header, crop.cut(image, _CROP_CELLS))))
