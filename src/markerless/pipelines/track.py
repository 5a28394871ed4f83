"""Tracking a recording into a result folder."""

import contextlib
import logging
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import cv2
from threadpoolctl import threadpool_limits

from markerless.cli import STARTED, console
from markerless.engines import engine_for
from markerless.errors import MarkerlessError
from markerless.estimation.smoother import Smoothed, Smoother
from markerless.geometry.camera import Known
from markerless.io.calibrations.file import table_from_camera
from markerless.io.recordings.opening import open_recording
from markerless.io.recordings.recording import Recording
from markerless.io.results.camera_log import CameraLog
from markerless.io.results.spool import Spool
from markerless.io.results.writer import ResultWriter, check_free
from markerless.pipelines.survey import Checks
from markerless.pipelines.track_options import TrackOptions
from markerless.runtime import keep_freed_memory
from markerless.tracking.engine import Engine
from markerless.tracking.settings import Settings
from markerless.vision.frames import FrameSet

_MOST_WARNINGS = 20
_log = logging.getLogger(__name__)


class _Warnings(logging.Handler):
    """Keeps the library's first warnings, for run.json."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.texts: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if len(self.texts) < _MOST_WARNINGS and (text := record.getMessage()) not in self.texts:
            self.texts.append(text)


@dataclass(frozen=True)
class TrackJob:
    """What `markerless track` was asked to do. `facts` are added to run.json."""

    recording: Path
    output: Path
    settings: Settings
    options: TrackOptions
    overwrite: bool = False
    facts: Mapping[str, Any] = field(default_factory=dict)

    def _description(self, recording: Recording) -> dict[str, Any]:
        return {
            "recording": str(recording.path.resolve()),
            "start_stamp_ns": recording.start_stamp_ns,
            "world_frame": recording.world_frame,
            "fps": recording.fps,
            "options": self.options.plain(),
            "settings": asdict(self.settings),
            "cameras": [table_from_camera(camera) for camera in recording.rig],
            **self.facts,
        }

    def run(self) -> None:
        """Check everything, then track."""
        library, warnings = logging.getLogger("markerless"), _Warnings()
        library.addHandler(warnings)
        try:
            self._run(warnings.texts)
        finally:
            library.removeHandler(warnings)

    def _run(self, warnings: list[str]) -> None:
        check_free(self.output, overwrite=self.overwrite)
        options = self.options
        recording = open_recording(
            self.recording,
            calibration=options.calibration,
            cameras=options.cameras,
            fps=options.fps,
            world_frame=self.settings.world_frame,
        )
        keep_freed_memory()
        cv2.setNumThreads(1)  # cameras and crops run side by side already
        with console.waiting("Starting (the first time, compiling takes a minute)"):
            files: dict[str, Any] = {"subject": options.subject, "models": options.models, "marks": options.marks}
            engine = engine_for(recording.rig.names, self.settings, recording=recording, **files)
        checks = Checks(recording, engine)
        writer = ResultWriter(self.output, self._description(recording), overwrite=self.overwrite)
        began, cpu_began, complete = time.perf_counter(), time.process_time(), False
        ending: dict[str, Any] = {"warnings": warnings}
        try:
            with (
                contextlib.closing(CameraLog(self.output, recording.rig)) as log,
                contextlib.closing(iter(recording)) as stream,
                threadpool_limits(1, "blas"),
            ):
                frame_sets = checks.screen(console.progress(stream, "Tracking", recording.expected_frames))
                write = _write_smoothed if options.smooth else _write
                write(engine, _tracked(engine, frame_sets, writer, log), writer)
            complete = True
            checks.conclude()
            self._advise(engine, writer)
        except MarkerlessError as fault:
            ending["error"] = str(fault)
            raise
        finally:
            rate = writer.frames / (time.perf_counter() - began)
            engine.close()
            writer.close(
                complete=complete,
                up=engine.up.tolist(),
                frame_sets_per_s=round(rate, 1),
                cpu_ms_per_set=round(1000 * (time.process_time() - cpu_began) / max(writer.frames, 1), 1),
                startup_s=round(began - STARTED, 2),
                network_runs=engine.pool.runs if engine.pool else 0,
                **ending,
            )
        people = len(writer.subjects)
        noun = "person" if people == 1 else "people"
        print(f"Tracked {people} {noun} in {writer.frames} frame sets, {rate:.0f} a second.")
        print(f"Joints: {self.output / 'joints.csv'}")

    def _advise(self, engine: Engine, writer: ResultWriter) -> None:
        if not writer.subjects:
            _log.warning("nobody was found: %s", engine.why_nobody())
        elif (self.options.subject or self.settings.height) and not engine.used_given_build:
            _log.warning("nobody was of about the given height or subject's size, so it was not used")
        elif engine.viewpoint and not engine.used_given_build:
            heights = ", ".join(f"{subject.height:.2f} m" for subject in [*writer.subjects.values()][:5])
            _log.info("One camera cannot see a person's size, which was taken as %s; set it with --height", heights)


def _tracked(
    engine: Engine, frame_sets: Iterable[FrameSet], writer: ResultWriter, log: CameraLog
) -> Iterator[FrameSet]:
    """Each frame set once the engine has been through it, and its cameras are on record."""
    up = None
    for frames in frame_sets:
        engine.update(frames)
        if engine.up.tolist() != up:  # noted at once, or a result that is cut short would lie on its side
            writer.note(up=(up := engine.up.tolist()))
        lone = engine.viewpoint
        if lone and Known.POSE not in lone.first.known and lone.first is not log.rig[lone.first.name]:
            log.rebase(lone.first)
            writer.note(cameras=[table_from_camera(lone.first)])
        usage = [(track.id, used) for track in engine.tracks for used in track.usage()]
        log.write(engine.frames, usage, settled=not lone or lone.settled)
        yield frames


def _write(engine: Engine, frame_sets: Iterable[FrameSet], writer: ResultWriter) -> None:
    for frames in frame_sets:
        writer.write(frames.time, [track.report() for track in engine.tracks])


def _write_smoothed(engine: Engine, frame_sets: Iterable[FrameSet], writer: ResultWriter) -> None:
    smoother = Smoother()

    def keep(finished: Iterable[tuple[float, list[Smoothed]]]) -> None:
        for when, bodies in finished:
            writer.write(when, [smoothed.body() for smoothed in bodies])
            spool.add(when, bodies)

    with contextlib.closing(Spool(writer.folder)) as spool:
        try:
            for frames in frame_sets:
                keep(smoother.push(frames.time, engine.tracks))
        finally:
            keep(smoother.flush())
        writer.rewrite(spool.with_final_builds())
