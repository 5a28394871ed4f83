"""Running the product and the baseline, each as a process of its own, and scoring what they write."""

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from baseline_tuning import tuned

from markerless.analysis.evaluation import Comparison, Joints
from markerless.io.files.video_writer import write_video
from markerless.io.recordings.footage import Video
from markerless.io.results.joints import read_limb_joints

FOUR = [f"rendered/{name}" for name in ("walk-turn", "boxing", "dance", "bend-sit")]


@dataclass
class Run:
    """What one process wrote, and its figures by name."""

    joints: Joints
    figures: dict[str, float]
    comparison: Comparison | None = None
    folder: Path = Path()


class Bench:
    """Runs on copies that hold only videos, calibration, depth and poses: no truth and no background.

    Equal runs are made once, and shared by all the sections of one invocation. So leave a run's own files as they are,
    and give each repetition of a timing its own `trial`.

    Attributes:
        data: The folder of scenes. A scene is a path below it, or an absolute one.
        scratch: A folder for the files of the section at hand.
    """

    def __init__(self, data: Path, baseline_python: Path, scratch: Path) -> None:
        self.data = data
        self.scratch = scratch
        self._baseline_python = baseline_python
        self._store = scratch
        self._copies: dict[tuple[object, ...], Path] = {}
        self._runs: dict[tuple[object, ...], tuple[Path, float]] = {}

    def begin_section(self) -> None:
        """Take an empty scratch folder, and keep the runs."""
        self.scratch = self._new_folder()

    def _new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._store))

    def recording(self, scene: str, every: int = 1, repeats: int = 1, calibrated: bool = True) -> Path:
        """The copy that is tracked: every so many frames of a scene, played so many times."""
        key = self.data / scene, every, repeats, calibrated
        if key not in self._copies:
            copy = self._new_folder() / Path(scene).name
            _copy_scene(self.data / scene, copy, every, repeats, calibrated)
            self._copies[key] = copy
        return self._copies[key]

    def truth(self, scene: str, every: int = 1) -> Joints:
        """The true joints of every so many frames; empty if the scene has none."""
        if not (path := self.data / scene / "truth.csv").exists():
            return {}
        return {frame // every: people for frame, people in read_limb_joints(path).items() if frame % every == 0}

    def product(
        self,
        scene: str,
        *options: str,
        settings: str = "",
        every: int = 1,
        repeats: int = 1,
        calibrated: bool = True,
        match_m: float = 0.5,
        trial: int = 0,
    ) -> Run:
        """`markerless track` with options, and settings in YAML. A scene's depth is used unless `--depth off`.

        Without its calibration, a scene is its first camera's video alone.
        """
        recording = self.recording(scene, every, repeats, calibrated)
        key = "product", recording, options, tuple(map(_content, options)), settings, trial
        if key not in self._runs:
            output = self._new_folder() / "result"
            (config := output.with_suffix(".yaml")).write_text(settings)
            source = recording if (recording / "calibration.toml").exists() else min(recording.glob("*.mp4"))
            command = [sys.executable, "-m", "markerless", "track", source, "-o", output, *options, "--config", config]
            self._runs[key] = output, _execute(command, output.with_suffix(".log"))
        output, peak = self._runs[key]
        facts = json.loads((output / "run.json").read_text())
        figures = {name: facts[name] for name in ("frame_sets_per_s", "cpu_ms_per_set", "startup_s")}
        figures |= {"runs_per_set": facts["network_runs"] / facts["frames"], "peak_mb": peak}
        run = Run(read_limb_joints(output), figures, folder=output)
        return _scored(run, self.truth(scene, every) if repeats == 1 else {}, match_m)

    def baseline(
        self,
        scene: str,
        *cameras: str,
        every: int = 1,
        calibrated: bool = True,
        depth: bool = False,
        height: float = 0.0,
        filtered: bool = True,
        smooth: bool = False,
        match_m: float = 0.5,
        trial: int = 0,
    ) -> Run:
        """The baseline on some cameras or all. `baseline_tuning.tuned` explains `height`, `filtered` and `smooth`."""
        recording = self.recording(scene, every, 1, calibrated)
        key = "baseline", recording, cameras, depth, trial
        if key not in self._runs:
            output = self._new_folder() / "joints.npz"
            command = [self._baseline_python, Path(__file__).with_name("baseline.py"), recording, output, *cameras]
            self._runs[key] = output, _execute([*command, *["--depth"] * depth], output.with_suffix(".log"))
        output, peak = self._runs[key]
        with np.load(output) as file:
            raw = dict(file)
        truth = self.truth(scene, every)
        figures = {name: float(raw[name]) for name in ("frame_sets_per_s", "cpu_ms_per_set")} | {"peak_mb": peak}
        joints = tuned(raw, truth, height=height, filtered=filtered, smooth=smooth, placed=calibrated)
        return _scored(Run(joints, figures), truth, match_m)


def _scored(run: Run, truth: Joints, match_m: float) -> Run:
    if truth:
        run.comparison = Comparison(truth, run.joints, match_m)
        run.figures |= run.comparison.scores()
    run.figures["ids"] = len({person for people in run.joints.values() for person in people})
    return run


def _content(option: str) -> tuple[bytes, ...]:
    """What an option's file or folder holds, as a section may rewrite it between two runs."""
    path = Path(option)
    files = [path, *sorted(path.rglob("*"))] if path.is_absolute() else []
    return tuple(file.read_bytes() for file in files if file.is_file())


def _copy_scene(source: Path, copy: Path, every: int, repeats: int, calibrated: bool) -> None:
    copy.mkdir()
    videos = sorted(source.glob("cam*.mp4"))
    if calibrated and (source / "calibration.toml").exists():
        shutil.copyfile(source / "calibration.toml", copy / "calibration.toml")
    for video in videos if calibrated else videos[:1]:
        depths = sorted((source / "depth" / video.stem).glob("*.png")) if calibrated else []
        poses = source / "poses" / f"{video.stem}.txt"
        rows = np.loadtxt(poses, ndmin=2) if calibrated and poses.exists() else None
        if every == repeats == 1:
            shutil.copyfile(video, copy / video.name)
        else:
            footage = Video(video, None)
            images = [image for _, image in footage]
            # Forward and backward in turn, so that the motion has no cut.
            order = [i for turn in range(repeats) for i in range(0, len(images), every)[:: -1 if turn % 2 else 1]]
            fps = footage.fps / every
            size = images[0].shape[1], images[0].shape[0]
            write_video(copy / video.name, (images[i] for i in order), size, fps, quality=12 if repeats == 1 else 21)
            depths = depths and [depths[i] for i in order]
            rows = None if rows is None else np.column_stack([np.arange(len(order)) / fps, rows[order, 1:]])
        for index, file in enumerate(depths):
            (folder := copy / "depth" / video.stem).mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, folder / f"{index:06}.png")
        if rows is not None:
            (copy / "poses").mkdir(exist_ok=True)
            np.savetxt(copy / "poses" / poses.name, rows, "%.6f")


