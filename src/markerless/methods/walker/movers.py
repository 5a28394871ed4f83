"""The largest thing that moves against a stabilized background (Cheng and Moura, section IV)."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from markerless.runtime import Array
from markerless.vision.frames import Frame
from markerless.vision.panorama import median_of_layers


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial. Gray levels go up to 255."""

    layers: int = 12  # the most frames that backgrounds are made of
    median_of: int = 7  # layers, for one background
    corners: int = 200
    min_corners: int = 20
    inlier_px: float = 0.7
    exclusion_px: int = 9  # the side of the square by which a mover is grown, to be left out of that median
    change_sigmas: float = 5.0  # a larger difference, in units of the noise, is a change
    min_change: float = 22.0  # gray levels, summed over the channels
    darkest_shadow: float = 0.6  # as a share of the unshaded brightness
    shadow_tint: float = 0.08  # the most by which the channels' shares differ in a shadow
    dark_offset: float = 8.0  # gray levels added before dividing, to damp the noise of dark pixels
    rows_per_gap_px: int = 50  # gaps in a blob are closed by a pixel for so many of the image's rows
    min_height: float = 0.12  # of the image's
    min_aspect: float = 0.6  # height over width
    band: float = 0.06  # of a blob's height: the rows each way that give its middle


_PARAMS = _Parameters()
_SIGMA_PER_MAD = 1.48  # of a normal distribution


class Mover(NamedTuple):
    """A blob: its mask in the frame, the row of its top, and its height.

    A hard shadow may be part of it, and add to that height.
    """

    mask: Array
    top: float
    height: float

    def column(self, share: float) -> float:
        """The middle of the blob, at about that share of its height from the top."""
        for reach in (_PARAMS.band, 1.0):
            first, last = (max(int(self.top + (share + side * reach) * self.height), 0) for side in (-1, 1))
            if len(columns := np.nonzero(self.mask[first : last + 1])[1]):
                break
        return float(np.median(columns))


def movers(frames: Sequence[Frame]) -> list[Mover | None]:
    """In each of some seconds' frames, the largest upright blob that the sides and the top do not cut."""
    to_first = _homographies(frames)
    layers = list(range(0, len(frames), -(-len(frames) // _PARAMS.layers)))

    def warped(image: Array, source: int, target: int) -> Array:
        return cv2.warpPerspective(image, np.linalg.solve(to_first[target], to_first[source]), image.shape[1::-1])

    def backgrounds(pictures: Mapping[int, Array]) -> dict[int, Array]:
        """For each layer, the median of those nearest in time, whose parallax is least. All are RGBA."""
        found = {}
        for layer in layers:
            nearest = np.take(layers, np.argsort(np.abs(np.subtract(layers, layer)))[: _PARAMS.median_of])
            image, known = median_of_layers(np.array([warped(pictures[other], other, layer) for other in nearest]))
            found[layer] = np.dstack([image, np.uint8(255) * known])
        return found

    def mover(index: int, background: Array) -> Mover | None:
        return _largest(_changed(frames[index].image, background[..., :3].copy(), background[..., 3] == 255))

    pictures = {layer: cv2.cvtColor(frames[layer].image, cv2.COLOR_RGB2RGBA) for layer in layers}
    first = backgrounds(pictures)
    # The median keeps a trace of somebody who moves slowly. Without them it is clean.
    square = np.ones((_PARAMS.exclusion_px, _PARAMS.exclusion_px), np.uint8)
    for layer in layers:
        if blob := mover(layer, first[layer]):
            pictures[layer][cv2.dilate(blob.mask, square) > 0] = 0
    clean = {layer: np.where(each[..., 3:], each, first[layer]) for layer, each in backgrounds(pictures).items()}
    nearest = np.take(layers, np.abs(np.subtract.outer(range(len(frames)), layers)).argmin(1))
    return [mover(index, warped(clean[layer], layer, index)) for index, layer in enumerate(nearest)]


def _homographies(frames: Sequence[Frame]) -> list[Array]:
    """The background's motion from each frame to the first, by the paper's projective model of eight parameters.

    The cameras' rotations would do only for a known lens: with a guessed focal length they are pixels off.
    """
    chain = [np.eye(3)]
    for before, after in itertools.pairwise(frames):
        turn = before.camera.rotation @ after.camera.rotation.T
        step = before.camera.matrix @ turn @ np.linalg.inv(after.camera.matrix)
        if not np.allclose(step, np.eye(3), atol=1e-6):
            step = _measured_step(before, after, step)
        chain.append(chain[-1] @ step)
    return chain


def _measured_step(before: Frame, after: Frame, guess: Array) -> Array:
    """The homography from the later frame to the earlier, by RANSAC on corners; the guess if too few agree."""
    old, new = (cv2.cvtColor(frame.image, cv2.COLOR_RGB2GRAY) for frame in (before, after))
    corners = cv2.goodFeaturesToTrack(new, _PARAMS.corners, 0.005, (new.size / _PARAMS.corners) ** 0.5 / 2)
    if corners is None or len(corners) < _PARAMS.min_corners:
        return guess
    guesses = cv2.perspectiveTransform(corners, guess)
    found = cv2.calcOpticalFlowPyrLK(new, old, corners, guesses, winSize=(13, 13), flags=cv2.OPTFLOW_USE_INITIAL_FLOW)[
        0
    ]
    step, inliers = cv2.findHomography(corners, found, cv2.RANSAC, _PARAMS.inlier_px)
    return guess if step is None or inliers.sum() < _PARAMS.min_corners else step


def _changed(image: Array, background: Array, known: Array) -> Array:
    """The mask of the pixels that differ from the background where that is known, less soft shadows."""
    # A pixel may be anything between its neighbors' colors: the alignment is not exact.
    near = np.ones((3, 3), np.uint8)
    beyond = cv2.max(
        cv2.subtract(image, cv2.dilate(background, near)), cv2.subtract(cv2.erode(background, near), image)
    )
    noise = _SIGMA_PER_MAD * float(np.median(cv2.absdiff(image[::4, ::4], background[::4, ::4])))
    changed = (cv2.transform(beyond, np.ones((1, 3))) > max(_PARAMS.change_sigmas * noise, _PARAMS.min_change)) & known
    ratios = (image[changed] + _PARAMS.dark_offset) / (background[changed] + _PARAMS.dark_offset)
    changed[changed] = (np.ptp(ratios, axis=1) > _PARAMS.shadow_tint) | (
        np.abs(ratios[:, 1] - (1 + _PARAMS.darkest_shadow) / 2) > (1 - _PARAMS.darkest_shadow) / 2
    )
    return changed.view(np.uint8)


def _largest(changed: Array) -> Mover | None:
    gap = max(changed.shape[0] // _PARAMS.rows_per_gap_px, 1)
    mask = cv2.morphologyEx(changed, cv2.MORPH_OPEN, np.ones((2, 2), np.uint8))
    joined = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((4 * gap + 1, 2 * gap + 1), np.uint8))
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(joined)
    left, top, width, height, area = boxes.T
    inside = (left > 0) & (top > 0) & (left + width < mask.shape[1])
    if not (
        fit := inside & (height > _PARAMS.min_height * mask.shape[0]) & (height > _PARAMS.min_aspect * width)
    ).any():
        return None
    best = int(np.argmax(area * fit))
    mask = cv2.morphologyEx(mask & (labels == best), cv2.MORPH_CLOSE, np.ones((gap + 1, gap + 1), np.uint8))
    return Mover(mask, top[best] - 0.5, float(height[best]))
