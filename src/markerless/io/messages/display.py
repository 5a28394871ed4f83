"""A body as TF frames and as RViz markers."""

from collections.abc import Sequence

import numpy as np

from markerless.body import sites, urdf
from markerless.estimation.estimate import Body
from markerless.geometry.rotations import vector_from_matrix
from markerless.io.messages.basics import Fields, header, quaternion, transform, xyz
from markerless.rendering.overlay import PALETTE
from markerless.runtime import Array

# visualization_msgs/Marker's types, and its action
_SPHERE = 2
_TEXT = 9
_TRIANGLE_LIST = 11
_DELETE = 2

_SIGMAS_SHOWN = 2
_LEAST_VARIANCE_M2 = 1e-8  # RViz refuses a scale of zero
_TEXT_HEIGHT_M = 0.12
_PART_TRIANGLES = sites.TRIANGLES[sites.TRIANGLE_PARTS == 0].ravel().tolist()
_ORIGIN = {"position": xyz((0, 0, 0)), "orientation": quaternion((0, 0, 0))}


def frame_fields(nanoseconds: int, world: str, body: Body, joints: Sequence[urdf.Joint]) -> list[Fields]:
    """The TransformStamped of each link: the forward kinematics of these joints of its URDF."""
    frames = [transform(nanoseconds, world, joints[0].parent, body.position, body.rotation)]
    for joint in joints:
        turn = [body.angles[joint.hinge.name] * value for value in joint.hinge.axis] if joint.hinge else (0, 0, 0)
        frames.append(transform(nanoseconds, joint.parent, joint.child, joint.origin, turn))
    return frames


def _color(person: int, opacity: float) -> Fields:
    return dict(zip("rgba", (*(PALETTE[person % len(PALETTE)] / 255).tolist(), opacity), strict=True))


def surface_markers(person: int, shape: Array, tag: str = "") -> list[Fields]:
    """A Marker for each part. It is locked to its link's frame, so it moves without being sent again.

    `tag` is the id in the links' names, if that is not the usual one.
    """
    markers = []
    for index, (part, vertices) in enumerate(zip(sites.PARTS, urdf.part_vertices(shape), strict=True)):
        points = [xyz(vertex) for vertex in vertices.tolist()]
        markers.append(
            {
                "header": header(0, urdf.link_name(part.link, tag or person)),
                "ns": f"shape_{urdf.tag(person)}",
                "id": index,
                "type": _TRIANGLE_LIST,
                "pose": _ORIGIN,
                "scale": xyz((1, 1, 1)),
                "color": _color(person, 0.6),
                "frame_locked": True,
                "points": [points[vertex] for vertex in _PART_TRIANGLES],
            }
        )
    return markers


def uncertainty_markers(nanoseconds: int, world: str, body: Body) -> list[Fields]:
    """For each joint, the ellipsoid at two standard deviations."""
    variances, axes = np.linalg.eigh([body.covariance(name) for name in body.joints])
    axes *= np.linalg.det(axes)[:, None, None]
    return [
        {
            "header": header(nanoseconds, world),
            "ns": f"uncertainty_{urdf.tag(body.id)}",
            "id": index,
            "type": _SPHERE,
            "pose": {"position": xyz(position), "orientation": quaternion(vector_from_matrix(axes[index]))},
            "scale": xyz(2 * _SIGMAS_SHOWN * np.sqrt(np.maximum(variances[index], _LEAST_VARIANCE_M2))),
            "color": {"r": 1.0, "g": 1.0 if body.seen else 0.2, "b": 0.2, "a": 0.5},
        }
        for index, position in enumerate(body.joints.values())
    ]


def label_marker(stamped: Fields, person: int, position: Array, lines: Sequence[str]) -> Fields:
    """A person's text, which faces the viewer. With no lines it is deleted."""
    marker = {"header": stamped, "ns": f"label_{urdf.tag(person)}", "pose": _ORIGIN | {"position": xyz(position)}}
    if not lines:
        return marker | {"action": _DELETE}
    return marker | {
        "type": _TEXT,
        "text": "\n".join(lines),
        "scale": xyz((0, 0, _TEXT_HEIGHT_M)),
        "color": _color(person, 1.0),
    }


def removal_markers(world: str, person: int) -> list[Fields]:
    """The markers that delete a person's."""
    return [
        {
            "header": header(0, world),
            "ns": f"{kind}_{urdf.tag(person)}",
            "id": index,
            "action": _DELETE,
            "pose": _ORIGIN,
        }
        for kind, count in (("shape", len(sites.PARTS)), ("uncertainty", len(sites.JOINTS)))
        for index in range(count)
    ]
