"""Putting right a track whose distance and size are a guess that depth contradicts.

Somebody who was found beyond the sensor's range, or before its first image, is right only up to a factor about the
camera. Once depth reaches them, their own surface would pass for something in front of them, or for free space.
"""

from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions
from markerless.body.limbs import TRUNK_JOINTS
from markerless.estimation import filter as kalman
from markerless.estimation.belief import POSE
from markerless.networks.keypoints import Keypoints
from markerless.tracking.association import MARKS
from markerless.tracking.color_model import TRUNK
from markerless.tracking.model_view import OTHER_PERSON, ModelView
from markerless.tracking.monocular.placement import floor_under, is_somebody
from markerless.tracking.sensed import depth_of, range_factor
from markerless.tracking.track import Track


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial, but for the sizes, which are multiples of the typical one."""

    most_sensed: float = 0.1  # the share of the trunk at which depth finds its surface
    most_others: float = 0.1  # the area of other people about the body, as a share of its own
    across_m: float = 0.15  # keypoints of the trunk that are farther off are somebody else's
    agreement_m: float = 0.15
    least_agreeing: float = 0.3  # of the trunk's area
    sizes: tuple[float, float] = (0.5, 1.22)  # from a child of two to 2.1 m
    size_sigma: float = 0.06


_P = _Parameters()


def range_correction(keypoints: Keypoints, view: ModelView) -> float | None:
    """The factor about the camera that puts a body where depth has its keypoints, if depth does not find it now."""
    if depth_of(keypoints.frame) is None or view.sensed[TRUNK].mean() > _P.most_sensed or not is_somebody(keypoints):
        return None
    areas = np.bincount(view.own_labels[view.own_labels >= 0], minlength=OTHER_PERSON + 1)
    gaps = (keypoints.pixels - view.landmarks[MARKS, :2])[TRUNK_JOINTS] / view.scale
    if areas[OTHER_PERSON] > _P.most_others * areas.sum() or not np.linalg.norm(gaps, axis=1).mean() < _P.across_m:
        return None
    factor = range_factor(keypoints, view.posed_body.landmarks[MARKS])
    low, high = _P.sizes
    if not factor or not low < factor * dimensions.scale_of(view.posed_body.shape) < high:
        return None
    # The trunk must show the same gap. Where it is only a hole, the keypoints may lie on the wall behind.
    gap = (factor - 1) * view.landmarks[TRUNK_JOINTS, 2].mean()
    assert view.depth_residuals is not None
    residuals = view.depth_residuals[np.isin(view.own_labels, TRUNK)]
    agreeing = np.count_nonzero(np.abs(residuals - gap) < _P.agreement_m)
    return factor if abs(gap) > _P.agreement_m and agreeing > _P.least_agreeing * len(residuals) else None


def rescale(track: Track, keypoints: Keypoints) -> bool:
    """Start a track again at the distance that a review's depth gives, and tell whether that was called for."""
    camera = keypoints.frame.camera
    posed_body = track.belief.posed_body
    views = [view for view in track.views if view.camera.name == camera.name]
    if track.life.shape_is_given or not views:
        return False
    factor = range_correction(keypoints, ModelView(keypoints.frame, posed_body, views[0].others))
    if factor is None:
        return False
    pose = posed_body.pose.copy()
    pose[:3] = camera.position + factor * (pose[:3] - camera.position)
    track.reinitialize(pose, POSE)
    track.health.take_contradicted()
    shape = dimensions.prior(factor * dimensions.scale_of(posed_body.shape), _P.size_sigma)
    track.estimator.belief = kalman.initial(track.belief.time, pose, *shape)
    track.ground_contact.floor = floor_under(track.belief.posed_body, track.ground_contact.floor)
    return True
