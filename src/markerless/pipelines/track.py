"""Tracking a recording into a result folder."""

import contextlib
import logging
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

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
from markerless.io.settings_file import read_method
from markerless.io.weights import load_network
from markerless.pipelines import host
from markerless.pipelines.focal import with_focal
from markerless.pipelines.survey import RigChecks
from markerless.pipelines.track_options import TrackOptions
from markerless.pipelines.warning_log import collected_warnings
from markerless.tracker import EngineTracker
from markerless.tracking.engine import Engine
from markerless.tracking.settings import Settings
from markerless.vision.frames import FrameSet

_MOST_HEIGHTS_LISTED = 5
_log = logging.getLogger(__name__)


class TrackSummary(NamedTuple):
    """A finished run in brief. It is known without reading the result, which may be larger than memory."""

    folder: Path
    people: int
    frame_sets: int
    frame_sets_per_s: float


@dataclass(frozen=True)
class TrackJob:
    """What `track` was asked to do. `facts` are added to run.json."""

    recording: Path
    output: Path
    settings: Settings
    options: TrackOptions
    overwrite: bool = False
    facts: Mapping[str, Any] = field(default_factory=dict)

    def run(self) -> TrackSummary:
        """Check everything, then track."""
        started = host.started()
        options = self.options
        with collected_warnings() as warnings:
            check_free(self.output, overwrite=self.overwrite)
            recording = open_recording(
                self.recording,
                calibration=options.calibration,
                cameras=options.cameras,
                fps=options.fps,
                world_frame=self.settings.world_frame,
                depth=options.depth,
                detections=options.detections,
            )
            host.tune_process()
            with host.waiting(host.STARTING):
                network = partial(load_network, options.models) if read_method(self.settings).uses_network else None
                recording, focal = with_focal(recording, network)
                engine = engine_for(
                    recording.rig.names,
                    self.settings,
                    recording=recording,
                    subject=options.subject,
                    models=options.models,
                    marks=options.marks,
                )
            with contextlib.closing(EngineTracker(recording.rig.names, engine)) as tracker:
                job = replace(self, facts={**self.facts, "focal": asdict(focal)}) if focal else self
                return job._track(recording, tracker, warnings, started)

    def _description(self, recording: Recording) -> dict[str, Any]:
        return {
            "recording": str(recording.path.resolve()),
            "start_stamp_ns": recording.start_stamp_ns,
            "world_frame": recording.world_frame,
            "fps": recording.fps,
            "options": self.options.plain(),
            "settings": asdict(self.settings),
            "cameras": [table_from_camera(camera) for camera in recording.rig],
            "depth": dict(recording.depth_sources),
            "notes": list(recording.notes),
            **self.facts,
        }

    def _track(self, recording: Recording, tracker: EngineTracker, warnings: list[str], started: float) -> TrackSummary:
        """Write the result. However that ends, run.json says how."""
        engine = tracker.engine
        checks = RigChecks(recording, engine.pool)
        writer = ResultWriter(self.output, self._description(recording), overwrite=self.overwrite)
        began = time.perf_counter()
        cpu_began = time.process_time()
        complete = False
        ending: dict[str, Any] = {"warnings": warnings}
        try:
            with (
                contextlib.closing(CameraLog(self.output, recording.rig)) as log,
                contextlib.closing(iter(recording)) as stream,
                contextlib.closing(host.progress(stream, "Tracking", recording.expected_frames)) as frame_sets,
                threadpool_limits(1, "blas"),
            ):
                write = _write_smoothed if self.options.smooth else _write_filtered
                write(engine, _updates(tracker, frame_sets, writer, log, checks), writer)
            complete = True
            checks.conclude(cameras_disagreed=tracker.cameras_disagreed, found_somebody=bool(writer.subjects))
            self._advise(engine, writer, checks, has_depth=bool(recording.depth_sources))
        except MarkerlessError as fault:
            ending["error"] = str(fault)
            raise
        finally:
            rate = writer.frames / (time.perf_counter() - began)
            writer.close(
                complete=complete,
                up=engine.up.tolist(),
                frame_sets_per_s=round(rate, 1),
                cpu_ms_per_set=round(1000 * (time.process_time() - cpu_began) / max(writer.frames, 1), 1),
                startup_s=round(began - started, 2),
                network_runs=engine.pool.runs if engine.pool else 0,
                **ending,
            )
        return TrackSummary(self.output, len(writer.subjects), writer.frames, rate)

    def _advise(self, engine: Engine, writer: ResultWriter, checks: RigChecks, *, has_depth: bool) -> None:
        if not writer.subjects:
            _log.warning("%s", checks.images.nobody_found(engine.why_nobody()))
        elif (self.options.subject or self.settings.height) and not engine.used_given_shape:
            _log.warning("nobody was of about the given height or subject's size, so it was not used")
        elif engine.viewpoint and not (engine.used_given_shape or has_depth):
            listed = [*writer.subjects.values()][:_MOST_HEIGHTS_LISTED]
            heights = ", ".join(f"{subject.height:.2f} m" for subject in listed)
            _log.info("One camera cannot see a person's size, which was taken as %s; set it with --height", heights)


def _updates(
    tracker: EngineTracker, frame_sets: Iterable[FrameSet], writer: ResultWriter, log: CameraLog, checks: RigChecks
) -> Iterator[float]:
    """Track each frame set, record its cameras, and yield its time."""
    engine = tracker.engine
    up = None
    for frames in frame_sets:
        tracker.advance(frames)
        checks.observe(frames, engine.named)
        if engine.up.tolist() != up:  # noted at once, or a result that is cut short would lie on its side
            up = engine.up.tolist()
            writer.note(up=up)
        # A single camera without a pose gets its world frame from the first person whom it sees.
        viewpoint = engine.viewpoint
        if viewpoint and Known.POSE not in (first := viewpoint.first).known and first is not log.rig[first.name]:
            log.rebase(first)
            writer.note(cameras=[table_from_camera(first)])
        usage = [(track.id, used) for track in engine.named for used in track.usage()]
        log.write(engine.frames, usage, settled=not viewpoint or viewpoint.settled)
        yield frames.time


def _write_filtered(engine: Engine, updates: Iterable[float], writer: ResultWriter) -> None:
    for when in updates:
        writer.write(when, [track.report() for track in engine.named])


def _write_smoothed(engine: Engine, updates: Iterable[float], writer: ResultWriter) -> None:
    """Write smoothed bodies as they come, and at the end write them again with each person's final shape."""
    smoother = Smoother()

    def keep(finished: Iterable[tuple[float, list[Smoothed]]]) -> None:
        for when, bodies in finished:
            writer.write(when, [smoothed.body() for smoothed in bodies])
            spool.add(when, bodies)

    with contextlib.closing(Spool(writer.folder)) as spool:
        try:
            for when in updates:
                keep(smoother.push(when, engine.named))
        finally:
            keep(smoother.flush())
        writer.rewrite(spool.with_final_shapes())
