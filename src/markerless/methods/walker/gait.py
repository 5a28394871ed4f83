"""How people usually walk: each angle of an arm and a leg over the gait cycle, as a Fourier series.

The coefficients are fitted by bench/fit_gait.py to walks of the CMU Graphics Lab Motion Capture Database.
A *phase* counts cycles from when the left ankle is furthest ahead, about a twentieth of a cycle before that heel
bears weight. The right side is the left one, half a cycle later.

    angle(phase) = mean + sum over k of a_k cos(2 pi k phase) + b_k sin(2 pi k phase)

This takes the place of the curves in section III-C of Cheng and Moura.
"""

import numpy as np

from markerless.body import skeleton
from markerless.body.kinematics import PosedBody
from markerless.geometry.rotations import vector_from_matrix
from markerless.runtime import Array

# name: (standard deviation among walkers, (mean, the cosines' coefficients, the sines')), in radians
CURVES = {
    "shoulder_elevation": (0.08, (-0.035, -0.149, 0.008, -0.005, 0.001, -0.019, -0.013, -0.001, 0.002)),
    "shoulder_forward": (0.08, (-0.135, -0.049, -0.004, -0.003, -0.001, -0.006, 0.0, 0.001, 0.0)),
    "shoulder_internal_rotation": (0.19, (-0.042, -0.045, 0.028, -0.014, 0.005, 0.009, 0.018, 0.003, 0.002)),
    "elbow_flexion": (0.14, (0.536, -0.139, 0.044, 0.002, 0.003, -0.052, -0.014, -0.009, 0.0)),
    "hip_flexion": (0.06, (0.209, 0.394, -0.044, -0.01, -0.008, 0.058, -0.094, 0.037, -0.0)),
    "hip_abduction": (0.03, (-0.06, 0.029, -0.014, -0.004, 0.003, -0.056, -0.003, 0.006, 0.001)),
    "knee_flexion": (0.09, (0.585, 0.119, -0.273, -0.041, -0.026, -0.246, -0.087, 0.094, 0.006)),
    "ankle_dorsiflexion": (0.10, (0.141, -0.011, 0.096, -0.03, 0.003, 0.116, -0.112, -0.038, 0.039)),
}
_COEFFICIENTS = np.array([coefficients for _, coefficients in CURVES.values()])
_SIDES = np.array([[skeleton.COORDINATE[f"{side}_{name}"] for name in CURVES] for side, _ in skeleton.SIDES])
SPREAD = np.full(skeleton.POSE_SIZE, 0.08)
"""For each coordinate of the pose, how far a walker strays from `walking_pose`; by trial where there is no curve."""
SPREAD[_SIDES] = [spread for spread, _ in CURVES.values()]


def waves(phases: Array, harmonics: int) -> Array:
    """(phases, 1 + 2 * harmonics): the series' terms."""
    turns = 2 * np.pi * np.outer(phases, np.arange(1, harmonics + 1))
    return np.column_stack([np.ones(len(turns)), np.cos(turns), np.sin(turns)])


def walking_pose(phase: float, shape: Array, ground: Array, heading: Array, up: Array) -> Array:
    """The pose of somebody over the point `ground` of the floor, who walks along the unit vector `heading`."""
    pose = np.zeros(skeleton.POSE_SIZE)
    pose[_SIDES] = waves(np.array([phase, phase + 0.5]), _COEFFICIENTS.shape[1] // 2) @ _COEFFICIENTS.T
    pose[6:] = np.clip(pose[6:], skeleton.LOWER, skeleton.UPPER)
    pose[:3] = ground - up * PosedBody(pose, shape).vertices[:, 2].min()
    pose[3:6] = vector_from_matrix(np.column_stack([heading, np.cross(up, heading), up]))
    return pose