def _execute(command: list[object], log: Path) -> float:
    """Run a command, and tell its peak resident memory in MB. `wait4` would count what it inherited from us."""
    peak = 0.0
    with log.open("w") as file, subprocess.Popen([str(word) for word in command], stdout=file, stderr=file) as process:
        while process.returncode is None:
            try:
                process.wait(0.25)
            except subprocess.TimeoutExpired:
                lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
                peak = max([peak, *(int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM"))])
    if process.returncode:
        sys.exit(log.read_text())
    return peak


def mean(runs: list[Run]) -> dict[str, float]:
    """The mean of each figure that all the runs have."""
    names = [name for name in runs[0].figures if all(name in run.figures for run in runs)]
    return {name: float(np.mean([run.figures[name] for run in runs])) for name in names}


def _cell(value: float | str) -> str:
    if isinstance(value, str):
        return value
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def spread(values: list[float]) -> str:
    """A table's cell: the median of several trials, with their range."""
    return f"{_cell(float(np.median(values)))} ({_cell(min(values))} to {_cell(max(values))})"


def table(title: str, columns: list[str], rows: Mapping[str, Mapping[str, float | str]]) -> None:
    """Print figures, or text, in Markdown. A cell that a row lacks is left blank."""
    print(f"\n| {title} | {' | '.join(columns)} |\n|{' --- |' * (len(columns) + 1)}")
    for name, row in rows.items():
        print(f"| {name} | {' | '.join(_cell(row.get(column, '')) for column in columns)} |", flush=True)
