"""The learned prior of pose and motion: a small network from one view's recent keypoints to each bone's direction.

It is a residual perceptron, as in Martinez et al., "A simple yet effective baseline for 3d human pose estimation",
that reads the present and two earlier moments. `bench/train_lifter.py` trains it on the CMU Graphics Lab Motion
Capture Database (mocap.cs.cmu.edu, created with funding from NSF EIA-0196217).

All directions are in the frame of an upright camera that looks at the trunk: x right, y down and z away. So neither
the lens nor the place in the picture matters.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from markerless.geometry.rotations import unit
from markerless.geometry.vectors import units
from markerless.networks.keypoints import HIPS, INDEX, SHOULDERS, Keypoints
from markerless.runtime import Array

WEIGHTS = Path(__file__).with_name("lifter.npz")
POINTS = INDEX["nose"] + 1
"""The first so many keypoints are read. They are the body's joints."""
LAGS_S = (0.0, 0.12, 0.36)
"""The ages of the moments that it reads."""
TRUNK = [*SHOULDERS, *HIPS]
_LEAST_SINE = 0.05  # between the ray and the vertical, below which the picture's own right is taken


def _bones() -> Array:
    def point(side: str, kind: str) -> Array:
        return np.eye(POINTS)[INDEX[f"{side}_{kind}"]]

    chains = (("shoulder", "elbow", "wrist"), ("hip", "knee", "ankle"))
    sides = ("left", "right")
    bones = [point(side, chain[i + 1]) - point(side, chain[i]) for chain in chains for side in sides for i in (0, 1)]
    bones += [np.mean([point(side, "shoulder") - point(side, "hip") for side in sides], axis=0)]
    bones += [point("left", kind) - point("right", kind) for kind in ("shoulder", "hip")]
    return np.array(bones)


BONES = _bones()
"""Each as weights on the joints: two for each arm, two for each leg, the spine, the shoulders and the hips."""
LENGTHS_M = np.array([0.28, 0.25] * 2 + [0.415] * 4 + [0.48, 0.35, 0.19])
"""Their lengths in a typical adult."""
_ENDS = (BONES != 0).T.astype(np.float32)
_IS_TRUNK = np.isin(np.arange(POINTS), TRUNK)


def encode(points: Array, confidence: Array, depths: Array, view: Array) -> Array:
    """One moment as the network reads it. Any leading axes are kept.

    Args:
        points: (17, 2) the keypoints on the plane z = 1.
        confidence: (17,) zero for a point that is out of the picture. The trunk's are read even so.
        depths: (11,) the z of each bone's direction by the keypoint network, or zeros.
        view: (3,) the upward part of the ray, whether up is known well, and whether there are `depths`.
    """
    shown = (confidence > 0) | _IS_TRUNK
    whole = (~shown).astype(np.float32) @ _ENDS == 0
    points = (points - points[..., TRUNK, :].mean(-2, keepdims=True)) * shown[..., None]
    x, y = points[..., 0], points[..., 1]
    bones = BONES.T.astype(points.dtype)
    lengths = np.sqrt((x @ bones) ** 2 + (y @ bones) ** 2) * whole
    typical = LENGTHS_M.astype(points.dtype)
    nearness = np.maximum(lengths.sum(-1) / (whole @ typical), 1e-6)[..., None]  # about 1 / distance
    places = 3 * x / nearness, 3 * y / nearness  # the factors give each input a deviation near one
    spans = 2 * (lengths / nearness / typical - whole)
    return np.concatenate([*places, spans, confidence - 1, 2 * depths * whole, view, nearness], -1, dtype=np.float32)


def activations(layers: Sequence[Array], inputs: Array) -> list[Array]:
    """The input of each layer, and then the output. A layer's last row is its bias; those between the ends add."""
    values = [inputs]
    for index, layer in enumerate(layers):
        summed = values[-1] @ layer[:-1] + layer[-1]
        if index < len(layers) - 1:
            summed = np.maximum(summed, 0)
        values.append(summed + values[-1] if 0 < index < len(layers) - 1 else summed)
    return values


@cache
def _layers() -> list[Array]:
    with np.load(WEIGHTS, allow_pickle=False) as stored:
        return [stored[f"arr_{index}"].astype(np.float32) for index in range(len(stored.files))]


@dataclass(frozen=True, eq=False)
class Lifted:
    """The bones of one moment.

    Attributes:
        axes: (3, 3) the rows are the directions right, down and away, in the world.
        directions: (11, 3) the expected direction along those. It is shorter than one where it is uncertain.
        errors: (11, 3) the mean absolute error to expect of each.
    """

    axes: Array
    directions: Array
    errors: Array


class Lifter:
    """Lifts one person's keypoints, and remembers the last of them in each camera."""

    def __init__(self) -> None:
        self._moments: dict[str, deque[tuple[float, Array]]] = defaultdict(deque)
        self._done: WeakKeyDictionary[Keypoints, Lifted] = WeakKeyDictionary()

    def lift(self, keypoints: Keypoints, up: Array, *, up_is_sure: bool) -> Lifted | None:
        """The bones, unless a shoulder or a hip is missing. The same keypoints are lifted only once."""
        if keypoints in self._done:
            return self._done[keypoints]
        camera = keypoints.frame.camera
        pixels = keypoints.pixels[:POINTS]
        rays = camera.rays(pixels)
        if not (keypoints.given[TRUNK].all() and np.isfinite(rays[TRUNK]).all()):
            return None
        axes = _axes(unit(rays[TRUNK].sum(0)), up, camera.rotation[0])
        rays = np.nan_to_num(rays) @ axes.T
        points = rays[:, :2] / np.maximum(rays[:, 2:], _LEAST_SINE)
        confidence = keypoints.confidence[:POINTS] * camera.contains(pixels)
        metric = keypoints.metric
        depths = np.zeros(len(BONES)) if metric is None else units(BONES @ metric[:POINTS])[:, 2]
        moment = encode(points, confidence, depths, np.array([axes[2] @ up, up_is_sure, metric is not None]))
        inputs = self._with_past(camera.name, keypoints.frame.time, moment)
        directions, log_errors = activations(_layers(), inputs)[-1].astype(float).reshape(2, -1, 3)
        self._done[keypoints] = Lifted(axes, directions, np.exp(log_errors))
        return self._done[keypoints]

    def _with_past(self, camera: str, time: float, moment: Array) -> Array:
        """The moment, and how it differs from those nearest to each lag."""
        moments = self._moments[camera]
        while moments and not 0 <= time - moments[0][0] < 1.5 * LAGS_S[-1]:
            moments.popleft()
        moments.append((time, moment))
        ages = np.array([time - then for then, _ in moments])
        earlier = (moments[int(np.abs(ages - lag).argmin())][1] for lag in LAGS_S[1:])
        return np.concatenate([moment, *(each - moment for each in earlier)])


def _axes(away: Array, up: Array, right: Array) -> Array:
    down = (up @ away) * away - up
    down = unit(down if np.linalg.norm(down) > _LEAST_SINE else np.cross(away, right))
    return np.array([down[[1, 2, 0]] * away[[2, 0, 1]] - down[[2, 0, 1]] * away[[1, 2, 0]], down, away])
