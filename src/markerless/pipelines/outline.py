"""Following an outline through footage, into a table and an overlay."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from markerless.errors import RecordingError, ResultError, SettingsError
from markerless.io.files.pictures import is_image, png
from markerless.io.files.text import claim_file, write_whole
from markerless.io.files.video_writer import write_video
from markerless.io.marks_file import read_outline
from markerless.io.outline_file import outline_table
from markerless.io.recordings.footage import open_footage
from markerless.io.recordings.streams import prefetched
from markerless.outlines.evidence import Energy
from markerless.outlines.follower import OutlineTracker, find
from markerless.outlines.hermite import to_pairs
from markerless.pipelines import host
from markerless.pipelines.outcomes import OutlineReport
from markerless.rendering.tracing import Tracing, overlay_size
from markerless.runtime import Array

_POINTS_A_SEGMENT = 8  # rows of the table for each segment of the spline
_REACH_LIMITS_PX = 1, 200
_LINE_RGB = 0, 255, 120
_KNOT_RGB = 255, 220, 0
_SIDE_PER_LINE_WIDTH = 900  # the line gets a pixel thicker for each so many pixels of the picture's longer side
_log = logging.getLogger(__name__)


class _Sample(NamedTuple):
    time: float
    points: Array
    found: bool


@dataclass(frozen=True)
class OutlineJob:
    """What `outline` was asked to do."""

    video: Path
    start: Path
    output: Path
    closed: bool
    energy: Energy
    reach: float | None
    fps: float | None
    overwrite: bool

    def run(self) -> OutlineReport:
        """Check everything, then follow."""
        if self.energy not in ("gradients", "levels"):
            raise SettingsError(f"--energy must be gradients or levels, not '{self.energy}'")
        low, high = _REACH_LIMITS_PX
        if self.reach is not None and not low <= self.reach <= high:
            raise SettingsError(f"--reach must be from {low} to {high} pixels, not {self.reach}")
        if self.output.suffix.lower() != ".csv":
            raise ResultError(f"{self.output}: the table's name must end in .csv")
        if not self.video.exists():
            raise RecordingError(f"{self.video}: there is no such video or image")
        footage = open_footage(self.video, self.fps)
        still = self.video.is_file() and is_image(self.video)
        points = read_outline(self.start, footage.size, closed=self.closed)
        overlay = self.output.with_name(f"{self.output.stem}_overlay.{'png' if still else 'mp4'}")
        for path in (self.output, overlay):
            claim_file(path, overwrite=self.overwrite, inputs=(self.video, self.start))
        host.tune_process()
        size = footage.size if still else overlay_size(footage.size)
        samples: list[_Sample] = []
        with outline_table(self.output) as add, contextlib.closing(prefetched(footage)) as stream:
            pictures = self._pictures(host.progress(stream, "Following", footage.count), points, add, size, samples)
            if still:
                picture, *_ = pictures
                write_whole(overlay, png(picture))
            else:
                write_video(overlay, pictures, size, footage.fps)
        found = np.array([sample.found for sample in samples], bool)
        if len(missed := np.flatnonzero(~found)):
            _log.warning(
                "%s: the outline was not found in %d frames, first in frame %d; there it stays where it was last",
                self.video,
                len(missed),
                missed[0],
            )
        times = np.array([sample.time for sample in samples])
        return OutlineReport(times, [sample.points for sample in samples], found, self.output, overlay)

    def _pictures(
        self,
        images: Iterable[tuple[float, Array]],
        points: Array,
        add: Callable[[int, float, Array], None],
        size: tuple[int, int],
        samples: list[_Sample],
    ) -> Iterator[Array]:
        """The overlay's pictures. On the way, each frame's outline is added to the table and to `samples`."""
        tracker = None
        for frame, (time, image) in enumerate(images):
            if tracker is None:
                curve = find(image, points, closed=self.closed, energy=self.energy, reach=self.reach)
                tracker = OutlineTracker(image, curve, self.energy)
            else:
                curve = tracker.update(image)
            line = curve.polyline(_POINTS_A_SEGMENT)
            add(frame, time, line)
            samples.append(_Sample(time, line, tracker.held))
            tracing = Tracing(image, size)
            thickness = 1 + max(size) // _SIDE_PER_LINE_WIDTH
            tracing.lines([np.vstack([line, line[:1]]) if self.closed else line], _LINE_RGB, thickness)
            tracing.dots(to_pairs(curve.knots), _KNOT_RGB)
            if not tracker.held:
                tracing.caption("outline not found")
            yield tracing.image
