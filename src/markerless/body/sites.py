"""Sites: the points fixed to the body's links. Named landmarks come first, then surface vertices.

The surface is a set of tapered superquadrics, sampled on rings about each one's long axis. Every
site's position on its link is linear in the shape, so the filter can estimate the shape like the pose.

A part's point at the level t (-1 to 1) along its axis and at the angle a about it is

    axis(t) + r(t) (x(a) u(t) + y(a) v(t)),   r = (1 - |t|^(2/e1))^(e1/2),   |x|^(2/e2) + |y|^(2/e2) = 1,

where the axis and the semi-axes u and v change linearly from one end to the other. The numbers in the
parts' definitions are multiples of the dimensions that they stand beside, chosen by trial to look like a body.
"""

from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions, skeleton
from markerless.body.skeleton import SIDES, Vector
from markerless.runtime import Array

Place = dict[str, Vector]
"""A point or vector on a link: the sum of each dimension times its vector."""


@dataclass(frozen=True)
class Part:
    """A tapered superquadric from `start` to `end` on a link.

    Its cross-section has the semi-axes `across[0]` at the start and `across[1]` at the end.
    `squareness` holds the exponents e1 along and e2 around the axis: one is round, and zero is square.
    """

    name: str
    link: str
    start: Place
    end: Place
    across: tuple[tuple[Place, Place], tuple[Place, Place]]
    squareness: tuple[float, float]


def _oval(depth: str, width: str, scale: float = 1.0) -> tuple[Place, Place]:
    return {depth: (scale, 0, 0)}, {width: (0, scale, 0)}


def _trunk(name: str, link: str, span: tuple[float, float], taper: tuple[float, float], top: Place) -> Part:
    """A section of the trunk. `span` is in trunk lengths, `taper` scales its two ends, and `top` moves the upper."""
    forward: Place = {f"{name}_forward": (1, 0, 0)}
    low, high = (_oval(f"{name}_half_depth", f"{name}_half_width", scale) for scale in taper)
    start = forward | {"trunk": (0, 0, span[0])}
    end = forward | {"trunk": (0, 0, span[1])} | top
    return Part(name, link, start, end, (low, high), (0.5, 0.8))


# The elbow's axis lies behind the middle of the arm's outline: the biceps and the forearm's muscles cross the joint in
# front, and behind it the ulna is just under the skin. A keypoint network marks that middle too. Taking it for the
# joint makes an elbow too straight, by about 4 degrees for these 9 mm.
_BEFORE_ELBOW: Place = {"trunk": (0.019, 0, 0)}  # it grows with the person, and not with a sleeve


def _limb(
    name: str, link: str, length: str, span: tuple[float, float], radii: tuple[str, str], shifts: tuple[Place, Place]
) -> Part:
    """A round part that hangs from its link. `span`, `radii` and the `shifts` of its ends give the upper end first."""
    start = {length: (0, 0, -span[1])} | shifts[1]
    end = {length: (0, 0, -span[0])} | shifts[0]
    return Part(name, link, start, end, (_oval(radii[1], radii[1]), _oval(radii[0], radii[0])), (0.3, 1.0))


def _side_parts(side: str) -> list[Part]:
    arm = "upper_arm_radius", "above_elbow_radius"
    forearm = "forearm_radius", "wrist_radius"
    thigh = "thigh_radius", "knee_radius"
    shank = "calf_radius", "ankle_radius"
    hand = _oval("hand_radius", "hand_radius")
    width: Place = {"foot_half_width": (0, 1, 0)}
    return [
        _limb(
            f"{side}_upper_arm",
            f"{side}_shoulder_internal_rotation",
            "upper_arm",
            (-0.15, 1.1),
            arm,
            ({}, _BEFORE_ELBOW),
        ),
        _limb(f"{side}_forearm", f"{side}_forearm_pronation", "forearm", (-0.1, 1.08), forearm, (_BEFORE_ELBOW, {})),
        Part(
            f"{side}_hand",
            f"{side}_wrist_deviation",
            {"hand": (0, 0, -0.95)},
            {"hand": (0, 0, 0.05)},
            (hand, hand),
            (0.8, 1),
        ),
        _limb(
            f"{side}_thigh",
            f"{side}_hip_internal_rotation",
            "thigh",
            (-0.12, 1.1),
            thigh,
            ({"thigh_forward": (1, 0, 0)}, {}),
        ),
        _limb(
            f"{side}_shank", f"{side}_knee_flexion", "shank", (-0.08, 1.06), shank, ({"calf_forward": (1, 0, 0)}, {})
        ),
        Part(
            f"{side}_foot",
            f"{side}_ankle_adduction",
            {"heel": (-1, 0, 0), "ankle_height": (0, 0, -0.3)},
            {"forefoot": (1, 0, 0), "ankle_height": (0, 0, -0.72)},
            ((width, {"ankle_height": (0, 0, 0.7)}), (width, {"ankle_height": (0, 0, 0.28)})),
            (0.5, 0.8),
        ),
    ]


