"""The focal length of a single camera that has no calibration, from all that tells of it.

Each source gives log f with a sigma. They are averaged by their precisions, together with the assumed value.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from markerless.geometry.vectors import units
from markerless.networks.keypoints import INDEX, Keypoints
from markerless.networks.lifter import BONES, LENGTHS_M, POINTS, TRUNK, Lifter
from markerless.vision.self_calibration import FocalEvidence


@dataclass(frozen=True)
class _Parameters:
    """Sigmas are of log f."""

    assumed_sigma: float = 0.3  # phones and webcams have from 0.45 to 1.3 diagonals
    least_sigma: float = 0.03  # the scatter on real rooms, whose corners are not quite square
    telling_sigma: float = 0.45  # a source with a larger one is left out
    keep_above: float = 0.26  # and the assumption is kept unless the sigma falls below this
    film_diagonal_mm: float = 43.27
    # A video is cut from the sensor's 4:3, and cut again by stabilization.
    video_crop: float = 1.1
    stated_sigma: float = 0.1
    # The walk; from the walks of the rendered scenes and of OpenCap.
    longest_step_s: float = 0.25
    least_steps: int = 8
    least_travel_m: float = 0.5
    travel_gain: float = 1.15  # the lifter hedges, and a foot that stands also rolls
    walk_sigma: float = 0.3
    upright_cosine: float = 0.93  # of the spine; somebody who stoops seems to move
    scale_sigma: float = 0.05  # of the meters that a pixel covers, as a share of them
    least_change: float = 0.2  # and by how much they must change
    trend_steps: int = 7
    least_rate: float = 0.08  # per second, at which they change while somebody walks along the view


_P = _Parameters()
_ANKLES = [INDEX["left_ankle"], INDEX["right_ankle"]]
_SPINE = -3
_FROM_BONES = np.linalg.pinv(np.vstack([BONES, np.eye(POINTS)[TRUNK].mean(0)]))[:, :-1]


@dataclass(frozen=True)
class FocalEstimate:
    """A focal length.

    Attributes:
        pixels: Its value.
        sigma: Its standard deviation, as a share of it.
        sources: What told of it. Empty if it is only assumed.
    """

    pixels: float
    sigma: float
    sources: tuple[str, ...] = ()


def fuse(assumed: float, evidence: Mapping[str, FocalEvidence | None]) -> FocalEstimate:
    """The estimate from named sources. If they disagree beyond their sigmas, its own grows by Birge's ratio."""
    telling = {name: each for name, each in evidence.items() if each and each.sigma < _P.telling_sigma}
    values, sigmas = np.transpose([(assumed, _P.assumed_sigma), *telling.values()])
    weights = 1 / (sigmas**2 + _P.least_sigma**2)
    mean = np.average(np.log(values), weights=weights)
    scatter = weights[1:] @ (np.log(values[1:]) - mean) ** 2 / max(len(telling) - 1, 1)
    sigma = math.sqrt(max(scatter, 1.0) / weights.sum())
    if sigma > _P.keep_above:
        return FocalEstimate(assumed, _P.assumed_sigma)
    return FocalEstimate(math.exp(mean), sigma, tuple(telling))


def pooled(looks: Sequence[FocalEvidence | None]) -> FocalEvidence | None:
    """Several looks at one scene as one. They share their errors, so it is no surer than the best of them."""
    if not (found := [each for each in looks if each]):
        return None
    values, sigmas = np.transpose(found)
    weights = 1 / (sigmas**2 + _P.least_sigma**2)
    mean = np.average(np.log(values), weights=weights)
    spread = math.sqrt(np.average((np.log(values) - mean) ** 2, weights=weights))
    return FocalEvidence(math.exp(mean), max(float(sigmas.min()), spread))


def focal_from_tag(equivalent_mm: float, size: tuple[int, int], *, video: bool) -> FocalEvidence:
    """From a 35 mm equivalent focal length, which is defined by the diagonal."""
    crop = _P.video_crop if video else 1.0
    return FocalEvidence(crop * equivalent_mm / _P.film_diagonal_mm * math.hypot(*size), _P.stated_sigma)


def focal_from_walk(views: Sequence[Keypoints]) -> FocalEvidence | None:
    """From one person's keypoints over many frames of a still camera, if they walk toward it or away.

    Zou et al. take f = dz / ds from three linked bones in one frame, where s is the meters that a pixel covers and
    dz is one bone's reach. Here dz is the whole way that the person walks, summed from the lifted leg that stands,
    and s comes from all bones. So their errors do not grow with the frames, and dz does.
    """
    lifter = Lifter()
    rows = []
    for view in views:
        camera = view.frame.camera
        lifted = lifter.lift(view, -camera.rotation[1], up_is_sure=False)
        if not lifted or not camera.contains(view.pixels[_ANKLES]).all():
            continue
        if -units(lifted.directions)[_SPINE, 1] < _P.upright_cosine:
            continue
        bones = LENGTHS_M[:, None] * units(lifted.directions)
        spans = np.linalg.norm(BONES @ view.pixels[:POINTS], axis=1)
        scale = np.linalg.norm(bones[:, :2], axis=1).sum() / max(spans.sum(), 1.0)
        reaches = _FROM_BONES[_ANKLES] @ bones @ lifted.axes @ camera.rotation[2]
        rows.append([view.frame.time, scale, *reaches])
    if len(rows) <= _P.least_steps:
        return None
    times, scales, *reaches = np.transpose(rows)
    unbroken = np.diff(times) < _P.longest_step_s
    changes = np.diff(scales) * unbroken
    trend = np.convolve(changes, np.ones(_P.trend_steps) / _P.trend_steps, "same")
    walking = unbroken & (np.abs(trend) > _P.least_rate * scales[1:] * np.diff(times))
    away = np.sign(trend) * walking
    # The foot that stands falls behind the body at the body's own speed.
    travel = (-away * np.diff(reaches)).max(0).sum()
    change = away @ changes
    if travel < _P.least_travel_m or change <= 0 or np.ptp(np.log(scales)) < _P.least_change:
        return None
    sigma = math.hypot(_P.walk_sigma, _P.scale_sigma * scales.mean() / change)
    return FocalEvidence(float(_P.travel_gain * travel / change), sigma)
