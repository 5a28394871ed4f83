"""The body model and everybody's motion, packed for the page's scripts."""

import base64
import math
from dataclasses import replace
from typing import Any

import numpy as np

from markerless.body import sites, skeleton
from markerless.rendering.doubts import angle_sigmas
from markerless.rendering.overlay import color_of
from markerless.rendering.takes import Capture, Take, breaks
from markerless.runtime import Array

MOST_SAMPLES = 60_000
"""Of all people together; each takes about 190 bytes of the page."""


def _packed(values: Array, kind: str, unit: float = 1.0) -> dict[str, Any]:
    """An array as multiples of a unit, which `unpack` in the page's scripts reads."""
    counts = np.asarray(values) / unit
    if np.issubdtype(kind, np.integer):
        counts = counts.round().clip(np.iinfo(kind).min, np.iinfo(kind).max)
    return {"kind": kind, "unit": unit, "bytes": base64.b64encode(counts.astype(kind).tobytes()).decode()}


def model() -> dict[str, Any]:
    """The tables from which the page places a body's joints and surface."""
    return {
        "angles": skeleton.ANGLES,
        "parents": skeleton.PARENTS.tolist(),
        "axes": skeleton.AXES.tolist(),
        "lengths": skeleton.ORIGIN_LENGTHS.tolist(),
        "directions": skeleton.ORIGIN_DIRECTIONS.tolist(),
        "joints": sites.JOINTS,
        "firstVertex": sites.FIRST_VERTEX,
        "parts": len(sites.PARTS),
        "rings": sites.RINGS,
        "spokes": sites.SPOKES,
        "links": _packed(sites.LINKS, "uint8"),
        "terms": _packed(sites.TERMS, "uint8"),
        "vectors": _packed(sites.VECTORS, "int16", 1e-4),
    }


def stride(capture: Capture) -> int:
    """Every so many samples go into the page."""
    return max(math.ceil(sum(map(len, capture.takes)) / MOST_SAMPLES), 1)


def person(take: Take, every: int) -> dict[str, Any]:
    """Every so many samples of somebody. `pieces` counts the gaps before each."""
    pieces = np.append(0, np.cumsum(breaks(take.frames, take.times)))[::every]
    kept = replace(
        take, **{name: getattr(take, name)[::every] for name in ("frames", "times", "poses", "shapes", "sigmas")}
    )
    return {
        "id": take.person,
        "color": color_of(take.person).tolist(),
        "shape": take.build.round(4).tolist(),
        "times": _packed(kept.times, "float32"),
        "pieces": _packed(pieces % 256, "uint8"),
        "positions": _packed(kept.poses[:, :3], "float32"),
        "turns": _packed(kept.poses[:, 3:], "int16", 2e-4),
        "angleSigmas": _packed(np.degrees(angle_sigmas(kept)), "uint8", 0.25),
        "jointSigmas": _packed(1000 * np.column_stack([kept.sigmas.mean(1), kept.sigmas.max(1)]), "uint16", 0.1),
    }
