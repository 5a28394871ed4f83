"""One camera: `auto` against the baseline, the focal length, a camera that pans, and the experiments of Zou et al."""

import csv
import json
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
from runs import FOUR, Bench, mean, table

import markerless
from markerless.analysis.evaluation import LIMB_JOINTS
from markerless.analysis.gait import measure_gait
from markerless.geometry.camera import Camera, Rig, assumed_camera
from markerless.geometry.rotations import matrix_from_vector, rigid, unit, vector_from_matrix
from markerless.io.calibrations.file import read_calibration
from markerless.io.marks_file import write_marks
from markerless.io.results.joints import read_trajectories
from markerless.io.weights import load_network
from markerless.methods.appearance.lifting import at_length
from markerless.methods.appearance.linked_bones import focal_from_linked_bones
from markerless.pipelines.focal import estimate_focal

_ONE = "--cameras", "cam01"
_MATCH_M = 2.0  # one camera may have the distance wrong
_MEASURES = ["error_mm", "aligned_mm", "angle_deg", "jitter_mm", "coverage"]
_ENDS = [index for index in range(12) if index % 3]
_ROBOT = [f"robot/{name}" for name in ("corridor", "follow", "workbench", "fall")]
_REAL = [f"real/{name}" for name in ("opencap-walk", "opencap-squat", "pose2sim-single", "utrecht-seated")]
# Scenes, with the frame that is marked and the count of frames that are followed.
_MARKED = {"real/opencap-walk": (0, 75), "rendered/walk-turn": (0, 90), "rendered/t-pose": (0, 90)}


def _height(bench: Bench, scene: str) -> float:
    return json.loads((bench.data / scene / "subject.json").read_text())["people"][0]["height"]


def _camera(bench: Bench, scene: str) -> Camera:
    return read_calibration(bench.data / scene / "calibration.toml")["cam01"]


def one_camera(bench: Bench) -> None:
    """One color camera, on rendered people.

    The four scenes from cam01, with their calibration, and with the person's height told to both sides. Then the
    robot's corridor, follow, workbench and fall without their depth, where the baseline follows one of the people.
    People are matched within 2 m. The learned prior was trained without the motions of these scenes, but its model of
    BlazePose's error, and its weight in the filter, were fitted with the four scenes.
    """
    ours, theirs = [], []
    for scene in FOUR:
        height = _height(bench, scene)
        theirs.append(bench.baseline(scene, "cam01", height=height, match_m=_MATCH_M))
        ours.append(bench.product(scene, *_ONE, "--height", str(height), match_m=_MATCH_M))
    rows = {"the four scenes, baseline": mean(theirs), "the four scenes, ours": mean(ours)}
    rows["the robot, baseline"] = mean([bench.baseline(scene, match_m=_MATCH_M) for scene in _ROBOT])
    rows["the robot, ours"] = mean([bench.product(scene, "--depth", "off", match_m=_MATCH_M) for scene in _ROBOT])
    table("One camera", [*_MEASURES, "within_2_sigma", "worst_tenth_ratio"], rows)


def focal_length(bench: Bench) -> None:
    """The focal length of a video that has no calibration.

    Each scene's cam01.mp4 alone, against the focal length of its calibration. None of the files states one. The
    estimate's thresholds were chosen with these scenes in view. Most rendered cameras face a wall squarely, where
    vanishing points tell little.
    """
    network = cache(load_network)
    rendered = sorted(f"rendered/{folder.name}" for folder in (bench.data / "rendered").iterdir())
    rows: dict[str, dict[str, float | str]] = {}
    for group, scenes in (("real", _REAL), ("rendered", rendered), ("robot", _ROBOT)):
        errors = []
        for scene in scenes:
            true = _camera(bench, scene)
            (video := bench.scratch / f"{scene.replace('/', '-')}.mp4").write_bytes(
                (bench.data / scene / "cam01.mp4").read_bytes()
            )
            found = estimate_focal(markerless.open_recording(video), network)
            assumed, estimated = 100 * (np.array([assumed_camera("", true.size).focal, found.pixels]) / true.focal - 1)
            errors.append((assumed, estimated))
            rows[scene] = {"assumed_off_percent": assumed, "off_percent": estimated}
            rows[scene] |= {"sigma_percent": 100 * found.sigma, "by": ", ".join(found.sources) or "assumption"}
        assumed, estimated = np.median(np.abs(errors), axis=0)
        rows[f"{group}, median size"] = {"assumed_off_percent": assumed, "off_percent": estimated}
    table("Focal length", ["assumed_off_percent", "off_percent", "sigma_percent", "by"], rows)


