"""Each paper's own experiment beside ours, and the methods without a network on copies and on real footage."""

import json
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from postures import POSTURES, Performance, held_out_labels
from runs import Bench, table
from threadpoolctl import threadpool_limits

import markerless
from markerless import MarkerlessError, api
from markerless.analysis import trajectory
from markerless.analysis.evaluation import LIMB_JOINTS, Comparison, Joints
from markerless.analysis.gait import measure_gait
from markerless.body import sites
from markerless.geometry.camera import Camera
from markerless.io.results.joints import read_limb_joints
from markerless.io.settings_file import read_method
from markerless.io.weights import load_network
from markerless.methods.foreground.background import Background, empty_scene
from markerless.methods.walker.walk import first_walk
from markerless.runtime import Array
from markerless.simulation.warmup import warm_up
from markerless.tracking import fit, view_choice
from markerless.tracking.engine import Engine
from markerless.tracking.method import Inputs
from markerless.tracking.settings import Settings
from markerless.vision.frames import Frame, FrameSet

Rows = Iterator[tuple[str, str, str]]
"""An experiment, the paper's figure, and ours."""

_FOUR = "walk-turn", "boxing", "dance", "bend-sit"
_LENGTHS = "upper_arm", "forearm", "thigh", "shank", "trunk", "shoulder_width", "hip_width"
_SQUARE = "cam01", "cam02"
_CUT = 120  # frame sets, of the experiments that run many times
_JOINTS = [sites.JOINTS.index(name) for name in trajectory.JOINTS]
_MIRROR = np.diag([-1.0, 1, 1, 1])


def _facts(bench: Bench, scene: str) -> dict:
    return json.loads((bench.data / "rendered" / scene / "subject.json").read_text())


def _still(bench: Bench, scene: str) -> Path:
    """A copy of a rendered scene with its empty views, and no truth."""
    if not (copy := bench.scratch / scene).exists():
        shutil.copytree(bench.recording(f"rendered/{scene}"), copy)
        (copy / "background").mkdir()
        for picture in (bench.data / "rendered" / scene / "background").iterdir():
            shutil.copyfile(picture, copy / "background" / picture.name)
    return copy


def _track(bench: Bench, scene: str, method: str, **options: Any) -> tuple[Joints, dict[str, float]]:
    """`markerless track`, with the result's joints, and its scores and speeds."""
    output = bench.scratch / "result"
    api.track(_still(bench, scene), output=output, method=method, overwrite=True, **options)
    joints = read_limb_joints(output)
    return joints, json.loads((output / "run.json").read_text()) | _scores(bench.truth(f"rendered/{scene}"), joints)


def _scores(truth: Joints, joints: Joints, match_m: float = 0.5) -> dict[str, float]:
    ids = {person for people in joints.values() for person in people}
    return Comparison({frame: truth[frame] for frame in joints}, joints, match_m).scores() | {"ids": len(ids)}


def _follow(frame_sets: Sequence[FrameSet], settings: Settings, *, cues: bool = True, **inputs: Any) -> Joints:
    """In this process: for each frame set and person, the joints of `trajectory.JOINTS`."""
    method = read_method(settings)
    given = Inputs([frame.camera.name for frame in frame_sets[0]], **inputs)
    engine = Engine(method if cues else replace(method, cues=()), settings, None, given)
    joints = {}
    for index, frames in enumerate(frame_sets):
        engine.update(frames)
        joints[index] = {str(track.id): _with_sigmas(track.belief.posed_body.joints[_JOINTS]) for track in engine.named}
    return joints


def _with_sigmas(joints: Array) -> Array:
    return np.column_stack([joints, np.full(len(joints), np.nan)])


def _limbs(joints: Joints) -> Joints:
    return {frame: {name: body[:12] for name, body in people.items()} for frame, people in joints.items()}


def _accuracy(figures: dict[str, float]) -> str:
    text = f"{figures['error_mm']:.0f} mm"
    text += f", coverage {figures['coverage']:.2f}" if figures["coverage"] < 0.995 else ""
    return text + (f", {figures['ids']} ids" if figures["ids"] != 1 else "")


def _speed(runs: Sequence[dict[str, float]]) -> str:
    rate, cost = (np.mean([run[name] for run in runs]) for name in ("frame_sets_per_s", "cpu_ms_per_set"))
    return f"{rate:.0f} Hz, {cost:.0f} ms of CPU"


def _mirrored_camera(camera: Camera) -> Camera:
    """The one whose images are this one's, flipped, in a world that is mirrored in x."""
    matrix = camera.matrix.copy()
    matrix[0, 2] = camera.size[0] - 1 - matrix[0, 2]
    distortion = camera.distortion * np.where(np.arange(len(camera.distortion)) == 3, -1, 1)
    pose = _MIRROR @ camera.camera_from_world @ _MIRROR
    return replace(camera, matrix=matrix, distortion=distortion, camera_from_world=pose)


