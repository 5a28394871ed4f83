"""Attachment points: where the rays through the head's outline pass closest to the model's occluding contour.

After Gavrila 1996, section 5.3. Each gives a plane, tangent to the outline's cone of rays, that the surface must touch.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import cKDTree

from markerless.head import generic
from markerless.head.gallery import HeadView
from markerless.head.surface import RenderedHead
from markerless.outlines.evidence import ImageTerms, segment_supports
from markerless.outlines.hermite import Hermite, to_complex, to_pairs
from markerless.outlines.search import OutlinePrior, SearchRegion, deform, steps
from markerless.outlines.sides import inner_probability, side_histograms
from markerless.runtime import Array


@dataclass(frozen=True)
class _AttachmentParameters:
    """All chosen by trial. Lengths are in cells; the *reach* is how far from the model the outline is searched for."""

    cells: int = 256  # on the side of a view
    knots: int = 20
    min_segment: int = 4  # a silhouette with less for each knot is too small
    silhouette_smoothing: float = 2.0
    inner_band: int = 14  # the width over which the head's colors are sampled, from a third of the reach inward
    outer_band: int = 10  # and the background's, from the reach outward
    coarse_steps: int = 4  # each way, which span the reach
    fine_steps: int = 2
    reach_per_fine_step: float = 12.0
    reach_per_coarse_blur: float = 6.0
    fine_blur: float = 1.2
    step_per_radian: float = 16.0  # gives the tangents' step from the knots'
    samples: int = 5  # attachment points to a segment
    max_facing: float = 0.5  # the cosine to the camera, of a vertex on the occluding contour
    max_silhouette_distance: float = 1.5  # of such a vertex
    min_support: float = 0.3
    sigma_m: float = 0.004  # at full support
    rotation_error: float = 0.1  # the pose's, as a fraction of the angle off frontal


_PARAMS = _AttachmentParameters()
_PRIOR = OutlinePrior(position=0.5, strain=0.1, tangent=0.2, kink=0.15, corner=4.0)  # by trial; position in reaches


@dataclass(frozen=True, eq=False)
class PlaneConstraints:
    """Planes that vertices should lie in: the vertex's index, a point, a normal and a standard deviation for each."""

    vertices: Array
    points: Array
    normals: Array
    sigmas: Array


def attachments(vertices: Array, views: Sequence[HeadView], reach: float) -> list[PlaneConstraints]:
    """Each view's constraints, from the outline that is found within about `reach` cells of the model's."""
    size = (_PARAMS.cells, _PARAMS.cells)
    inner_band = reach / 3 + np.arange(_PARAMS.inner_band)
    outer_band = reach + np.arange(_PARAMS.outer_band)
    rendered = []
    for view in views:
        surface = RenderedHead(vertices, view.frame.camera.resized(size))
        if len(contour := surface.silhouette()) > _PARAMS.min_segment * _PARAMS.knots:
            image = cv2.resize(view.frame.image, size, interpolation=cv2.INTER_AREA)
            curve = _curve(surface, contour)
            rendered.append(
                (view, surface, contour, image, curve, side_histograms(image, curve, inner_band, outer_band))
            )
    mean_colors = np.mean([colors for *_, colors in rendered], axis=0) if rendered else 0
    prior = replace(_PRIOR, position=_PRIOR.position * reach)
    coarse_blur = max(reach / _PARAMS.reach_per_coarse_blur, _PARAMS.fine_blur)
    passes = (
        (reach / _PARAMS.coarse_steps, _PARAMS.coarse_steps, coarse_blur),
        (reach / _PARAMS.reach_per_fine_step, _PARAMS.fine_steps, _PARAMS.fine_blur),
    )
    constraints = []
    for view, surface, contour, image, expected, colors in rendered:
        inner = inner_probability(image, expected, (colors + mean_colors) / 2)
        curve = expected
        for step, each_way, sigma in passes:
            evidence = ImageTerms.of(image, "gradients", sigma, inner)
            region = SearchRegion(steps(step, each_way), turns=steps(step / _PARAMS.step_per_radian))
            curve = deform(curve, expected, evidence, region, prior)[0]
        constraints.append(_attach(view, surface, contour, curve, evidence))
    return constraints


def _curve(surface: RenderedHead, contour: Array) -> Hermite:
    """The model's silhouette as a spline. It starts at the crown, so that its sections correspond between views."""
    contour = np.roll(contour, -np.linalg.norm(contour - np.nan_to_num(surface.pixels[0]), axis=1).argmin(), 0)
    smooth = gaussian_filter1d(contour, _PARAMS.silhouette_smoothing, axis=0, mode="wrap")
    return Hermite.through(to_complex(smooth[np.arange(_PARAMS.knots) * len(contour) // _PARAMS.knots]), closed=True)


def _attach(
    view: HeadView, surface: RenderedHead, contour: Array, curve: Hermite, evidence: ImageTerms
) -> PlaneConstraints:
    points, normals = curve.samples(_PARAMS.samples)
    pixels = to_pairs(points)
    camera = surface.camera
    support = np.repeat(segment_supports(curve, evidence), _PARAMS.samples)
    near = np.flatnonzero(np.abs(surface.facing) < _PARAMS.max_facing)
    near = near[cKDTree(contour).query(np.nan_to_num(surface.pixels[near]))[0] < _PARAMS.max_silhouette_distance]
    if not len(near):
        return PlaneConstraints(near, np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0))
    nearest = near[cKDTree(surface.pixels[near]).query(pixels)[1]]
    rays = camera.rays(pixels)
    on_ray = camera.position + rays * ((surface.vertices[nearest] - camera.position) * rays).sum(1, keepdims=True)
    outward = np.cross(camera.rays(to_pairs(points - 1j * normals)) - rays, rays)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    kept = (support > _PARAMS.min_support) & ~generic.UNDERSIDE[nearest]
    kept &= view.shows(pixels * view.frame.camera.size[0] / _PARAMS.cells)
    # The pose is fitted on the face, so an error of its rotation displaces the back of the head most.
    pose_sigmas = (
        np.linalg.norm(np.cross(on_ray, outward), axis=1) * np.arccos(view.direction[0]) * _PARAMS.rotation_error
    )
    sigmas = np.hypot(_PARAMS.sigma_m / np.clip(support, _PARAMS.min_support, 1), pose_sigmas)
    return PlaneConstraints(nearest[kept], on_ray[kept], outward[kept], sigmas[kept])
