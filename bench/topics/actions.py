"""Recognition on UTD-MHAD: 27 actions by 8 subjects, 4 trials each, as Kinect skeletons."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from runs import Bench, table
from scipy.spatial.transform import Rotation

from markerless.analysis.actions.features import Clip
from markerless.analysis.actions.learning import LEARNERS, learn
from markerless.analysis.actions.model import ActionModel
from markerless.analysis.actions.spotting import spot
from markerless.analysis.evaluation import LIMB_JOINTS
from markerless.analysis.recognition import LiveRecognizer
from markerless.analysis.trajectory import Trajectory, interpolate, upright_from_world
from markerless.runtime import Array

_FPS = 30.0  # the Kinect's
_DRAWS = 6  # of the untaught actions


@dataclass(frozen=True, eq=False)
class _Take:
    label: str
    action: int
    subject: int
    trial: int
    joints: Array
    clip: Clip


def _person(joints: Array, fps: float = _FPS) -> Trajectory:
    frames = np.arange(len(joints))
    return Trajectory("0", frames, frames / fps, joints, np.ones(len(joints), bool))


def _takes(bench: Bench) -> list[_Take]:
    data = np.load(bench.data / "actions/utd-mhad/utd_mhad_skeletons.npz")
    kept = [data["joint_names"].tolist().index(name) for name in LIMB_JOINTS]
    names = data["action_names"].tolist()
    sequences = np.split(data["xyz"][:, kept] @ upright_from_world((0, 1, 0)).T, data["offsets"][1:-1])
    return [
        _Take(names[action - 1], action, subject, trial, joints, Clip(_person(joints), "body"))
        for action, subject, trial, joints in zip(
            data["action"], data["subject"], data["trial"], sequences, strict=True
        )
    ]


def _learned(takes: list[_Take], learner: str) -> ActionModel:
    examples: dict[str, list[Clip]] = {}
    for take in takes:
        examples.setdefault(take.label, []).append(take.clip)
    return learn(examples, learner, "body")


def _answers(takes: list[_Take], learner: str, is_test: Callable[[_Take], bool]) -> list[tuple[str, str]]:
    """The true and the best label of each take that is tested; the others teach."""
    model = _learned([take for take in takes if not is_test(take)], learner)
    return [(take.label, model.classify(take.clip).label) for take in takes if is_test(take)]


def _percent(pairs: list[tuple[str, str]]) -> float:
    return 100 * float(np.mean([a == b for a, b in pairs]))


def _transformed(take: _Take, rates: list[int], random: np.random.Generator) -> _Take:
    """Turned, moved, scaled, and resampled to one of the rates."""
    fps = random.choice(rates)
    times = np.arange(len(take.joints)) / _FPS
    joints = interpolate(np.arange(0, times[-1] + 1e-9, 1 / fps), times, take.joints)
    turn = Rotation.from_euler("z", random.uniform(-np.pi, np.pi)).as_matrix()
    joints = random.uniform(0.5, 2) * joints @ turn + random.uniform(-10, 10, 3)
    return replace(take, clip=Clip(_person(joints, fps), "body"))


def actions(bench: Bench) -> None:
    """The share of whole clips that get the right label, in percent.

    The Kinect skeletons of UTD-MHAD, which Chen, Jafari and Kehtarnavaz recorded and labelled, have 27 actions,
    8 subjects and 4 trials. Odd subjects teach and even ones are tested. The settings were chosen on the odd subjects
    and on simulated figures.
    """
    takes = _takes(bench)
    random = np.random.default_rng(0)
    rows = {}
    moved, resampled = (
        [_transformed(take, rates, random) for take in takes] for rates in ([30], [20, 25, 50, 60, 120])
    )
    first = [take for take in takes if take.action <= 15]
    for learner in LEARNERS:
        plain, *others = (_answers(some, learner, lambda t: t.subject % 2 == 0) for some in (takes, moved, resampled))
        same = [_percent([(a, b) for (_, a), (_, b) in zip(plain, other, strict=True)]) for other in others]
        single = [take for take in takes if take.subject % 2 == 0 or (take.subject, take.trial) == (1, 1)]
        rows[learner] = {
            "new subjects": _percent(plain),
            "same, turned, moved, scaled": same[0],
            "same, resampled too": same[1],
            "15 actions, trial 4": _percent(_answers(first, learner, lambda take: take.trial == 4)),
            "one example": _percent(_answers(single, learner, lambda take: take.subject % 2 == 0)),
        }
    table("UTD-MHAD, % right", list(rows["dtw"]), rows)


def _count_hits(model: ActionModel, takes: list[_Take]) -> tuple[int, int, int]:
    """Hits, events and taught takes in a stream. A hit is a take's first event of its label, by the event's middle."""
    ends = np.cumsum([len(take.joints) for take in takes]) / _FPS
    events = spot(model, _person(np.concatenate([take.joints for take in takes])))
    found = {(int(np.searchsorted(ends, (event.start + event.end) / 2)), event.label) for event in events}
    hits = sum(takes[index].label == label for index, label in found)
    return hits, len(events), sum(take.label in model.limits for take in takes)


def spotting(bench: Bench) -> None:
    """Each even subject's takes joined in random order, with nine actions untaught; and the time for a live frame.

    The untaught actions are drawn six times. An event is a hit if it is the first of its label with its middle in a
    clip of that label.
    """
    takes = _takes(bench)
    rows = {}
    for learner in LEARNERS:
        counts = []
        for random in map(np.random.default_rng, range(100, 100 + _DRAWS)):
            untaught = random.permutation(27)[:9] + 1
            model = _learned([take for take in takes if take.subject % 2 and take.action not in untaught], learner)
            shuffled = [takes[index] for index in random.permutation(len(takes))]
            streams = ([take for take in shuffled if take.subject == subject] for subject in (2, 4, 6, 8))
            counts.append(np.sum([_count_hits(model, stream) for stream in streams], 0))
        hits, events, taught = np.transpose(counts)
        f1 = 2 * hits / (events + taught)
        rows[learner] = {"F1": f1.mean(), "least F1": f1.min(), "precision": hits.sum() / events.sum()}
        rows[learner]["recall"] = hits.sum() / taught.sum()
        observer = LiveRecognizer(_learned([take for take in takes if take.subject % 2], learner), 0.5)
        stream = _person(np.concatenate([take.joints for take in shuffled[:30]]))
        spent = []
        for frame in range(len(stream)):
            began = time.thread_time()
            observer.push(stream[frame : frame + 1])
            spent.append(1000 * (time.thread_time() - began))
        rows[learner] |= {"ms a frame": np.mean(spent), "99th percentile": np.percentile(spent, 99)}
    table("Spotting", list(rows["dtw"]), rows)


SECTIONS = (actions, spotting)
