"""BodyArray messages, to and from bodies."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from markerless.body import dimensions, sites, skeleton
from markerless.body.subject import Subject
from markerless.errors import ResultError
from markerless.estimation.estimate import Body, Uncertainty
from markerless.io.messages.basics import Fields, quaternion, read_quaternion, read_xyz, xyz

BODY_ARRAY = "markerless_mocap/msg/BodyArray"
_SEEN = 0  # the states of msg/Body.msg
_PREDICTED = 1


def body_array_fields(header: Fields, bodies: Sequence[Body]) -> Fields:
    """A BodyArray."""
    return {"header": header, "bodies": [_body_fields(body) for body in bodies]}


def _body_fields(body: Body) -> Fields:
    pose = {"position": xyz(body.position), "orientation": quaternion(body.rotation)}
    twist = {"linear": xyz(body.twist[:3]), "angular": xyz(body.twist[3:])}
    joints = [
        {
            "name": name,
            "position": xyz(at),
            "velocity": xyz(body.velocities[name]),
            "covariance": body.covariance(name).ravel(),
        }
        for name, at in body.joints.items()
    ]
    sizes = body.subject.dimensions
    return {
        "id": body.id,
        "state": _SEEN if body.seen else _PREDICTED,
        "pose": {"pose": pose, "covariance": body.pose_covariance.ravel()},
        "twist": {"twist": twist, "covariance": body.twist_covariance.ravel()},
        "joints": joints,
        "angle_names": list(body.angles),
        "angles": np.array([*body.angles.values()]),
        "angle_velocities": np.array([*body.angle_velocities.values()]),
        "shape": {"height": body.subject.height, "names": list(sizes), "values": np.array([*sizes.values()])},
    }


def read_bodies(message: Any, time: float) -> list[Body]:
    """The bodies of a BodyArray, with this time. Hinges and dimensions are matched by name."""
    return [_read_body(body, time) for body in message.bodies]


def _read_body(body: Any, time: float) -> Body:
    angles = dict(zip(body.angle_names, body.angles, strict=False))
    speeds = dict(zip(body.angle_names, body.angle_velocities, strict=False))
    covariances = {joint.name: joint.covariance for joint in body.joints}
    if not (angles and covariances.keys() >= set(sites.JOINTS)):
        raise ResultError(f"body {body.id} lacks angles or joints, so the tracker did not publish it")
    pose = body.pose.pose
    twist = body.twist.twist
    sizes = {
        name: float(value)
        for name, value in zip(body.shape.names, body.shape.values, strict=False)
        if name in dimensions.INDEX
    }
    mean = np.concatenate(
        [
            read_xyz(pose.position),
            read_quaternion(pose.orientation),
            [angles.get(name, 0.0) for name in skeleton.ANGLES],
            Subject(sizes).shape,
            read_xyz(twist.linear),
            read_xyz(twist.angular),
            [speeds.get(name, 0.0) for name in skeleton.ANGLES],
        ]
    )
    joints = np.reshape([covariances[name] for name in sites.JOINTS], (-1, 3, 3))
    if not (np.isfinite(mean).all() and np.isfinite(joints).all()):
        raise ResultError(f"body {body.id} holds a value that is not a number")
    uncertainty = Uncertainty(
        joints, np.reshape(body.pose.covariance, (6, 6)), np.reshape(body.twist.covariance, (6, 6))
    )
    return Body(int(body.id), time, body.state == _SEEN, mean, uncertainty)
