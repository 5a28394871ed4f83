"""One body's topics under /humans/bodies, as REP-155 and hri_body_detect have them."""

from collections.abc import Mapping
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
from markerless.ros.nodes import LATCHED, BaseNode, is_heard, optional_messages, send
from markerless.runtime import Array

hri = optional_messages("hri_msgs")

_ARM = ("shoulder", "elbow", "wrist")
_LEG = ("hip", "knee", "ankle")
_LIMB_JOINTS = [f"{side}_{joint}" for limb in (_ARM, _LEG) for side in ("right", "left") for joint in limb]
_EARS = [sites.MARK["left_ear"], sites.MARK["right_ear"]]
_EYE_TOWARD_EAR = 0.35  # anatomy: the share of the way from the nose's tip to the ear
_EYE_RISE_M = 0.025  # and the height above that line
_URDF_TOLERANCE_M = 0.0005  # so that TF stays within a millimeter of the body's joints
_CONSTANTS = {None: "OTHER", "lying": "LAYING"}  # other labels are their constants' names
PREDICTED_CONFIDENCE = 0.5
"""REP-155's c for what no image has just confirmed; otherwise it is 1."""


def region_fields(header: Fields, box: Array, size: tuple[int, int], confidence: float) -> Fields:
    """A NormalizedRegionOfInterest2D, from a box's (2, 2) corners in pixels and the image's size."""
    corners = np.clip(box / size, 0, 1).ravel().tolist()
    return {"header": header, **dict(zip(("xmin", "ymin", "xmax", "ymax"), corners, strict=True)), "c": confidence}


def _skeleton_points(body: Body) -> Array:
    """The eighteen points of Skeleton2D. The model has no eyes, so they are placed between nose and ears."""
    posed_body = posed_body_of(body)
    nose = body.joints["nose"]
    ears = posed_body.landmarks[_EARS]
    up = posed_body.links[skeleton.LINK["neck_turn_left"], :, 2]
    eyes = nose + _EYE_TOWARD_EAR * (ears - nose) + _EYE_RISE_M * up
    neck = (body.joints["left_shoulder"] + body.joints["right_shoulder"]) / 2
    return np.array([nose, neck, *(body.joints[name] for name in _LIMB_JOINTS), *eyes, *ears])


class Topics:
    """Publishers in one namespace that live as long as a person is tracked, from their types by name."""

    def __init__(self, node: BaseNode, namespace: str, kinds: Mapping[str, type]) -> None:
        self._node = node
        self._publishers = {
            name: node.create_publisher(kind, f"{namespace}/{name}", LATCHED if name == "urdf" else 1)
            for name, kind in kinds.items()
        }

    def wanted(self, name: str) -> bool:
        """Whether a topic exists and somebody listens to it."""
        return is_heard(self._publishers.get(name))

    def send(self, name: str, fields: Fields) -> None:
        """Publish on a topic, if it is wanted."""
        if self.wanted(name):
            send(self._publishers[name], fields)

    def close(self) -> None:
        """Destroy the publishers."""
        for publisher in self._publishers.values():
            self._node.destroy_publisher(publisher)


class BodyTopics(Topics):
    """A body's state, URDF and views.

    Attributes:
        joints: Those of the URDF that was last published.
        shape: The shape in it.
    """

    def __init__(self, node: BaseNode, tag: str, body: Body, *, with_camera: bool) -> None:
        kinds = {"joint_states": JointState, "urdf": String, "position": PointStamped, "velocity": TwistStamped}
        if with_camera:
            kinds["cropped"] = Image
        if with_camera and hri:
            kinds |= {"roi": hri.NormalizedRegionOfInterest2D, "skeleton2d": hri.Skeleton2D}
        super().__init__(node, f"/humans/bodies/{tag}", kinds)
        self._tag = tag
        self._describe(body)

    def _describe(self, body: Body) -> None:
        self.shape = posed_body_of(body).shape
        self.joints = urdf.joints(self._tag, self.shape)
        self._publishers["urdf"].publish(String(data=urdf.describe(self._tag, self.shape)))

    def publish(self, stamp: int, world: str, body: Body) -> None:
        """Publish what needs no camera. The URDF is sent again when a change of shape has moved a joint."""
        posed_body = posed_body_of(body)
        drift = posed_body.joint_jacobians[:, :, skeleton.POSE_SIZE :] @ (posed_body.shape - self.shape)
        if np.linalg.norm(drift, axis=1).max() > _URDF_TOLERANCE_M:
            self._describe(body)
        in_pelvis = header(stamp, urdf.link_name(skeleton.ROOT, self._tag))
        states = {
            "header": in_pelvis,
            "name": [joint.name for joint in self.joints if joint.hinge],
            "position": np.array([*body.angles.values()]),
            "velocity": np.array([*body.angle_velocities.values()]),
        }
        self.send("joint_states", states)
        self.send("position", {"header": header(stamp, world), "point": xyz(body.position)})
        linear, angular = body.twist.reshape(2, 3) @ matrix_from_vector(body.rotation)
        self.send("velocity", {"header": in_pelvis, "twist": {"linear": xyz(linear), "angular": xyz(angular)}})

    def publish_view(self, view: Fields, body: Body, camera: Camera, pixels: Any) -> None:
        """Publish how a camera sees the body; `view` is the header, and `pixels` the image or None."""
        surface = camera.project(posed_body_of(body).vertices)
        surface = surface[camera.contains(surface)]
        if not len(surface):
            return
        confidence = 1.0 if body.seen else PREDICTED_CONFIDENCE
        box = np.array([surface.min(axis=0), surface.max(axis=0)])
        self.send("roi", region_fields(view, box, camera.size, confidence))
        points = camera.project(_skeleton_points(body))
        normalized = np.clip(np.nan_to_num(points) / camera.size, 0, 1)
        rows = np.column_stack([normalized, confidence * camera.contains(points)]).tolist()
        self.send("skeleton2d", {"header": view, "skeleton": [dict(zip("xyc", row, strict=True)) for row in rows]})
        if pixels is not None:
            (left, top), (right, bottom) = box.astype(int)
            self.send("cropped", image_fields(view, pixels[top : bottom + 1, left : right + 1]))


class ActionTopics(Topics):
    """A body's `posture` and `gesture`, if hri_msgs is installed."""

    def __init__(self, node: BaseNode, tag: str) -> None:
        kinds = {"posture": hri.BodyPosture, "gesture": hri.Gesture} if hri else {}
        super().__init__(node, f"/humans/bodies/{tag}", kinds)

    def publish(self, stamped: Fields, posture: str | None, gesture: str | None) -> None:
        """Publish the built-in labels that hold."""
        for name, label in (("posture", posture), ("gesture", gesture)):
            if self.wanted(name):
                constant = getattr(self._publishers[name].msg_type, _CONSTANTS.get(label) or str(label).upper())
                self.send(name, {"header": stamped, name: constant})