def _mirrored(frame_sets: Sequence[FrameSet]) -> list[FrameSet]:
    cameras = {frame.camera.name: _mirrored_camera(frame.camera) for frame in frame_sets[0]}
    return [
        FrameSet(frames.time, [Frame(cameras[f.camera.name], f.image[:, ::-1], f.time) for f in frames])
        for frames in frame_sets
    ]


def _reversed(frame_sets: Sequence[FrameSet]) -> list[FrameSet]:
    pairs = zip(frame_sets, reversed(frame_sets), strict=True)
    return [FrameSet(now.time, [replace(frame, time=now.time) for frame in then]) for now, then in pairs]


def _walker(frame_sets: Sequence[FrameSet], *, cues: bool = True) -> Joints:
    return _follow(frame_sets, Settings(method="walker"), cues=cues, read_ahead=first_walk(frame_sets))


def _strikes(joints: Joints, true: Iterable[Sequence[int]], fps: float) -> str:
    """How far the true heel strikes, the left and then the right ones, are from the nearest of their own side."""
    rows = [(name, frame, frame / fps, body) for frame, people in joints.items() for name, body in people.items()]
    if not rows:
        return "nobody is found"
    found = measure_gait(trajectory.gather(rows))["heel_strike_frames"]
    offsets = [
        min((abs(at - frame) for at in found[side]), default=np.inf)
        for side, frames in zip(("left", "right"), true, strict=True)
        for frame in frames
    ]
    return f"{sum(offset <= 2 for offset in offsets)} of {len(offsets)} within 2 frames, the worst {max(offsets)} off"


def _cheng_moura(bench: Bench) -> Rows:
    scene = "rendered/side-walk-pan"
    strikes = _facts(bench, "side-walk-pan")["gait"]["heel_strike_frames"]
    true = strikes["left"], strikes["right"]
    calibrated = list(markerless.open_recording(bench.recording(scene)))
    tracked = _walker(calibrated)
    prior, both = (_scores(bench.truth(scene), _limbs(each), 2) for each in (_walker(calibrated, cues=False), tracked))
    angles = f"{prior['angle_deg']}° off, then {both['angle_deg']}°"
    yield "Joint angles by recognition alone, then with tracking", "the mismatch goes, in pictures", angles
    yield "Heel strikes before a panning camera", "no figure", _strikes(tracked, true, 30)
    bare = list(markerless.open_recording(bench.recording(scene) / "cam01.mp4"))
    yield "The same with no calibration", "no figure", _strikes(_walker(bare), true, 30)
    flipped = [FrameSet(each.time, [replace(frame, image=frame.image[:, ::-1]) for frame in each]) for each in bare]
    yield "The same with no calibration, mirrored", "", _strikes(_walker(flipped), true[::-1], 30)


def _gavrila(bench: Bench) -> Rows:
    runs = [_track(bench, scene, "chamfer")[1] for scene in _FOUR]
    yield "A walk with a turn (walk-turn)", "lost in the turn", _accuracy(runs[0])
    yield "Arm movements (boxing)", "a good fit, in pictures", _accuracy(runs[1])
    yield "dance; bend-sit", "", "; ".join(map(_accuracy, runs[2:]))
    yield "A dancing couple (two-people)", "filmed; no result", _accuracy(_track(bench, "two-people", "chamfer")[1])
    yield "Speed, four views of one person", "no figure", _speed(runs)


def _through_viewers(bench: Bench) -> str:
    sys.path.append(str(Path(__file__).parents[2] / "test"))
    from relays import Site

    recording = markerless.open_recording(_still(bench, "t-pose"), cameras=_SQUARE)
    site = Site(_SQUARE, load_network(), backgrounds=recording.backgrounds(), method="two-view")
    began = time.process_time()
    steps = site.follow(recording)
    cost = 1000 * (time.process_time() - began) / len(steps)
    joints = {
        index: {str(body.id): _with_sigmas(np.array([body.joints[name] for name in LIMB_JOINTS])) for body in bodies}
        for index, (_, bodies) in enumerate(steps)
    }
    size = np.mean([len(packet.data) for _, packet in site.sent["report"]])
    accuracy = _accuracy(_scores(bench.truth("rendered/t-pose"), joints))
    return f"{accuracy}; {cost:.0f} ms of CPU for all three; {size:.0f} bytes a report"


