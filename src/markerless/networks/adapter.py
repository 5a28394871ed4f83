"""From any network's answers to the tracker's own keypoints and crops."""

import numpy as np

from markerless.errors import SettingsError
from markerless.networks.keypoints import ABSENT, HIPS, INDEX, NAMES, SHOULDERS, Crop, Keypoints, crop_around
from markerless.networks.protocols import Detection, KeypointNetwork
from markerless.vision.frames import Frame

_REQUIRED = [
    f"{side}_{kind}" for side in ("left", "right") for kind in ("shoulder", "elbow", "wrist", "hip", "knee", "ankle")
]
_PRESENCE_POINTS = 6  # a head and two shoulders give about so many points
_RADIUS_IN_TRUNKS = 1.75  # anatomy: from the hips to the top of the head, or to the ankles


def crop_for(detection: Detection, angle: float = 0.0) -> Crop:
    """The crop in which to look for a detection's keypoints. A bare box is taken as upright at `angle`."""
    if detection.crop:
        return detection.crop
    low, high = np.asarray(detection.box, float).reshape(2, 2)
    return Crop.around((low + high) / 2, np.array([np.sin(angle), -np.cos(angle)]), max((high - low).max() / 2, 1.0))


class KeypointAdapter:
    """Runs a network, and gives `Keypoints` with whatever it lacks marked or filled in.

    Raises:
        SettingsError: If the network lacks a limb joint, or later if its answer does not fit its `points`.
    """

    def __init__(self, network: KeypointNetwork) -> None:
        points = list(network.points)
        if lacking := [name for name in _REQUIRED if name not in points]:
            raise SettingsError(f"the keypoint network's points lack {', '.join(lacking)}; name them as COCO does")
        self.network = network
        self._count = len(points)
        self._theirs = [index for index, name in enumerate(points) if name in INDEX]
        self._ours = [INDEX[points[index]] for index in self._theirs]

    def locate(self, frame: Frame, crop: Crop, *, mask: bool = False) -> Keypoints:
        """The keypoints of the person in a crop."""
        found = self.network.locate(frame, crop, mask=mask and "mask" in self.network.extras)
        if np.shape(found.pixels) != (self._count, 2) or np.shape(found.scores) != (self._count,):
            raise SettingsError(
                f"the keypoint network names {self._count} points, but gave pixels of shape {np.shape(found.pixels)} "
                f"and scores of shape {np.shape(found.scores)}"
            )
        pixels = np.full((len(NAMES), 2), np.nan)
        pixels[self._ours] = np.asarray(found.pixels)[self._theirs]
        given = np.isfinite(pixels).all(1)
        confidence = np.zeros(len(NAMES))
        confidence[self._ours] = np.asarray(found.scores)[self._theirs]
        confidence = np.where(given & (confidence > 0), np.minimum(confidence, 1.0), 0.0)
        metric = None
        if found.metric is not None:
            metric = np.zeros((len(NAMES), 3))
            metric[self._ours] = np.asarray(found.metric)[self._theirs]
        presence = np.sort(confidence)[-_PRESENCE_POINTS:].mean() if found.presence is None else found.presence
        next_crop = found.next_crop
        if next_crop is None:
            trunk = float(np.linalg.norm(pixels[SHOULDERS].mean(0) - pixels[HIPS].mean(0)))
            next_crop = crop_around(pixels, max(_RADIUS_IN_TRUNKS * trunk, 1.0)) or crop
        pixels[~given] = ABSENT
        return Keypoints(frame, crop, float(presence), pixels, confidence, metric, next_crop, found.mask)
