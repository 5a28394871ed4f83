"""Calibration: from boards and from a person, against reference rigs; time offsets; and a knocked camera."""

import itertools
import shutil
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from runs import Bench, Run, table
from scipy.spatial.transform import Rotation

from markerless.analysis.evaluation import Comparison
from markerless.calibration import layout
from markerless.geometry.alignment import align
from markerless.geometry.camera import Camera, Known, Rig
from markerless.geometry.rotations import rigid
from markerless.io.calibrations.file import load_calibration, read_calibration, write_calibration
from markerless.io.files.video_writer import write_video
from markerless.io.recordings.footage import Video
from markerless.io.results.joints import read_limb_joints

HEIGHTS = {"walk-turn": 1.78, "dance": 1.66}
ERRORS = ["worst_position_cm", "worst_rotation_deg"]


def _markerless(*words: object, status: int = 0) -> str:
    done = subprocess.run([sys.executable, "-m", "markerless", *map(str, words)], capture_output=True, text=True)
    if done.returncode != status:
        sys.exit(done.stdout + done.stderr)
    return done.stdout


def _errors(rig: Rig, true: Rig) -> dict[str, float]:
    """After the rigid motion that brings the positions nearest."""
    aligned = layout.moved(rig, align(*(np.array([c.position for c in one]) for one in (rig, true))).matrix)
    gaps = [np.linalg.norm(camera.position - true[camera.name].position) for camera in aligned]
    turns = Rotation.from_matrix([camera.rotation @ true[camera.name].rotation.T for camera in aligned])
    return {"worst_position_cm": 100 * float(max(gaps)), "worst_rotation_deg": np.degrees(turns.magnitude().max())}


def _take(bench: Bench, name: str, scene: str, cameras: Iterable[Camera]) -> Path:
    """A scene's videos with another calibration."""
    (folder := bench.scratch / name).mkdir()
    for video in (bench.data / scene).glob("cam*.mp4"):
        shutil.copyfile(video, folder / video.name)
    write_calibration(folder / "calibration.toml", Rig(cameras))
    return folder


def _lenses(rig: Rig) -> list[Camera]:
    return [Camera(c.name, c.size, c.matrix, c.distortion, known=Known.LENS) for c in rig]


def _motion(scene: Path, run: Run) -> float:
    """`motion_mm` after the one rigid motion that brings all the tracked joints nearest to the true ones."""
    truth = read_limb_joints(scene / "truth.csv")
    frames = [frame for frame in truth if run.joints.get(frame)]
    found, true = (np.vstack([next(iter(one[f].values()))[:, :3] for f in frames]) for one in (run.joints, truth))
    motion = align(found, true).matrix
    moved = {
        frame: {name: np.column_stack([layout.transformed(motion, at[:, :3]), at[:, 3]]) for name, at in people.items()}
        for frame, people in run.joints.items()
    }
    return Comparison(truth, moved).scores()["motion_mm"]


def boards(bench: Bench) -> None:
    """Calibration from real boards.

    Lenses come from seven pictures of a checkerboard for each camera, of Pose2Sim's demo, and are compared with
    Qualisys's. Poses come from a board on the floor of utrecht-seated, with `--corners` that are up to 3 px off. Their
    errors are the worst camera's against that recording's own calibration, after the rigid motion that best aligns the
    positions.
    """
    folder = bench.scratch / "lenses"
    output = bench.scratch / "lenses.toml"
    shutil.copytree(bench.data / "real/pose2sim-checkerboard/intrinsics", folder / "intrinsics")
    _markerless("calibrate", folder, "-o", output, "--board", "4x7", "--square", 0.06)
    true = read_calibration(bench.data / "real/pose2sim-checkerboard/calibration.toml")
    errors = {c.name: 100 * (c.focal / true[c.name].focal - 1) for c in read_calibration(output)}
    table("pose2sim-checkerboard", list(errors), {"focal length, % off": errors})

    true = read_calibration(bench.data / "real/utrecht-seated/calibration.toml")
    output = bench.scratch / "floor.toml"
    folder = _take(bench, "floor", "real/utrecht-seated", _lenses(true))
    shutil.copytree(bench.data / "real/utrecht-seated/checkerboard", folder / "floor")
    # In place of a user's clicks: the pattern's corners by the reference, each up to three pixels off.
    outline = 0.115 * np.array([(-1, -1, 0), (6, -1, 0), (6, 8, 0), (-1, 8, 0)])
    random = np.random.default_rng(0)
    rows = [f"{c.name},{u:.0f},{v:.0f}" for c in true for u, v in c.project(outline) + random.uniform(-3, 3, (4, 2))]
    (corners := folder / "corners.csv").write_text("\n".join(["camera,u,v", *rows]))
    _markerless("calibrate", folder, "-o", output, "--board", "8x6", "--square", 0.115, "--corners", corners)
    table("utrecht-seated", ERRORS, {"floor board": _errors(read_calibration(output), true)})


