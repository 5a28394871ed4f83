"""A generic adult head, built from horizontal sections of ordinary proportions.

The origin is the sellion, the deepest point between the eyes; x is forward, y left and z up. The mesh is a grid of
rings from the crown to under the chin, cut open along the back, and the grid is also its texture's layout.
"""

import numpy as np
from scipy.interpolate import LinearNDInterpolator, PchipInterpolator

from markerless.runtime import Array

RINGS = 61
SPOKES = 73
# The tables and numbers of this file are a drawing of a head, made by trial: they come from no survey.
# Millimeters: height, front, back, half width; and the front's exponent, which is 2 for an ellipse.
_SECTIONS = np.array(
    [
        (108, -88, -88, 0, 2.0),
        (107, -72, -104, 13, 2.0),
        (103, -53, -123, 29, 2.0),
        (94, -34, -144, 46, 2.0),
        (78, -17, -165, 62, 2.1),
        (58, -7, -180, 72, 2.2),
        (36, -1, -189, 77, 2.3),
        (15, 2, -192, 77, 2.4),
        (-5, -3, -189, 75, 2.4),
        (-25, -3, -181, 73, 2.4),
        (-45, 0, -170, 70, 2.2),
        (-62, 3, -157, 66, 1.9),
        (-78, 3, -137, 61, 1.8),
        (-94, 0, -112, 53, 1.8),
        (-108, 0, -87, 42, 1.8),
        (-118, -4, -66, 30, 1.9),
        (-124, -13, -48, 16, 2.0),
        (-126, -30, -30, 0, 2.0),
    ]
)
_WIDEST = 0.53  # of the way from a section's front to its back
_BACK_EXPONENT = 2.1
# The relative number of rings between each section and the next.
_RING_DENSITY = (1, 1.3, 1.5, 2, 2.5, 2.5, 3, 4, 5, 6, 7, 6, 5, 4, 3, 2, 1.3)
_NOSE_EXPONENT = 2.2  # of its cross-section, which is 2 for a Gaussian
# Millimeters: height, how far the nose stands out there, and its half width.
_NOSE = np.array(
    [(8, 0, 8), (0, 2, 8), (-15, 12, 9), (-30, 22, 11), (-39, 26, 14), (-46, 21, 16), (-53, 6, 14), (-60, 0, 12)]
)
# The eye sockets and lips as Gaussian bumps, in millimeters: y, z, their radii in y and z, and how far forward.
_RELIEF = ((24, -6, 17, 12, -8), (0, -71, 20, 5, 5), (0, -78, 24, 2.5, -2), (0, -85, 18, 5, 4), (0, -97, 20, 6, -3))
_EAR_OUT = 14  # millimeters
_EAR_CENTER_M = (-0.1, -0.022)  # x and z
_EAR_RADII_M = (0.016, 0.029)
# Landmarks in millimeters: y and z of those on the left, and z of those on the midline.
_LEFT = {"eye": (31, -7), "eye_outer": (45, -7), "eye_inner": (17, -7), "nose_wing": (21, -45)}
_LEFT |= {"mouth": (25, -78), "cheek": (47, -40)}
_MIDDLE = {"forehead": 33, "glabella": 16, "sellion": 0, "nose_bridge": -15, "nose": -39, "subnasale": -53}
_MIDDLE |= {"upper_lip": -70, "lower_lip": -87, "chin": -116}


def ears(x: Array, z: Array) -> Array:
    """One on the ears and zero elsewhere, for points in meters as seen from the side."""
    along = (x - _EAR_CENTER_M[0]) / _EAR_RADII_M[0]
    up = (z - _EAR_CENTER_M[1]) / _EAR_RADII_M[1]
    return np.exp(-((along**2 + up**2) ** 2))


