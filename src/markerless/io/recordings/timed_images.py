"""One camera's footage as a stream of timed RGB images, whatever it is stored in."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from markerless.runtime import Array

ASSUMED_FPS = 30.0
SAME_SHAPE_PX = 1.5
"""Two sizes have the same aspect ratio if scaling one gives the other's height within this: both are rounded."""
_log = logging.getLogger(__name__)


class Footage(ABC):
    """A video or a folder of images.

    Attributes:
        path: Where it is.
        size: The width and height of the images that it gives, whose pixels are square.
        stored_size: Those of the stored images, which differ if their pixels are not square.
        fps: Its usual rate.
        count: About how many images it has; zero if that is not known.
        numbers: Each image's frame number, if files' names give it.
        clock: Each image's time on the recorder's clock in seconds, if files' names or a timestamps file give it.
        assumption: Why `fps` is only assumed; empty if it is known.
    """

    path: Path
    size: tuple[int, int]
    stored_size: tuple[int, int]
    fps: float
    count: int
    numbers: Array | None = None
    clock: Array | None = None
    assumption: str = ""

    @abstractmethod
    def _decoded(self) -> Iterator[tuple[int, float, Array]]:
        """As `indexed`, with the footage's own times."""

    def set_clock(self, seconds: Array) -> None:
        """Take the images' times, which rise, from elsewhere."""
        self.clock = seconds
        self.fps = rate_of(seconds) or self.fps
        self.count = self.count or len(seconds)
        self.assumption = ""

    def tell_assumption(self) -> None:
        """Warn, once, if the rate is only assumed."""
        if self.assumption:
            _log.warning("%s: %s, so %g a second is assumed; set it with --fps", self.path, self.assumption, self.fps)
        self.assumption = ""

    @property
    def duration(self) -> float:
        """About the seconds from the first image to the last; zero if that is not known."""
        return float(np.ptp(self.clock)) if self.clock is not None else max(self.count - 1, 0) / self.fps

    def indexed(self) -> Iterator[tuple[int, float, Array]]:
        """Each image's index from 0, in which damaged ones count too; its seconds from the start; and the image."""
        self.tell_assumption()
        for index, time, image in self._decoded():
            if self.clock is not None:
                timed = min(index, len(self.clock) - 1)
                time = float(self.clock[timed] - self.clock[0]) + (index - timed) / self.fps
            yield index, time, image

    def __iter__(self) -> Iterator[tuple[float, Array]]:
        """Seconds from the start, which rise, and the image."""
        return ((time, image) for _, time, image in self.indexed())


def rate_of(times: Array) -> float | None:
    """The usual rate of rising times, whatever frames were dropped. It is whole where their jitter allows that."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    if not len(steps):
        return None
    median = np.sort(steps)[len(steps) // 2]
    usual = steps[np.abs(steps - median) < median / 2]
    rate = float(1 / usual.mean())
    # Jitter cancels within a run of usual steps, so each run adds one step's error to their sum.
    runs = 1 + len(steps) - len(usual)
    error = rate * (2 * usual.std() * np.sqrt(runs) / usual.sum() + 1e-6)
    return float(round(rate)) if abs(rate - round(rate)) <= error and rate >= 1 else rate
