"""The method of today's CPU tools: MediaPipe Pose on every frame of every camera, then triangulation.

Views are weighted by confidence, and one that disagrees is dropped. With one camera, MediaPipe's
metric landmarks are shifted onto their rays. It follows one person and is not filtered. It needs
mediapipe 0.10.21, so it runs in an environment of its own:

    python baseline.py RECORDING JOINTS.csv [CAMERA ...]

It prints its frame sets a second, with decoding and without start-up.
"""

import csv
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import av
import cv2
import mediapipe
import numpy as np
import tomli
from numpy.typing import NDArray

Array = NDArray[Any]
LEFT = {"shoulder": 11, "elbow": 13, "wrist": 15, "hip": 23, "knee": 25, "ankle": 27, "heel": 29, "toe": 31}
LANDMARKS = {"nose": 0} | {
    f"{side}_{name}": at + i for name, at in LEFT.items() for i, side in enumerate(("left", "right"))
}
OUTLIER_M = 0.08


class View:
    """One camera's video and its own MediaPipe tracker."""

    def __init__(self, recording: Path, table: dict[str, Any]) -> None:
        self.video = recording / f"{table['name']}.mp4"
        self.lens = np.array(table["matrix"], float), np.array(table["distortions"], float)
        self.pose = np.column_stack([cv2.Rodrigues(np.array(table["rotation"], float))[0], table["translation"]])
        self.tracker = mediapipe.solutions.pose.Pose(model_complexity=1, smooth_landmarks=False)
        self.tracker.process(np.zeros((64, 64, 3), np.uint8))

    def landmarks(self) -> Array:
        """(frames, joints, 6): undistorted x and y, a confidence (zero for nobody), and meters from the hips."""
        frames = []
        with av.open(str(self.video)) as video:
            for frame in video.decode(video=0):
                frames.append(row := np.zeros((len(LANDMARKS), 6)))
                if (found := self.tracker.process(frame.to_ndarray(format="rgb24"))).pose_landmarks:
                    points, metric = (
                        [kind.landmark[index] for index in LANDMARKS.values()]
                        for kind in (found.pose_landmarks, found.pose_world_landmarks)
                    )
                    row[:, 3:] = [[p.x, p.y, p.z] for p in metric]
                    pixels = np.array([[[p.x * frame.width - 0.5, p.y * frame.height - 0.5]] for p in points])
                    row[:, :2] = cv2.undistortPoints(pixels, *self.lens)[:, 0]
                    row[:, 2] = [max(point.visibility, 0.05) for point in points]
        return np.array(frames)


def triangulate(poses: Array, seen: Array) -> Array:
    """One joint from (views, 6) landmarks."""

    def fit(views: Array) -> tuple[float, Array]:
        rows = seen[views, :2, None] * poses[views, 2:] - poses[views, :2]
        system = (rows * seen[views, 2, None, None]).reshape(-1, 4)
        point = np.linalg.lstsq(system[:, :3], -system[:, 3], rcond=None)[0]
        return float(np.linalg.norm(rows @ [*point, 1], axis=1).max()), point

    views = np.flatnonzero(seen[:, 2])
    if len(views) < 2:
        return np.full(3, np.nan)
    miss, point = fit(views)
    if miss > OUTLIER_M and len(views) > 2:
        _, point = min((fit(views[views != out]) for out in views), key=lambda result: result[0])
    return point


def from_one_view(pose: Array, seen: Array) -> Array:
    """All joints from one view's (joints, 6) landmarks."""
    if not seen[:, 2].any():
        return np.full((len(seen), 3), np.nan)
    body, across = seen[:, 3:], seen[:, :2, None] * [0, 0, 1] - np.eye(2, 3)
    hips = np.linalg.lstsq(across.reshape(-1, 3), -np.einsum("jak,jk->ja", across, body).ravel(), rcond=None)[0]
    return (hips + body - pose[:, 3]) @ pose[:, :3]


def main(recording: Path, output: Path, cameras: list[str]) -> None:
    """Track a recording into a joints file."""
    tables = tomli.loads((recording / "calibration.toml").read_text()).values()
    views = [
        View(recording, table) for table in tables if "matrix" in table and (not cameras or table["name"] in cameras)
    ]
    began, poses = time.perf_counter(), np.array([view.pose for view in views])
    with ThreadPoolExecutor() as pool:
        frames = [np.stack(frame, axis=1) for frame in zip(*pool.map(View.landmarks, views), strict=False)]
    if len(views) == 1:
        joints = np.array([from_one_view(poses[0], frame[:, 0]) for frame in frames])
    else:
        joints = np.array([[triangulate(poses, joint) for joint in frame] for frame in frames])
    print(len(frames) / (time.perf_counter() - began))
    with output.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["frame", "person", "joint", "x", "y", "z"])
        for index in np.flatnonzero(np.isfinite(joints).all((1, 2))):
            table.writerows([index, 0, name, *point] for name, point in zip(LANDMARKS, joints[index], strict=True))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
