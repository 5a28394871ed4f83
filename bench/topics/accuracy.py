"""Accuracy with several cameras where it is hard: real footage, low rates, and loose dark clothes in a dark room."""

from pathlib import Path

import numpy as np
from hard_scenes import write_hard
from runs import FOUR, Bench, Run, mean, spread, table
from scipy.signal import savgol_filter

from markerless.analysis.evaluation import Comparison, Joints, flexions, sigma_calibration

HELD_OUT = ["rendered/t-pose", "rendered/circle"]
THREE = ["cam01", "cam02", "cam03"]
_MEASURES = ("motion_mm", "angle_deg")
_COLUMNS = [*(f"{name}{kind}" for name in _MEASURES for kind in ("", ", baseline", ", ratio")), "coverage"]
_SIGMA = ["within_2_sigma", "sigma_to_error", "worst_tenth_ratio"]
_TEN_HZ = range(0, 240, 3)


def _hard(bench: Bench, scene: str, frames: range, seed: int = 0) -> str:
    """The path of a scene's hard variant, with its truth. Sections share it."""
    folder = bench.scratch.parent / f"{Path(scene).name}-hard-{frames.start}-{frames.stop}-{frames.step}-{seed}"
    if not folder.exists():
        write_hard(bench.data / scene, folder, THREE, frames, seed)
        header, *lines = (bench.data / scene / "truth.csv").read_text().splitlines()
        rows = ((int(frame), rest) for frame, _, rest in (line.partition(",") for line in lines))
        kept = [f"{frames.index(frame)},{rest}" for frame, rest in rows if frame in frames]
        (folder / "truth.csv").write_text("\n".join([header, *kept]))
    return str(folder)


def _on_hard(bench: Bench, scene: str, frames: range, seed: int = 0) -> tuple[Run, Run]:
    variant = _hard(bench, scene, frames, seed)
    return bench.product(variant, "--cameras", ",".join(THREE)), bench.baseline(variant, *THREE, filtered=False)


def _row(pairs: list[tuple[Run, Run]]) -> dict[str, float]:
    """The means of the product's and the baseline's runs, side by side."""
    ours, theirs = (mean(list(runs)) for runs in zip(*pairs, strict=True))
    row = {"coverage": ours["coverage"]}
    for name in _MEASURES:
        row |= {name: ours[name], f"{name}, baseline": theirs[name], f"{name}, ratio": ours[name] / theirs[name]}
    return row


def _beside_baseline(title: str, pairs: dict[str, tuple[Run, Run]]) -> None:
    rows = {Path(scene).name: _row([pair]) for scene, pair in pairs.items()}
    table(title, _COLUMNS, rows | {"mean": _row(list(pairs.values()))})


def _sigma(runs: list[Run]) -> dict[str, float]:
    compared = [run.comparison for run in runs if run.comparison]
    return sigma_calibration(np.concatenate([c.errors for c in compared]), np.concatenate([c.sigmas for c in compared]))


def _against(reference: Joints, run: Run) -> dict[str, float]:
    """A run's scores, and the deviation of its elbows' error, by its person who is nearest to the reference."""
    errors = []
    for frame in reference.keys() & {frame for frame, people in run.joints.items() if people}:
        (true,) = reference[frame].values()
        found = min(run.joints[frame].values(), key=lambda joints: np.abs(joints - true)[:, :3].sum())
        errors.append(np.diff(flexions(np.array([true, found])[..., :3]), axis=0)[0, ::2])
    return Comparison(reference, run.joints).scores() | {"elbow_deviation_deg": float(np.std(errors, axis=0).mean())}


