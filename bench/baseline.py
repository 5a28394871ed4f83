"""Our rendering of the method of today's CPU tools: MediaPipe Pose on every frame of every camera, then triangulation.

Views are weighted by confidence, and one that disagrees is dropped. With one camera, MediaPipe's metric landmarks are
shifted onto their rays; or, with depth, each keypoint takes the depth under it. It follows one person, and knows a
travelling camera's poses. `baseline_tuning.py` scales and filters what it writes. It needs mediapipe 0.10.21, so it
runs in an environment of its own.
"""

import argparse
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
from scipy.spatial.transform import Rotation

Array = NDArray[Any]
LEFT = {"shoulder": 11, "elbow": 13, "wrist": 15, "hip": 23, "knee": 25, "ankle": 27}
# The twelve limb joints in the order of `LIMB_JOINTS`; then the nose, the heels and the toes.
LANDMARKS = [*(at + side for side in (0, 1) for at in LEFT.values()), 0, 29, 30, 31, 32]
OUTLIER_M = 0.08  # a view whose ray misses a joint by more is dropped
OFF_BODY_M = 0.3  # depth that is further than this from what the other keypoints imply belongs to something else
ASSUMED_FOCAL = 0.75  # of the diagonal, without a calibration: the product's own assumption
# The columns of a landmark.
RAY, CONFIDENCE, METRIC, DEPTH = slice(0, 2), 2, slice(3, 6), 6


class View:
    """One camera's video and its own MediaPipe tracker."""

    def __init__(self, recording: Path, table: dict[str, Any], with_depth: bool) -> None:
        name = table["name"]
        self.video = recording / f"{name}.mp4"
        self.depths = sorted((recording / "depth" / name).glob("*.png")) if with_depth else []
        self.lens = np.array(table["matrix"], float), np.array(table["distortions"], float)
        still = np.column_stack([cv2.Rodrigues(np.array(table["rotation"], float))[0], table["translation"]])
        self.poses = still[None]  # camera from world: one, or one for each frame
        if (path := recording / "poses" / f"{name}.txt").exists():
            rows = np.loadtxt(path, ndmin=2)
            rotations = Rotation.from_quat(rows[:, 4:]).inv().as_matrix()
            self.poses = np.concatenate([rotations, -rotations @ rows[:, 1:4, None]], axis=2)
        self.tracker = mediapipe.solutions.pose.Pose(model_complexity=1, smooth_landmarks=False)
        self.tracker.process(np.zeros((64, 64, 3), np.uint8))

    def pose(self, frame: int) -> Array:
        """(3, 4): camera from world."""
        return self.poses[min(frame, len(self.poses) - 1)]

    def landmarks(self) -> Array:
        """(frames, joints, 7): undistorted x and y, a confidence (0 for nobody), meters from the hips, and depth."""
        frames = []
        with av.open(str(self.video)) as video:
            for index, frame in enumerate(video.decode(video=0)):
                frames.append(row := np.zeros((len(LANDMARKS), 7)))
                if (found := self.tracker.process(frame.to_ndarray(format="rgb24"))).pose_landmarks:
                    points = [found.pose_landmarks.landmark[at] for at in LANDMARKS]
                    metric = [found.pose_world_landmarks.landmark[at] for at in LANDMARKS]
                    shares = np.array([[p.x, p.y] for p in points])
                    pixels = shares * [frame.width, frame.height] - 0.5
                    row[:, RAY] = cv2.undistortPoints(pixels[:, None], *self.lens)[:, 0]
                    row[:, CONFIDENCE] = [max(point.visibility, 0.05) for point in points]
                    row[:, METRIC] = [[p.x, p.y, p.z] for p in metric]
                    if index < len(self.depths):
                        row[:, DEPTH] = depth_under(cv2.imread(str(self.depths[index]), cv2.IMREAD_UNCHANGED), shares)
        return np.array(frames)


def depth_under(millimeters: Any, shares: Array) -> list[float]:
    """Meters: the median of the known depths in 5x5 pixels about each point, or 0."""
    depths = []
    for u, v in np.floor(shares * millimeters.shape[::-1]).astype(int):
        window = millimeters[max(v - 2, 0) : max(v + 3, 0), max(u - 2, 0) : max(u + 3, 0)]
        depths.append(float(np.median(window[window > 0])) / 1000 if window.any() else 0.0)
    return depths


