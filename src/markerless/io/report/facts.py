"""What the report says of cameras, gait and actions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from markerless.analysis import trajectory
from markerless.analysis.actions.model import ACCEPTED
from markerless.analysis.gait import measure_gait
from markerless.analysis.recognition import all_events
from markerless.body.limbs import JOINT
from markerless.io.results.cameras import ResultCameras
from markerless.rendering.takes import Capture
from markerless.rendering.viewpoints import CameraPath
from markerless.runtime import Array

_RESIDUAL_BINS = 300  # points on a camera's curve of residuals, at most; each is a mean over its span of time


def _use(views: ResultCameras, name: str, duration: float) -> dict[str, Any]:
    """How much a camera was used, in percent of the bodies that any camera has a row for, and its residuals."""
    bodies = len(np.unique(np.column_stack([views.frames, views.people]), axis=0))
    own = views.cameras == name
    use: dict[str, Any] = {
        "used": 100 * views.parts[own].any(1).sum() / bodies,
        "parts": 100 * views.parts[own].mean(1).sum() / bodies,
        "network": int(views.network[own].sum()),
    }
    if depth := _curve(views.times[own], views.depth_residuals[own], duration):
        use["depth"] = depth
    return use | _curve(views.times[own], views.residuals[own], duration)


def _curve(times: Array, residuals: Array, duration: float) -> dict[str, Any]:
    """The residuals' median, 95th percentile and course; empty if all are NaN."""
    measured = np.isfinite(residuals)
    if not measured.any():
        return {}
    times = times[measured]
    residuals = residuals[measured]
    bins = np.unique(np.floor(times * _RESIDUAL_BINS / max(duration, 1e-6)), return_inverse=True)[1]

    def means(values: Array) -> list[float]:
        return (np.bincount(bins, values) / np.bincount(bins)).round(3).tolist()

    spread = {"median": float(np.median(residuals)), "high": float(np.percentile(residuals, 95))}
    return spread | {"times": means(times), "residuals": means(residuals)}


def cameras(paths: Mapping[str, CameraPath], views: ResultCameras | None, duration: float) -> list[dict[str, Any]]:
    """Each camera's size and first position and, if the result records them, its use and its residual."""
    return [
        {"name": name, "size": path.camera.size, "moving": path.moving, "position": path.at(0.0).position.tolist()}
        | (_use(views, name, duration) if views else {})
        for name, path in paths.items()
    ]


def movements(capture: Capture) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The gait of each person who walks, and everybody's postures and gestures in order of time."""
    columns = [JOINT[name] for name in trajectory.JOINTS]
    people = trajectory.gather(
        (str(take.person), frame, time, joints)
        for take in capture.takes
        for frame, time, joints in zip(
            take.frames, take.times, np.dstack([take.joints, take.sigmas])[:, columns], strict=True
        )
    )
    walkers = [one for one in measure_gait(people)["people"] if one["walking"]]
    spans = [(start, end, one["person"], "walking") for one in walkers for start, end in one["walks_s"]]
    spans += [(event.start, event.end, person, event.label) for person, event in all_events(people, None, ACCEPTED)]
    return walkers, [
        {"start": float(start), "end": float(end), "person": int(person), "label": label.replace("_", " ")}
        for start, end, person, label in sorted(spans)
    ]
