"""The methods that need no network, the foreground, shape from outlines, and what `auto` gains from their ideas."""

import json
import math
import shutil
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
from runs import Bench, Run, mean, table

import markerless
from markerless.analysis.evaluation import LIMB_JOINTS, Comparison
from markerless.geometry.camera import Rig
from markerless.io.results.joints import read_limb_joints
from markerless.io.results.subject import read_subject
from markerless.io.settings_file import read_method
from markerless.methods.foreground.background import Background, empty_scene
from markerless.methods.two_view.search import TwoViewSearch
from markerless.simulation.scenes import Actor, Scene, camera_at, empty_views, t_posed
from markerless.tracking import step
from markerless.tracking.engine import Engine
from markerless.tracking.method import Inputs

_COLUMNS = ["error_mm", "motion_mm", "coverage", "frame_sets_per_s", "cpu_ms_per_set"]
_HARD = ("boxing", "dance", "bend-sit")
_LENGTHS = ["upper_arm", "forearm", "thigh", "shank", "trunk", "shoulder_width", "hip_width"]


class _WithBackground(Bench):
    """Its copies of recordings have their `background/` too."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench.data, Path(), bench.scratch / f"backgrounds{len([*bench.scratch.iterdir()])}")
        self.scratch.mkdir()

    def _recording(self, scene: str, every: int, repeats: int) -> Path:
        copy = super()._recording(scene, every, repeats)
        if not (copy / "background").exists():
            (copy / "background").mkdir()
            for picture in (self.data / scene / "background").iterdir():
                shutil.copyfile(picture, copy / "background" / picture.name)
        return copy

    def track(self, scene: str, method: str, *options: str, settings: str = "") -> Run:
        """`markerless track` on a rendered scene."""
        return self.product(f"rendered/{scene}", "--method", method, *options, settings=settings)

    def shape(self, scene: str, *options: str) -> Path:
        """`markerless shape` on a rendered scene."""
        output = next(self._names).with_suffix(".json")
        recording = self._recording(f"rendered/{scene}", 1, 1)
        command = [sys.executable, "-m", "markerless", "shape", str(recording), "-o", str(output), *options]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return output


def _facts(bench: Bench, scene: str) -> dict:
    return dict(json.loads((bench.data / "rendered" / scene / "subject.json").read_text()))


def _off_circle(run: Run, circle: dict) -> dict[str, float]:
    joint = LIMB_JOINTS.index(circle["joint"])
    offsets = (
        np.array([body[joint, :3] for people in run.joints.values() for body in people.values()]) - circle["centre"]
    )
    along = offsets @ circle["normal"]
    across = np.linalg.norm(offsets - np.outer(along, circle["normal"]), axis=1) - circle["radius"]
    return run.figures | {"off_circle_mm": 1000 * np.hypot(along, across).mean()}


def foreground(bench: Bench) -> None:
    """Overlap with the Weizmann masks, as the mean intersection over union."""
    rows: dict[str, dict[str, float]] = {}
    for name in ("ido", "lyova"):
        path = bench.data / f"single-view/weizmann/{name}_walk.avi"
        frames = [frames.frames[0] for frames in markerless.open_recording(path)]
        true = np.load(path.with_name(f"{name}_walk_masks.npz"))["masks"]
        rows[name] = {}
        starts = {"median": (empty_scene([frame.image for frame in frames]), 0), "first_frame": (frames[0].image, 25)}
        for start, (picture, skipped) in starts.items():
            background = Background(picture)
            found = np.array([background.separate(frame.image, frame.time) for frame in frames]) > 0
            rows[name][start] = ((found & true).sum((1, 2)) / (found | true).sum((1, 2)))[skipped:].mean()
    table("Weizmann walks", ["median", "first_frame"], rows)


def contours(bench: Bench) -> None:
    """Kakadiaris and Metaxas's method, and their circle."""
    still = _WithBackground(bench)
    circle = _facts(bench, "circle")["circle"]
    rows = {"circle": _off_circle(still.track("circle", "contours"), circle)}
    acquired = still.track("circle", "contours", "--subject", str(still.shape("circle")))
    rows["circle, shape acquired first"] = _off_circle(acquired, circle)
    rows |= {scene: still.track(scene, "contours").figures for scene in ("t-pose", "walk-turn", *_HARD)}
    rows["t-pose, two views a part"] = still.track("t-pose", "contours", settings="views_per_part: 2").figures
    rows["walk-turn, background learned"] = bench.product("rendered/walk-turn", "--method", "contours").figures
    table("contours", [*_COLUMNS, "off_circle_mm"], rows)


