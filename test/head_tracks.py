"""The experiment of section 5.4 of Gavrila's thesis, simulated: a few features of a face that turns."""

from dataclasses import dataclass

import numpy as np

from markerless.geometry.rotations import matrix_from_vector, vector_from_matrix
from markerless.head import generic
from markerless.head.filter import HeadFilter, HeadPose
from markerless.head.sighting import FACING

IMAGE = 760, 484
_NAMES = [
    f"{side}_{name}" for side in ("left", "right") for name in ("eye_outer", "eye_inner", "mouth", "nose_wing", "cheek")
]
_POINTS = np.array(
    [*map(generic.LANDMARKS.get, (*_NAMES, "nose", "forehead")), (-0.085, 0.07, -0.02), (-0.085, -0.07, -0.02)]
)
_POINTS = _POINTS - generic.CENTER
_PIXELS_A_METER = 1500  # the head fills three quarters of the image's height


@dataclass
class Result:
    """By frame: the depths' root mean square error, the residuals' in pixels, and the rotation's error in degrees."""

    depth_errors: np.ndarray
    residuals: np.ndarray
    turn_errors: np.ndarray
    focal_ratio: float


def run(noise, seed=0, distance=1.3, focal_guess=None, frames=90):
    """The face turns 60 degrees to either side. `noise` is the bound of uniform noise, in pixels.

    As in the thesis, the depth of one eye's corner is fixed, the two features by the ears start at the depth of
    the head's center, and all others 5 cm before it.
    """
    rng = np.random.default_rng(seed)
    beta = 1 / distance
    first = beta / (focal_guess or 1)
    head_filter = HeadFilter(HeadPose(FACING, np.zeros(3)), first, 0.35 * first if focal_guess else 0.0)
    depths = _POINTS @ FACING[2]
    guesses = np.r_[depths[0], np.full(len(depths) - 3, -0.05), 0, 0]
    sigmas = np.full(len(depths), max(noise / np.sqrt(3), 0.5) / _PIXELS_A_METER)
    rows = []
    for frame in range(frames):
        phase = 2 * np.pi * frame / frames
        rotation = FACING @ matrix_from_vector(np.radians([0, 6 * np.sin(2 * phase), 60 * np.sin(phase)]))
        seen = _POINTS @ rotation.T + np.sin(phase) * np.array([0.02, 0.005, 0.02]) + (0, 0, distance)
        coordinates = (
            distance * seen[:, :2] / seen[:, 2:] + rng.uniform(-noise, noise, (len(seen), 2)) / _PIXELS_A_METER
        )
        # The far side of the face is hidden.
        visible = np.flatnonzero(_POINTS @ rotation[2] < 0.01)
        if frame:
            head_filter.pose = head_filter.pose.fitted(
                head_filter.points()[visible], coordinates[visible], sigmas[visible], head_filter.beta
            )
            head_filter.predict(np.array([0.01, 0.01, 0.01, 0.07, 0.07, 0.07]))
            head_filter.update(visible, coordinates[visible], sigmas[visible])
        else:
            head_filter.add(coordinates, guesses, np.diag(np.r_[0, np.full(len(depths) - 1, 0.03**2)]))
        residuals = np.linalg.norm(head_filter.measure(visible)[0] - coordinates[visible], axis=1) * _PIXELS_A_METER
        turn = np.degrees(np.linalg.norm(vector_from_matrix(head_filter.pose.rotation @ rotation.T)))
        rows.append((np.sqrt(np.mean((head_filter.depths - depths) ** 2)), np.sqrt(np.mean(residuals**2)), turn))
    return Result(*np.array(rows).T, beta / head_filter.beta)
