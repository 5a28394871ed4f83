"""One body's topics under /humans/bodies, as REP-155 and hri_body_detect have them."""

from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped, TwistStamped
from sensor_msgs.msg import Image, JointState
from std_msgs.msg import String

from markerless.body import sites, skeleton, urdf
from markerless.estimation.estimate import Body, posed_body_of
from markerless.geometry.camera import Camera
from markerless.geometry.rotations import matrix_from_vector
from markerless.io.messages.basics import Fields, header, xyz
from markerless.io.messages.images import image_fields
from markerless.ros.nodes import LATCHED, BaseNode, build
from markerless.runtime import Array

try:
    from hri_msgs import msg as hri
except ImportError:
    hri = None

_ARM, _LEG = ("shoulder", "elbow", "wrist"), ("hip", "knee", "ankle")
_LIMBS = [f"{side}_{joint}" for limb in (_ARM, _LEG) for side in ("right", "left") for joint in limb]
_EARS = [sites.MARK["left_ear"], sites.MARK["right_ear"]]
_URDF_TOLERANCE_M = 0.0005
_CONSTANTS = {None: "OTHER", "lying": "LAYING"}  # other labels are their constants' names


def _skeleton_points(body: Body) -> Array:
    """The eighteen points of Skeleton2D. The model has no eyes, so they are placed between nose and ears."""
    posed_body, nose = posed_body_of(body), body.joints["nose"]
    ears, up = posed_body.landmarks[_EARS], posed_body.links[skeleton.LINK["neck_turn_left"], :, 2]
    neck = (body.joints["left_shoulder"] + body.joints["right_shoulder"]) / 2
    return np.array(
        [nose, neck, *(body.joints[name] for name in _LIMBS), *(0.65 * nose + 0.35 * ears + 0.025 * up), *ears]
    )


class BodyTopics:
    """Publishers that live as long as a person is tracked.

    Attributes:
        joints: Those of the URDF that was last published.
        shape: The build in it.
    """

    def __init__(self, node: BaseNode, body: Body, *, with_camera: bool) -> None:
        kinds = {"joint_states": JointState, "urdf": String, "position": PointStamped, "velocity": TwistStamped}
        if with_camera:
            kinds |= {"cropped": Image} | (
                {"roi": hri.NormalizedRegionOfInterest2D, "skeleton2d": hri.Skeleton2D} if hri else {}
            )
        self._node, prefix = node, f"/humans/bodies/{urdf.tag(body.id)}"
        self._publishers = {
            name: node.create_publisher(kind, f"{prefix}/{name}", LATCHED if name == "urdf" else 1)
            for name, kind in kinds.items()
        }
        self._describe(body)

    def _describe(self, body: Body) -> None:
        self.shape = posed_body_of(body).shape
        self.joints = urdf.joints(body.id, self.shape)
        self._publishers["urdf"].publish(String(data=urdf.describe(body.id, self.shape)))

    def wanted(self, name: str) -> bool:
        """Whether a topic exists and somebody listens to it."""
        return name in self._publishers and self._publishers[name].get_subscription_count() > 0

    def _send(self, name: str, fields: Fields) -> None:
        if self.wanted(name):
            self._publishers[name].publish(build(self._publishers[name].msg_type, fields))

    def publish(self, stamp: int, world: str, body: Body) -> None:
        """Publish what needs no camera. The URDF is sent again when the build moves a joint by 0.5 mm."""
        posed_body = posed_body_of(body)
        drift = posed_body.joint_jacobians[:, :, skeleton.POSE_SIZE :] @ (posed_body.shape - self.shape)
        if np.linalg.norm(drift, axis=1).max() > _URDF_TOLERANCE_M:
            self._describe(body)
        root, names = urdf.link_name(skeleton.ROOT, body.id), [joint.name for joint in self.joints if joint.hinge]
        angles = {
            "position": np.array([*body.angles.values()]),
            "velocity": np.array([*body.angle_velocities.values()]),
        }
        self._send("joint_states", {"header": header(stamp, root), "name": names, **angles})
        self._send("position", {"header": header(stamp, world), "point": xyz(body.position)})
        linear, angular = body.twist.reshape(2, 3) @ matrix_from_vector(body.rotation)
        self._send(
            "velocity", {"header": header(stamp, root), "twist": {"linear": xyz(linear), "angular": xyz(angular)}}
        )

    def publish_view(self, view: Fields, body: Body, camera: Camera, pixels: Any) -> None:
        """Publish how a camera sees the body; `view` is the header, and `pixels` the image or None."""
        outline = camera.project(posed_body_of(body).vertices)
        outline, sure = outline[camera.contains(outline)], 1.0 if body.seen else 0.5
        if not len(outline):
            return
        (left, top), (right, bottom) = outline.min(0), outline.max(0)
        corners = (np.array([[left, top], [right, bottom]]) / camera.size).ravel().tolist()
        self._send(
            "roi", {"header": view, **dict(zip(("xmin", "ymin", "xmax", "ymax"), corners, strict=True)), "c": sure}
        )
        points = camera.project(_skeleton_points(body))
        shares = np.column_stack([np.clip(np.nan_to_num(points) / camera.size, 0, 1), sure * camera.contains(points)])
        self._send(
            "skeleton2d", {"header": view, "skeleton": [dict(zip("xyc", row, strict=True)) for row in shares.tolist()]}
        )
        if pixels is not None:
            self._send("cropped", image_fields(view, pixels[int(top) : int(bottom) + 1, int(left) : int(right) + 1]))

    def close(self) -> None:
        """Destroy the publishers."""
        for publisher in self._publishers.values():
            self._node.destroy_publisher(publisher)


class ActionTopics:
    """A body's `posture` and `gesture`, if hri_msgs is installed."""

    def __init__(self, node: BaseNode, person: int) -> None:
        kinds = {"posture": hri.BodyPosture, "gesture": hri.Gesture} if hri else {}
        self._node, prefix = node, f"/humans/bodies/{urdf.tag(person)}"
        self._publishers = {name: node.create_publisher(kind, f"{prefix}/{name}", 1) for name, kind in kinds.items()}

    def publish(self, head: Fields, posture: str | None, gesture: str | None) -> None:
        """Publish the built-in labels that hold."""
        for (name, publisher), label in zip(self._publishers.items(), (posture, gesture), strict=False):
            if publisher.get_subscription_count():
                constant = getattr(publisher.msg_type, _CONSTANTS.get(label) or str(label).upper())
                publisher.publish(build(publisher.msg_type, {"header": head, name: constant}))

    def close(self) -> None:
        """Destroy the publishers."""
        for publisher in self._publishers.values():
            self._node.destroy_publisher(publisher)
