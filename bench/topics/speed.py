"""Speed: beside the baseline, against the numbers of people and cameras, and at the first run."""

import contextlib
import os
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from unittest import mock

import numpy as np
from runs import FOUR, Bench, Run, spread, table

from markerless import Tracker, api, open_recording
from markerless.geometry.camera import Rig
from markerless.pipelines.captures import Opened
from markerless.pipelines.host import Program, hosted_by, tune_process
from markerless.rendering.stage import CaptureRenderer
from markerless.rendering.takes import Capture
from markerless.simulation.scenes import camera_at
from markerless.vision.frames import Frame, FrameSet

TRIALS = 3
DEMO = "real/pose2sim-single"
SPOTS = [(0, 0), (1.3, 0.3), (-1.3, -0.3), (-0.3, 1.3), (0.3, -1.3), (1.2, 1.6), (-1.2, -1.6), (1.6, -1.2)]  # meters


def _decoding_ms(bench: Bench, scene: str) -> float:
    """The CPU time in which a frame set is read, decoded and converted to RGB."""
    recording = open_recording(bench.recording(scene))
    began = time.process_time()
    count = sum(1 for _ in recording)
    return 1000 * (time.process_time() - began) / count


@contextlib.contextmanager
def _one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def _row(bench: Bench, scenes: Sequence[str], runs: Sequence[Run], baselines: Sequence[Run]) -> dict[str, float | str]:
    decoding = {scene: _decoding_ms(bench, scene) for scene in set(scenes)}
    rates = [run.figures["frame_sets_per_s"] for run in runs]
    costs = [run.figures["cpu_ms_per_set"] for run in runs]
    row: dict[str, float | str] = {
        "frame_sets_per_s": spread(rates),
        "cpu_ms_per_set": spread(costs),
        "decoding_share": float(np.median([decoding[scene] / cost for scene, cost in zip(scenes, costs, strict=True)])),
        "runs_per_set": float(np.median([run.figures["runs_per_set"] for run in runs])),
        "people": float(np.median([np.median(list(map(len, run.joints.values())) or 0) for run in runs])),
    }
    if theirs := [run.figures["frame_sets_per_s"] for run in baselines]:
        row["baseline_per_s"] = spread(theirs)
        row["speed_ratio"] = spread(list(np.divide(rates, theirs)))
    return row


def speed(bench: Bench) -> None:
    """Speed beside the baseline.

    Each run is a process of its own with the default settings, and the product and the baseline take turns. Times
    include decoding and the search for people, and leave out start-up. A cell is the median with the range: over the
    four scenes in the first row, and over three runs in the others. `pose2sim-single` is real footage at 1080x1920;
    the rest is rendered at 640x480. All have four cameras but `corridor`, whose RGB-D camera is tracked on one core.

    `people` is the median count of bodies in a frame set; the baseline follows one. `runs_per_set` counts both
    networks. `decoding_share` is the part of the CPU time that reading, decoding and converting take when they run
    alone, which no tracker can save. The costs were profiled on walk-turn, crowd, corridor and pose2sim-single.

    The last table has the overlay video of `pose2sim-single`, which is the demo's, from opening the result to closing
    the file; compare it with that scene's tracking.
    """
    rows = {}
    for name, scenes in (
        ("the four scenes", FOUR),
        ("crowd", ["robot/crowd"] * TRIALS),
        ("pose2sim-single", [DEMO] * TRIALS),
    ):
        runs = []
        baselines = []
        for index, scene in enumerate(scenes):
            trial = scenes[:index].count(scene)
            baselines.append(bench.baseline(scene, trial=trial, filtered=False))
            runs.append(bench.product(scene, trial=trial))
        rows[name] = _row(bench, scenes, runs, baselines)
    with _one_core():
        runs = [bench.product("robot/corridor", settings="threads: 1", trial=trial) for trial in range(TRIALS)]
    rows["corridor, RGB-D, one core"] = _row(bench, ["robot/corridor"] * TRIALS, runs, [])
    table("Scene", ["frame_sets_per_s", "baseline_per_s", "speed_ratio", "people"], rows)
    table("Scene", ["cpu_ms_per_set", "decoding_share", "runs_per_set"], rows)

    result = bench.product(DEMO).folder
    count = sum(1 for _ in open_recording(bench.recording(DEMO)))
    rates = []
    for _ in range(TRIALS):
        began = time.perf_counter()
        with hosted_by(Program(began)):
            api.render(result, output=bench.scratch / "overlay.mp4", overwrite=True)
        rates.append(count / (time.perf_counter() - began))
    table("pose2sim-single", ["frame_sets_per_s"], {"overlay": {"frame_sets_per_s": spread(rates)}})