def panning(bench: Bench) -> None:
    """A walker whom the camera follows.

    The rendered side-walk-pan, with the camera's first pose given. `worst_turn_deg` is the largest error of its
    rotation after that, `worst_strike_frames` that of a heel strike, and `s_per_frame` includes reading ahead. Both
    methods were tuned on it.
    """
    scene, rows = "rendered/side-walk-pan", {}
    gait = json.loads((bench.data / scene / "subject.json").read_text())["gait"]

    def rotations(text: str) -> dict[str, np.ndarray]:
        read = csv.DictReader(text.splitlines())
        return {row["frame"]: matrix_from_vector(np.array([float(row[k]) for k in ("rx", "ry", "rz")])) for row in read}

    true = rotations((bench.data / scene / "camera_motion.csv").read_text())
    for method in ("auto", "walker"):
        run = bench.product(scene, "--method", method, match_m=_MATCH_M)
        found, turn, worst = rotations((run.folder / "cameras.csv").read_text()), true["0"], 0.0
        for frame, rotation in true.items():
            turn = found.get(frame, turn)
            worst = max(worst, float(np.linalg.norm(vector_from_matrix(turn @ rotation.T))))
        measured = measure_gait(read_trajectories(run.folder))
        strikes = [
            np.abs(np.array(measured["heel_strike_frames"][side]) - frame).min()
            for side, frames in gait["heel_strike_frames"].items()
            for frame in frames
        ]
        rows[method] = run.figures | {
            "worst_turn_deg": np.degrees(worst),
            "period_off_percent": 100 * abs(measured["cycle_period_s"] / gait["cycle_period_seconds"] - 1),
            "worst_strike_frames": max(strikes),
            "s_per_frame": 1 / run.figures["frame_sets_per_s"] + run.figures["startup_s"] / len(true),
        }
    columns = ["worst_turn_deg", "period_off_percent", "worst_strike_frames", "s_per_frame"]
    table("side-walk-pan", [*_MEASURES[:3], *columns], rows)


def _from_afar(camera: Camera, toward: np.ndarray, times: float = 30.0) -> Camera:
    """The camera moved back and zoomed in, which is scaled orthography about that point."""
    axis = unit(camera.rotation[2])
    position = camera.position - (times - 1) * ((toward - camera.position) @ axis) * axis
    matrix = camera.matrix @ np.diag([times, times, 1])
    pose = rigid(camera.rotation, -camera.rotation @ position)
    return replace(camera, matrix=matrix, distortion=np.zeros(0), camera_from_world=pose)


def _linked_bones_error(distance_m: float, noise_px: float) -> float:
    """The median error in percent, for a clavicle, an upper arm toward the camera, and a forearm."""
    focal = 700.0
    points = np.cumsum([[0, -0.4, distance_m], [0.18, 0, 0], [0.1, 0.1, -0.24], [0, -0.25, 0]], axis=0)
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    marks = focal * points[:, :2] / points[:, 2:] + np.random.default_rng(0).normal(0, noise_px, (500, 4, 2))
    return 100 * np.median([abs((focal_from_linked_bones(each, lengths) or np.inf) / focal - 1) for each in marks])


def _lifting_errors(bench: Bench, scene: str) -> tuple[float, float]:
    """The mean error in mm of a bone's depth from marks: under perspective, and at the first frame's scale."""
    camera = _camera(bench, scene)
    joints = np.array([people["0"][:, :3] for people in bench.truth(scene).values()])
    joints = (joints - camera.position) @ camera.rotation.T
    starts, ends = (joints[:, indices].reshape(-1, 3) for indices in (np.subtract(_ENDS, 1), _ENDS))
    lengths = np.linalg.norm(ends - starts, axis=1)
    noise = np.random.default_rng(0).normal(0, 1 / camera.focal, (len(ends), 3)) * (1, 1, 0)
    marks = ends / ends[:, 2:] + noise
    both = [
        at_length(start, length, np.zeros(3), unit(mark)[None])[:, 0, 2]
        for start, length, mark in zip(starts, lengths, marks, strict=True)
    ]
    spans = joints[0, [3, 9], 2].mean() * np.linalg.norm(marks - starts / starts[:, 2:], axis=1)
    reaches = np.sqrt(np.maximum(lengths**2 - spans**2, 0))
    perspective = np.abs(both - ends[:, 2:]).min(1)
    orthographic = np.abs(reaches - np.abs(ends - starts)[:, 2])
    return 1000 * perspective.mean(), 1000 * orthographic.mean()


