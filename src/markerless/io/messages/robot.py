"""Bodies as the messages that the rest of a robot takes: detections, points, collision objects and occupancy."""

from collections.abc import Sequence

import numpy as np

from markerless.analysis.following import upright_rotation
from markerless.analysis.occupancy import Capsules, Occupancy
from markerless.analysis.separation import Separation
from markerless.estimation.estimate import Body, posed_body_of
from markerless.geometry.rotations import vector_from_matrix
from markerless.io.messages.basics import Fields, quaternion, xyz
from markerless.runtime import Array

_FLOAT32 = 7  # sensor_msgs/PointField
_SPHERE = 2  # shape_msgs/SolidPrimitive
_CYLINDER = 3
_ADD = b"\x00"  # moveit_msgs/CollisionObject
_REMOVE = b"\x01"
_NO_ROTATION = (0.0, 0.0, 0.0)
_SHORTEST_CYLINDER_M = 1e-4


def pose_fields(position: Array, rotation: Array | Sequence[float]) -> Fields:
    """A Pose, from a position and a rotation vector."""
    return {"position": xyz(position), "orientation": quaternion(rotation)}


def detection_fields(header: Fields, tag: str, body: Body, up: Array) -> Fields:
    """A Detection3D: the pelvis with its covariance, in the upright box about the surface that faces as they do."""
    rotation = upright_rotation(body, up)
    local = posed_body_of(body).vertices @ rotation
    low = local.min(axis=0)
    high = local.max(axis=0)
    result = {
        "hypothesis": {"class_id": "person", "score": float(body.confidence)},
        "pose": {"pose": pose_fields(body.position, body.rotation), "covariance": body.pose_covariance.ravel()},
    }
    box = {"center": pose_fields(rotation @ (low + high) / 2, vector_from_matrix(rotation)), "size": xyz(high - low)}
    return {"header": header, "results": [result], "bbox": box, "id": tag}


def cloud_fields(header: Fields, points: Array) -> Fields:
    """A PointCloud2 of (n, 3) points, as x, y and z in float32."""
    return {
        "header": header,
        "height": 1,
        "width": len(points),
        "fields": [{"name": name, "offset": 4 * i, "datatype": _FLOAT32, "count": 1} for i, name in enumerate("xyz")],
        "point_step": 12,
        "row_step": 12 * len(points),
        "data": np.ascontiguousarray(points, "<f4").ravel().view(np.uint8),
        "is_dense": True,
    }


def collision_object_fields(header: Fields, tag: str, capsules: Capsules | None) -> Fields:
    """A CollisionObject that adds or replaces a person, or with None removes them.

    MoveIt has no capsule, so each is a sphere at both ends and a cylinder between.
    """
    fields = {"header": header, "id": f"body_{tag}", "pose": pose_fields(np.zeros(3), _NO_ROTATION)}
    if capsules is None:
        return fields | {"operation": _REMOVE}
    primitives = []
    poses = []
    for (start, end), radius in zip(capsules.ends, capsules.radii.tolist(), strict=True):
        length = float(np.linalg.norm(end - start))
        for center in (start, end) if length > _SHORTEST_CYLINDER_M else (start,):
            primitives.append({"type": _SPHERE, "dimensions": [radius]})
            poses.append(pose_fields(center, _NO_ROTATION))
        if length > _SHORTEST_CYLINDER_M:
            primitives.append({"type": _CYLINDER, "dimensions": [length, radius]})
            poses.append(pose_fields((start + end) / 2, _turn_z_onto(end - start)))
    return fields | {"operation": _ADD, "primitives": primitives, "primitive_poses": poses}


def _turn_z_onto(direction: Array) -> Array:
    """The rotation vector that takes the z axis to a direction by the shortest way."""
    x, y, z = direction
    azimuth = np.arctan2(y, x)
    return np.arctan2(np.hypot(x, y), z) * np.array([-np.sin(azimuth), np.cos(azimuth), 0.0])


def occupancy_fields(occupancy: Occupancy) -> Fields:
    """An Occupancy."""
    capsules = occupancy.capsules
    rows = zip(capsules.parts, capsules.ends.tolist(), capsules.radii.tolist(), occupancy.spans.tolist(), strict=True)
    return {
        "body": occupancy.body,
        "capsules": [
            {"part": part, "start": xyz(start), "end": xyz(end), "radius": radius, "earliest": first, "latest": last}
            for part, (start, end), radius, (first, last) in rows
        ],
    }


def separation_fields(header: Fields, separation: Separation) -> Fields:
    """A Separation."""
    return {
        "header": header,
        "status": int(separation.status),
        "reason": separation.reason,
        "distance": float(separation.distance),
        "closing_speed": float(separation.closing_speed),
        "time_to_contact": float(separation.time_to_contact),
        "link": separation.link,
        "body": separation.body or 0,
        "part": separation.part,
        "link_point": xyz(separation.link_point),
        "body_point": xyz(separation.body_point),
    }
