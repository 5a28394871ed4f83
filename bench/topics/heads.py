"""Outlines and heads: the thesis's experiments, shapes with known outlines, and turning heads."""

import itertools
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from runs import Bench, table
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from markerless.geometry.camera import Camera
from markerless.head import generic
from markerless.io.calibrations.file import read_calibration
from markerless.io.files.gltf import GLTF_FROM_BODY
from markerless.outlines.follower import find
from markerless.runtime import Array

sys.path.append(str(Path(__file__).parents[2] / "test"))  # the simulations are the tests' own

_SCENE = "rendered/head-turn"
_OURS_FROM_THEIRS = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
_FACE_AND_SIDES = (generic.VERTICES[:, 0] > -0.12) & (generic.VERTICES[:, 2] < 0.06) & ~generic.UNDERSIDE
# The eyes, the nose and the mouth's corners in the first frame, model-labelled.
_MARKS = {
    "left_eye": (356, 214),
    "right_eye": (282, 214),
    "nose": (320, 263),
    "left_mouth": (344, 301),
    "right_mouth": (291, 301),
}


def _run(*words: object) -> dict[str, float]:
    """Run a command, and tell its seconds by the clock and of CPU."""
    began = time.perf_counter()
    cpu = sum(os.times()[2:4])
    done = subprocess.run([sys.executable, "-m", "markerless", *map(str, words)], capture_output=True, check=False)
    if done.returncode:
        sys.exit(done.stderr.decode())
    return {"whole_s": time.perf_counter() - began, "cpu_s": sum(os.times()[2:4]) - cpu}


def _truth(bench: Bench) -> tuple[Camera, Any, Rotation, Array]:
    """The camera, the head's mesh, and its rotations and translations in the world."""
    import trimesh

    folder = bench.data / _SCENE
    poses = np.loadtxt(folder / "head_pose.csv", delimiter=",", skiprows=1)
    mesh = trimesh.load_mesh(folder / "head.ply", process=False)
    return (
        read_calibration(folder / "calibration.toml")["cam01"],
        mesh,
        Rotation.from_rotvec(poses[:, 2:5]),
        poses[:, 5:8],
    )


def _mesh_error(vertices: Array, truth: cKDTree) -> float:
    """Millimeters from the face and sides to the true surface, by area, after iterating closest points."""
    corners = vertices[generic.TRIANGLES[_FACE_AND_SIDES[generic.TRIANGLES].all(1)]]
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
    points = corners.mean(1)
    weights = areas / areas.sum()
    points = points + truth.data[truth.data[:, 0].argmax()] - points[points[:, 0].argmax()]  # nose to nose
    for _ in range(40):
        nearest = truth.data[truth.query(points)[1]]
        ours = points - weights @ points
        theirs = nearest - weights @ nearest
        scale = np.sqrt(weights @ (theirs**2).sum(1) / (weights @ (ours**2).sum(1)))
        points = scale * Rotation.align_vectors(theirs, ours, weights)[0].apply(ours) + weights @ nearest
    return float(1000 * weights @ truth.query(points)[0])


def _head(video: Path, output: Path, *options: object) -> dict[str, float]:
    figures = _run("head", video, "-o", output, *options)
    facts = json.loads((output / "head.json").read_text())
    followed = sum(span["last_frame"] - span["first_frame"] + 1 for span in facts["spans"])
    figures |= {"followed": followed, "breaks": len(facts["spans"]) - 1}
    return figures | {name: facts[name] for name in ("frames", "focal_px", "frames_per_s")}


def head(bench: Bench) -> None:
    """A rendered head's rotation and mesh.

    head-turn has 240 frames of 640x480, with turns of 35 degrees and nods of 11, and was tuned on. `turn_deg` is the
    mean error of the rotation since the first frame. `mesh_mm` is the mean distance, by area, from the mesh's face and
    sides to the true surface, after a similarity alignment. The marks are model-labelled.
    """
    import trimesh

    camera, mesh, rotations, _ = _truth(bench)
    true = Rotation.from_matrix(camera.rotation.copy()) * rotations
    surface = cKDTree(trimesh.sample.sample_surface(mesh, 400_000, seed=0)[0] @ _OURS_FROM_THEIRS.T)
    video, lens = (shutil.copy(bench.data / _SCENE / name, bench.scratch) for name in ("cam01.mp4", "calibration.toml"))
    marks = bench.scratch / "marks.csv"
    marks.write_text("frame,joint,x,y\n" + "".join(f"0,{name},{x},{y}\n" for name, (x, y) in _MARKS.items()))
    rows = {}
    calibrated = ["--calibration", lens]
    for name, options in {
        "calibrated": calibrated,
        "no calibration": [],
        "from marks": [*calibrated, "--marks", marks],
    }.items():
        row = rows[name] = _head(Path(video), output := bench.scratch / name, *options)
        poses = np.loadtxt(output / "head_pose.csv", delimiter=",", skiprows=1)
        ours = Rotation.from_rotvec(poses[:, 2:5])
        theirs = true[poses[:, 0].astype(int)]
        errors = np.degrees((ours * ours[0].inv() * theirs[0] * theirs.inv()).magnitude())
        vertices = trimesh.load_mesh(output / "head.glb", process=False).vertices @ GLTF_FROM_BODY
        row |= {"turn_deg": errors.mean(), "worst_deg": errors.max(), "mesh_mm": _mesh_error(vertices, surface)}
    rows["the generic head"] = {"mesh_mm": _mesh_error(generic.VERTICES, surface)}
    columns = ["followed", "turn_deg", "worst_deg", "mesh_mm", "focal_px", "frames_per_s", "whole_s", "cpu_s"]
    table("head-turn", columns, rows)