def triangulate(poses: Array, seen: Array) -> Array:
    """One joint from (views, 7) landmarks."""

    def fit(views: Array) -> tuple[float, Array]:
        rows = seen[views, RAY, None] * poses[views, 2:] - poses[views, :2]
        system = (rows * seen[views, CONFIDENCE, None, None]).reshape(-1, 4)
        point = np.linalg.lstsq(system[:, :3], -system[:, 3], rcond=None)[0]
        return float(np.linalg.norm(rows @ [*point, 1], axis=1).max()), point

    views = np.flatnonzero(seen[:, CONFIDENCE])
    if len(views) < 2:
        return np.full(3, np.nan)
    miss, point = fit(views)
    if miss > OUTLIER_M and len(views) > 2:
        _, point = min((fit(views[views != out]) for out in views), key=lambda result: result[0])
    return point


def from_one_view(pose: Array, seen: Array) -> Array:
    """All joints from one view's (joints, 7) landmarks."""
    if not seen[:, CONFIDENCE].any():
        return np.full((len(seen), 3), np.nan)
    body = seen[:, METRIC]
    sensed = seen[:, DEPTH]
    if sensed.any():
        implied = body[:, 2] + np.median((sensed - body[:, 2])[sensed > 0])
        depths = np.where(np.abs(sensed - implied) < OFF_BODY_M, sensed, implied)
        joints = np.column_stack([seen[:, RAY], np.ones(len(seen))]) * depths[:, None]
    else:
        across = seen[:, RAY, None] * [0, 0, 1] - np.eye(2, 3)
        offsets = -np.einsum("jak,jk->ja", across, body).ravel()
        joints = body + np.linalg.lstsq(across.reshape(-1, 3), offsets, rcond=None)[0]
    return (joints - pose[:, 3]) @ pose[:, :3]


def camera_tables(recording: Path) -> list[dict[str, Any]]:
    """The calibration's cameras; or, without one, an assumed camera at the origin."""
    if (path := recording / "calibration.toml").exists():
        return [table for table in tomli.loads(path.read_text()).values() if "matrix" in table]
    video = min(recording.glob("*.mp4"))
    with av.open(str(video)) as container:
        first = next(container.decode(video=0))
    focal = ASSUMED_FOCAL * np.hypot(first.width, first.height)
    matrix = [[focal, 0, (first.width - 1) / 2], [0, focal, (first.height - 1) / 2], [0, 0, 1]]
    return [{"name": video.stem, "matrix": matrix, "distortions": [0] * 4, "rotation": [0] * 3, "translation": [0] * 3}]


def main() -> None:
    """Track a recording into arrays: joints, the first camera's positions, and speed without start-up."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path)
    parser.add_argument("output", type=Path, help="the .npz file to write")
    parser.add_argument("cameras", nargs="*")
    parser.add_argument("--depth", action="store_true", help="use a lone camera's depth images")
    arguments = parser.parse_args()
    tables = [t for t in camera_tables(arguments.recording) if not arguments.cameras or t["name"] in arguments.cameras]
    views = [View(arguments.recording, table, arguments.depth and len(tables) == 1) for table in tables]
    began = time.perf_counter()
    cpu = time.process_time()
    with ThreadPoolExecutor() as pool:
        frames = [np.stack(frame, axis=1) for frame in zip(*pool.map(View.landmarks, views), strict=False)]
    poses = np.array([[view.pose(index) for view in views] for index in range(len(frames))])
    if len(views) == 1:
        joints = [from_one_view(pose[0], frame[:, 0]) for pose, frame in zip(poses, frames, strict=True)]
    else:
        joints = [
            np.array([triangulate(pose, joint) for joint in frame]) for pose, frame in zip(poses, frames, strict=True)
        ]
    rate = len(frames) / (time.perf_counter() - began)
    cpu = time.process_time() - cpu
    with av.open(str(views[0].video)) as video:
        fps = float(video.streams.video[0].guessed_rate or 30)
    np.savez(
        arguments.output,
        joints=joints,
        centers=-np.einsum("fji,fj->fi", poses[:, 0, :, :3], poses[:, 0, :, 3]),
        fps=fps,
        views=len(views),
        sensed=bool(views[0].depths),
        frame_sets_per_s=rate,
        cpu_ms_per_set=1000 * cpu / len(frames),
    )


if __name__ == "__main__":
    main()
