"""Projection kernels, with OpenCV's lens models. They take a camera as the flat array that `pack` makes.

OpenCV's own functions cannot be called from other kernels, and do not tell where a model folds back.
"""

import math

import numpy as np

from markerless.runtime import Array, inlined, kernel

NEAR_M = 0.05  # nearer points are not projected
_WIDEST_RAD = math.radians(88)  # from the axis; the pinhole's coordinates end at 90 degrees
_REACH_STEPS = 176  # half a degree each
_INSIDE = 0.98  # of the reach: where Newton's method is kept, since the Jacobian vanishes at the fold
_NEWTON_STEPS = 20


def pack(camera_from_world: Array, matrix: Array, distortion: Array, fisheye: bool) -> Array:
    """Rows of [R|t] (0-11), fx fy cx cy (12-15), distortion (16-23), fisheye (24), reach (25).

    Then whether there is more (26): the thin prism's s1 to s4 (27-30), and the homography of a tilted sensor (31-39).

    A distortion polynomial folds back beyond the field it was fitted on, and would draw points
    from outside the view into it. `reach` is the squared radius, at depth one, where that begins.
    """
    lens = np.zeros(40)
    lens[:12] = camera_from_world[:3].ravel()
    lens[12:16] = matrix[0, 0], matrix[1, 1], matrix[0, 2], matrix[1, 2]
    coefficients = np.zeros(14)
    coefficients[: len(distortion)] = distortion
    lens[16:24] = coefficients[:8]
    lens[24] = fisheye
    lens[25] = _reach(lens)
    if coefficients[8:].any():
        lens[26] = True
        lens[27:31] = coefficients[8:12]
        lens[31:] = _tilt(*coefficients[12:]).ravel()
    return lens


def _tilt(about_x: float, about_y: float) -> Array:
    """The homography from the ideal image plane to a sensor that is tilted by two angles (Scheimpflug)."""
    turn_x = np.array(
        [[1, 0, 0], [0, math.cos(about_x), math.sin(about_x)], [0, -math.sin(about_x), math.cos(about_x)]]
    )
    turn_y = np.array(
        [[math.cos(about_y), 0, -math.sin(about_y)], [0, 1, 0], [math.sin(about_y), 0, math.cos(about_y)]]
    )
    turn = turn_y @ turn_x
    return np.array([[turn[2, 2], 0, -turn[0, 2]], [0, turn[2, 2], -turn[1, 2]], [0, 0, 1]]) @ turn


@inlined
def _radial(lens: Array, r2: float) -> tuple[float, float]:
    """The factor on the radius, and its derivative by the squared radius."""
    if lens[24]:
        if r2 < 1e-12:
            return 1.0, lens[16] - 1 / 3
        r = math.sqrt(r2)
        angle = math.atan(r)
        a2 = angle * angle
        bent = angle * (1 + a2 * (lens[16] + a2 * (lens[17] + a2 * (lens[18] + a2 * lens[19]))))
        slope = 1 + a2 * (3 * lens[16] + a2 * (5 * lens[17] + a2 * (7 * lens[18] + a2 * 9 * lens[19])))
        return bent / r, (slope / (1 + r2) - bent / r) / (2 * r2)
    above = 1 + r2 * (lens[16] + r2 * (lens[17] + r2 * lens[20]))
    below = 1 + r2 * (lens[21] + r2 * (lens[22] + r2 * lens[23]))
    d_above = lens[16] + r2 * (2 * lens[17] + 3 * r2 * lens[20])
    d_below = lens[21] + r2 * (2 * lens[22] + 3 * r2 * lens[23])
    return above / below, (d_above * below - above * d_below) / (below * below)


@kernel
def _reach(lens: Array) -> float:
    last = 0.0
    for step in range(1, _REACH_STEPS + 1):
        r2 = math.tan(_WIDEST_RAD * step / _REACH_STEPS) ** 2
        factor, slope = _radial(lens, r2)
        if factor <= 0 or factor + 2 * r2 * slope <= 0:
            break
        last = r2
    return last