@cache
def _tracking_errors(bench: Bench, scene: str, draws: int = 3) -> tuple[float, float]:
    """The mean error in pixels of `appearance`: under perspective, and under scaled orthography."""
    first, count = _MARKED[scene]
    truth = bench.truth(scene)
    frames = [
        each.frames[0]
        for each in islice(markerless.open_recording(bench.data / scene, cameras=["cam01"]), first, first + count)
    ]
    camera = frames[0].camera
    marked = truth[first]["0"][:, :3]
    marks = bench.scratch / "marks.csv"
    errors: tuple[list[float], list[float]] = [], []
    for seed in range(draws):
        noisy = camera.project(marked) + np.random.default_rng(seed).normal(0, 2, (12, 2))
        write_marks(marks, 0, dict(zip(LIMB_JOINTS, noisy, strict=True)))
        for used, gaps in zip((camera, _from_afar(camera, marked.mean(0))), errors, strict=True):
            pixels = noisy[_ENDS]
            with markerless.Tracker(Rig([used]), markerless.Settings(method="appearance"), marks=marks) as tracker:
                for index, frame in enumerate(frames, first):
                    for body in tracker.update(markerless.FrameSet(frame.time, [replace(frame, camera=used)])):
                        pixels = used.project(np.array([body.joints[LIMB_JOINTS[end]] for end in _ENDS]))
                    gaps.append(np.linalg.norm(pixels - camera.project(truth[index]["0"][_ENDS, :3]), axis=1).mean())
    return float(np.mean(errors[0])), float(np.mean(errors[1]))


def zou_rows(bench: Bench) -> Iterator[tuple[str, str, str]]:
    """For the table of papers: an experiment, the paper's figure, and ours."""
    for scene in list(_MARKED)[:2]:
        ours = "{:.1f} and {:.1f} px".format(*_tracking_errors(bench, scene))
        yield f"Joint error under perspective and scaled orthography, {scene}", "11.7 and 16.9 px", ours
    ours = f"{_linked_bones_error(2.5, 2.0):.0f}% off in the median, with 2 px of noise at 2.5 m"
    yield "Focal length from three linked bones", "halved by slightly wrong marks", ours


def appearance(bench: Bench) -> None:
    """The experiments of Zou et al., whose method is `appearance`.

    Tracking starts from the true joints of cam01's first frame with 2 px of noise, drawn three times, and runs for up
    to 90 frames. The error is in the image, over elbows, wrists, knees and ankles; a person who is lost counts where
    they last were. Scaled orthography is the same method with the camera moved far back and zoomed in. The two walkers
    come toward the camera, and the person of t-pose, on whom the method was tuned, stays at one distance.

    The depth of a limb's bone is from the true joints of every frame with 1 px of noise, its true length, and the
    better of its two signs. Scaled orthography keeps the scale of the first frame's hips, as in the paper.

    The linked bones are simulated: a clavicle and a forearm exactly parallel to the picture, with exact lengths, at a
    focal length of 700 px. The table gives the median error in percent over 500 draws of noise on the four marks.
    """
    columns = ["perspective_px", "orthography_px", "perspective_depth_mm", "orthography_depth_mm"]
    figures = {scene: (*_tracking_errors(bench, scene), *_lifting_errors(bench, scene)) for scene in _MARKED}
    table("appearance", columns, {scene: dict(zip(columns, row, strict=True)) for scene, row in figures.items()})
    noises = {f"{noise:g} px": noise for noise in (0.1, 0.5, 1.0, 2.0)}
    rows = {
        f"at {distance:g} m": {name: _linked_bones_error(distance, noise) for name, noise in noises.items()}
        for distance in (1.5, 2.5, 4.0)
    }
    table("Focal length from linked bones", list(noises), rows)


SECTIONS = (one_camera, focal_length, panning, appearance)
