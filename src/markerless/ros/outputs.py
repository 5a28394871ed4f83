"""The tracker's outputs for the rest of a robot. Each is made only while somebody listens."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped
from markerless_mocap.msg import OccupancyArray
from sensor_msgs.msg import PointCloud2

from markerless.analysis.following import PersonFollower
from markerless.analysis.occupancy import capsules_of, occupancy_of
from markerless.body import urdf
from markerless.estimation.estimate import Body
from markerless.geometry.rotations import vector_from_matrix
from markerless.io.messages import robot
from markerless.io.messages.basics import Fields
from markerless.ros.forecast import declare_forecast
from markerless.ros.ids import id_prefix
from markerless.ros.nodes import OVERRIDABLE, BaseNode, is_heard, optional_messages, send
from markerless.runtime import Array

_NEAREST = -1


class Sensor(NamedTuple):
    """A camera: its position among the bodies, and its own frame if TF has one, or else the bodies' frame."""

    position: Array
    header: Fields
    frame_from_world: Array


class Scene(NamedTuple):
    """The result of one frame set. `time` is that of the bodies, and `up` a unit vector in their frame."""

    header: Fields
    time: float
    bodies: Sequence[Body]
    up: Array
    sensor: Sensor


class RobotOutputs:
    """Declares their parameters and publishers.

    Attributes:
        horizon: Seconds ahead that the occupancy covers.
        probability: With which it holds a joint.
    """

    horizon: float
    probability: float

    def __init__(self, node: BaseNode) -> None:
        declare_forecast(node, self)
        self._prefix = id_prefix(node)
        self._follow(
            node.parameter(
                "follow_id",
                _NEAREST,
                "The body on followed_pose; -1 for whoever is nearest when a listener comes, or when this is set.",
                (_NEAREST, 2**31 - 1),
                on_change=self._follow,
            )
        )
        self._follow_timeout = node.parameter(
            "follow_timeout",
            3.0,
            "Seconds for which followed_pose goes on after the person is lost from view.",
            (0, 60),
            on_change=partial(setattr, self, "_follow_timeout"),
        )
        self._points = node.create_publisher(PointCloud2, "body_points", 5, qos_overriding_options=OVERRIDABLE)
        self._followed = node.create_publisher(PoseStamped, "followed_pose", 5, qos_overriding_options=OVERRIDABLE)
        self._occupancy = node.create_publisher(OccupancyArray, "occupancy", 5, qos_overriding_options=OVERRIDABLE)
        self._detections = None
        self._objects = None
        self._in_planning_scene: dict[str, Fields] = {}  # the header that each object was last sent with
        if vision := optional_messages("vision_msgs"):
            self._detections = node.create_publisher(
                vision.Detection3DArray, "body_detections", 5, qos_overriding_options=OVERRIDABLE
            )
        else:
            node.get_logger().info("vision_msgs is not installed, so body_detections is not published")
        if moveit := optional_messages("moveit_msgs"):
            self._objects = node.create_publisher(
                moveit.CollisionObject, "body_collision_objects", 100, qos_overriding_options=OVERRIDABLE
            )
        else:
            node.get_logger().info("moveit_msgs is not installed, so body_collision_objects is not published")

    def _follow(self, person: int) -> None:
        self._follow_id = person
        self._follower = PersonFollower(None if person == _NEAREST else person)

    def _tag(self, body: Body) -> str:
        return self._prefix + urdf.tag(body.id)

    def publish(self, scene: Scene) -> None:
        """Publish whatever is listened to."""
        if is_heard(self._points):
            # Nav2 measures an obstacle's range from the origin of the cloud's frame.
            points = np.concatenate([np.zeros((0, 3)), *(capsules_of(body).surface() for body in scene.bodies)])
            points = points @ scene.sensor.frame_from_world[:3, :3].T + scene.sensor.frame_from_world[:3, 3]
            send(self._points, robot.cloud_fields(scene.sensor.header, points))
        if is_heard(self._detections):
            found = [robot.detection_fields(scene.header, self._tag(body), body, scene.up) for body in scene.bodies]
            send(self._detections, {"header": scene.header, "detections": found})
        if is_heard(self._occupancy):
            forecast: Fields = {"horizon": self.horizon, "probability": self.probability}
            spaces = [robot.occupancy_fields(occupancy_of(body, **forecast)) for body in scene.bodies]
            send(self._occupancy, {"header": scene.header, "occupancies": spaces, **forecast})
        self._publish_followed(scene)
        self._publish_objects(scene.header, scene.bodies if is_heard(self._objects) else ())

    def _publish_followed(self, scene: Scene) -> None:
        if not is_heard(self._followed):
            if self._follow_id == _NEAREST:
                self._follower = PersonFollower()
        elif target := self._follower.update(
            scene.bodies, scene.time, scene.sensor.position, scene.up, self._follow_timeout
        ):
            pose = robot.pose_fields(target.position, vector_from_matrix(target.rotation))
            send(self._followed, {"header": scene.header, "pose": pose})

    def _publish_objects(self, header: Fields, bodies: Sequence[Body]) -> None:
        present = {self._tag(body): body for body in bodies}
        for tag, body in present.items():
            send(self._objects, robot.collision_object_fields(header, tag, capsules_of(body)))
            self._in_planning_scene[tag] = header
        for tag in self._in_planning_scene.keys() - present.keys():
            send(self._objects, robot.collision_object_fields(self._in_planning_scene.pop(tag), tag, None))

    def forget_ids(self) -> None:
        """Tracking starts afresh, so the followed person's id will not come back."""
        self._follow(self._follow_id)

    def withdraw(self) -> None:
        """Take everybody out of the planning scene, since nothing will move them any more."""
        self._publish_objects({}, ())