def _stage(bench: Bench) -> tuple[Capture, dict[int, np.ndarray]]:
    """Eight people who move on the spot, and their textures."""
    actors = []
    for scene in FOUR[:2]:
        opened = Opened(shutil.copytree(bench.product(scene).folder, bench.scratch / scene))
        take = max(opened.capture.takes, key=len)
        actors.append((take, opened.textures([take.person])[take.person]))
    takes = []
    for person, spot in enumerate(SPOTS):
        take = actors[person % 2][0].subsampled(slice(8 * person, None))
        poses = take.poses.copy()
        poses[:, :2] = spot
        takes.append(replace(take, person=person, poses=poses, times=take.times - take.times[0]))
    return Capture(takes, 30.0, 2.0), {person: actors[person % 2][1] for person in range(len(SPOTS))}


def _ring() -> Rig:
    """Sixteen cameras, in such an order that the first few are already well apart."""
    angles = 0.3 + np.pi / 8 * np.array([0, 4, 9, 13, 2, 6, 11, 15, 1, 5, 8, 12, 3, 7, 10, 14])
    return Rig(
        camera_at(f"cam{index + 1:02}", (5.5 * np.cos(angle), 5.5 * np.sin(angle), 2.4), (640, 480))
        for index, angle in enumerate(angles)
    )


def _footage(capture: Capture, textures: Mapping[int, np.ndarray], people: int, cameras: int) -> list[FrameSet]:
    rig = list(_ring())[:cameras]
    stage = CaptureRenderer(replace(capture, takes=capture.takes[:people]), textures)
    floors = [stage.draw(camera, -1.0) for camera in rig]  # before anybody is there
    return [
        FrameSet(
            when,
            [Frame(camera, stage.draw(camera, when, floor), when) for camera, floor in zip(rig, floors, strict=True)],
        )
        for when in capture.clock().tolist()
    ]


def _timed(footage: Sequence[FrameSet], cameras: int) -> dict[str, float]:
    """The cost of the second half of some footage, from its first cameras."""
    rows = []
    with Tracker(Rig(frame.camera for frame in footage[0].frames[:cameras])) as tracker:
        for frames in footage:
            began = time.perf_counter()
            cpu_began = time.process_time()
            bodies = tracker.update(FrameSet(frames.time, frames.frames[:cameras]))
            rows.append((1000 * (time.perf_counter() - began), 1000 * (time.process_time() - cpu_began), len(bodies)))
    wall, cpu, found = np.transpose(rows[len(rows) // 2 :])
    return {"ms_per_set": wall.mean(), "slowest_ms": wall.max(), "cpu_ms_per_set": cpu.mean(), "found": found.mean()}


def _idle_cores(bench: Bench) -> float:
    """The cores that tracking takes in the four scenes' empty room, once the first sweep is over."""
    recording = open_recording(bench.data / FOUR[0])
    pictures = recording.backgrounds()
    random = np.random.default_rng(0)
    noisy = {
        name: (picture + random.normal(0, 2, (4, *picture.shape))).clip(0, 255).astype(np.uint8)
        for name, picture in pictures.items()
    }
    used = []
    with Tracker(recording.rig) as tracker:
        for index in range(30 * 30):
            frames = [Frame(camera, noisy[camera.name][index % 4], index / 30) for camera in recording.rig]
            used.append(time.process_time())
            tracker.update(FrameSet(index / 30, frames))
    return (time.process_time() - used[-600]) / 20


def scaling(bench: Bench) -> None:
    """Time against the numbers of people and cameras.

    The people of walk-turn and boxing, with the motion and the textures that the product recovered of them, are
    rendered on spots 1.3 m apart, at 640x480 and 30 Hz, for a ring of cameras 5.5 m away. They are tracked for two
    seconds with the real networks and the default settings, from images in memory, so without decoding. The figures
    are of the last second, in one run. `found` is the mean count of bodies. Nothing was tuned on this footage.

    The empty room is walk-turn's, with its posters and a noise of two gray levels, over the last 20 of 30 s.
    """
    with hosted_by(Program(time.perf_counter())):
        tune_process()
    capture, textures = _stage(bench)
    columns = ["found", "ms_per_set", "slowest_ms", "cpu_ms_per_set"]
    alone = _footage(capture, textures, 1, 16)
    by_cameras = {str(count): _timed(alone, count) for count in (1, 2, 4, 8, 16)}
    by_people = {str(count): _timed(_footage(capture, textures, count, 4), 4) for count in (2, 4, 8)}
    table("Cameras, for one person", columns, by_cameras)
    table("People, for four cameras", columns, {"1": by_cameras["4"], **by_people})
    table("Four cameras at 30 Hz", ["cores"], {"an empty room": {"cores": _idle_cores(bench)}})


def first_run(bench: Bench) -> None:
    """The first run.

    `markerless track` on walk-turn starts with an empty cache of kernels and with the weights at hand, and then again.
    `startup_s` is the time until the first frame set. `markerless prepare` does that compiling ahead.
    """
    models = str(api.prepare() / "models")
    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(bench.scratch)):
        runs = [bench.product(FOUR[0], "--models", models, trial=trial) for trial in range(2)]
    table("walk-turn", ["startup_s", "frame_sets_per_s"], {"first": runs[0].figures, "second": runs[1].figures})


SECTIONS = (speed, scaling, first_run)
