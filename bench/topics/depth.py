"""Depth cameras: a robot's scenes against the peers' way, a worse sensor, real clips, floors, and the cost."""

import re
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import cv2
import numpy as np
from runs import Bench, Run, mean, spread, table
from scipy.spatial.transform import Rotation

from markerless import api, open_result
from markerless.analysis.evaluation import LIMB_JOINTS, Comparison, Joints
from markerless.body import sites
from markerless.io.calibrations.file import read_calibration
from markerless.io.files.tables import read_rows
from markerless.io.results.joints import read_limb_joints
from markerless.pipelines.captures import Opened
from markerless.rendering.depth import residuals
from markerless.runtime import Array

_SCENES = [f"robot/{name}" for name in ("corridor", "follow", "workbench", "fall")]
_MEASURES = ["error_mm", "seen_mm", "angle_deg", "coverage", "within_2_sigma", "sigma_to_error", "height_off_mm"]
_MATCH_M = 0.5
_REGIONS = {
    "trunk": [sites.PART[name] for name in ("pelvis", "abdomen", "chest")],
    "arms": [index for name, index in sites.PART.items() if name.endswith("arm")],
}
_REGIONS["both"] = _REGIONS["trunk"] + _REGIONS["arms"]


def _matches(truth: Joints, found: Joints) -> dict[tuple[int, str], tuple[str, Array]]:
    """By frame and true person: the nearest track within the limit, and its joints' errors."""
    matches = {}
    for frame, people in truth.items():
        for person, true in people.items():
            errors = {id: np.linalg.norm((own - true)[:, :3], axis=1) for id, own in found.get(frame, {}).items()}
            best = min(errors.items(), key=lambda pair: pair[1].mean(), default=None)
            if best and best[1].mean() < _MATCH_M:
                matches[frame, person] = best
    return matches


def _scored(bench: Bench, scene: str, result: Path) -> Run:
    """With the error of the joints that the truth marks as seen, and that of people's last heights."""
    truth = bench.truth(scene)
    joints = read_limb_joints(result)
    matches = _matches(truth, joints)
    seen = [
        matches[key][1][LIMB_JOINTS.index(row.text("joint"))]
        for row in read_rows(bench.data / scene / "truth.csv", ("frame", "person", "joint", "seen"))
        if (key := (row.whole("frame"), row.text("person"))) in matches
        and row.text("joint") in LIMB_JOINTS
        and row.number("seen")
    ]
    heights = re.findall(r"\d\.\d\d", (bench.data / scene / "SOURCE.md").read_text().partition("by person:")[2])
    opened = open_result(result)
    tracks = {person: id for (_, person), (id, _) in sorted(matches.items(), key=lambda pair: pair[0])}
    off = [abs(opened.person(int(id)).subject.height - float(heights[int(person)])) for person, id in tracks.items()]
    figures = {"seen_mm": 1000 * float(np.mean(seen)), "height_off_mm": 1000 * max(off)}
    return Run(joints, Comparison(truth, joints, _MATCH_M).scores() | figures, folder=result)


def depth_scenes(bench: Bench) -> None:
    """One RGB-D camera: four rendered scenes of a robot's, with default settings and no `--height`.

    The camera drives in corridor and follow. Depth has 320x240 pixels and a structured-light sensor's noise and holes.
    The depth cues were tuned on these scenes. `seen_mm` is `error_mm` over the joints that the camera sees, and
    `height_off_mm` the worst error of a scene's final heights. The bags hold the same images on a RealSense's topics,
    with the poses in TF.

    The baseline runs the network on every frame and takes the depth under each keypoint, or the network's own where
    that is off the body. Its depth of flesh and its filter are chosen by the truth. It follows one person, so the two
    are compared on the person-frames that both have. The speed is that of the pelvis of the person who stands.
    """
    runs = {scene: _scored(bench, scene, bench.product(scene).folder) for scene in _SCENES}
    bags = []
    for scene in _SCENES:
        bag = bench.scratch / Path(scene).name
        script = Path(__file__).parents[2] / "test/robot_bag.py"
        subprocess.run([sys.executable, script, bench.recording(scene), bag], check=True)
        api.track(bag, output=(result := bag.with_suffix(".result")))
        shutil.rmtree(bag)
        bags.append(_scored(bench, scene, result))
    rows = {Path(scene).name: run.figures for scene, run in runs.items()}
    table("Scene", _MEASURES, rows | {"mean": mean([*runs.values()]), "mean, as bags": mean(bags)})

    rows = {}
    for scene, run in runs.items():
        baseline = bench.baseline(scene, depth=True)
        ours, theirs = (_matches(bench.truth(scene), joints) for joints in (run.joints, baseline.joints))
        rows[Path(scene).name] = row = {"baseline_coverage": baseline.figures["coverage"]}
        if both := ours.keys() & theirs.keys():
            for name, matches in (("error_mm", ours), ("baseline_mm", theirs)):
                row[name] = 1000 * float(np.mean([matches[key][1] for key in both]))
            row["ratio"] = row["error_mm"] / row["baseline_mm"]
    table("Beside the baseline", ["error_mm", "baseline_mm", "ratio", "baseline_coverage"], rows)

    corridor = runs[_SCENES[0]]
    matches = _matches(bench.truth(_SCENES[0]), corridor.joints)
    standing = {(frame, id) for (frame, person), (id, _) in matches.items() if person == "2"}
    hips = defaultdict(list)
    for line in read_rows(corridor.folder / "joints.csv", ("frame", "person", "joint", "vx", "vy", "vz")):
        if (key := (line.whole("frame"), line.text("person"))) in standing and line.text("joint").endswith("hip"):
            hips[key].append([line.number(axis) for axis in ("vx", "vy", "vz")])
    speeds = np.array([float(np.linalg.norm(np.mean(both, axis=0))) for both in hips.values()] or [np.nan])
    row = {"mean_m_s": float(speeds.mean()), "median_m_s": float(np.median(speeds))}
    table("Speed", [*row], {"the person who stands in corridor": row})