def _huang_chung(bench: Bench) -> Rows:
    run = _track(bench, "t-pose", "two-view", cameras=_SQUARE)[1]
    yield "Two views at a right angle (t-pose)", "15 Hz at 160x120; no error", f"{_accuracy(run)}; {_speed([run])}"
    yield "The same through two viewers", "two computers", _through_viewers(bench)
    people, errors = zip(*(Performance(seed).tracked() for seed in range(6)), strict=True)
    count = len(people) * len(POSTURES)
    for name, learner in (("the paper's symbols", "symbols"), ("Gaussians", "hmm")):
        right = sum(true == given for true, given in held_out_labels(people, learner))
        ours = f"{100 * right / count:.1f}% of {count}, tracked at {1000 * np.mean(errors):.0f} mm"
        yield f"Postures from video to label, by Markov models with {name}", "92.2% of 360", ours


def _off_circle(joints: Joints, circle: dict) -> str:
    joint = LIMB_JOINTS.index(circle["joint"])
    offsets = np.array([body[joint, :3] for people in joints.values() for body in people.values()]) - circle["centre"]
    along = offsets @ circle["normal"]
    across = np.linalg.norm(offsets - np.outer(along, circle["normal"]), axis=1) - circle["radius"]
    return f"{1000 * np.hypot(along, across).mean():.1f} mm"


def _choosing(ranks: Callable[[int, int], Array]) -> Callable[..., Array]:
    """In place of `choose_views`: of the views that show a part, those that `ranks(views, parts)` puts first."""

    def choose(views: Sequence[Any], belief: Any, most: int) -> Array:
        visible = view_choice.choose_views(views, belief, len(views))
        return visible & (np.argsort(np.argsort(ranks(*visible.shape) + 100 * ~visible, 0), 0) < most)

    return choose


def _view_choice(bench: Bench) -> Rows:
    random = np.random.default_rng(0)
    policies: dict[str, Callable[..., Array]] = {
        "by observability": view_choice.choose_views,
        "fixed": _choosing(lambda views, parts: np.arange(views)[:, None] * np.ones(parts)),
        "random": _choosing(lambda *shape: random.random(shape)),
    }
    errors: dict[str, list[float]] = {name: [] for name in policies}
    for scene in _FOUR:
        recording = markerless.open_recording(_still(bench, scene))
        frame_sets = list(islice(recording, _CUT))
        for name, policy in policies.items():
            with mock.patch.object(fit, "choose_views", policy):
                settings = Settings(method="contours", views_per_part=2)
                joints = _follow(frame_sets, settings, backgrounds=recording.backgrounds())
            errors[name].append(_scores(bench.truth(f"rendered/{scene}"), _limbs(joints))["error_mm"])
    ours = "; ".join(f"{name} {np.mean(each):.0f} mm" for name, each in errors.items())
    yield "Two of four views for each part", "the indices are plotted; no gain is measured", ours


def _kakadiaris_metaxas(bench: Bench) -> Rows:
    circle = _facts(bench, "circle")["circle"]
    yield "A hand on a circle, off it by", "10.3 mm", _off_circle(_track(bench, "circle", "contours")[0], circle)
    lengths = []
    for scene in ("t-pose", "walk-turn", "circle"):
        found = api.shape(_still(bench, scene), output=bench.scratch / f"{scene}.json").dimensions
        true = _facts(bench, scene)["people"][0]["segment_lengths"]
        lengths.append((scene, ", ".join(f"{1000 * (found[name] - true[name]):+.0f}" for name in _LENGTHS)))
    joints = _track(bench, "circle", "contours", subject=bench.scratch / "circle.json")[0]
    yield "The same with the shape acquired first", "10.3 mm", _off_circle(joints, circle)
    yield from ((f"Acquired less true lengths ({scene})", "no figure", f"{text} mm") for scene, text in lengths)
    run = _track(bench, "walk-turn", "contours")[1]
    yield "The whole body in four views (walk-turn)", "two arms; no speed", f"{_accuracy(run)}; {_speed([run])}"
    yield from _view_choice(bench)


def _zou(bench: Bench) -> Rows:
    yield from import_module("topics.one_camera").zou_rows(bench)


_PAPERS = {
    "Cheng and Moura": _cheng_moura,
    "Gavrila": _gavrila,
    "Huang and Chung": _huang_chung,
    "Kakadiaris and Metaxas": _kakadiaris_metaxas,
    "Zou et al.": _zou,
}


