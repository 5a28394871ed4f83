"""Exports, textures, resynthesis, the overlay's speed and the report."""

import csv
import json
import lzma
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import readers
from runs import Bench, table

from markerless import open_recording
from markerless.analysis.evaluation import LIMB_JOINTS
from markerless.body import skeleton
from markerless.io.recordings.footage import open_footage
from markerless.io.results.joints import read_limb_joints
from markerless.pipelines.captures import Opened
from markerless.rendering import mesh
from markerless.rendering.backdrop import view_of
from markerless.rendering.shading import ShadedBody, draw_people
from markerless.rendering.stage import CaptureRenderer
from markerless.rendering.texture import flat_colors
from markerless.rendering.uncertainty import angle_sigmas
from markerless.runtime import Array

_FOREGROUND_LEVELS = 20  # a pixel that differs from the empty room by more is the person's; chosen by trial


def _markerless(*arguments: object) -> float:
    """Run a command, and tell how many seconds it took."""
    began = time.perf_counter()
    done = subprocess.run([sys.executable, "-m", "markerless", *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - began


def _tracked(bench: Bench, scene: str, *options: str) -> Path:
    """A result, from a copy of a scene that holds only its videos and calibration."""
    copy = bench.scratch / Path(scene).name
    result = bench.scratch / "-".join([Path(scene).name, "result", *options])
    copy.mkdir(exist_ok=True)
    for file in (*(bench.data / scene).glob("cam*.mp4"), bench.data / scene / "calibration.toml"):
        shutil.copyfile(file, copy / file.name)
    _markerless("track", copy, "-o", result, *options)
    return result


def _psnr(errors: list[Array]) -> float:
    """The peak signal-to-noise ratio, in dB, of arrays of squared errors in 8-bit values."""
    return float(10 * np.log10(255**2 * sum(e.size for e in errors) / sum(e.sum() for e in errors)))


def exports(bench: Bench) -> None:
    """The largest difference between a result's own files and each export, as another library reads it.

    The readers are opensim, c3d, bvhio and gltflib, over all frames of walk-turn. The result's files round to 0.1 mm.
    MOT and BVH have one set of lengths, which a live result has not.
    """
    rows: dict[str, dict[str, float]] = {kind: {} for kind in ("trc", "mot", "c3d", "bvh", "glb")}
    for name, options in (("smoothed", ["--smooth"]), ("live", [])):
        result = _tracked(bench, "rendered/walk-turn", *options)
        for kind in rows:
            _markerless("export", result, "-o", result / f"a.{kind}")
        capture = Opened(result).capture
        moved, angles = readers.mot(result / "a.mot", capture.fps)
        found = {kind: getattr(readers, kind)(result / f"a.{kind}") for kind in ("trc", "c3d", "bvh")}
        found |= {"mot": moved, "glb": readers.glb(result / "a.glb", capture.clock())}
        for kind, points in found.items():
            rows[kind][f"{name} mm"] = readers.worst_mm(points, true := readers.stored(result))
        with (result / "angles.csv").open() as file:
            residuals = [
                float(r[a]) - angles[int(r["frame"]), a] for r in csv.DictReader(file) for a in skeleton.ANGLES
            ]
        rows["mot"][f"{name} deg"] = np.degrees(np.abs(residuals).max())
        limbs = (
            np.array([[p[frame, j] for j in LIMB_JOINTS] for frame in capture.takes[0].frames])
            for p in (found["bvh"], true)
        )
        rows["bvh"][f"{name} deg"] = np.abs(np.subtract(*map(_flexions, limbs))).max()
    table("Export of walk-turn", ["smoothed mm", "smoothed deg", "live mm", "live deg"], rows)


def _flexions(joints: Array) -> Array:
    """(frames, 4): the degrees by which the left elbow and knee, and then the right ones, are bent."""
    upper, lower = np.diff(joints.reshape(-1, 4, 3, 3), axis=2).transpose(2, 0, 1, 3)
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(upper, lower), axis=2), (upper * lower).sum(2)))


def texture(bench: Bench) -> None:
    """Walk-turn, tracked and textured from three cameras, and drawn into the fourth.

    The PSNR is over all frames: within the model's silhouette, and within both that and the person's.
    """
    opened = Opened(_tracked(bench, "rendered/walk-turn", "--smooth", "--cameras", "cam01,cam02,cam03"))
    (recovered,) = opened.textures([0]).values()
    fourth = open_recording(bench.data / "rendered/walk-turn", cameras=["cam04"])
    room = fourth.backgrounds()["cam04"]
    textures = {"texture": recovered, "a color for each part": flat_colors(recovered)}
    errors: dict[str, dict[str, list[Array]]] = {name: {"model's": [], "both": []} for name in textures}
    for (frame,) in fourth:
        for posed_body in opened.capture.posed_bodies(frame.time).values():
            vertices = mesh.vertices(posed_body)
            person = np.abs(frame.image.astype(int) - room).max(2) > _FOREGROUND_LEVELS
            for name, surface in textures.items():
                black = np.zeros_like(room)
                white = np.full_like(room, 255)
                for image in (black, white):
                    draw_people(image, frame.camera, [ShadedBody(vertices, np.ones(len(vertices)), surface)])
                inside = (black == white).all(2)
                for kind, mask in (("model's", inside), ("both", inside & person)):
                    errors[name][kind].append((black[mask].astype(np.float32) - frame.image[mask]) ** 2)
    rows = {name: {kind: _psnr(each) for kind, each in kinds.items()} for name, kinds in errors.items()}
    table("PSNR in cam04, dB, by silhouette", ["model's", "both"], rows)


