"""Attachment points: where the rays through the head's outline pass closest to the model's occluding contour."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import cKDTree

from markerless.head import generic
from markerless.head.gallery import View
from markerless.head.surface import Surface
from markerless.outlines.evidence import ImageTerms, supports
from markerless.outlines.hermite import Hermite, to_complex, to_pairs
from markerless.outlines.search import Prior, Region, deform, steps
from markerless.outlines.sides import count_colors, likeness
from markerless.runtime import Array

_CELLS, _KNOTS, _SAMPLES = 256, 20, 5
_SIGMA_M, _TURN_DOUBT = 0.004, 0.1
_LEAST_SUPPORT = 0.3


@dataclass(frozen=True, eq=False)
class Pulls:
    """Planes that vertices should lie in: a point and a normal each, and a standard deviation."""

    vertices: Array
    points: Array
    normals: Array
    sigmas: Array


def attachments(vertices: Array, views: Sequence[View], reach: float) -> list[Pulls]:
    """For each view, from the outline that is found within about `reach` cells of the model's."""
    seen = []
    for view in views:
        surface = Surface(vertices, view.frame.camera.resized((_CELLS, _CELLS)))
        if len(rim := surface.silhouette()) > 4 * _KNOTS:
            image = cv2.resize(view.frame.image, (_CELLS, _CELLS), interpolation=cv2.INTER_AREA)
            curve = _curve(surface, rim)
            colors = count_colors(image, curve, reach / 3 + np.arange(14.0), reach + np.arange(10.0))
            seen.append((view, surface, rim, image, curve, colors))
    shared = np.mean([colors for *_, colors in seen], axis=0) if seen else 0
    prior = Prior(position=reach / 2, strain=0.1, tangent=0.2, kink=0.15, corner=4.0)
    found = []
    for view, surface, rim, image, expected, colors in seen:
        known, curve = likeness(image, expected, (colors + shared) / 2), expected
        for step, each_way, blur in ((reach / 4, 4, max(reach / 6, 1.2)), (reach / 12, 2, 1.2)):
            evidence = ImageTerms.of(image, "gradients", blur, known)
            curve = deform(curve, expected, evidence, Region(steps(step, each_way), turns=steps(step / 16)), prior)[0]
        found.append(_attach(view, surface, rim, curve, evidence))
    return found


def _curve(surface: Surface, rim: Array) -> Hermite:
    """The model's contour, from above the crown, so that a stretch of it is the same part in every view."""
    rim = np.roll(rim, -np.linalg.norm(rim - np.nan_to_num(surface.pixels[0]), axis=1).argmin(), 0)
    smooth = gaussian_filter1d(rim, 2, axis=0, mode="wrap")
    return Hermite.through(to_complex(smooth[np.arange(_KNOTS) * len(rim) // _KNOTS]), closed=True)


def _attach(view: View, surface: Surface, rim: Array, curve: Hermite, evidence: ImageTerms) -> Pulls:
    points, normals = curve.samples(_SAMPLES)
    pixels, camera, support = to_pairs(points), surface.camera, np.repeat(supports(curve, evidence), _SAMPLES)
    near = np.flatnonzero(np.abs(surface.facing) < 0.5)
    near = near[cKDTree(rim).query(np.nan_to_num(surface.pixels[near]))[0] < 1.5]
    if not len(near):
        return Pulls(near, np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0))
    nearest = near[cKDTree(surface.pixels[near]).query(pixels)[1]]
    rays = camera.rays(pixels)
    on_ray = camera.position + rays * ((surface.vertices[nearest] - camera.position) * rays).sum(1, keepdims=True)
    outward = np.cross(camera.rays(to_pairs(points - 1j * normals)) - rays, rays)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    kept = (support > _LEAST_SUPPORT) & ~generic.UNDERSIDE[nearest]
    kept &= view.shows(pixels * view.frame.camera.size[0] / _CELLS)
    # The pose is fitted on the face, so an error of its turn tells most at the back of the head.
    lever = np.linalg.norm(np.cross(on_ray, outward), axis=1) * np.arccos(view.direction[0]) * _TURN_DOUBT
    sigmas = np.hypot(_SIGMA_M / np.clip(support, _LEAST_SUPPORT, 1), lever)
    return Pulls(nearest[kept], on_ray[kept], outward[kept], sigmas[kept])
