"""Filling the report's template, with its scripts, styles and pictures inline."""

import base64
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from plotly.offline import get_plotlyjs

from markerless import __version__
from markerless.body import dimensions
from markerless.io.files.pictures import jpeg
from markerless.io.files.text import replacing
from markerless.io.report import facts, motion
from markerless.io.results.cameras import ResultCameras
from markerless.rendering.takes import Capture, breaks
from markerless.rendering.uncertainty import UncertainMoment
from markerless.rendering.viewpoints import CameraPath
from markerless.runtime import Array

_SCRIPTS = ("body.js", "viewer.js", "charts.js", "main.js")
_JPEG_QUALITY = 80


def _number(value: object, digits: int = 0, unit: str = "") -> str:
    """A number with its unit, or a dash for NaN and for what is missing."""
    return f"{value:,.{digits}f} {unit}".strip() if isinstance(value, int | float) and value == value else "\N{EN DASH}"


def _resource(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


def write_report(
    path: Path,
    title: str,
    run: Mapping[str, Any],
    capture: Capture,
    paths: Mapping[str, CameraPath],
    views: ResultCameras | None,
    worst: Sequence[tuple[UncertainMoment, Sequence[Array]]],
) -> None:
    """Write the report of a capture, with pictures of its `worst` moments. Every text in it is escaped."""
    every = motion.stride(capture)
    cameras = facts.cameras(paths, views, capture.duration)
    walkers, events = facts.movements(capture)
    data = {"duration": capture.duration, "step": every / capture.fps, "floor": capture.floor, "model": motion.model()}
    data |= {"people": [motion.person(take, every) for take in capture.takes]}
    data |= {"cameras": cameras, "walkers": walkers, "events": events}
    people = [
        {
            "id": take.person,
            "span": take.times[[0, -1]].tolist(),
            "frames": len(take),
            "gaps": int(breaks(take.frames, take.times).sum()),
            "height": dimensions.height(take.median_shape),
            "sigma": 1000 * float(np.median(take.sigmas.mean(1))),
        }
        for take in capture.takes
    ]
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "number": _number,
        "jpeg": lambda image: base64.b64encode(jpeg(image, _JPEG_QUALITY)).decode(),
    }
    page = environment.from_string(_resource("report.html")).render(
        title=title,
        version=__version__,
        run=run,
        capture=capture,
        every=every,
        people=people,
        worst=worst,
        data=data,
        style=_resource("report.css"),
        scripts=[get_plotlyjs(), *map(_resource, _SCRIPTS)],
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