_HEAD_LINK = "neck_turn_left"
HEAD_CENTER: Place = {"head_forward": (1, 0, 0), "head_rise": (0, 0, 1)}
_NECK = _oval("neck_radius", "neck_radius")
PARTS = (
    _trunk("pelvis", skeleton.ROOT, (-0.22, 0.3), (1.05, 0.92), {}),
    _trunk("abdomen", "waist_turn_left", (-0.15, 0.5), (1.0, 1.0), {}),
    _trunk("chest", "chest_turn_left", (-0.15, 0.45), (1.0, 1.0), {"chest_top": (0, 0, 1)}),
    Part(
        "neck",
        _HEAD_LINK,
        {"head_rise": (0, 0, -0.3)},
        {"head_rise": (0, 0, 0.8), "head_forward": (0.5, 0, 0)},
        (_NECK, _NECK),
        (0.3, 1.0),
    ),
    Part(
        "head",
        _HEAD_LINK,
        HEAD_CENTER | {"head_half_height": (0.2, 0, -1)},
        HEAD_CENTER | {"head_half_height": (-0.1, 0, 1)},
        (_oval("head_half_depth", "head_half_width", 0.88), _oval("head_half_depth", "head_half_width", 1.1)),
        (0.85, 1.0),
    ),
    *(part for side, _ in SIDES for part in _side_parts(side)),
)
PART = {part.name: index for index, part in enumerate(PARTS)}


def _joints(side: str) -> dict[str, tuple[str, Place]]:
    foot = f"{side}_ankle_adduction"
    return {
        f"{side}_shoulder": (f"{side}_clavicle_protraction", {"shoulder_width": (0, dict(SIDES)[side] / 2, 0)}),
        f"{side}_elbow": (f"{side}_shoulder_internal_rotation", {"upper_arm": (0, 0, -1)}),
        f"{side}_wrist": (f"{side}_elbow_flexion", {"forearm": (0, 0, -1)}),
        f"{side}_hip": (skeleton.ROOT, {"hip_width": (0, dict(SIDES)[side] / 2, 0)}),
        f"{side}_knee": (f"{side}_hip_internal_rotation", {"thigh": (0, 0, -1)}),
        f"{side}_ankle": (f"{side}_knee_flexion", {"shank": (0, 0, -1)}),
        f"{side}_heel": (foot, {"heel": (-1, 0, 0), "ankle_height": (0, 0, -0.7)}),
        f"{side}_toe": (foot, {"forefoot": (0.95, 0, 0), "ankle_height": (0, 0, -0.75)}),
    }


JOINT_PLACES: dict[str, tuple[str, Place]] = {
    **_joints("left"),
    **_joints("right"),
    "nose": (_HEAD_LINK, HEAD_CENTER | {"nose_forward": (1, 0, 0), "nose_up": (0, 0, 1)}),
}


def _keypoint_places() -> dict[str, tuple[str, Place]]:
    """The links and positions of a keypoint network's landmarks: offset from the joints, and on the ears and hands."""
    places = dict(JOINT_PLACES)
    for side, s in SIDES:
        directions: Place = {"forward": (1, 0, 0), "out": (0, s, 0), "up": (0, 0, 1)}
        places[f"{side}_ear"] = (_HEAD_LINK, HEAD_CENTER | {"head_half_width": (0, s, 0)})
        places[f"{side}_hand"] = (f"{side}_wrist_deviation", {"hand": (0, 0, -0.45)})
        places[f"{side}_elbow"] = (places[f"{side}_elbow"][0], places[f"{side}_elbow"][1] | _BEFORE_ELBOW)
        for offset in dimensions.LANDMARK_OFFSETS:
            joint, _, direction = offset.split("_")
            link, place = places[f"{side}_{joint}"]
            places[f"{side}_{joint}"] = (link, place | {offset: directions[direction]})
    return places


