"""The body model and everybody's motion, packed for the page's scripts."""

import base64
import math
from typing import Any

import numpy as np

from markerless.body import sites, skeleton
from markerless.rendering.overlay import color_of
from markerless.rendering.takes import Capture, Take, breaks
from markerless.rendering.uncertainty import angle_sigmas
from markerless.runtime import Array

MAX_SAMPLES = 60_000
"""Of all people together; each takes about 190 bytes of the page."""


def _packed(values: Array, kind: str, unit: float = 1.0) -> dict[str, Any]:
    """An array, quantized to multiples of a unit, which `unpack` in the page's scripts reads."""
    counts = np.asarray(values) / unit
    if np.issubdtype(kind, np.integer):
        counts = counts.round().clip(np.iinfo(kind).min, np.iinfo(kind).max)
    return {"kind": kind, "unit": unit, "bytes": base64.b64encode(counts.astype(kind).tobytes()).decode()}


def model() -> dict[str, Any]:
    """The tables from which the page computes a body's joints and surface."""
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
    """The step between the samples that go into the page, so that there are at most about `MAX_SAMPLES`."""
    return max(math.ceil(sum(map(len, capture.takes)) / MAX_SAMPLES), 1)


def person(take: Take, every: int) -> dict[str, Any]:
    """A person's samples at a stride. `segments` counts the gaps before each, so it changes across a gap."""
    segments = np.append(0, np.cumsum(breaks(take.frames, take.times)))[::every]
    kept = take.subsampled(slice(None, None, every))
    return {
        "id": take.person,
        "color": color_of(take.person).tolist(),
        "shape": take.median_shape.round(4).tolist(),
        "times": _packed(kept.times, "float32"),
        "segments": _packed(segments % 256, "uint8"),
        "positions": _packed(kept.poses[:, :3], "float32"),
        "rotations": _packed(kept.poses[:, 3:], "int16", 2e-4),
        "angleSigmas": _packed(np.degrees(angle_sigmas(kept)), "uint8", 0.25),
        "jointSigmas": _packed(1000 * np.column_stack([kept.sigmas.mean(1), kept.sigmas.max(1)]), "uint16", 0.1),
    }
