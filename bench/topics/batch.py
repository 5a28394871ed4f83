"""A batch against single runs."""

import csv
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from runs import Bench, table

from markerless.io.results.joints import read_limb_joints

sys.path.append(str(Path(__file__).parents[2] / "test"))

_ARCHIVE = "walk-turn", "boxing", "leave-return"


def _compared(batched: Path, single: Path) -> dict[str, float]:
    ours = read_limb_joints(batched)
    theirs = read_limb_joints(single)
    gaps = [np.abs(ours[frame][who] - joints).max() for frame in theirs for who, joints in theirs[frame].items()]
    return {
        "poses": len(gaps),
        "largest_gap_mm": 1000 * max(gaps),
        "same_bytes": all(
            (batched / n).read_bytes() == (single / n).read_bytes() for n in ("joints.csv", "angles.csv")
        ),
        "kb_a_pose": sum(file.stat().st_size for file in batched.glob("*.csv")) / 1000 / len(gaps),
    }


def batch(bench: Bench) -> None:
    """A batch against single runs of `markerless track`.

    A scheduler and two workers run as processes on one machine, and one worker is killed in the middle of a recording.
    A 1 means yes. The batch is then run again.
    """
    from processes import dask_cluster, started, until, writer_below

    (archive := bench.scratch / "archive").mkdir()
    for name in _ARCHIVE:
        (archive / name).symlink_to(bench.data.resolve() / "rendered" / name)
    out = bench.scratch / "results"
    program = [sys.executable, "-m", "markerless"]
    with (
        dask_cluster(bench.scratch, 2) as (address, _, workers),
        started("batch", archive, "-o", out, "--scheduler", address) as run,
    ):
        child = until(lambda: writer_below(workers[0], 100_000))
        cut = next(Path(file.path).parent.name for file in child.open_files() if file.path.endswith("joints.csv"))
        workers[0].kill()
        if (messages := run.communicate()[1]) and run.returncode:
            sys.exit(messages)
    rows = {}
    for name in _ARCHIVE:
        subprocess.run([*program, "track", archive / name, "-o", bench.scratch / name], check=True, capture_output=True)
        rows[name] = {"worker_killed": name == cut, **_compared(out / name, bench.scratch / name)}
    table("Batch against single runs", [*rows[cut]], rows)
    began = time.perf_counter()
    subprocess.run([*program, "batch", archive, "-o", out], check=True, capture_output=True)
    with (out / "summary.csv").open() as file:
        skipped = sum(row["status"] == "skipped" for row in csv.DictReader(file))
    table(
        "Again", ["skipped", "takes_s"], {"a second run": {"skipped": skipped, "takes_s": time.perf_counter() - began}}
    )


SECTIONS = (batch,)
