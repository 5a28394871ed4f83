"""Testing whether depth lines up with its color: where depth steps, color has an edge too.

For each shift s of one image against the other, the score is the mean strength of the color edges at the depth edges,

    score(s) = max over f of the mean over depth edges p of  strength(p + s + f n),

with horizontal and vertical edges kept apart, and summed over several frames. Depth that lines up peaks at s = 0.
Stereo matching fattens near things by some pixels f, so each edge is also tried toward its nearer side n.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np

from markerless.runtime import Array


@dataclass(frozen=True)
class AlignmentParameters:
    """Chosen on the four rendered RGB-D scenes and two RealSense clips, as they are, shifted, scaled and mirrored."""

    width: int = 240  # pixels; both images are compared at this width, or at the color's if that is less
    reach: int = 20  # pixels at that width: the largest shift that is tried
    allowed: int = 2  # pixels at that width: a shift that sensors have when all is well
    fattening: int = 3  # pixels at that width: the most that is tried
    most_holes: float = 0.35  # the share about an edge, in 9x9 pixels; with more, its place is a guess
    depth_step: float = 0.08  # the share of the depth by which it changes at an edge
    color_step: float = 12.0  # gray levels a pixel, at which a color edge has its full strength
    brightness: float = 100.0  # in an image whose mean is under this gray level, that step is less in proportion
    dimmest: float = 0.25  # but no less than this share, or noise would count
    darkest: float = 0.12  # the share of that level under which an image says nothing
    fewest_edges: int = 40  # depth edge pixels, for a frame to count
    blank_m: float = 0.05  # depth that varies by less over the whole image is of no scene
    least_strength: float = 0.1  # the best score under which the color is too plain to tell
    least_score: float = 0.3  # the score when lined up, however plain the rest is
    least_peak: float = 1.35  # the score when lined up, over the median of all shifts
    rival: float = 1.2  # how many times as far over that median another shift must score, to be the true one
    frames: int = 8  # that a verdict is taken over
    fewest_frames: int = 3  # for a verdict on a stream
    every: int = 5  # of a stream's frames, one in so many is tested


PARAMETERS = AlignmentParameters()


@dataclass(frozen=True)
class Alignment:
    """A verdict on depth.

    Attributes:
        fault: Why the depth is not to be believed, as a clause about it; empty if nothing speaks against it.
        confirmed: Whether its edges were found on the color's.
        shift: Where its edges fit best: the move to the right and down, in pixels of the color image.
        score: The score as the images stand, from 0 to 1.
    """

    fault: str = ""
    confirmed: bool = False
    shift: tuple[float, float] = (0.0, 0.0)
    score: float = 0.0


_FEATURELESS = Alignment("it shows no outline of anything, so it is blank or not of this scene")


def _depth_edges(meters: Array, size: tuple[int, int]) -> list[Array]:
    """The steps from each pixel to the next, across and down: 1 to a nearer one, -1 to a farther one, else 0."""
    depth = cv2.resize(meters, size, interpolation=cv2.INTER_NEAREST_EXACT)
    sure = cv2.blur((depth <= 0).astype(np.float32), (9, 9)) < PARAMETERS.most_holes
    for _ in range(4):  # a hole beside an outline is a shadow on what lies behind it
        depth = np.where(depth > 0, depth, cv2.dilate(depth, np.ones((3, 3), np.uint8)))
    depth = cv2.medianBlur(depth, 3)
    masks = []
    for axis in (1, 0):
        following = np.roll(depth, -1, axis)
        nearer = np.minimum(depth, following)
        mask = sure & (nearer > 0) & (np.abs(following - depth) > PARAMETERS.depth_step * nearer)
        mask[-1] = mask[:, -1] = False
        masks.append(mask * np.sign(depth - following))
    return masks


def _scores(image: Array, meters: Array) -> Array | None:
    """One frame's summed strengths and its counts of edge pixels, by fattening and shift; None if depth is blank."""
    width = min(PARAMETERS.width, image.shape[1])
    size = width, max(round(width * image.shape[0] / image.shape[1]), 2)
    known = meters[meters > 0]
    if not len(known) or np.ptp(known) < PARAMETERS.blank_m:
        return None
    masks = _depth_edges(meters, size)
    color = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    light = float(color.mean()) / PARAMETERS.brightness
    full_step = PARAMETERS.color_step * min(max(light, PARAMETERS.dimmest), 1)
    most = PARAMETERS.fattening
    side = 2 * PARAMETERS.reach + 1
    sums = np.zeros((2, most + 1, side, side))
    # Before a background that is out of range, depth has no edges, which is nothing against it.
    if light < PARAMETERS.darkest or sum(map(np.count_nonzero, masks)) < PARAMETERS.fewest_edges:
        return sums
    for axis, mask in zip((1, 0), masks, strict=True):
        steps = cv2.absdiff(color, np.roll(color, -1, axis))
        step = np.maximum(np.maximum(steps[..., 0], steps[..., 1]), steps[..., 2]).astype(np.float32)
        strength = np.minimum(step / full_step, 1) ** 2
        padded = np.pad(strength, PARAMETERS.reach + most, "mean")
        for sign in (1, -1):
            matched = cv2.matchTemplate(padded, (mask == sign).astype(np.float32), cv2.TM_CCORR)
            for fattening in range(most + 1):
                sums[0, fattening] += np.roll(matched, -sign * fattening, axis)[most:-most, most:-most]
        sums[1] += np.count_nonzero(mask)
    return sums