def papers(bench: Bench) -> None:
    """Each paper's experiments, as near as our scenes allow, with the paper's result and ours.

    The scenes are rendered, at 640x480 and 30 Hz, and the methods' parameters were chosen on them. Methods for still
    cameras get each empty view. An error is the mean distance of the twelve limb joints from the truth; coverage and
    ids are given where they are not one. Speeds include decoding and the start.

    Viewers run in one process with the tracker, and exchange the real packets. For the postures, six simulated people
    show twelve each, at 320x240 and 15 Hz, and each person's are labelled by models that the other five taught. These
    people are drawn with the tracker's own body model, so they are easier than the paper's twelve real ones.

    The lengths are those of upper arm, forearm, thigh, shank, trunk, shoulders and hips. No outline shows the
    last three, the rendered hips are wider apart than anatomical ones, and the man of circle never bends a knee.

    The choice of views is measured on the first 4 s of the four scenes. Its fixed and random rivals also pass over a
    view in which a part is hidden, so all three measure as many parts; the fixed one prefers cam01 and cam02.
    """
    for method in ("walker", "chamfer", "two-view"):
        warm_up(read_method(Settings(method=method)))
    with threadpool_limits(1, "blas"):
        rows = {
            f"{paper}: {experiment}": {"The paper": theirs, "Ours": ours}
            for paper, experiments in _PAPERS.items()
            for experiment, theirs, ours in experiments(bench)
        }
    table("Experiment", ["The paper", "Ours"], rows)


def _copies(bench: Bench, method: str, scene: str, cameras: Sequence[str] = ()) -> dict[str, str]:
    recording = markerless.open_recording(_still(bench, scene), cameras=cameras)
    frame_sets = list(islice(recording, _CUT))
    truth = bench.truth(f"rendered/{scene}")
    pictures = recording.backgrounds()
    swapped = {
        frame: {name: np.roll(body, 6, axis=0) * _MIRROR.diagonal() for name, body in people.items()}
        for frame, people in truth.items()
    }
    copies = {
        "as it is": (frame_sets, pictures, truth),
        "mirrored": (_mirrored(frame_sets), {name: each[:, ::-1].copy() for name, each in pictures.items()}, swapped),
        "reversed": (_reversed(frame_sets), pictures, {frame: truth[_CUT - 1 - frame] for frame in range(_CUT)}),
    }
    if method == "two-view":
        del copies["reversed"]
    return {
        name: _accuracy(_scores(true, _limbs(_follow(frames, Settings(method=method), backgrounds=backgrounds))))
        for name, (frames, backgrounds, true) in copies.items()
    }


def papers_copies(bench: Bench) -> None:
    """The first 4 s of a scene as it is, in a mirror with its calibration, and played backward.

    No parameter was chosen on the copies. `two-view` has no reversed one, which would not begin with a T-pose.
    """
    cases = ("contours", "walk-turn", ()), ("chamfer", "dance", ()), ("two-view", "t-pose", _SQUARE)
    rows = {f"{method}, {scene}": _copies(bench, method, scene, cameras) for method, scene, cameras in cases}
    table("Copies", ["as it is", "mirrored", "reversed"], rows)


def papers_real(bench: Bench) -> None:
    """The methods without a network on real footage, with nothing given but any calibration, by `markerless compare`.

    The reference is the markers' for opencap-walk, and else the result of `auto`, which has errors of its own.
    pose2sim-single has no empty view, and its man stays in one place, so the learned background holds him.

    Below is the foreground's mean intersection over union with the masks of Blank and colleagues' Weizmann walks,
    on which its parameters were chosen.
    """
    clips = [
        *(f"single-view/weizmann/{name}_walk.avi" for name in ("ido", "lyova")),
        *(f"single-view/moving-camera/{name}.mp4" for name in ("hike", "lucia")),
        "real/opencap-walk",
    ]
    rows = {}
    for clip, method in [*((clip, "walker") for clip in clips), ("real/pose2sim-single", "contours")]:
        truth = path if (path := bench.data / clip / "truth.csv").exists() else None
        methods = [method] if truth else ["auto", method]
        try:
            report = api.compare(
                bench.data / clip, output=bench.scratch / Path(clip).stem, methods=methods, truth=truth, match_m=5
            )
        except MarkerlessError as fault:
            report = fault.report
        entry = report.entries[-1]
        scores = {name: value for name, value in vars(entry).items() if value is not None}
        rows[f"{method}, {Path(clip).stem}"] = {"people": "refused"} | scores
    table("Real footage", ["people", "coverage", "aligned_mm", "angle_deg"], rows)
    overlaps = {}
    for clip in clips[:2]:
        path = bench.data / clip
        frames = [each.frames[0] for each in markerless.open_recording(path)]
        true = np.load(path.with_name(f"{path.stem}_masks.npz"))["masks"]
        background = Background(empty_scene([frame.image for frame in frames]))
        found = np.array([background.separate(frame.image, frame.time) for frame in frames]) > 0
        overlaps[path.stem] = {"overlap": ((found & true).sum((1, 2)) / (found | true).sum((1, 2))).mean()}
    table("Foreground", ["overlap"], overlaps)


SECTIONS = (papers, papers_copies, papers_real)
