"""Whether a crop holds a person. The keypoint network's own presence says yes to bottles, hydrants and pets.

The log odds are a logistic regression on four signs: the detector's score on a crop about the keypoints, whether
the trunk is upright, how little the keypoints move when the crop is disturbed, and the presence in both crops.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from markerless.networks.keypoints import LEAST_PRESENCE, MIRRORED, UNSURE_PRESENCE, WIDER, Crop, Keypoints
from markerless.networks.pool import InferencePool
from markerless.tracking.detection.known import KnownPeople
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class _Parameters:
    """The weights were fitted to BlazePose's 113 true and 55 false detections in COCO's photos and two streets."""

    detector_weight: float = 7.5
    least_detector_score: float = 0.4  # what it reports at all
    upright_weight: float = 1.75
    upright_rad: float = 0.6
    # Not fitted. Once somebody has shown which way is up, a head that points down is nearly always a false one.
    inverted_weight: float = -2.0
    inverted_rad: float = 2.2
    unsteadiness_weight: float = -0.6  # on the log of the keypoints' mean shift, in sides of the crop
    unsteadiness_limits: tuple[float, float] = (0.01, 1.0)
    presence_weight: float = 0.25  # on its mean log odds
    # The fit's own is -7. The rest is the prior: false detections are more common in use than they were there.
    bias: float = -8.5
    # How the crop is disturbed.
    shift: tuple[float, float] = (0.04, 0.03)  # in sides
    zoom: float = 1.2
    turn_rad: float = 0.35
    same_detection: float = 0.2  # between the centers, in sides


_P = _Parameters()
_PRESENCE_LIMITS = -2.0, 7.0


class Verified(NamedTuple):
    """Keypoints of somebody who is not tracked, and the log odds that they are a person's.

    Attributes:
        shown: The frame as the network saw it, perhaps with neighbors painted out.
    """

    keypoints: Keypoints
    log_odds: float
    shown: Frame


def presence_log_odds(presence: float) -> float:
    """The log odds of a presence, limited to the range in which they tell anything."""
    return float(np.clip(math.log(max(presence, 1e-6) / max(1 - presence, 1e-6)), *_PRESENCE_LIMITS))


def locate_surely(pool: InferencePool, frame: Frame, crop: Crop, *, mask: bool = False) -> Keypoints:
    """The keypoints in a crop; in a wider one if the network is unsure, and surer there."""
    keypoints = pool.locate(frame, crop, mask=mask).result()
    if keypoints.presence >= UNSURE_PRESENCE:
        return keypoints
    wider = pool.locate(frame, crop.widened(WIDER), mask=mask).result()
    return wider if wider.presence > keypoints.presence else keypoints


def verify(pool: InferencePool, frame: Frame, first: Keypoints, known: KnownPeople, up_angle: float) -> Verified | None:
    """Examine the keypoints that a rough crop gave. None if there is nobody, or only somebody who is known."""
    original = frame
    if first.presence >= LEAST_PRESENCE and known.explain(first) and not known.cover(first.crop.center[None])[0]:
        frame = known.painted_out(frame, first.crop)  # the network has turned to a neighbor
        first = pool.locate(frame, first.crop).result()
    if first.presence < LEAST_PRESENCE or known.explain(first):
        return None
    keypoints = locate_surely(pool, frame, first.next_crop)
    if keypoints.presence < LEAST_PRESENCE or known.explain(keypoints):
        return None
    crop = keypoints.next_crop
    detected = pool.detect_scored(frame, crop)
    disturbed = Crop(crop.center + crop.side * np.array(_P.shift), _P.zoom * crop.side, crop.angle + _P.turn_rad)
    again = pool.locate(frame, disturbed).result()

    scores = [
        score
        for found, score in detected.result()
        if math.dist(found.center, crop.center) < _P.same_detection * crop.side
    ]
    inside = frame.camera.contains(keypoints.pixels)
    shifts = np.linalg.norm([again.pixels, again.pixels[MIRRORED]] - keypoints.pixels, axis=2)[:, inside].mean(1)
    tilt = abs(math.remainder(crop.angle - up_angle, math.tau))
    log_odds = (
        _P.bias
        + _P.detector_weight * max([_P.least_detector_score, *scores])
        + _P.upright_weight * (tilt < _P.upright_rad)
        + _P.inverted_weight * (tilt > _P.inverted_rad and len(known) > 0)
        + _P.unsteadiness_weight * math.log(np.clip(shifts.min() / crop.side, *_P.unsteadiness_limits))
        + _P.presence_weight * (presence_log_odds(keypoints.presence) + presence_log_odds(again.presence)) / 2
    )
    return Verified(replace(keypoints, frame=original), log_odds, frame)


def renewed(pool: InferencePool, earlier: Verified, frame: Frame, known: KnownPeople) -> Verified | None:
    """Somebody who was verified a moment ago, in the present frame. None if they have gone, or are known by now."""
    shown = frame if earlier.shown is earlier.keypoints.frame else known.painted_out(frame, earlier.keypoints.next_crop)
    keypoints = locate_surely(pool, shown, earlier.keypoints.next_crop)
    if keypoints.presence < LEAST_PRESENCE or known.explain(keypoints):
        return None
    return Verified(replace(keypoints, frame=frame), earlier.log_odds, shown)