@inlined
def _distort(lens: Array, x: float, y: float) -> tuple[float, float, float, float, float, float]:
    """Distorted coordinates (u, v), then their Jacobian as du/dx, du/dy, dv/dx, dv/dy."""
    r2 = x * x + y * y
    factor, slope = _radial(lens, r2)
    p1, p2 = (0.0, 0.0) if lens[24] else (lens[18], lens[19])
    u = x * factor + 2 * p1 * x * y + p2 * (r2 + 2 * x * x)
    v = y * factor + p1 * (r2 + 2 * y * y) + 2 * p2 * x * y
    ux = factor + 2 * x * x * slope + 2 * p1 * y + 6 * p2 * x
    uy = vx = 2 * x * y * slope + 2 * p1 * x + 2 * p2 * y
    vy = factor + 2 * y * y * slope + 6 * p1 * y + 2 * p2 * x
    if not lens[26]:
        return u, v, ux, uy, vx, vy
    u += r2 * (lens[27] + r2 * lens[28])
    v += r2 * (lens[29] + r2 * lens[30])
    prism_u = 2 * (lens[27] + 2 * r2 * lens[28])
    prism_v = 2 * (lens[29] + 2 * r2 * lens[30])
    return _onto_sensor(lens, u, v, ux + prism_u * x, uy + prism_u * y, vx + prism_v * x, vy + prism_v * y)


@inlined
def _onto_sensor(
    lens: Array, u: float, v: float, ux: float, uy: float, vx: float, vy: float
) -> tuple[float, float, float, float, float, float]:
    """Coordinates and their Jacobian after the tilt's homography."""
    w = lens[37] * u + lens[38] * v + lens[39]
    a = (lens[31] * u + lens[32] * v + lens[33]) / w
    b = (lens[34] * u + lens[35] * v + lens[36]) / w
    au = (lens[31] - a * lens[37]) / w
    av = (lens[32] - a * lens[38]) / w
    bu = (lens[34] - b * lens[37]) / w
    bv = (lens[35] - b * lens[38]) / w
    return a, b, au * ux + av * vx, au * uy + av * vy, bu * ux + bv * vx, bu * uy + bv * vy


@inlined
def _normalized(lens: Array, px: float, py: float, pz: float) -> tuple[float, float, float]:
    """A world point's coordinates at depth one, and its depth."""
    depth = lens[8] * px + lens[9] * py + lens[10] * pz + lens[11]
    x = (lens[0] * px + lens[1] * py + lens[2] * pz + lens[3]) / depth
    y = (lens[4] * px + lens[5] * py + lens[6] * pz + lens[7]) / depth
    if depth < NEAR_M or x * x + y * y > lens[25]:
        return np.nan, np.nan, depth
    return x, y, depth


@inlined
def project_with_jacobian(lens: Array, px: float, py: float, pz: float, jacobian: Array) -> tuple[float, float]:
    """A world point's pixel; fills the 2x3 `jacobian` of the pixel by the point."""
    x, y, depth = _normalized(lens, px, py, pz)
    u, v, ux, uy, vx, vy = _distort(lens, x, y)
    for axis in range(3):
        dx = (lens[axis] - x * lens[8 + axis]) / depth
        dy = (lens[4 + axis] - y * lens[8 + axis]) / depth
        jacobian[0, axis] = lens[12] * (ux * dx + uy * dy)
        jacobian[1, axis] = lens[13] * (vx * dx + vy * dy)
    return lens[12] * u + lens[14], lens[13] * v + lens[15]


@inlined
def pixel_of(lens: Array, px: float, py: float, pz: float) -> tuple[float, float, float]:
    """A world point's pixel and depth. Out of reach, the pixel is NaN."""
    x, y, depth = _normalized(lens, px, py, pz)
    u, v, _, _, _, _ = _distort(lens, x, y)
    return lens[12] * u + lens[14], lens[13] * v + lens[15], depth


@kernel
def project(lens: Array, points: Array) -> Array:
    """(n, 3) world points to (n, 3) pixel x, pixel y and depth. Out of reach, the pixel is NaN."""
    result = np.empty((len(points), 3))
    for i in range(len(points)):
        result[i, 0], result[i, 1], result[i, 2] = pixel_of(lens, points[i, 0], points[i, 1], points[i, 2])
    return result


@kernel
def unproject(lens: Array, pixels: Array) -> Array:
    """(n, 2) pixels to (n, 3) points at depth one in the camera's frame, by Newton's method."""
    result = np.ones((len(pixels), 3))
    for i in range(len(pixels)):
        goal_x, goal_y = (pixels[i, 0] - lens[14]) / lens[12], (pixels[i, 1] - lens[15]) / lens[13]
        x, y = goal_x, goal_y
        for _ in range(_NEWTON_STEPS):
            inside = min(1.0, math.sqrt(_INSIDE * lens[25] / max(x * x + y * y, 1e-12)))
            x, y = x * inside, y * inside
            u, v, ux, uy, vx, vy = _distort(lens, x, y)
            du, dv = goal_x - u, goal_y - v
            determinant = ux * vy - uy * vx
            if abs(du) + abs(dv) < 1e-11:
                break
            x += (vy * du - uy * dv) / determinant
            y += (ux * dv - vx * du) / determinant
        result[i, 0], result[i, 1] = x, y
    return result
