"""The keypoint cue: the network's landmarks, on a crop that the predicted body gives."""

from dataclasses import replace

import numpy as np

from markerless.body import dimensions, sites
from markerless.body.limbs import JOINT
from markerless.estimation.measurements import ImagePoints
from markerless.networks.keypoints import INDEX, MIRRORED, NAMES, Crop, Keypoints
from markerless.runtime import Array, kernel
from markerless.tracking.model_view import OTHER_PERSON, ModelView
from markerless.vision.colors import sample
from markerless.vision.frames import Frame

MARKS = np.array([sites.MARK[name] for name in NAMES])
LEAST_PRESENCE = 0.5
_KINDS = [name.split("_")[-1] for name in NAMES]
# The network's scatter along one image axis, in meters on the body.
_SCATTER = {"shoulder": 0.022, "hip": 0.028, "nose": 0.015, "ear": 0.025, "hand": 0.03, "heel": 0.028, "toe": 0.028}
_SIGMA_M = np.array([_SCATTER.get(kind, 0.022) for kind in _KINDS])
NEAREST_JOINT = np.array([JOINT["nose" if name.endswith("ear") else name.replace("hand", "wrist")] for name in NAMES])
_ARMS = np.isin(_KINDS, ("elbow", "wrist", "hand"))
_LEGS = np.isin(_KINDS, ("knee", "ankle", "heel", "toe"))
_GIRDLES = ~_ARMS & ~_LEGS
_HIPS, _SHOULDERS = ([INDEX[f"left_{kind}"], INDEX[f"right_{kind}"]] for kind in ("hip", "shoulder"))
HIDDEN_M = 0.16
_COPIED = 0.2
# A lone view has nothing better than the network's guess at a hidden limb, and no other view to outvote a far point.
_ALONE_SHARE, _GUESS, _ALONE_TAIL = 0.35, 0.7, 40.0
_CROP = 0.95  # the network's own crops reach this share of the way to the farthest landmark
# One view's error changes slowly, so the next crop repeats much of it. And the more views the other
# cues have, the less a pose needs the network, and the more of its bias it would take on.
_SHARES = {1: 0.5, 2: 0.5, 3: 0.4, 4: 0.3}


def crop_around(pixels: Array, least_radius: float) -> Crop | None:
    """The crop that the network was trained to expect for these landmarks, if the trunk is among them."""
    hips = pixels[_HIPS].mean(0)
    up = pixels[_SHOULDERS].mean(0) - hips
    if not np.isfinite(up).all():
        return None
    radius = np.nanmax(np.linalg.norm(pixels - hips, axis=1))
    return Crop.around(hips, up, _CROP * max(float(radius), least_radius))


def crop_of(model_view: ModelView) -> Crop | None:
    """The crop for a figure."""
    return crop_around(
        model_view.landmarks[MARKS, :2], 0.55 * dimensions.scale_of(model_view.posed_body.shape) * model_view.scale
    )


def alone(model_view: ModelView) -> Frame:
    """The frame with other people painted over, so that the network does not follow one of them."""
    if model_view.areas[OTHER_PERSON] < 0.05 * model_view.areas.sum():
        return model_view.frame
    image = model_view.frame.image.copy()
    _paint(image, model_view.window, model_view.labels, OTHER_PERSON)
    return replace(model_view.frame, image=image)


@kernel
def _paint(image: Array, window: Array, labels: Array, stranger: int) -> None:
    """Fill each run of a stranger's cells in a row with the color of the background beside it."""
    rows, columns = labels.shape
    cell = window[2]
    for i in range(rows):
        y = window[1] + i * cell
        red = green = blue = count = 0.0
        for j in range(columns):
            if labels[i, j] < 0:
                color = sample(image, window[0] + j * cell, y)
                red, green, blue, count = red + color[0], green + color[1], blue + color[2], count + 1
        for j in range(columns):
            near = labels[max(i - 1, 0) : i + 2, max(j - 1, 0) : j + 2]
            if not count or near.max() != stranger:
                continue
            if 0 <= labels[i, j] < stranger:
                continue
            x = window[0] + j * cell
            for row in range(max(int(y - cell / 2), 0), min(int(y + cell / 2) + 1, image.shape[0])):
                for column in range(max(int(x - cell / 2), 0), min(int(x + cell / 2) + 1, image.shape[1])):
                    image[row, column, 0], image[row, column, 1], image[row, column, 2] = (
                        red / count,
                        green / count,
                        blue / count,
                    )


def misses(keypoints: Keypoints, model_view: ModelView) -> Array:
    """How far each keypoint is from the figure's, in meters; one meter where that is out of reach."""
    distances = np.linalg.norm(keypoints.pixels - model_view.landmarks[MARKS, :2], axis=1) / model_view.scale
    return np.where(np.isfinite(distances), distances, 1.0)


def sided(keypoints: Keypoints, model_view: ModelView) -> tuple[Keypoints, bool]:
    """The keypoints with left and right as the figure has them, and whether any were swapped.

    The network confuses the sides from behind and in profile, for the whole body or for a pair of
    limbs. A figure that is itself mirrored would be confirmed by this, so swaps must be counted.
    """
    swapped = replace(keypoints, pixels=keypoints.pixels[MIRRORED], confidence=keypoints.confidence[MIRRORED])
    kept_cost, swapped_cost = (np.minimum(misses(found, model_view), 0.25) for found in (keypoints, swapped))
    order = np.arange(len(NAMES))
    for group in (_GIRDLES, _ARMS, _LEGS):
        if swapped_cost[group].mean() + 0.02 < 0.8 * kept_cost[group].mean():
            order[group] = MIRRORED[group]
    # For a limb that it cannot see, the network often gives the other one again.
    in_place = order == np.arange(len(NAMES))
    own = np.where(in_place, kept_cost, swapped_cost)
    other = np.where(in_place, swapped_cost, kept_cost)[MIRRORED]
    copied = ~_GIRDLES & (own > 0.11) & (other < 0.6 * own)
    fixed = replace(
        keypoints,
        pixels=keypoints.pixels[order],
        metric=keypoints.metric[order],
        confidence=keypoints.confidence[order] * np.where(copied, _COPIED, 1.0),
    )
    return fixed, not in_place.all()


def measure(
    keypoints: Keypoints, model_view: ModelView, joint_sigmas: Array, views: int = 1, alone: bool = False
) -> ImagePoints:
    """The keypoints as measurements, trusted less where they are hidden or the network doubts them."""
    hidden = model_view.cover[MARKS] > HIDDEN_M
    sigmas = _SIGMA_M * (1 + 1.5 * (1 - keypoints.confidence)) * np.where(hidden, 1.6, 1.0)
    inside = model_view.frame.camera.contains(keypoints.pixels)
    share = _ALONE_SHARE if alone else _SHARES[min(views, 4)]
    return ImagePoints(
        model_view.frame.camera,
        model_view.frame.time,
        sites=MARKS,
        offsets=np.zeros((len(MARKS), 3)),
        pixels=keypoints.pixels,
        whitening=np.eye(2) / (sigmas * model_view.scale)[:, None, None],
        shares=share * inside * np.clip(keypoints.confidence / 0.3, _GUESS * alone, 1.0),
        tail=_ALONE_TAIL if alone else ImagePoints.tail,
        slack=(joint_sigmas[NEAREST_JOINT] / sigmas) ** 2,
    )
