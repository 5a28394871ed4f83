"""Running the product and the baseline, each as a process of its own, and scoring what they write."""

import itertools
import json
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from markerless.analysis.evaluation import Comparison, Joints
from markerless.io.files.video_writer import write_video
from markerless.io.recordings.folder import FolderRecording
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
    """Runs in a scratch folder, on copies that hold only videos and calibration: no truth and no background."""

    def __init__(self, data: Path, baseline_python: Path, scratch: Path) -> None:
        self.data, self._baseline_python, self.scratch = data, baseline_python, scratch
        self._names = (scratch / f"run{index}" for index in itertools.count())

    def _recording(self, scene: str, every: int, repeats: int) -> Path:
        source, copy = self.data / scene, self.scratch / f"{Path(scene).name}-{every}-{repeats}"
        if not copy.exists():
            copy.mkdir()
            shutil.copyfile(source / "calibration.toml", copy / "calibration.toml")
            for video in source.glob("cam*.mp4"):
                if every == repeats == 1:
                    shutil.copyfile(video, copy / video.name)
                    continue
                one = FolderRecording(source, None, [video.stem], None, "world")
                images = [frames.frames[0].image for frames in one][::every]
                # Forward and backward in turn, so that the motion has no cut.
                looped = (image for turn in range(repeats) for image in images[:: -1 if turn % 2 else 1])
                write_video(
                    copy / video.name,
                    looped,
                    one.rig[video.stem].size,
                    one.fps / every,
                    quality=12 if repeats == 1 else 21,
                )
        return copy

    def _scored(self, scene: str, run: Run, every: int) -> Run:
        if (path := self.data / scene / "truth.csv").exists():
            truth = {frame // every: people for frame, people in read_limb_joints(path).items() if frame % every == 0}
            run.comparison = Comparison(truth, run.joints)
            run.figures |= run.comparison.scores()
        run.figures["ids"] = len({person for people in run.joints.values() for person in people})
        return run

    def product(self, scene: str, *options: str, settings: str = "", every: int = 1, repeats: int = 1) -> Run:
        """`markerless track`, on every so many frames of a scene that is played so many times."""
        output, recording = next(self._names), self._recording(scene, every, repeats)
        output.with_suffix(".yaml").write_text(settings)
        command = [sys.executable, "-m", "markerless", "track", str(recording), "-o", str(output), *options]
        with output.with_suffix(".log").open("w") as log:
            process = subprocess.Popen([*command, "--config", output.with_suffix(".yaml")], stdout=log, stderr=log)
            peak = _peak_mb(process)
        if process.returncode:
            sys.exit(output.with_suffix(".log").read_text())
        facts = json.loads((output / "run.json").read_text())
        figures = {name: facts[name] for name in ("frame_sets_per_s", "cpu_ms_per_set", "startup_s")}
        run = Run(
            read_limb_joints(output),
            figures | {"runs_per_set": facts["network_runs"] / facts["frames"], "peak_mb": peak},
            folder=output,
        )
        return self._scored(scene, run, every) if repeats == 1 else run

    def baseline(self, scene: str, *cameras: str) -> Run:
        """The baseline, on some cameras or all."""
        output, script = next(self._names), Path(__file__).with_name("baseline.py")
        command = [self._baseline_python, script, self._recording(scene, 1, 1), output, *cameras]
        rate = float(subprocess.check_output([str(word) for word in command], stderr=subprocess.DEVNULL))
        return self._scored(scene, Run(read_limb_joints(output), {"frame_sets_per_s": rate}), 1)


def _peak_mb(process: subprocess.Popen[bytes]) -> float:
    """Wait for a process, and tell its peak resident memory. `wait4` would count what it inherited from us."""
    peak = 0.0
    while True:
        try:
            process.wait(0.25)
            return peak
        except subprocess.TimeoutExpired:
            lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
            peak = max([peak, *(int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM"))])


def mean(runs: list[Run]) -> dict[str, float]:
    """The mean of each figure."""
    return {name: float(np.mean([run.figures[name] for run in runs])) for name in runs[0].figures}


def table(title: str, columns: list[str], rows: dict[str, dict[str, float]]) -> None:
    """Print figures; one that a row lacks is left blank."""
    print(f"\n| {title} | {' | '.join(columns)} |\n|{' --- |' * (len(columns) + 1)}")
    for name, row in rows.items():
        print(f"| {name} | {' | '.join(f'{row[c]:.3g}' if c in row else '' for c in columns)} |", flush=True)