def _vertices() -> Array:
    """Superelliptic rings through the sections, with the nose, the face's relief and the ears added."""
    rings = np.concatenate([[0], np.cumsum(_RING_DENSITY)])
    sections = PchipInterpolator(rings / rings[-1], _SECTIONS)(np.linspace(0, 1, RINGS))
    z, front, back, width, exponent = sections.T[..., None]
    around_head = np.linspace(-1, 1, SPOKES)
    angle = np.pi * (0.45 * around_head + 0.55 * around_head**3)  # closer together on the face
    cos = np.cos(angle)
    sin = np.sin(angle)
    exponent = np.where(cos > 0, exponent, _BACK_EXPONENT)
    radius = (np.abs(cos) ** exponent + np.abs(sin) ** exponent) ** (-1 / exponent)
    middle = front + _WIDEST * (back - front)
    x, y = middle + radius * cos * np.where(cos > 0, front - middle, middle - back), radius * sin * width
    height, breadth = PchipInterpolator(-_NOSE[:, 0], _NOSE[:, 1:])(np.clip(-z[:, 0], -8, 60)).T[..., None]
    relief = height * np.exp(-(np.abs(y / breadth) ** _NOSE_EXPONENT))
    for y0, z0, wide, tall, forward in _RELIEF:
        relief += forward * np.exp(-(((np.abs(y) - y0) / wide) ** 2) - ((z - z0) / tall) ** 2)
    y += np.sign(y) * _EAR_OUT * ears(x / 1000, z / 1000)
    return np.stack(np.broadcast_arrays(x + relief * (cos > 0), y, z), -1).reshape(-1, 3) / 1000


def _triangles() -> Array:
    grid = np.arange(RINGS * SPOKES).reshape(RINGS, SPOKES)
    here = grid[:-1, :-1]
    below = grid[1:, :-1]
    across = grid[1:, 1:]
    beside = grid[:-1, 1:]
    # Those that the poles leave without an area are dropped.
    halves = np.stack([here, below, across], -1)[:-1], np.stack([here, across, beside], -1)[1:]
    return np.concatenate([half.reshape(-1, 3) for half in halves]).astype(np.uint32)


def _landmarks() -> dict[str, Array]:
    face = VERTICES.reshape(RINGS, SPOKES, 3)[1:-1, SPOKES // 4 : -SPOKES // 4].reshape(-1, 3)
    coordinates = {name: (0, z) for name, z in _MIDDLE.items()}
    for side, sign in (("left", 1), ("right", -1)):
        coordinates |= {f"{side}_{name}": (sign * y, z) for name, (y, z) in _LEFT.items()}
    frontal = np.array([*coordinates.values()]) / 1000
    return dict(
        zip(
            coordinates, np.column_stack([LinearNDInterpolator(face[:, 1:], face[:, 0])(frontal), frontal]), strict=True
        )
    )


def normals_of(vertices: Array) -> Array:
    """The outward unit normals of a head with this grid."""
    grid = vertices.reshape(RINGS, SPOKES, 3)
    around = np.concatenate([grid[:, -2:-1], grid, grid[:, 1:2]], 1)
    normals = np.cross(np.gradient(grid, axis=0), around[:, 2:] - around[:, :-2])
    normals[0] = normals[1].mean(0)  # the poles
    normals[-1] = normals[-2].mean(0)
    return (normals / np.maximum(np.linalg.norm(normals, axis=2, keepdims=True), 1e-15)).reshape(-1, 3)


VERTICES = _vertices()
TRIANGLES = _triangles()
UV = np.stack(np.meshgrid(np.linspace(0, 1, SPOKES), np.linspace(0, 1, RINGS)), -1).reshape(-1, 2)
LANDMARKS = _landmarks()
CENTER = np.array([-0.08, 0.0, -0.01])
_X, _Y, _Z = VERTICES.T
FACE = (_X > -0.07) & (_Z < 0.055)
"""The vertices before the ears and below the hairline."""
UNDERSIDE = (_Z < -0.055) & (_Z < -0.125 - 0.75 * (_X + 0.02))
"""The vertices where a real head goes on into its neck."""
MOBILE = (_X > -0.06) & ((_Z < -0.058) | (np.hypot((np.abs(_Y) - 0.031) / 0.014, (_Z + 0.005) / 0.009) < 1))
"""Those of the mouth, the jaw and the eyes, which do not keep still on the skull."""