def real_low_rate(bench: Bench) -> None:
    """Real footage at 10 Hz from three cameras: every sixth frame of pose2sim-single, less each camera in turn.

    The clip has no truth. The reference is the baseline's triangulation from all four cameras at 60 Hz, smoothed by
    parabolas over 13 frames. It shares three views and the network's biases with the baseline's rows, and so favors
    them. Cells give the median and the range over the four rigs. The clip was used in tuning.
    """
    scene = "real/pose2sim-single"
    dense = bench.baseline(scene, filtered=False).joints
    smoothed = savgol_filter([next(iter(dense[frame].values()))[:, :3] for frame in sorted(dense)], 13, 2, axis=0)
    padded = np.pad(smoothed, ((0, 0), (0, 0), (0, 1)))
    reference = {
        frame // 6: {"0": joints} for frame, joints in zip(sorted(dense), padded, strict=True) if frame % 6 == 0
    }
    rigs = [[f"cam0{index}" for index in range(1, 5) if index != out] for out in range(1, 5)]
    runs = {
        "markerless": [bench.product(scene, "--cameras", ",".join(rig), every=6) for rig in rigs],
        "baseline": [bench.baseline(scene, *rig, every=6, filtered=False) for rig in rigs],
    }
    columns = ["error_mm", *_MEASURES, "elbow_deviation_deg", "coverage"]
    scores = {name: [_against(reference, run) for run in each] for name, each in runs.items()}
    rows = {name: {key: spread([row[key] for row in each]) for key in columns} for name, each in scores.items()}
    table("pose2sim-single, 10 Hz", columns, rows)


def held_out(bench: Bench) -> None:
    """Scenes on which neither the trust in cues, nor the fit at low rates, nor sigma was tuned.

    These are t-pose and circle as hard variants at 10 Hz from three cameras, beside the unfiltered baseline. A hard
    variant dresses the person in loose, dark clothes that hang and swing off the limbs, darkens and clutters the room,
    and adds shadows, motion blur and noise (`bench/hard_scenes.py`). Sigma is also judged on the plain scenes, with
    leave-return: the share of joints within two sigma, the mean sigma over the mean error, and the error of the tenth
    with the largest sigma over that of the rest.
    """
    pairs = {scene: _on_hard(bench, scene, _TEN_HZ) for scene in HELD_OUT}
    _beside_baseline("Held out, hard, 10 Hz", pairs)
    plain = [bench.product(scene) for scene in (*HELD_OUT, "rendered/leave-return")]
    hard = [ours for ours, _ in pairs.values()]
    table("Sigma, held out", _SIGMA, {"plain": _sigma(plain), "hard": _sigma(hard), "both": _sigma(plain + hard)})


def hard(bench: Bench) -> None:
    """The hard variants of the four scenes at 10 Hz from three cameras, beside the unfiltered baseline.

    They were used in tuning.
    """
    _beside_baseline("Hard, 10 Hz", {scene: _on_hard(bench, scene, _TEN_HZ) for scene in FOUR})


def hard_full_rate(bench: Bench) -> None:
    """The first 3.5 s of the hard variants at 30 Hz from three cameras, beside the unfiltered baseline.

    They were used in tuning. The second table shows what contours and flow add to the keypoints in loose clothes.
    """
    frames = range(105)
    pairs = {scene: _on_hard(bench, scene, frames) for scene in FOUR}
    _beside_baseline("Hard, 30 Hz", pairs)
    options = "--cameras", ",".join(THREE)
    rows = {
        "all cues": mean([ours for ours, _ in pairs.values()]),
        "keypoints alone": mean(
            [bench.product(_hard(bench, s, frames), *options, settings="cues: keypoints") for s in FOUR]
        ),
    }
    table("Hard, 30 Hz", [*_MEASURES, "jitter_mm", "runs_per_set"], rows)


def low_rate(bench: Bench) -> None:
    """Every third frame of the four scenes, from four cameras, beside the unfiltered baseline.

    They were used in tuning.
    """
    pairs = {scene: (bench.product(scene, every=3), bench.baseline(scene, every=3, filtered=False)) for scene in FOUR}
    _beside_baseline("Every third frame", pairs)


def perturbed(bench: Bench) -> None:
    """How much one run says: the hard variant of dance at 10 Hz, begun on each of its first three frames.

    Each has other clutter and other noise. Cells give the median and the range.
    """
    rows = [_row([_on_hard(bench, "rendered/dance", range(start, 240, 3), start)]) for start in range(3)]
    table("Hard, 10 Hz", _COLUMNS, {"dance": {key: spread([row[key] for row in rows]) for key in _COLUMNS}})


SECTIONS = (real_low_rate, held_out, hard, hard_full_rate, low_rate, perturbed)
