"""Imagers of one device, such as the eyes of a stereo pair. One of them is tracked.

So short a baseline tells a joint's depth less well than the network and the floor do. Both eyes would share the
network's time, and their common errors would count twice. What such a pair does measure is its driver's depth image.
"""

import math
from dataclasses import dataclass

from markerless.geometry.camera import Camera
from markerless.vision.frames import Frame, FrameSet


@dataclass(frozen=True)
class _Parameters:
    """RealSense, OAK and ZED cameras have baselines of 0.02 to 0.15 m."""

    baseline_m: float = 0.25
    turn_rad: float = 0.1  # between the optical axes
    field_ratio: float = 1.15  # a wider lens shows people whom the other does not


_P = _Parameters()


def _are_twins(first: Camera, second: Camera) -> bool:
    fields = [camera.size[0] / camera.focal for camera in (first, second)]
    return (
        math.dist(first.position, second.position) < _P.baseline_m
        and first.rotation[2] @ second.rotation[2] > math.cos(_P.turn_rad)
        and max(fields) < _P.field_ratio * min(fields)
    )


class TwinFilter:
    """Of twins, keeps the one that has had depth, or else the first. The other stands in where that has no frame."""

    def __init__(self) -> None:
        self._with_depth: set[str] = set()

    def distinct(self, frames: FrameSet) -> FrameSet:
        """The frame set without twins; the same object if it has none."""
        self._with_depth.update(frame.camera.name for frame in frames if frame.depth)
        kept: list[Frame] = []
        for frame in sorted(frames, key=lambda frame: frame.camera.name not in self._with_depth):
            if not any(_are_twins(frame.camera, other.camera) for other in kept):
                kept.append(frame)
        return frames if len(kept) == len(frames) else FrameSet(frames.time, [each for each in frames if each in kept])