def head_real(bench: Bench) -> None:
    """Real heads, which have no truth.

    A dim webcam with turns to about a profile, and a studio at 1920x1080. The table counts the frames with a pose, and
    the breaks in tracking.
    """
    videos = sorted((bench.data / "single-view/head-turn").glob("*.mp4"))
    rows = {video.stem: _head(video, bench.scratch / video.stem) for video in videos}
    table("Real heads", ["frames", "followed", "breaks", "frames_per_s", "whole_s", "cpu_s"], rows)


def head_filter(_: Bench) -> None:
    """The experiment of Gavrila's section 5.4, on simulated tracks.

    There are 14 features, a known focal length, an image of 760x484 and turns of 60 degrees. The table has the RMS
    error of the features' depths by frame, the worst RMS residual as a share of the image's height, and the error of
    rotation after frame 15. The noisy row is the mean of 20 draws.
    """
    from head_tracks import IMAGE, run

    rows = {}
    for noise, draws in ((0, 1), (3, 20)):
        results = [run(noise, seed) for seed in range(draws)]
        depths = 1000 * np.mean([result.depth_errors for result in results], 0)
        rows[f"{noise} px"] = {f"depth_mm at {frame}": depths[frame] for frame in (0, 15, 30, 89)} | {
            "worst_residual_percent": 100 * np.mean([result.residuals.max() for result in results]) / IMAGE[1],
            "turn_deg": np.mean([result.turn_errors[15:] for result in results]),
        }
    table("Noise", [*rows["0 px"]], rows)


def outline_shapes(_: Bench) -> None:
    """Outlines of noisy shapes, beside scikit-image's `active_contour`.

    The shapes have a contrast of 60 gray levels, noise of 20, and three gaps of about 20 px; the rough points are up to
    4 px off. The figure is the mean distance to the true outline, taken both ways, over three pictures of each. The
    active contour starts from the same points, and gets the best of four settings for each picture.
    """
    from outline_scenes import case, distance, shapes
    from skimage.segmentation import active_contour

    rows = {}
    for name in shapes():
        errors = []
        for seed in range(3):
            image, outline, rough = case(name, 100 + seed)
            along = np.linspace(0, len(rough), 120, endpoint=False)
            start = np.column_stack([np.interp(along, range(len(rough)), v, period=len(rough)) for v in rough.T[::-1]])
            snakes = (
                active_contour(
                    cv2.GaussianBlur(image[..., 0] / 255, (0, 0), blur),
                    start,
                    0.002,
                    beta,
                    w_edge=5,
                    max_num_iter=500,
                )
                for blur, beta in itertools.product((2, 3.5), (0.02, 0.3))
            )
            ours = (find(image, rough, closed=True, energy=energy).polyline(8) for energy in ("gradients", "levels"))  # type: ignore[arg-type]
            snake = min(distance(points[:, ::-1], outline) for points in snakes)
            errors.append([*(distance(points, outline) for points in (rough, *ours)), snake])
        rows[name] = dict(
            zip(("rough points", "gradients", "levels", "active_contour"), np.mean(errors, 0), strict=True)
        )
    rows["mean"] = {column: np.mean([row[column] for row in rows.values()]) for column in rows["square"]}
    table("Pixels from the true outline", [*rows["mean"]], rows)


def outline_head(bench: Bench) -> None:
    """The outline of the rendered head, from twelve points that are up to 3 px off.

    The head is about 260 px high, and turns before a poster and a bookshelf. Every fifth of 240 frames is compared with
    its mesh's silhouette, which cuts across the neck, where the image has no edge. `overlap` is the intersection over
    union.
    """
    from outline_scenes import distance

    camera, mesh, rotations, translations = _truth(bench)
    masks = {}
    contours = {}
    for frame in range(0, len(translations), 5):
        pixels = camera.project(rotations[frame].apply(np.array(mesh.vertices)) + translations[frame])
        mask = masks[frame] = np.zeros(camera.size[::-1], np.uint8)
        for triangle in np.rint(16 * pixels[mesh.faces]).astype(np.int32):
            cv2.fillConvexPoly(mask, triangle, (1,), cv2.LINE_8, 4)
        contours[frame] = max(cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0], key=len)[:, 0]
    rough = contours[0][np.arange(12) * len(contours[0]) // 12] + np.random.default_rng(0).uniform(-3, 3, (12, 2))
    np.savetxt(start := bench.scratch / "start.csv", rough, delimiter=",", header="x,y", comments="")
    rows = {}
    for energy in ("gradients", "levels"):
        output = bench.scratch / f"{energy}.csv"
        row = _run("outline", bench.data / _SCENE / "cam01.mp4", "--start", start, "-o", output, "--energy", energy)
        outlines = np.loadtxt(output, delimiter=",", skiprows=1)[:, 3:].reshape(len(translations), -1, 2)
        distances = []
        overlaps = []
        for frame, mask in masks.items():
            ours = cv2.fillPoly(np.zeros_like(mask), [np.rint(outlines[frame]).astype(np.int32)], (1,))
            distances.append(distance(outlines[frame], contours[frame] @ (1, 1j)))
            overlaps.append(np.minimum(ours, mask).sum() / np.maximum(ours, mask).sum())
        rows[energy] = row | {"mean_px": float(np.mean(distances)), "worst_px": max(distances)}
        rows[energy] |= {"overlap": float(np.mean(overlaps)), "least_overlap": min(overlaps)}
    table("The head's outline", ["mean_px", "worst_px", "overlap", "least_overlap", "whole_s", "cpu_s"], rows)


SECTIONS = (head, head_real, head_filter, outline_shapes, outline_head)
