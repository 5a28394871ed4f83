"""Reading a whole result into arrays, for pictures, reports and exports."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from markerless.analysis.trajectory import Z, up_in_frame, upright_from_world
from markerless.body import sites
from markerless.errors import ResultError
from markerless.estimation.estimate import posed_body_of
from markerless.io.files.limits import FASTEST_FPS, SLOWEST_FPS
from markerless.io.results.result import Moment
from markerless.io.results.run import stated_up
from markerless.rendering.takes import Capture, Take
from markerless.runtime import Array

_USUAL_FPS = 30.0  # where there are too few samples to tell
_STEP_TOLERANCE = 0.25  # a step that differs from the median by a larger share is a pause or a dropped frame
_WHOLE_RATE_TOLERANCE = 3e-4  # a rate this near a whole number is that number; 29.97 is 1e-3 from 30, and is kept
_LONGEST_S = 1e6  # 12 days: a larger time is a stamp, or not in seconds


def rate_of(times: Array) -> float:
    """Frame sets a second, from one person's samples. Rounded times do not bias it, nor do pauses."""
    steps = np.diff(times)
    if not len(steps):
        return _USUAL_FPS
    usual = steps[np.abs(steps / np.sort(steps)[len(steps) // 2] - 1) < _STEP_TOLERANCE]
    rate = 1 / float(usual.mean())
    return float(round(rate)) if rate > 1 and abs(rate / round(rate) - 1) < _WHOLE_RATE_TOLERANCE else round(rate, 4)


def _up(path: Path, run: dict[str, Any], takes: list[Take]) -> Array:
    """The up direction: as run.json states it, or else by the frame's name and by how people's trunks point."""
    frame = str(run.get("world_frame", ""))
    if "up" not in run:
        trunks = (Rotation.from_rotvec(take.poses[:, 3:6]).apply(Z).sum(0) for take in takes)
        return up_in_frame(frame, sum(trunks, np.zeros(3))) if frame else Z
    up = stated_up(path, run)
    return up_in_frame(frame, np.zeros(3)) if np.array_equal(up, Z) else up


def read_capture(path: Path, run: dict[str, Any], moments: Iterable[Moment]) -> Capture:
    """All of the result at `path`, from its `run` and its frame sets. Samples that go back in time are left out."""
    people: dict[int, list[tuple]] = {}
    duration = 0.0
    for moment in moments:
        if not abs(moment.time) < _LONGEST_S:
            raise ResultError(f"{path}: frame {moment.frame} has the time {moment.time}; give seconds since the first")
        duration = max(duration, moment.time)
        for body in moment.bodies:
            rows = people.setdefault(body.id, [])
            if not rows or moment.time > rows[-1][1]:
                posed_body = posed_body_of(body)
                sigmas = np.array([body.sigma(name) for name in sites.JOINTS])
                rows.append((moment.frame, moment.time, posed_body.pose, posed_body.shape, sigmas))
    takes = [Take(person, *map(np.array, zip(*rows, strict=True))) for person, rows in sorted(people.items())]
    fps = run.get("fps")
    longest = max(takes, key=len, default=None)
    if not isinstance(fps, int | float) or not SLOWEST_FPS <= fps <= FASTEST_FPS:
        fps = rate_of(longest.times) if longest else _USUAL_FPS
    if longest and isinstance(count := run.get("frames"), int):  # the last frame sets may have had nobody in them
        duration += max(count - 1 - max(take.frames[-1] for take in takes), 0) / fps
    rotation = upright_from_world(_up(path, run, takes))
    return Capture([take.moved(rotation) for take in takes], float(fps), float(duration), rotation)
