"""Following a head through a recording, into its poses, its mesh and an overlay."""

import contextlib
import logging
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from markerless.errors import DownloadError, RecordingError, ResultError
from markerless.geometry.camera import Camera, Known
from markerless.head import generic, sighting, wire
from markerless.head.history import History
from markerless.head.shape import shape_of
from markerless.head.tracker import HeadTracker
from markerless.io import head_files
from markerless.io.files.video_writer import write_video
from markerless.io.marks_file import read_face_marks
from markerless.io.recordings.opening import open_recording
from markerless.io.recordings.recording import Recording
from markerless.io.weights import load_face_network
from markerless.networks.faces import FaceNetwork
from markerless.pipelines import host
from markerless.pipelines.outcomes import HeadReport
from markerless.rendering.tracing import draw_head, overlay_size
from markerless.runtime import Array

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class HeadJob:
    """What `head` was asked to do."""

    video: Path
    output: Path
    calibration: Path | None
    camera: str | None
    marks: Path | None
    fps: float | None
    models: Path | None
    overwrite: bool

    def run(self) -> HeadReport:
        """Check everything, follow the head, make its shape, and draw it."""
        names = [self.camera] if self.camera else []
        recording = open_recording(self.video, calibration=self.calibration, cameras=names, fps=self.fps, depth="off")
        if len(recording.rig) > 1:
            raise RecordingError(f"{self.video}: choose one of {', '.join(recording.rig.names)} with --camera")
        camera = replace(next(iter(recording.rig)), camera_from_world=np.eye(4))
        marks = self._marks(self.marks, camera) if self.marks else {}
        network = None if marks else self._network()
        head_files.claim_folder(self.output, overwrite=self.overwrite, inputs=(self.video, self.marks))
        host.tune_process()
        history = History(camera.focal)
        began = time.perf_counter()
        complete = False
        with threadpool_limits(1, "blas"):
            try:
                _follow(recording, HeadTracker(camera, network), marks, history)
                complete = True
            finally:
                rate = history.frames / (time.perf_counter() - began)
                self._write(history, camera, rate, complete=complete)
            with host.waiting("Making the mesh"):
                shape = history.gallery and shape_of(history.gallery)
            if shape:
                head_files.write_mesh(self.output, shape)
            size = overlay_size(camera.size)
            wireframe = wire.Wireframe(shape.vertices) if shape else None
            pictures = _drawn(recording, history, wireframe, size)
            write_video(self.output / head_files.OVERLAY, pictures, size, recording.fps)
        self._warn(history, marks)
        poses = list(history.poses())
        return HeadReport(
            frames=np.array([frame for frame, _, _ in poses], int),
            times=np.array([seconds for _, seconds, _ in poses], float),
            camera_from_head=np.reshape([pose for _, _, pose in poses], (-1, 4, 4)),
            frame_count=history.frames,
            frames_per_s=rate,
            focal_px=history.focal,
            focal_estimated=Known.LENS not in camera.known,
            table=self.output / head_files.POSES,
            mesh=self.output / head_files.MESH if shape else None,
            overlay=self.output / head_files.OVERLAY,
        )

    def _network(self) -> FaceNetwork:
        try:
            return load_face_network(self.models)
        except DownloadError as fault:
            raise DownloadError(f"{fault}. Without weights, start from marked points with --marks") from None

    def _marks(self, path: Path, camera: Camera) -> dict[int, dict[str, Array]]:
        marks = read_face_marks(path, generic.LANDMARKS, camera.size)
        for frame, points in marks.items():
            if sighting.from_marks(camera, points) is None:
                raise ResultError(
                    f"{path}: the points of frame {frame} are not those of a face that looks toward the camera; "
                    "left and right are the person's own, so left_eye is on the image's right"
                )
        return marks

    def _write(self, history: History, camera: Camera, rate: float, *, complete: bool) -> None:
        for name in (head_files.MESH, head_files.OVERLAY):  # those of an earlier run
            (self.output / name).unlink(missing_ok=True)
        head_files.write_poses(self.output, history.poses())
        facts = {"recording": str(self.video.resolve()), "complete": complete, "frames": history.frames}
        facts |= {"focal_px": round(history.focal, 1), "focal_estimated": Known.LENS not in camera.known}
        head_files.write_facts(
            self.output, facts | {"spans": history.spans(), "mesh_of": history.id, "frames_per_s": round(rate, 1)}
        )

    def _warn(self, history: History, marks: Mapping[int, object]) -> None:
        if marks and max(marks) >= history.frames:
            _log.warning("%s: it marks frame %d, and the last frame is %d", self.marks, max(marks), history.frames - 1)
        if not history.heads:
            remedy = "check the marks" if marks else "it must be about 40 pixels wide or more, or mark it with --marks"
            _log.warning("%s: no face was found in its %d frames; %s", self.video, history.frames, remedy)
        elif missing := history.frames - len(history.heads):
            _log.warning("%s: no face was in view in %d of its %d frames", self.video, missing, history.frames)


def _follow(
    recording: Recording, tracker: HeadTracker, marks: Mapping[int, Mapping[str, Array]], history: History
) -> None:
    with contextlib.closing(iter(recording)) as stream:
        for index, frames in enumerate(host.progress(stream, "Following", recording.expected_frames)):
            head = tracker.update(frames.frames[0], marks.get(index))
            history.add(frames.frames[0], head, tracker.track)


def _drawn(
    recording: Recording, history: History, wireframe: wire.Wireframe | None, size: tuple[int, int]
) -> Iterator[Array]:
    with contextlib.closing(iter(recording)) as stream:
        for index, frames in enumerate(host.progress(stream, "Drawing", history.frames)):
            head = history.heads[index][1] if index in history.heads else None
            yield draw_head(frames.frames[0].image, size, wireframe.sketch(head) if wireframe and head else None)
