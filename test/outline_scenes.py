"""Noisy pictures of shapes with corners and gaps, whose true outlines are known."""

import cv2
import numpy as np
from scipy.spatial import cKDTree

SIZE = 240


def _path(*pieces):
    """A dense loop through runs of points."""
    corners = np.concatenate(pieces)
    lengths = np.concatenate([[0], np.cumsum(np.abs(np.diff(np.append(corners, corners[0]))))])
    at = np.arange(0, lengths[-1], 0.1)
    loop = np.append(corners, corners[0])
    return np.interp(at, lengths, loop.real) + 1j * np.interp(at, lengths, loop.imag)


def _arc(center, radius, start, end, count=200):
    return center + radius * np.exp(1j * np.radians(np.linspace(start, end, count)))


def shapes():
    """By name: the dense outline about the origin, and the places on it that a user would click."""
    square = 65 * np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
    star = np.where(np.arange(10) % 2, 45, 95) * np.exp(2j * np.pi * np.arange(10) / 10)
    ell = np.array([-70 - 70j, -5 - 70j, -5 + 5j, 70 + 5j, 70 + 70j, -70 + 70j])
    foot = np.array([60 + 70j, -60 + 70j])
    angles = np.linspace(0, 2 * np.pi, 600, endpoint=False)
    blob = (72 + 12 * np.cos(3 * angles)) * np.exp(1j * angles)
    return {
        "square": (_path(square), square),
        "star": (_path(star), star),
        "ell": (_path(ell), ell),
        "arch": (_path(_arc(-15j, 60, 180, 360), foot), np.append(_arc(-15j, 60, 180, 360, 3), foot)),
        "pie": (_path(_arc(0, 80, 40, 320), [0]), np.append(_arc(0, 80, 40, 320, 5), 0)),
        "blob": (_path(blob), blob[::67]),
    }


def picture(outline, rng, noise=20.0, gaps=3):
    """The shape at a contrast of 60 gray levels. At each gap, about 20 px of its edge is wiped out."""
    fine = np.zeros((8 * SIZE, 8 * SIZE), np.uint8)
    corners = np.column_stack([outline.real, outline.imag])[::5]
    cv2.fillPoly(fine, [np.rint(8 * corners + 3.5).astype(np.int32)], 255)
    gray = 100 + 60 / 255 * cv2.resize(fine, (SIZE, SIZE), interpolation=cv2.INTER_AREA)
    grid = np.add.outer(1j * np.arange(SIZE), np.arange(SIZE))
    for share in (rng.random() + np.arange(gaps)) / max(gaps, 1):
        wiped = np.clip((16 - np.abs(grid - outline[int(share * len(outline))])) / 6, 0, 1)
        gray += wiped * (cv2.GaussianBlur(gray, (0, 0), 12) - gray)
    gray = np.clip(gray + rng.normal(0, noise, gray.shape), 0, 255).astype(np.uint8)
    return cv2.cvtColor(gray, cv2.COLOR_GRAY2RGB)


def case(name, seed, noise=20.0):
    """A picture, its true outline, and clicks that are up to 4 px off in x and in y."""
    rng = np.random.default_rng(seed)
    turn = np.exp(2j * np.pi * rng.random())
    center = SIZE / 2 * (1 + 1j)
    outline, clicks = (turn * points + center for points in shapes()[name])
    rough = np.column_stack([clicks.real, clicks.imag]) + rng.uniform(-4, 4, (len(clicks), 2))
    return picture(outline, rng, noise), outline, rough


def distance(points, outline):
    """The mean distance between a loop of (n, 2) points and a dense outline, taken both ways."""
    ours, true = (np.column_stack([z.real, z.imag]) for z in (_path(points @ [1, 1j]), outline))
    return (cKDTree(true).query(ours[::5])[0].mean() + cKDTree(ours).query(true[::5])[0].mean()) / 2
