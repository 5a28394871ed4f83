"""One camera: `auto` against the baseline and markers, a camera that pans, and `appearance` and `walker`."""

import csv
import json
from dataclasses import replace

import numpy as np
from runs import FOUR, Bench, Run, mean, table

from markerless.analysis.evaluation import LIMB_JOINTS, Comparison
from markerless.analysis.gait import measure_gait
from markerless.geometry.camera import Camera, Rig
from markerless.geometry.rotations import matrix_from_vector, rigid, unit, vector_from_matrix
from markerless.io.calibrations.file import read_calibration, write_calibration
from markerless.io.marks_file import write_marks
from markerless.io.results.joints import read_limb_joints, read_trajectories

_ONE = "--cameras", "cam01"
_MEASURES = ["error_mm", "aligned_mm", "angle_deg", "jitter_mm", "coverage"]
_ENDS = [index for index in range(12) if index % 3]


def _height(bench: Bench, scene: str) -> tuple[str, str]:
    return "--height", str(json.loads((bench.data / scene / "subject.json").read_text())["people"][0]["height"])


def _loosely(bench: Bench, scene: str, run: Run, limit: float = 2.0) -> Run:
    """Scored with a wider match, as one camera may have the distance wrong."""
    run.figures |= Comparison(read_limb_joints(bench.data / scene / "truth.csv"), run.joints, limit).scores()
    return run


def one_camera(bench: Bench) -> None:
    """The four scenes from cam01, and real people against markers."""
    runs = [
        [
            _loosely(bench, scene, run)
            for run in (
                bench.baseline(scene, "cam01"),
                bench.product(scene, *_ONE, *_height(bench, scene)),
                bench.product(scene, *_ONE, *_height(bench, scene), "--smooth"),
            )
        ]
        for scene in FOUR
    ]
    rows = {name: mean([row[k] for row in runs]) for k, name in enumerate(("baseline", "live", "--smooth"))}
    for row in rows.values():
        row["speed_ratio"] = row["frame_sets_per_s"] / rows["baseline"]["frame_sets_per_s"]
    table("The four scenes, cam01", [*_MEASURES, "within_2_sigma", "frame_sets_per_s", "speed_ratio"], rows)
    rows = {}
    for name in ("opencap-walk", "opencap-squat"):
        scene = f"real/{name}"
        rows[f"{name}, baseline"] = _loosely(bench, scene, bench.baseline(scene)).figures
        rows[f"{name}, live"] = _loosely(bench, scene, bench.product(scene)).figures
        rows[f"{name}, --smooth"] = _loosely(bench, scene, bench.product(scene, "--smooth")).figures
    table("Real, against markers", _MEASURES, rows)


def panning(bench: Bench) -> None:
    """A walker whom the camera follows."""
    scene, rows = "rendered/side-walk-pan", {}
    gait = json.loads((bench.data / scene / "subject.json").read_text())["gait"]

    def rotations(text: str) -> dict[str, np.ndarray]:
        read = csv.DictReader(text.splitlines())
        return {row["frame"]: matrix_from_vector(np.array([float(row[k]) for k in ("rx", "ry", "rz")])) for row in read}

    true = rotations((bench.data / scene / "camera_motion.csv").read_text())
    for method in ("auto", "walker"):
        run = _loosely(bench, scene, bench.product(scene, "--method", method))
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


def appearance(bench: Bench) -> None:
    """From marks with 2 px of noise, drawn five times: the image error over elbows, wrists, knees and ankles."""
    scene, rows = "rendered/t-pose", {}
    truth = read_limb_joints(bench.data / scene / "truth.csv")
    camera = read_calibration(bench.data / scene / "calibration.toml")["cam01"]
    first, marks, calibration = truth[0]["0"][:, :3], bench.scratch / "marks.csv", bench.scratch / "camera.toml"
    for name, used in (("perspective", camera), ("scaled orthography", _from_afar(camera, first.mean(0)))):
        write_calibration(calibration, Rig([used]))
        errors = []
        for seed in range(5):
            noisy = camera.project(first) + np.random.default_rng(seed).normal(0, 2, (12, 2))
            write_marks(marks, 0, dict(zip(LIMB_JOINTS, noisy, strict=True)))
            found = bench.product(scene, "--marks", str(marks), "--calibration", str(calibration), *_ONE).joints
            gaps = [
                used.project(joints[_ENDS, :3]) - camera.project(truth[frame]["0"][_ENDS, :3])
                for frame, people in found.items()
                for joints in people.values()
            ]
            errors.append((np.linalg.norm(gaps, axis=2).mean(), len(gaps) / len(truth)))
        pixels, coverage = np.transpose(errors)
        rows[name] = {"mean_px": pixels.mean(), "worst_draw_px": pixels.max(), "coverage": coverage.mean()}
    table("appearance on t-pose", ["mean_px", "worst_draw_px", "coverage"], rows)


SECTIONS = (one_camera, panning, appearance)
