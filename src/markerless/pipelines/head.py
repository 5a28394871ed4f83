"""Following a head through a recording, into its poses, its mesh and an overlay."""

import contextlib
import logging
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from markerless.cli import console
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
from markerless.rendering.tracing import draw_head, overlay_size
from markerless.runtime import Array, keep_freed_memory

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class HeadJob:
    """What `markerless head` was asked to do."""

    video: Path
    output: Path
    calibration: Path | None
    camera: str | None
    marks: Path | None
    fps: float | None
    models: Path | None
    overwrite: bool

    def run(self) -> None:
        """Check everything, follow the head, make its shape, and draw it."""
        names = [self.camera] if self.camera else []
        recording = open_recording(self.video, calibration=self.calibration, cameras=names, fps=self.fps)
        if len(recording.rig) > 1:
            raise RecordingError(f"{self.video}: choose one of {', '.join(recording.rig.names)} with --camera")
        camera = replace(next(iter(recording.rig)), camera_from_world=np.eye(4))
        marks = self._marks(self.marks, camera) if self.marks else {}
        network = None if marks else self._network()
        head_files.claim_folder(self.output, overwrite=self.overwrite, inputs=(self.video, self.marks))
        keep_freed_memory()
        cv2.setNumThreads(1)
        followed, began, complete = History(camera.focal), time.perf_counter(), False
        with threadpool_limits(1, "blas"):
            try:
                _follow(recording, HeadTracker(camera, network), marks, followed)
                complete = True
            finally:
                rate = followed.frames / (time.perf_counter() - began)
                self._write(followed, camera, rate, complete=complete)
            with console.waiting("Making the mesh"):
                shape = followed.gallery and shape_of(followed.gallery)
            if shape:
                head_files.write_mesh(self.output, shape)
            size, frame = overlay_size(camera.size), wire.Wire(shape.vertices) if shape else None
            write_video(self.output / head_files.OVERLAY, _drawn(recording, followed, frame, size), size, recording.fps)
        self._summarize(followed, camera, marks, rate)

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

    def _write(self, followed: History, camera: Camera, rate: float, *, complete: bool) -> None:
        for name in (head_files.MESH, head_files.OVERLAY):  # those of an earlier run
            (self.output / name).unlink(missing_ok=True)
        head_files.write_poses(self.output, followed.poses())
        facts = {"recording": str(self.video.resolve()), "complete": complete, "frames": followed.frames}
        facts |= {"focal_px": round(followed.focal, 1), "focal_estimated": Known.LENS not in camera.known}
        head_files.write_facts(
            self.output, facts | {"spans": followed.spans(), "mesh_of": followed.id, "frames_per_s": round(rate, 1)}
        )

    def _summarize(self, followed: History, camera: Camera, marks: Mapping[int, object], rate: float) -> None:
        if marks and max(marks) >= followed.frames:
            _log.warning("%s: it marks frame %d, and the last frame is %d", self.marks, max(marks), followed.frames - 1)
        if not followed.heads:
            remedy = "check the marks" if marks else "it must be about 40 pixels wide or more, or mark it with --marks"
            _log.warning("%s: no face was found in its %d frames; %s", self.video, followed.frames, remedy)
        elif missing := followed.frames - len(followed.heads):
            _log.warning("%s: no face was in view in %d of its %d frames", self.video, missing, followed.frames)
        print(f"Followed a head in {len(followed.heads)} of {followed.frames} frames, {rate:.0f} a second.")
        if followed.heads and Known.LENS not in camera.known:
            print(f"Estimated focal length: {followed.focal:.0f} pixels")
        print(f"Poses: {self.output / head_files.POSES}")
        if followed.heads:
            print(f"Mesh: {self.output / head_files.MESH}")
        print(f"Overlay: {self.output / head_files.OVERLAY}")


def _follow(
    recording: Recording, tracker: HeadTracker, marks: Mapping[int, Mapping[str, Array]], followed: History
) -> None:
    with contextlib.closing(iter(recording)) as stream:
        for index, frames in enumerate(console.progress(stream, "Following", recording.expected_frames)):
            head = tracker.update(frames.frames[0], marks.get(index))
            followed.add(frames.frames[0], head, tracker.track)


def _drawn(recording: Recording, followed: History, frame: wire.Wire | None, size: tuple[int, int]) -> Iterator[Array]:
    with contextlib.closing(iter(recording)) as stream:
        for index, frames in enumerate(console.progress(stream, "Drawing", followed.frames)):
            head = followed.heads[index][1] if index in followed.heads else None
            yield draw_head(frames.frames[0].image, size, frame.sketch(head) if frame and head else None)