def boardless(bench: Bench) -> None:
    """Calibration from a person, given the lenses and their height; and tracking with that rig.

    Each rendered scene lasts about 7 s. A new rig has a world of its own, so it is compared after one rigid motion:
    that of the joints for `motion_mm`, and that of the cameras' positions for the other columns. The rule for a
    person's size was chosen on these two and two other rendered people.
    """
    rows = {}
    for name, height in HEIGHTS.items():
        scene = f"rendered/{name}"
        output = bench.scratch / f"{name}.toml"
        true = read_calibration(bench.data / scene / "calibration.toml")
        _markerless("calibrate", _take(bench, f"{name}-lenses", scene, _lenses(true)), "-o", output, "--height", height)
        found = load_calibration(output)
        rig = found.rig
        positions = np.array([camera.position for camera in true])
        own = np.array([camera.position for camera in rig])
        write_calibration(output, layout.moved(rig, align(own, positions).matrix), found.offsets)
        rows[name] = _errors(rig, true) | {
            "size_%": 100 * (np.sqrt(own.var(0).sum() / positions.var(0).sum()) - 1),
            "worst_height_cm": 100 * np.abs(own[:, 2] - positions[:, 2]).max(),
            "motion_mm": _motion(bench.data / scene, run := bench.product(scene, "--calibration", str(output))),
            "motion_mm_by_cameras": run.figures["motion_mm"],
            "true_rig_motion_mm": bench.product(scene).figures["motion_mm"],
        }
    table("From a person", list(rows["dance"]), rows)


def faults(bench: Bench) -> None:
    """A camera that is five frames late, and one that was moved by 15 cm.

    Both are made from rendered scenes with four cameras. `check` measures the delay. The moved camera is tracked with
    as it is, and again after `calibrate` has repaired the rig from the same recording.
    """
    rows = {}
    scene = "rendered/walk-turn"
    for name in HEIGHTS:
        true = read_calibration(bench.data / f"rendered/{name}/calibration.toml")
        folder = _take(bench, f"{name}-late", f"rendered/{name}", true)
        images = [image for _, image in Video(folder / "cam02.mp4", None)]
        write_video(folder / "cam02.mp4", itertools.chain(images[:1] * 5, images), true["cam02"].size, 30.0, quality=12)
        header, *lines = (line for line in _markerless("check", folder, status=2).splitlines()[:5])
        rows[name] = {line.split()[0]: float(line[header.index("late_frames") :].split()[0]) for line in lines}
    table("Frames late by `check`, with cam02 five late", list(rows["dance"]), rows)

    true = read_calibration(bench.data / scene / "calibration.toml")
    knock = rigid(np.eye(3), np.array([0.15, 0, 0]))
    knocked = (layout.posed(c, knock @ c.camera_from_world) if c.name == "cam02" else c for c in true)
    folder = _take(bench, "knocked", scene, knocked)
    _markerless("calibrate", folder, "-o", repaired := bench.scratch / "repaired.toml")
    runs = {
        "true rig": bench.product(scene),
        "cam02 moved by 15 cm": bench.product(scene, "--calibration", str(folder / "calibration.toml")),
        "repaired": bench.product(scene, "--calibration", str(repaired)),
    }
    runs["repaired"].figures |= _errors(read_calibration(repaired), true)
    table("walk-turn", ["error_mm", "motion_mm", *ERRORS], {name: run.figures for name, run in runs.items()})


SECTIONS = (boards, boardless, faults)
