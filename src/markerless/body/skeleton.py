"""The skeleton: a free pelvis and a tree of hinges, with anatomical limits.

A *pose* is the pelvis's position (3), its rotation vector (3), and then an angle for each hinge.
At zero the body stands with hanging arms, x forward, y left and z up, and all links are parallel.
Link 0 is the pelvis, midway between the hips; link i + 1 is the one that hinge i turns.

A ball joint is three hinges (Euler angles), with gimbal lock where the middle one reaches a right
angle. No middle hinge's limits allow that. To achieve it at the shoulder, the first axis lies at 45 degrees,
normal to the plane of the shoulder blade: the two singular directions are then across the chest and behind the back.

The limits are rounded anatomical ranges of motion. The priors and the process noises were chosen by trial.
"""

import math
from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions

Vector = tuple[float, float, float]
SIDES = (("left", 1.0), ("right", -1.0))
ROOT = "pelvis"
ROOT_SIZE = 6
"""The count of the pelvis's coordinates, with which a pose begins."""
CHEST_LENGTH = 0.45
"""From the chest's joint to the line of the shoulders, as a fraction of the trunk's length."""
_DIAGONAL = math.sqrt(0.5)


@dataclass(frozen=True)
class Hinge:
    """One degree of freedom. The link that it turns has the same name.

    Attributes:
        name: As in results and in the URDF. A positive angle does what the name says.
        parent: The link that carries it.
        axis: Unit vector, in the parent's frame.
        limits: Lowest and highest angle, in radians.
        spread: The standard deviation of the angle's prior, in radians.
        agility: The process noise: the deviation that a random walk of the speed reaches in one second, in rad/s.
        length: The dimension that scales `along`.
        along: The hinge's origin in the parent's frame, in units of `length`.
        rest: The mean of the angle's prior, in radians.
    """

    name: str
    parent: str
    axis: Vector
    limits: tuple[float, float]
    spread: float
    agility: float
    length: str = "trunk"
    along: Vector = (0, 0, 0)
    rest: float = 0.0


def _spine(
    name: str, parent: str, rise: float, limits: tuple[float, ...], spread: float, agility: float
) -> list[Hinge]:
    """A ball joint of the spine, `rise` trunk lengths above its parent's. It bends less sideways and twists less."""
    back, forward, sideways, twist = limits
    return [
        Hinge(f"{name}_flexion", parent, (0, 1, 0), (-back, forward), spread, agility, along=(0, 0, rise)),
        Hinge(f"{name}_lean_left", f"{name}_flexion", (-1, 0, 0), (-sideways, sideways), 0.7 * spread, agility),
        Hinge(f"{name}_turn_left", f"{name}_lean_left", (0, 0, 1), (-twist, twist), 0.8 * spread, agility),
    ]


def _chain(side: str, parent: str, hinges: list[tuple]) -> list[Hinge]:
    """Hinges of which each carries the next. A row holds the fields of `Hinge`, without `parent`."""
    names = [f"{side}_{name}" for name, *_ in hinges]
    return [Hinge(name, above, *row[1:]) for name, above, row in zip(names, [parent, *names], hinges, strict=False)]


def _arm(side: str, s: float) -> list[Hinge]:
    """`s` is 1 on the left and -1 on the right."""
    d = _DIAGONAL
    rows = [
        ("clavicle_elevation", (s, 0, 0), (-0.25, 0.7), 0.15, 2.0, "trunk", (0, 0, CHEST_LENGTH)),
        ("clavicle_protraction", (0, 0, -s), (-0.45, 0.55), 0.15, 2.0),
        ("shoulder_elevation", (s * d, -d, 0), (-1.3, 3.5), 1.5, 8.0, "shoulder_width", (0, s / 2, 0), 0.4),
        ("shoulder_forward", (-s * d, -d, 0), (-1.4, 1.4), 1.0, 8.0),
        ("shoulder_internal_rotation", (0, 0, -s), (-2.4, 2.2), 0.8, 8.0),
        ("elbow_flexion", (0, -1, 0), (0.0, 2.7), 1.5, 12.0, "upper_arm", (0, 0, -1), 0.6),
        ("forearm_pronation", (0, 0, -s), (-1.6, 1.6), 0.4, 5.0),
        ("wrist_flexion", (-s, 0, 0), (-1.2, 1.2), 0.3, 5.0, "forearm", (0, 0, -1)),
        ("wrist_deviation", (0, -1, 0), (-0.9, 0.9), 0.25, 5.0),
    ]
    return _chain(side, "chest_turn_left", rows)


def _leg(side: str, s: float) -> list[Hinge]:
    rows = [
        ("hip_flexion", (0, -1, 0), (-0.8, 2.5), 1.0, 6.0, "hip_width", (0, s / 2, 0), 0.1),
        ("hip_abduction", (s, 0, 0), (-0.6, 1.4), 0.5, 4.0),
        ("hip_internal_rotation", (0, 0, -s), (-1.2, 0.9), 0.4, 4.0),
        ("knee_flexion", (0, 1, 0), (-0.05, 2.75), 1.5, 9.0, "thigh", (0, 0, -1), 0.2),
        ("ankle_dorsiflexion", (0, -1, 0), (-1.1, 0.7), 0.4, 7.0, "shank", (0, 0, -1)),
        ("ankle_adduction", (0, 0, -s), (-0.7, 0.7), 0.2, 3.0),
    ]
    return _chain(side, ROOT, rows)


HINGES = (
    *_spine("waist", ROOT, 0.2, (0.45, 1.0, 0.5, 0.5), 0.25, 2.0),
    *_spine("chest", "waist_turn_left", 0.35, (0.4, 0.7, 0.45, 0.6), 0.25, 2.0),
    *_spine("neck", "chest_turn_left", CHEST_LENGTH + dimensions.NECK_BASE, (0.9, 1.0, 0.7, 1.4), 0.5, 4.0),
    *(hinge for side in SIDES for hinge in _arm(*side)),
    *(hinge for side in SIDES for hinge in _leg(*side)),
)
ANGLES = tuple(hinge.name for hinge in HINGES)
LINK = {name: index for index, name in enumerate((ROOT, *ANGLES))}
COORDINATE = {name: ROOT_SIZE + index for index, name in enumerate(ANGLES)}
POSE_SIZE = ROOT_SIZE + len(HINGES)

# The hinges' fields as arrays, for kernels.
PARENTS = np.array([LINK[hinge.parent] for hinge in HINGES])
AXES = np.array([hinge.axis for hinge in HINGES], float)
ORIGIN_LENGTHS = np.array([dimensions.INDEX[hinge.length] for hinge in HINGES])
ORIGIN_DIRECTIONS = np.array([hinge.along for hinge in HINGES], float)
LOWER, UPPER = np.array([hinge.limits for hinge in HINGES]).T
REST = np.array([hinge.rest for hinge in HINGES])