def _verdict(sums: Iterable[Array], color_width: int) -> Alignment:
    strength, count = np.sum([*sums], axis=0)
    scores = (strength / np.maximum(count, 1)).max(0)
    chance = float(np.median(scores))
    if scores.max() < PARAMETERS.least_strength:
        return Alignment()
    middle = slice(PARAMETERS.reach - PARAMETERS.allowed, PARAMETERS.reach + PARAMETERS.allowed + 1)
    here = scores[middle, middle].max()
    row, column = np.subtract(np.unravel_index(scores.argmax(), scores.shape), PARAMETERS.reach)
    scale = max(color_width / PARAMETERS.width, 1)
    shift = float(column * scale), float(row * scale)
    least = min(PARAMETERS.least_peak * chance, (1 + chance) / 2)  # a score cannot pass 1, in however busy a scene
    least = max(least, PARAMETERS.least_score)
    if scores.max() > least and scores.max() - chance > PARAMETERS.rival * (here - chance):
        return Alignment(f"its outlines lie about {np.hypot(*shift):.0f} pixels from the color's", shift=shift)
    if here < least:
        return Alignment("its outlines are not where the color has any", shift=shift)
    return Alignment(confirmed=True, shift=shift, score=float(scores[PARAMETERS.reach, PARAMETERS.reach]))


def check_alignment(pairs: Iterable[tuple[Array, Array]]) -> Alignment:
    """Judge pairs of an RGB image and its registered depth in meters: about eight, from all over a recording."""
    scored = [(_scores(image, meters), image.shape[1]) for image, meters in pairs]
    sums = [one for one, _ in scored if one is not None]
    return _verdict(sums, scored[0][1]) if sums else _FEATURELESS


class AlignmentMonitor:
    """The same test on a stream. It goes on until the depth is confirmed, and costs nothing after that.

    Attributes:
        verdict: The latest one.
    """

    def __init__(self) -> None:
        self.verdict = Alignment()
        self._sums: deque[Array] = deque(maxlen=PARAMETERS.frames)
        self._seen = 0

    def admits(self, image: Array, meters: Array) -> bool:
        """Take the next pair, and tell whether its depth may be used."""
        if not self.verdict.confirmed and self._seen % PARAMETERS.every == 0:
            if (sums := _scores(image, meters)) is not None:
                self._sums.append(sums)
            if len(self._sums) >= PARAMETERS.fewest_frames:
                self.verdict = _verdict(self._sums, image.shape[1])
            elif self._sums:
                self.verdict = Alignment()
            elif self._seen >= PARAMETERS.every * PARAMETERS.fewest_frames:
                self.verdict = _FEATURELESS
        self._seen += 1
        return bool(self._sums) and not self.verdict.fault
