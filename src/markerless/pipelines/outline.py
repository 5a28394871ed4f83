"""Following an outline through footage, into a table and an overlay."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from markerless.cli import console
from markerless.errors import RecordingError, ResultError, SettingsError
from markerless.io.files.pictures import is_image, png
from markerless.io.files.text import claim_file, write_whole
from markerless.io.files.video_writer import write_video
from markerless.io.marks_file import read_outline
from markerless.io.outline_file import outline_table
from markerless.io.recordings.footage import open_footage
from markerless.io.recordings.streams import ahead
from markerless.outlines.evidence import Energy
from markerless.outlines.follower import OutlineTracker, find
from markerless.outlines.hermite import to_pairs
from markerless.rendering.tracing import Tracing, overlay_size
from markerless.runtime import Array, keep_freed_memory

_POINTS_A_SEGMENT = 8
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class OutlineJob:
    """What `markerless outline` was asked to do."""

    video: Path
    start: Path
    output: Path
    closed: bool
    energy: Energy
    reach: float | None
    fps: float | None
    overwrite: bool

    def run(self) -> None:
        """Check everything, then follow."""
        if self.reach is not None and not 1 <= self.reach <= 200:
            raise SettingsError(f"--reach must be from 1 to 200 pixels, not {self.reach}")
        if self.output.suffix.lower() != ".csv":
            raise ResultError(f"{self.output}: the table's name must end in .csv")
        if not self.video.exists():
            raise RecordingError(f"{self.video}: there is no such video or image")
        footage, still = open_footage(self.video, self.fps), self.video.is_file() and is_image(self.video)
        points = read_outline(self.start, footage.size, closed=self.closed)
        overlay = self.output.with_name(f"{self.output.stem}_overlay.{'png' if still else 'mp4'}")
        for path in (self.output, overlay):
            claim_file(path, overwrite=self.overwrite, inputs=(self.video, self.start))
        keep_freed_memory()
        cv2.setNumThreads(1)
        size = footage.size if still else overlay_size(footage.size)
        with outline_table(self.output) as add, contextlib.closing(ahead(footage)) as stream:
            pictures = self._pictures(console.progress(stream, "Following", footage.count), points, add, size)
            if still:
                picture, *_ = pictures
                write_whole(overlay, png(picture))
            else:
                write_video(overlay, pictures, size, footage.fps)
        print(f"Outline: {self.output}\nOverlay: {overlay}")

    def _pictures(
        self,
        images: Iterable[tuple[float, Array]],
        points: Array,
        add: Callable[[int, float, Array], None],
        size: tuple[int, int],
    ) -> Iterator[Array]:
        follower, missed = None, []
        for frame, (time, image) in enumerate(images):
            if follower is None:
                curve = find(image, points, closed=self.closed, energy=self.energy, reach=self.reach)
                follower = OutlineTracker(image, curve, self.energy)
            else:
                curve = follower.update(image)
            line, tracing = curve.polyline(_POINTS_A_SEGMENT), Tracing(image, size)
            add(frame, time, line)
            tracing.lines([np.vstack([line, line[:1]]) if self.closed else line], (0, 255, 120), 1 + max(size) // 900)
            tracing.dots(to_pairs(curve.knots), (255, 220, 0))
            if not follower.held:
                missed.append(frame)
                tracing.caption("outline not found")
            yield tracing.image
        if missed:
            _log.warning(
                "%s: the outline was not found in %d frames, first in frame %d; there it stays where it was last",
                self.video,
                len(missed),
                missed[0],
            )
