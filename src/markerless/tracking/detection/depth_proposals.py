"""What depth tells the search: where somebody may stand, and whether a person is only a picture of one.

Proposals are the peaks of a plan view, as in Harville, "Stereo Person Tracking with Adaptive Plan-View Templates of
Height and Occupancy Statistics": a head is the top of something narrow, with more of it below.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markerless.networks.keypoints import HIPS, SHOULDERS, Keypoints
from markerless.runtime import Array, kernel
from markerless.tracking.floor import Floor, up_axis
from markerless.tracking.model_view import ModelView
from markerless.tracking.monocular.placement import sensed_size
from markerless.tracking.sensed import NOISE, depth_at, depth_of, point_grid
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class _Parameters:
    """Sizes are a person's; the rest was chosen by trial on the scenes of a robot's camera and two real clips."""

    columns: int = 80  # of the grid of sensed points; a head at 6 m is two wide
    lowest_m: float = 0.15  # what is lower counts as the floor
    heights_m: tuple[float, float] = (0.6, 2.2)  # of a head's top: from a toddler's or a seated person's
    link_m: float = 0.06  # neighbors whose depths differ by less, and two deviations, are of one thing
    explained_m: float = 0.25  # from the surface of a tracked body
    radius_m: float = 0.45  # about a head, in the plan view, of what belongs to the person
    head_m: float = 0.12  # the top slice ...
    head_radius_m: float = 0.22  # ... lies within this of its middle; the edge of a shelf or a wall does not
    least_area_m2: float = 0.06  # that faces the camera: a head and shoulders
    # A picture of a person.
    sizes: tuple[float, float] = (0.3, 1.45)  # multiples of the typical size, beyond which nobody is real
    relief_m: float = 0.02  # a body stands out of the plane of what is around it by more, and the sensor's noise
    most_noise_m: float = 0.05  # with more, somebody against a wall or on the floor may look flat
    flat_share: float = 0.85  # of the samples are on that plane
    least_samples: int = 40


_P = _Parameters()
# Places about a person, in lengths of the trunk from its middle: across it, and up. A poster is at least so large.
_AROUND = np.array([(x, y) for x in np.linspace(-0.65, 0.65, 11) for y in np.linspace(-0.6, 1.0, 11)])


def proposals(frame: Frame, views: Sequence[ModelView], floor: Floor | None = None) -> Array:
    """(n, 4) left, top, right and bottom of the things of a person's form that `views` do not explain, nearest first.

    Args:
        frame: Without depth there are none.
        views: The tracked people in this camera, as last drawn.
        floor: The measured floor; by default the zero of the world.
    """
    if frame.depth is None:
        return np.zeros((0, 4))
    camera = frame.camera
    floor = floor or Floor(up_axis(camera), 0.0)
    points, depths = point_grid(frame, _P.columns)
    step = np.array(camera.size) / depths.shape[::-1]
    for view in views:
        _erase(depths, step, view.window, view.own_depth, _P.explained_m)
    heights = floor.heights(points)
    depths[heights < _P.lowest_m] = 0
    plan = points @ np.linalg.svd(floor.up[None])[2][1:].T
    areas = depths**2 * step.prod() / camera.focal**2
    form = *_P.heights_m, _P.radius_m, _P.head_m, _P.head_radius_m, _P.least_area_m2
    found = _heads(depths, _P.link_m + 2 * NOISE.at(depths), heights, plan, areas, form)
    found = found[np.argsort(found[:, 4])]
    boxes = found[:, :4] * np.tile(step, 2)
    # Furniture may hide the legs, so a box reaches to the floor under the head.
    tops = points.reshape(-1, 3)[found[:, 5].astype(int)]
    feet = camera.project(tops - np.outer(floor.heights(tops), floor.up)).reshape(-1, 2)
    feet = np.clip(feet, 0, camera.size)
    return np.hstack([np.fmin(boxes[:, :2], feet), np.fmax(boxes[:, 2:], feet)])


def is_flat(frame: Frame, keypoints: Keypoints) -> bool:
    """Whether depth shows that a person is a picture: one plane with what is around them, or of no possible size."""
    if depth_of(frame) is None:
        return False
    size = sensed_size(keypoints)
    if size is not None and not _P.sizes[0] < size < _P.sizes[1]:
        return True
    hips = keypoints.pixels[HIPS].mean(0)
    spine = keypoints.pixels[SHOULDERS].mean(0) - hips
    pixels = hips + spine / 2 + _AROUND @ np.array([(-spine[1], spine[0]), spine])
    depths = depth_at(frame, pixels)
    known = np.isfinite(depths)
    # Beside somebody whose background is out of range there is no depth, which is no sign of a plane.
    if known.sum() < max(_P.least_samples, _P.flat_share * frame.camera.contains(pixels).sum()):
        return False
    # On a plane the inverse depth is linear in the pixel.
    depths = depths[known]
    if NOISE.at(np.median(depths)) > _P.most_noise_m:
        return False
    terms = np.column_stack([pixels[known], np.ones(len(depths))])
    gaps = 1 / (terms @ np.linalg.lstsq(terms, 1 / depths, rcond=None)[0]) - depths
    return bool((np.abs(gaps) < _P.relief_m + NOISE.at(depths)).mean() > _P.flat_share)


@kernel
def _erase(depths: Array, step: Array, window: Array, drawn: Array, margin: float) -> None:
    """Zero the samples that are on a drawn body, or within a few cells of one."""
    reach = 4  # cells: the 6 cm by which hair, clothes and a frame's motion stand out
    for row in range(depths.shape[0]):
        i = int(((row + 0.5) * step[1] - window[1]) / window[2])
        for column in range(depths.shape[1]):
            j = int(((column + 0.5) * step[0] - window[0]) / window[2])
            if not (0 <= i < drawn.shape[0] and 0 <= j < drawn.shape[1]):
                continue
            for a in range(max(i - reach, 0), min(i + reach + 1, drawn.shape[0]), 2):
                for b in range(max(j - reach, 0), min(j + reach + 1, drawn.shape[1]), 2):
                    if abs(depths[row, column] - drawn[a, b]) < margin:
                        depths[row, column] = 0.0


@kernel
def _heads(
    depths: Array,
    links: Array,
    heights: Array,
    plan: Array,
    areas: Array,
    form: tuple[float, float, float, float, float, float],
) -> Array:
    """For each thing of a person's form: its box in samples, its depth, and the flat index of its highest sample.

    From the highest sample that is left, a region grows over neighbors of about the same depth within `radius`.
    """
    lowest, highest, radius, head, head_radius, least_area = form
    rows, columns = depths.shape
    owners = np.full((rows, columns), -1)
    queue = np.empty((rows * columns, 2), np.int64)
    found = np.empty((rows * columns, 6))
    count = 0
    candidates = np.flatnonzero((depths > 0) & (heights > lowest))
    for top in candidates[np.argsort(-heights.ravel()[candidates])]:
        i, j = top // columns, top % columns
        if owners[i, j] >= 0:
            continue
        owners[i, j] = top
        queue[0, 0], queue[0, 1] = i, j
        done = 0
        size = 1
        area = 0.0
        is_peak = heights[i, j] < highest
        while done < size:
            row, column = queue[done, 0], queue[done, 1]
            done += 1
            area += areas[row, column]
            for a in range(max(row - 1, 0), min(row + 2, rows)):
                for b in range(max(column - 1, 0), min(column + 2, columns)):
                    if depths[a, b] == 0 or abs(depths[a, b] - depths[row, column]) > links[a, b]:
                        continue
                    apart = np.hypot(plan[a, b, 0] - plan[i, j, 0], plan[a, b, 1] - plan[i, j, 1])
                    # A head is joined to nothing that is as high and lies beside it, or was taken before it.
                    if heights[a, b] > heights[i, j] - head and heights[row, column] > heights[i, j] - head:
                        is_peak &= apart < head_radius + links[a, b] and owners[a, b] in (-1, top)
                    if owners[a, b] < 0 and apart < radius:
                        owners[a, b] = top
                        queue[size, 0], queue[size, 1] = a, b
                        size += 1
        if is_peak and area > least_area:
            found[count, 0] = queue[:size, 1].min()
            found[count, 1] = queue[:size, 0].min()
            found[count, 2] = queue[:size, 1].max() + 1
            found[count, 3] = queue[:size, 0].max() + 1
            found[count, 4] = depths[i, j]
            found[count, 5] = top
            count += 1
    return found[:count]