def degraded(millimeters: Array, seed: int) -> Array:
    """A depth image as a worse sensor would give it; `rough_depth` tells how."""
    random = np.random.default_rng(seed)
    size = millimeters.shape[::-1]

    def blotches() -> Array:
        field = cv2.resize(random.standard_normal((size[1] // 10, size[0] // 10)), size, interpolation=cv2.INTER_CUBIC)
        return field / field.std()

    meters = np.where(millimeters > 0, millimeters / 1000, np.inf).astype(np.float32)
    meters = np.roll(cv2.erode(meters, np.ones((3, 3), np.uint8)), 1, axis=1)
    meters[(meters > 6) | (blotches() > 0.67)] = 0
    return (1000 * (meters + 0.004 * meters**2 * blotches())).astype(np.uint16)


def rough_depth(bench: Bench) -> None:
    """The same camera with a worse sensor, which the cues were not tuned on.

    Near surfaces are fattened by one of the depth's pixels, and the image is shifted by one. A quarter of it is holes,
    and nothing beyond 6 m is known. Blotches of 10 pixels add noise of 0.004 z², which is 36 mm at 3 m.
    """
    rows = {}
    for scene in _SCENES[:3]:
        copy = shutil.copytree(bench.recording(scene), bench.scratch / Path(scene).name)
        for index, path in enumerate(sorted(copy.glob("depth/*/*.png"))):
            cv2.imwrite(str(path), degraded(np.asarray(cv2.imread(str(path), cv2.IMREAD_UNCHANGED)), index))
        rows[copy.name] = _scored(bench, scene, bench.product(str(copy)).folder).figures
    table("Scene", _MEASURES, rows)


def real_depth(bench: Bench) -> None:
    """Two real RealSense clips without truth: how far the fitted surface lies from the sensed one.

    The distance is along the view, over every pixel of the trunk or the arms that has depth, with none left out as an
    outlier. So it shows that the fit holds to the sensor, and not where the joints truly are. The clips had a say in
    how far depth is trusted. realsense-pair seems to be two takes of one man, seated and standing.
    """
    rows = {}
    for name in ("realsense-pair", "realsense-pointing"):
        opened = Opened(bench.product(f"depth-real/{name}").folder, with_depth=True)
        found = defaultdict(list)
        for (frame,) in opened.source:
            for person, posed_body in opened.capture.posed_bodies(frame.time).items() if frame.depth else ():
                gaps, parts = residuals(frame, [posed_body])
                for region, indices in _REGIONS.items():
                    found[person, region].append(1000 * np.abs(gaps[np.isin(parts, indices) & np.isfinite(gaps)]))
        for person in sorted({person for person, _ in found}):
            row = {"frames": len(found[person, "trunk"]), "height_m": opened.result.person(person).subject.height}
            for region in _REGIONS:
                median, high = np.percentile(np.concatenate(found[person, region]), (50, 90))
                row |= {f"{region}_median_mm": median, f"{region}_p90_mm": high}
            rows[f"{name}, person {person}"] = row
    columns = [f"{region}_{kind}_mm" for region in _REGIONS for kind in ("median", "p90")]
    table("Clip", ["frames", "height_m", *columns], rows)


def floor_level(bench: Bench) -> None:
    """One color camera, without depth, in a world whose zero may not be the floor.

    This is walk-turn from cam01, whose pose is given as a robot's is. In the later rows the world's zero is raised,
    as an `odom` at the axle is. One view cannot tell that from a smaller person who is nearer.
    """
    scene = "rendered/walk-turn"
    camera = read_calibration(bench.data / scene / "calibration.toml")["cam01"]
    turn = Rotation.from_matrix(camera.rotation.T).as_quat()
    rows: dict[str, dict[str, float]] = {}
    for raised, options in ((0.0, ()), (0.13, ()), (0.13, ("--height", "1.78"))):
        copy = bench.scratch / f"take-{len(rows)}"
        (copy / "poses").mkdir(parents=True)
        for name in ("cam01.mp4", "calibration.toml"):
            shutil.copyfile(bench.data / scene / name, copy / name)
        np.savetxt(copy / "poses/cam01.txt", [[0, *(camera.position - (0, 0, raised)), *turn]], "%.6f")
        truth = {
            frame: {person: joints - (0, 0, raised, 0) for person, joints in people.items()}
            for frame, people in bench.truth(scene).items()
        }
        found = bench.product(str(copy), "--cameras", "cam01", *options).joints
        rows[" ".join([f"{raised} m over the floor", *options])] = Comparison(truth, found, 2.0).scores()
    table("The world's zero", ["error_mm", "within_2_sigma", "sigma_to_error"], rows)


def depth_cost(bench: Bench) -> None:
    """The CPU that depth adds: robot/fall, whose one person is tracked throughout, with depth and with `--depth off`.

    It includes decoding the depth images, the floor and the search, and is net of the network's runs that depth
    saves. Each cell is the median of three runs.
    """
    on, off = (
        [bench.product(_SCENES[3], *options, trial=trial).figures["cpu_ms_per_set"] for trial in range(3)]
        for options in ((), ("--depth", "off"))
    )
    row = {"with depth": spread(on), "without": spread(off), "added": f"{np.median(on) - np.median(off):.1f}"}
    table("cpu_ms_per_set", [*row], {"fall": row})


SECTIONS = (real_depth, rough_depth, depth_scenes, floor_level, depth_cost)