def chamfer(bench: Bench) -> None:
    """Gavrila's method."""
    still = _WithBackground(bench)
    rows = {scene: still.track(scene, "chamfer").figures for scene in ("t-pose", "walk-turn", *_HARD, "two-people")}
    table("chamfer", [*_COLUMNS, "ids"], rows)


def _turning(speed: float, arms: float) -> dict[str, float]:
    """A simulated person starts in a T-pose and turns round once."""
    rig = Rig([camera_at("x", (4, 0, 1.2), (320, 240)), camera_at("y", (0, 4, 1.3), (320, 240))])
    scene = Scene(rig, [Actor(t_posed(0.0, speed, arms))])
    settings = markerless.Settings(method="two-view")
    engine = Engine(read_method(settings), settings, None, Inputs(rig.names, None, empty_views(rig)))
    right = []
    errors = []
    for frames in scene.frame_sets(0.5 + math.tau / abs(speed)):
        engine.update(frames)
        true = scene.truth(frames.time)[0]
        for track in engine.tracks:
            errors.append(np.linalg.norm(track.belief.posed_body.joints - true.joints, axis=1).mean())
            facing = np.abs(true.links[0, :2, 0])
            if isinstance(track.search, TwoViewSearch) and track.search.arbiter and facing.max() > math.cos(0.5):
                right.append(track.search.arbiter.facade == rig.names[facing.argmax()])
    return {"facade_right": float(np.mean(right)), "error_mm": 1000 * float(np.mean(errors))}


def two_view(bench: Bench) -> None:
    """Huang and Chung's method."""
    run = _WithBackground(bench).track("t-pose", "two-view", "--cameras", "cam01,cam02")
    table("two-view", _COLUMNS, {"t-pose, cam01 and cam02": run.figures})
    turns = {
        f"{side}, arms {height}": _turning(speed, arms)
        for height, arms in (("level", 1.0), ("lowered", 0.15))
        for side, speed in (("left", 1.5), ("right", -1.5))
    }
    table("Turning round", ["facade_right", "error_mm"], turns)


def shape(bench: Bench) -> None:
    """Acquired lengths less the true ones, in millimeters."""
    still = _WithBackground(bench)
    rows = {}
    for scene, options in (("t-pose", ()), ("t-pose", ("--cameras", "cam01,cam02")), ("walk-turn", ()), ("circle", ())):
        found = read_subject(still.shape(scene, *options))
        true = _facts(bench, scene)["people"][0]
        row = {name: found.dimensions[name] - true["segment_lengths"][name] for name in _LENGTHS}
        row["height"] = found.height - true["height_with_shoes_and_hair"]
        rows[", ".join([scene, *options[1:]])] = {name: round(1000 * value) for name, value in row.items()}
    table("shape", [*_LENGTHS, "height"], rows)


def _auto(bench: Bench, scene: str, cues: str = "") -> Run:
    """In this process, so that a part of the engine can be left out."""
    recording = markerless.open_recording(bench.data / "rendered" / scene)
    joints = {}
    with markerless.Tracker(
        recording.rig, markerless.Settings(cues=cues), backgrounds=recording.backgrounds()
    ) as tracker:
        began = time.process_time()
        for index, frames in enumerate(recording):
            bodies = tracker.update(frames)
            joints[index] = {str(b.id): np.array([[*b.joints[j], b.sigma(j)] for j in LIMB_JOINTS]) for b in bodies}
        cost = 1000 * (time.process_time() - began) / len(joints)
    scores = Comparison(read_limb_joints(recording.path / "truth.csv"), joints).scores()
    return Run(joints, scores | {"cpu_ms_per_set": cost})


def borrowed(bench: Bench) -> None:
    """What `auto` gains from its search for lost limbs, and what it would gain from the foreground."""
    scenes = ("walk-turn", *_HARD)
    runs = {"auto": [_auto(bench, scene) for scene in scenes]}
    with mock.patch.object(step, "recover_limbs", lambda _, fit, *__: fit):
        runs["without the search for limbs"] = [_auto(bench, scene) for scene in scenes]
    runs["with the cue silhouette"] = [_auto(bench, scene, "keypoints,contours,flow,silhouette") for scene in scenes]
    rows = {
        name: mean(each) | {scene: run.figures["error_mm"] for scene, run in zip(scenes, each, strict=True)}
        for name, each in runs.items()
    }
    table("auto", [*scenes, "error_mm", "p95_mm", "cpu_ms_per_set"], rows)


SECTIONS = (foreground, contours, chamfer, two_view, shape, borrowed)
