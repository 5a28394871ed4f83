#!/usr/bin/env python3
"""A robot's node that turns and drives toward a person's hand, and slows where the hand's place is unsure.

python3 follow_hand.py --ros-args -p base_frame:=base_link -r cmd_vel:=/my_robot/cmd_vel
"""

import contextlib
import math

import numpy as np
import rclpy
from geometry_msgs.msg import Twist
from markerless_mocap.msg import Body, BodyArray
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.time import Time
from tf2_ros import Buffer, TransformException, TransformListener
from tf_transformations import quaternion_matrix

KEEP_AWAY_M = 0.8
TOP_SPEED_M_S = 0.3
SURE_M = 0.03  # the wrist's sigma up to which it drives at full speed
UNSURE_M = 0.12  # and from which it stands still
STALE_S = 0.3
PALM_M = 0.08  # along the wrist frame's -z


class FollowHand(Node):
    """Follows the right hand of the person who has been there longest. It is no safety device."""

    def __init__(self) -> None:
        super().__init__("follow_hand")
        self.base = self.declare_parameter("base_frame", "base_link").value
        self.prefix = self.declare_parameter("id_prefix", "").value
        self.buffer = Buffer()
        self.listener = TransformListener(self.buffer, self)
        self.commands = self.create_publisher(Twist, "cmd_vel", 1)
        self.latest = BodyArray()
        self.create_subscription(BodyArray, "bodies", lambda message: setattr(self, "latest", message), 1)
        self.create_timer(0.05, lambda: self.commands.publish(self.command()))

    def command(self) -> Twist:
        """Stand still, unless a camera has just seen the person."""
        age = (self.get_clock().now() - Time.from_msg(self.latest.header.stamp)).nanoseconds / 1e9
        body = min((body for body in self.latest.bodies if body.state == Body.SEEN), key=lambda b: b.id, default=None)
        if body is None or age > STALE_S:
            return Twist()
        try:
            wrist = self.buffer.lookup_transform(self.base, f"r_wrist_{self.prefix}b{body.id}", Time()).transform
        except TransformException:
            return Twist()
        turn = quaternion_matrix([wrist.rotation.x, wrist.rotation.y, wrist.rotation.z, wrist.rotation.w])
        x, y = np.array([wrist.translation.x, wrist.translation.y]) - PALM_M * turn[:2, 2]
        covariance = next(joint.covariance for joint in body.joints if joint.name == "right_wrist")
        sigma = math.sqrt(np.trace(np.reshape(covariance, (3, 3))))
        trust = float(np.interp(sigma, [SURE_M, UNSURE_M], [1, 0]))
        bearing = math.atan2(y, x)
        speed = min(max(math.hypot(x, y) - KEEP_AWAY_M, 0.0), TOP_SPEED_M_S)
        command = Twist()
        command.linear.x = trust * speed * max(math.cos(bearing), 0.0)
        command.angular.z = trust * bearing
        return command


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(FollowHand())