_KEYPOINTS = _keypoint_places()
JOINTS = tuple(JOINT_PLACES)
MARK = {name: len(JOINTS) + index for index, name in enumerate(_KEYPOINTS)}
FIRST_VERTEX = len(JOINTS) + len(_KEYPOINTS)

# The levels t of the rings, closer toward the ends, where the surface curves most.
_LEVELS = np.array([-1, -0.94, -0.78, -0.53, -0.27, 0, 0.27, 0.53, 0.78, 0.94, 1])
_END_RADIUS = 0.02  # r of the end rings, which would have no normals if they were points
RINGS = len(_LEVELS)
SPOKES = 10  # vertices on a ring
PART_VERTICES = RINGS * SPOKES


def _matrix(place: Place) -> Array:
    """(dimensions, 3): the matrix M for which the point is shape @ M."""
    matrix = np.zeros((dimensions.COUNT, 3))
    for name, vector in place.items():
        matrix[dimensions.INDEX[name]] = vector
    return matrix


def _vertices(part: Part) -> Array:
    """(rings * spokes, dimensions, 3): the matrix of each vertex."""
    along, around = part.squareness
    angles = 2 * np.pi * np.arange(SPOKES) / SPOKES
    ring = np.stack([np.cos(angles), np.sin(angles)])
    ring /= (np.abs(ring) ** (2 / around)).sum(0) ** (around / 2)
    radii = np.maximum((1 - np.abs(_LEVELS) ** (2 / along)) ** (along / 2), _END_RADIUS)
    ends = np.stack([1 - _LEVELS, 1 + _LEVELS]) / 2
    axis = np.einsum("er,edx->rdx", ends, [_matrix(part.start), _matrix(part.end)])
    semi_axes = [[_matrix(half) for half in end] for end in part.across]
    across = np.einsum("r,er,hs,ehdx->rsdx", radii, ends, ring, semi_axes, optimize=True)
    return (axis[:, None] + across).reshape(-1, dimensions.COUNT, 3)


def _grid() -> tuple[Array, Array]:
    """One part's triangles, and the edges along its rings and between them."""
    here = np.arange(PART_VERTICES).reshape(RINGS, SPOKES)
    beside = np.roll(here, -1, axis=1)
    triangles = [(here[:-1], beside[:-1], beside[1:]), (here[:-1], beside[1:], here[1:])]
    edges = [(here[1:-1], beside[1:-1]), (here[:-1], here[1:])]
    faces, lines = (np.concatenate([np.stack(c, -1).reshape(-1, len(c)) for c in kind]) for kind in (triangles, edges))
    return faces, lines


_LANDMARKS = [*JOINT_PLACES.values(), *_KEYPOINTS.values()]
_MATRICES = np.concatenate([[_matrix(place) for _, place in _LANDMARKS], *map(_vertices, PARTS)])
_USED = np.abs(_MATRICES).sum(2) > 0

LINKS = np.array(
    [skeleton.LINK[link] for link, _ in _LANDMARKS]
    + [skeleton.LINK[p.link] for p in PARTS for _ in range(PART_VERTICES)]
)
# A site lies at the sum over k of shape[TERMS[site, k]] * VECTORS[site, k].
TERMS = np.ascontiguousarray(np.argsort(~_USED, axis=1, kind="stable")[:, : _USED.sum(1).max()])
VECTORS = np.take_along_axis(_MATRICES, TERMS[..., None], axis=1)

# Vertices count from zero here, part after part. Vertex v is site FIRST_VERTEX + v.
_PART_TRIANGLES, PART_EDGES = _grid()
TRIANGLES = np.concatenate([_PART_TRIANGLES + index * PART_VERTICES for index in range(len(PARTS))]).astype(np.uint32)
TRIANGLE_PARTS = np.repeat(np.arange(len(PARTS), dtype=np.int32), len(_PART_TRIANGLES))
