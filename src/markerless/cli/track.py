"""Tracking a recording into a result folder."""

import contextlib
import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import cv2
from threadpoolctl import threadpool_limits

from markerless.cli import console
from markerless.cli.survey import Checks
from markerless.geometry.camera import Known
from markerless.io.calibration_file import table_from_camera
from markerless.io.camera_log import CameraLog
from markerless.io.opening import open_recording
from markerless.io.recording import Recording
from markerless.io.result_writer import ResultWriter, check_free
from markerless.io.spool import Spool
from markerless.runtime import keep_freed_memory
from markerless.tracker import engine_for
from markerless.tracking.engine import Engine
from markerless.tracking.settings import Settings
from markerless.tracking.smoother import Smoothed, Smoother
from markerless.vision.frames import FrameSet

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """What `markerless track` was asked to do."""

    recording: Path
    output: Path
    settings: Settings
    calibration: Path | None = None
    cameras: Sequence[str] = ()
    fps: float | None = None
    subject: Path | None = None
    models: Path | None = None
    smooth: bool = False
    overwrite: bool = False
    marks: Path | None = None

    def _description(self, recording: Recording) -> dict[str, Any]:
        return {
            "recording": str(recording.path.resolve()),
            "start_stamp_ns": recording.start_stamp_ns,
            "world_frame": recording.world_frame,
            "fps": recording.fps,
            "options": {
                "calibration": self.calibration and str(self.calibration.resolve()),
                "fps": self.fps,
                "subject": self.subject and str(self.subject.resolve()),
                "marks": self.marks and str(self.marks.resolve()),
                "smooth": self.smooth,
            },
            "settings": asdict(self.settings),
            "cameras": [table_from_camera(camera) for camera in recording.rig],
        }

    def run(self, started: float) -> None:
        """Check everything, then track. `started` is when the program began, by `perf_counter`."""
        check_free(self.output, overwrite=self.overwrite)
        recording = open_recording(
            self.recording,
            calibration=self.calibration,
            cameras=self.cameras,
            fps=self.fps,
            world_frame=self.settings.world_frame,
        )
        keep_freed_memory()
        cv2.setNumThreads(1)  # cameras and crops run side by side already
        with console.waiting("Starting (the first time, compiling takes a minute)"):
            files = {"subject": self.subject, "models": self.models, "marks": self.marks}
            engine = engine_for(recording.rig.names, self.settings, recording=recording, backgrounds=None, **files)
        checks = Checks(recording, engine)
        writer = ResultWriter(self.output, self._description(recording), overwrite=self.overwrite)
        began, cpu_began, complete = time.perf_counter(), time.process_time(), False
        try:
            with (
                contextlib.closing(CameraLog(self.output, recording.rig)) as log,
                contextlib.closing(iter(recording)) as stream,
                threadpool_limits(1, "blas"),
            ):
                frame_sets = checks.screen(console.progress(stream, "Tracking", recording.expected_frames))
                (_track_and_smooth if self.smooth else _track)(
                    engine, _tracked(engine, frame_sets, writer, log), writer
                )
            complete = True
            checks.conclude()
        finally:
            rate = writer.frames / (time.perf_counter() - began)
            writer.close(
                complete=complete,
                up=engine.up.tolist(),
                frame_sets_per_s=round(rate, 1),
                cpu_ms_per_set=round(1000 * (time.process_time() - cpu_began) / max(writer.frames, 1), 1),
                startup_s=round(began - started, 2),
                network_runs=engine.runner.runs if engine.runner else 0,
            )
            engine.close()
        self._summarize(engine, writer, rate)

    def _summarize(self, engine: Engine, writer: ResultWriter, rate: float) -> None:
        people = len(writer.subjects)
        noun = "person" if people == 1 else "people"
        if not people:
            _log.warning("nobody was found: %s", engine.why_nobody())
        elif (self.subject or self.settings.height) and not engine.used_given_build:
            _log.warning("nobody was of about the given height or subject's size, so it was not used")
        elif engine.viewpoint and not engine.used_given_build:
            heights = ", ".join(f"{subject.height:.2f} m" for subject in [*writer.subjects.values()][:5])
            _log.info("One camera cannot see a person's size, which was taken as %s; set it with --height", heights)
        print(f"Tracked {people} {noun} in {writer.frames} frame sets, {rate:.0f} a second.")
        print(f"Joints: {self.output / 'joints.csv'}")


def _tracked(
    engine: Engine, frame_sets: Iterable[FrameSet], writer: ResultWriter, log: CameraLog
) -> Iterator[FrameSet]:
    """Each frame set once the engine has been through it, and its cameras are on record."""
    for frames in frame_sets:
        engine.update(frames)
        lone = engine.viewpoint
        if lone and Known.POSE not in lone.first.known and lone.first is not log.rig[lone.first.name]:
            log.rebase(lone.first)
            writer.note(cameras=[table_from_camera(lone.first)])
        usage = [(track.id, used) for track in engine.tracks for used in track.usage()]
        log.write(engine.frames, usage, settled=not lone or lone.settled)
        yield frames


def _track(engine: Engine, frame_sets: Iterable[FrameSet], writer: ResultWriter) -> None:
    for frames in frame_sets:
        writer.write(frames.time, [track.report() for track in engine.tracks])


def _track_and_smooth(engine: Engine, frame_sets: Iterable[FrameSet], writer: ResultWriter) -> None:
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
