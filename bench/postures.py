"""Simulated people who show a dozen postures to two cameras, and the labels that their tracked joints get.

The postures are made of Huang and Chung's five movements: walking, raising an arm, swinging it, squatting and kicking.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from markerless.analysis.actions.features import Clip
from markerless.analysis.actions.learning import learn
from markerless.analysis.evaluation import LIMB_JOINTS
from markerless.analysis.trajectory import Trajectory
from markerless.body import dimensions, sites, skeleton
from markerless.body.kinematics import PosedBody
from markerless.geometry.camera import Rig
from markerless.io.settings_file import read_method
from markerless.runtime import Array
from markerless.simulation.scenes import Actor, Scene, camera_at, empty_views, t_posed
from markerless.tracking.engine import Engine
from markerless.tracking.method import Inputs
from markerless.tracking.settings import Settings

FPS = 15.0  # the paper's
RIG = Rig([camera_at("front", (4, 0, 1.2), (320, 240)), camera_at("side", (0, 4, 1.3), (320, 240))])
_LOWERING_S = 1.0  # from the T-pose to standing
_JOINTS = [sites.JOINTS.index(name) for name in LIMB_JOINTS]


def _angles(*sides: str, **angles: float) -> Array:
    pose = np.zeros(skeleton.POSE_SIZE)
    for side in sides:
        pose[[skeleton.COORDINATE[f"{side}_{name}"] for name in angles]] = list(angles.values())
    return pose


def _there_and_back(step: Array) -> Callable[[float], Array]:
    return lambda share: math.sin(math.pi * share) ** 2 * step


def _marching(share: float) -> Array:
    lift = _angles("left" if share < 0.5 else "right", hip_flexion=0.7, knee_flexion=1.1)
    return math.sin(math.tau * share) ** 2 * lift


_BOTH = "left", "right"
_SIDES = {"left": _BOTH[:1], "right": _BOTH[1:], "both": _BOTH}
_STANDING = _angles(*_BOTH, shoulder_elevation=0.2, shoulder_forward=-0.2, elbow_flexion=0.15, hip_abduction=0.08)
_RAISED = {"shoulder_elevation": 1.35, "shoulder_forward": -0.6}
_SWUNG = {"shoulder_elevation": 1.2, "shoulder_forward": 0.8}
POSTURES = {
    **{f"raise_{name}": _there_and_back(_angles(*sides, **_RAISED)) for name, sides in _SIDES.items()},
    **{f"swing_{name}": _there_and_back(_angles(*sides, **_SWUNG)) for name, sides in _SIDES.items()},
    **{f"kick_{side}": _there_and_back(_angles(side, hip_flexion=0.85, knee_flexion=0.25)) for side in _BOTH},
    **{f"kick_out_{side}": _there_and_back(_angles(side, hip_abduction=0.55)) for side in _BOTH},
    "squat": _there_and_back(_angles(*_BOTH, hip_flexion=0.8, knee_flexion=1.5, ankle_dorsiflexion=0.55)),
    "march": _marching,
}
"""For the share of each that has passed, the change of pose from standing."""


class Performance:
    """One person with their own size, girth, clothes, heading, pace, reach and order of postures.

    Attributes:
        spans: For each posture, its start and its length in seconds.
    """

    def __init__(self, seed: int, names: Sequence[str] = tuple(POSTURES)) -> None:
        random = np.random.default_rng(seed)
        self._shape = dimensions.plausible(random.multivariate_normal(*dimensions.prior(1.0, 0.05), method="cholesky"))
        self._heading = random.normal(0, 0.1)
        self._reaches = dict(zip(names, random.uniform(0.8, 1.15, len(names)), strict=True))
        lengths = random.uniform(1.4, 2.0, len(names))
        starts = _LOWERING_S + np.cumsum(lengths) - lengths
        self.spans = dict(zip(random.permutation(names).tolist(), zip(starts, lengths, strict=True), strict=True))
        self._seconds = _LOWERING_S + lengths.sum()
        self._scene = Scene(RIG, [Actor(self._pose, self._shape, seed)])

    def _pose(self, time: float) -> Array:
        pose = _STANDING + np.interp(time, (0.2, _LOWERING_S), (1, 0)) * (t_posed()(0.0) - _STANDING)
        for name, (start, length) in self.spans.items():
            if 0 <= time - start < length:
                pose += self._reaches[name] * POSTURES[name]((time - start) / length)
        pose[:6] = 0, 0, 0, 0, 0, self._heading
        pose[2] = -PosedBody(pose, self._shape).vertices[:, 2].min()
        return pose

    def tracked(self) -> tuple[dict[str, Clip], float]:
        """Each posture's clip as `two-view` tracks it, and the mean error in meters. A lost posture has no clip."""
        settings = Settings(method="two-view")
        engine = Engine(read_method(settings), settings, None, Inputs(RIG.names, None, empty_views(RIG)))
        found = {}
        for frames in self._scene.frame_sets(self._seconds, FPS):
            engine.update(frames)
            if engine.named:
                found[frames.time] = engine.named[0].belief.posed_body.joints[_JOINTS]
        times = np.array(list(found))
        joints = np.array(list(found.values()))
        whole = Trajectory("0", np.rint(times * FPS).astype(int), times, joints, np.ones(len(times), bool))
        parts = {name: whole[(times >= start) & (times < start + s)] for name, (start, s) in self.spans.items()}
        true = [self._scene.truth(time)[0].joints[_JOINTS] for time in times]
        clips = {name: Clip(part, "body") for name, part in parts.items() if len(part) > FPS}
        return clips, float(np.linalg.norm(joints - true, axis=2).mean())


def held_out_labels(people: Sequence[Mapping[str, Clip]], learner: str) -> list[tuple[str, str]]:
    """The true and the given label of each clip, by a model that was taught by the other people alone."""
    pairs = []
    for person in people:
        others = [other for other in people if other is not person]
        examples = {name: [other[name] for other in others if name in other] for name in POSTURES}
        model = learn({name: clips for name, clips in examples.items() if clips}, learner, "body")
        pairs += [(name, model.classify(clip).label) for name, clip in person.items()]
    return pairs
