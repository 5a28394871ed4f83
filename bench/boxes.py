"""Scoring bodies in one camera against labelled boxes, in the way of MOTChallenge."""

import csv
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from markerless import Body, Camera, FrameSet, Settings
from markerless.engines import engine_for
from markerless.geometry.camera import assumed_camera
from markerless.io.files.pictures import read_picture
from markerless.runtime import Array
from markerless.tracking.engine import Engine
from markerless.vision.frames import Frame

LEAST_IOU = 0.3
LEAST_HEIGHT_PX = 80
LEAST_VISIBLE = 0.5
# Joints stop at the nose and inside the limbs. Left, top, right and bottom, as shares of their extent.
_MARGIN = np.array([-0.07, -0.11, 0.07, 0.02])
_LIMB_JOINTS = ("shoulder", "elbow", "wrist", "hip", "knee", "ankle")

Boxes = dict[int, Array]
"""Left, top, right and bottom, by id."""


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def _corners(row: Mapping[str, str]) -> Array:
    x, y, width, height = (float(row[key]) for key in ("x", "y", "width", "height"))
    return np.array([x, y, x + width, y + height])


def _box(body: Body, camera: Camera) -> Array:
    pixels = camera.project(np.array([*body.joints.values()]))
    pixels = pixels[np.isfinite(pixels[:, 0])]
    if not len(pixels):
        return np.zeros(4)
    return np.concatenate([pixels.min(0), pixels.max(0)]) + _MARGIN * np.ptp(pixels, axis=0).max()


def _area(boxes: Array) -> Array:
    return (boxes[..., 2:] - boxes[..., :2]).clip(0).prod(-1)


def _common(a: Array, b: Array) -> Array:
    return _area(np.dstack([np.maximum(a[:, None, :2], b[:, :2]), np.minimum(a[:, None, 2:], b[:, 2:])]))


def _matches(true: Array, ours: Array, preferred: Array | float = 0.0) -> dict[int, int]:
    common = _common(true, ours)
    iou = common / (_area(true)[:, None] + _area(ours) - common + 1e-9)
    gain = np.where(iou >= LEAST_IOU, iou + 0.2 * preferred, 0)
    return {i: j for i, j in zip(*linear_sum_assignment(gain, maximize=True), strict=True) if gain[i, j]}


def tracked_boxes(engine: Engine, frame_sets: Iterable[FrameSet]) -> list[Boxes]:
    """The boxes of the bodies in each frame of one camera."""
    boxes = []
    for frames in frame_sets:
        engine.update(frames)
        camera = engine.frames.frames[0].camera
        boxes.append({track.id: _box(track.report(), camera) for track in engine.named})
    return boxes


def score_clip(
    labels: Path, tracked: list[Boxes], size: tuple[int, int], fps: float, first: int = 0
) -> dict[str, float]:
    """The figures of frames from `first` on. A true box counts if it is tall and visible enough.

    A box of ours is not false if it matches one that does not count, or lies mostly outside the picture or in
    an unlabelled region. The last frame's pairs are preferred, so that the scorer swaps nobody.
    """
    by_frame = defaultdict(list)
    for row in _rows(labels):
        by_frame[int(row["frame"])].append(row)
    limits = np.tile(size, 2)
    counted = hits = false = switches = 0
    last: dict[str, int] = {}
    appeared: dict[str, int] = {}
    found: dict[str, int] = {}
    for frame, boxes in enumerate(tracked, first):
        rows = [row for row in by_frame[frame] if float(row["person"]) >= 0]
        unlabelled = np.reshape([_corners(row) for row in by_frame[frame] if row not in rows], (-1, 4))
        ids = list(boxes)
        whole = np.reshape(list(boxes.values()), (-1, 4))
        ours = whole.clip(0, limits)
        kept = np.reshape([[last.get(row["person"]) == each for each in ids] for row in rows], (len(rows), len(ids)))
        pairs = _matches(np.reshape([_corners(row) for row in rows], (-1, 4)).clip(0, limits), ours, kept)
        excused = (_area(ours) <= _area(whole) / 2) | (_common(ours, unlabelled) > _area(ours)[:, None] / 2).any(1)
        false += sum(not excused[j] for j in range(len(ids)) if j not in pairs.values())
        for i, row in enumerate(rows):
            if float(row["height"]) >= LEAST_HEIGHT_PX and float(row["visible"]) >= LEAST_VISIBLE:
                person = row["person"]
                counted += 1
                appeared.setdefault(person, frame)
                if i in pairs:
                    hits += 1
                    found.setdefault(person, frame)
                    switches += last.get(person, ids[pairs[i]]) != ids[pairs[i]]
                    last[person] = ids[pairs[i]]
    return {
        "recall": hits / counted,
        "precision": hits / max(hits + false, 1),
        "people": len(appeared),
        "never_found": len(appeared) - len(found),
        "median_wait_s": float(np.median([found[each] - appeared[each] for each in found])) / fps if found else np.inf,
        "id_switches": switches,
    }


def score_stills(folder: Path, every: int = 1, held: int = 8) -> dict[str, float]:
    """Each of every so many photos, held for some frames at 30 Hz.

    An empty one counts against us if any frame has a body. A labelled person who is tall enough, and has eight
    limb joints labelled, counts as found if the last frame has their box.
    """
    joints: dict[str, int] = defaultdict(int)
    for row in _rows(folder / "keypoints.csv"):
        joints[row["person"]] += row["joint"].endswith(_LIMB_JOINTS)
    labels = _rows(folder / "boxes.csv")
    engine = engine_for(["photo"], Settings())
    empty, found = [], []
    for photo in _rows(folder / "images.csv")[::every]:
        image = read_picture(folder / "images" / photo["image"])
        camera = assumed_camera("photo", (image.shape[1], image.shape[0]))
        rows = [row for row in labels if row["image"] == photo["image"]]
        counts = [float(row["height"]) >= LEAST_HEIGHT_PX and joints[row["person"]] >= 8 for row in rows]
        if rows and not any(counts):
            continue
        engine.reset()
        tracked = tracked_boxes(engine, (FrameSet(k / 30, [Frame(camera, image, k / 30)]) for k in range(held)))
        if not rows:
            empty.append(any(tracked))
            continue
        ours = np.reshape(list(tracked[-1].values()), (-1, 4)).clip(0, np.tile(camera.size, 2))
        pairs = _matches(np.array([_corners(row) for row in rows]), ours)
        found += [index in pairs for index in np.flatnonzero(counts)]
    engine.close()
    return {
        "empty": len(empty),
        "with_a_body": float(np.mean(empty)),
        "people": len(found),
        "found": float(np.mean(found)),
    }