def resynthesis(bench: Bench) -> None:
    """A video rebuilt from what its result holds, and the size of that beside the video's.

    Side-walk-pan has one panning camera and lasts 6.5 s. The PSNR is of whole frames. Only the motion grows with time
    while the camera stays on one scene; `joints.csv` follows from it.
    """
    result = _tracked(bench, "rendered/side-walk-pan", "--smooth")
    video = bench.data / "rendered/side-walk-pan/cam01.mp4"
    _markerless("render", result, "-o", bench.scratch / "rebuilt.mp4", "--style", "resynthesis")
    opened = Opened(result)
    stage = CaptureRenderer(opened.capture, opened.textures([0]))
    path = opened.camera(None)
    backdrop = opened.backdrop(path)
    errors: tuple[list[Array], list[Array]] = [], []
    for when, image in open_footage(video, None):
        room = view_of(backdrop, camera := path.at(when))
        for kept, picture in zip(errors, (stage.draw(camera, when, room), room), strict=True):
            kept.append(np.asarray(np.mean((picture.astype(np.float32) - image) ** 2)))
    table(
        "side-walk-pan",
        ["psnr_db"],
        {name: {"psnr_db": _psnr(e)} for name, e in zip(("rebuilt", "mosaic alone"), errors, strict=True)},
    )
    parts = {"mosaic": ["backgrounds/0.jpg", "backgrounds/0.json"], "texture": ["subjects/0.png"]}
    parts["motion and shape"] = ["angles.csv", "cameras.csv", "run.json", "subjects/0.json"]
    parts["all three"] = [name for names in parts.values() for name in names]
    contents = {part: b"".join((result / name).read_bytes() for name in names) for part, names in parts.items()}
    contents |= {"joints.csv": (result / "joints.csv").read_bytes(), "the video": video.read_bytes()}
    sizes = {
        part: {"kB": len(data) / 1e3, "kB with xz": len(lzma.compress(data)) / 1e3} for part, data in contents.items()
    }
    table("Size", ["kB", "kB with xz"], sizes)


def overlay(bench: Bench) -> None:
    """Seconds of video that `markerless render` makes in a second.

    Each is one run of the whole command, start-up included, with texture and background already recovered. Walk-turn
    has four cameras of 640x480 at 30 Hz, and pose2sim-single four of 1080x1920 at 60 Hz.
    """
    rows = {}
    for scene, styles in (
        ("rendered/walk-turn", ("overlay", "model", "resynthesis")),
        ("real/pose2sim-single", ("overlay",)),
    ):
        result = _tracked(bench, scene)
        run = json.loads((result / "run.json").read_text())
        for style in styles:
            command = "render", result, "-o", result / "a.mp4", "--style", style, "--overwrite"
            # The first run compiles, and recovers texture and background.
            _markerless(*command)
            before = sum(os.times()[2:4])
            whole = _markerless(*command)
            plays = run["frames"] / run["fps"]
            rows[f"{Path(scene).name}, {style}"] = {"plays_s": plays, "takes_s": whole, "speed": plays / whole}
            rows[f"{Path(scene).name}, {style}"]["cpu_s"] = sum(os.times()[2:4]) - before
    table("Rendering", ["plays_s", "takes_s", "cpu_s", "speed"], rows)


def _repeated(lines: list[str], times: int, frames: int, fps: float) -> Iterator[str]:
    yield lines[0]
    for turn in range(times):
        for line in lines[1:]:
            frame, _, rest = line.split(",", 2)
            yield f"{int(frame) + turn * frames},{(int(frame) + turn * frames) / fps:.6f},{rest}"


def report(bench: Bench) -> None:
    """The report: how often its bands hold the true angle on walk-turn, and what a long one costs.

    For the cost, that result is repeated to ten minutes, and opened in Chromium without a GPU.
    """
    from browser import chromium, open_report

    result = _tracked(bench, "rendered/walk-turn")
    (take,) = Opened(result).capture.takes
    truth = read_limb_joints(bench.data / "rendered/walk-turn/truth.csv")
    hinges = [
        skeleton.ANGLES.index(f"{side}_{joint}_flexion") for side in ("left", "right") for joint in ("elbow", "knee")
    ]
    residuals = np.degrees(take.poses[:, 6:][:, hinges]) - _flexions(
        np.array([truth[f]["0"][:, :3] for f in take.frames])
    )
    sigmas = np.degrees(angle_sigmas(take)[:, hinges])
    row = {f"within {n} sigma": float(np.mean(np.abs(residuals) < n * sigmas)) for n in (1, 2)}
    row = {"sigma_deg": float(np.median(sigmas)), **row}
    table("Bands", list(row), {"elbows and knees": row})

    run = json.loads((result / "run.json").read_text())
    times = int(np.ceil(600 * run["fps"] / run["frames"]))
    for name in ("joints.csv", "angles.csv", "views.csv"):
        lines = (result / name).read_text().splitlines(keepends=True)
        (result / name).write_text("".join(_repeated(lines, times, run["frames"], run["fps"])))
    (result / "run.json").write_text(json.dumps(run | {"frames": times * run["frames"]}))
    made = _markerless("report", result, "-o", path := bench.scratch / "report.html")
    with chromium() as browser:
        page, faults = open_report(browser, path)
        opens = page.evaluate("new Promise((done) => requestAnimationFrame(() => done(performance.now())))") / 1000
    if faults:
        sys.exit("\n".join(faults))
    table(
        "Report",
        ["MB", "opens_s", "made_s"],
        {"ten minutes": {"MB": path.stat().st_size / 1e6, "opens_s": opens, "made_s": made}},
    )


SECTIONS = (exports, texture, resynthesis, overlay, report)
