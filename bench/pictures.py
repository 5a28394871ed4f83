"""The pictures in the README and the docs. Those of the tutorials come from running their commands."""

import argparse
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from markerless import Camera, Known, Rig, api, open_recording
from markerless.io.calibrations.file import read_calibration, write_calibration
from markerless.io.files.pictures import jpeg
from markerless.io.recordings.footage import Video
from markerless.pipelines.captures import Opened
from markerless.rendering.stage import CaptureRenderer
from markerless.rendering.texture import flat_colors
from markerless.rendering.uncertainty import PICTURE, close_up
from markerless.runtime import Array

_ROOT = Path(__file__).resolve().parents[1]
_DOCS = _ROOT / "docs"
_HEIGHT_PX = 320
_ANIMATION_FRAMES = 50
_ANIMATION_STEP_MS = 100


def _row(pictures: list[Array], height: int = _HEIGHT_PX) -> Array:
    sizes = [(round(picture.shape[1] * height / picture.shape[0]), height) for picture in pictures]
    scaled = [cv2.resize(one, size, interpolation=cv2.INTER_AREA) for one, size in zip(pictures, sizes, strict=True)]
    return np.hstack([np.pad(picture, ((1, 1), (1, 1), (0, 0)), constant_values=255) for picture in scaled])


def _frames(video: Path) -> list[Array]:
    return [_row([image])[1:-1, 1:-1] for _, image in Video(video, None)]


def _commands(tutorial: str) -> list[str]:
    return re.findall(r"^markerless .*", (_DOCS / f"tutorial-{tutorial}.md").read_text(), re.MULTILINE)


def _run(commands: list[str], folder: Path) -> None:
    for command in commands:
        print(f"$ {command}", flush=True)
        subprocess.run([sys.executable, "-m", *shlex.split(command)], cwd=folder, check=True)


def _write_still(tutorial: str, folder: Path, share: float) -> None:
    """A tutorial's two videos side by side, at a share of their length."""
    videos = [_frames(folder / name) for name in ("overlay.mp4", "model.mp4")]
    picture = _row([frames[int(share * len(frames))] for frames in videos])
    (_DOCS / f"tutorial-{tutorial}.jpg").write_bytes(jpeg(picture, 85))


def phone(data: Path, folder: Path) -> None:
    """The bare video of a camera that pans."""
    shutil.copyfile(data / "rendered/side-walk-pan/cam01.mp4", folder / "walk.mp4")
    _run(_commands("phone"), folder)
    _write_still("phone", folder, 0.5)


def rig(data: Path, folder: Path) -> None:
    """No recording has both boards and a walk. So the first step has real boards, and the rest rendered cameras."""
    lenses, *others = _commands("rig")
    shutil.copytree(data / "real/pose2sim-checkerboard/intrinsics", folder / "rig/intrinsics")
    _run([lenses], folder)
    (folder / "take").mkdir()
    cameras = read_calibration(data / "rendered/walk-turn/calibration.toml")
    for camera in cameras:
        shutil.copyfile(data / f"rendered/walk-turn/{camera.name}.mp4", folder / f"take/{camera.name}.mp4")
    unplaced = Rig(Camera(c.name, c.size, c.matrix, c.distortion, known=Known.LENS) for c in cameras)
    write_calibration(folder / "lenses.toml", unplaced)
    _run(others, folder)
    _write_still("rig", folder, 0.35)


def robot(data: Path, folder: Path) -> None:
    """One camera of two-people as a bag. With real footage beside it, it is also the README's animation."""
    bag = [sys.executable, _ROOT / "test/robot_bag.py", data / "rendered/two-people", folder / "drive", "150"]
    subprocess.run([str(word) for word in bag], check=True)
    _run(_commands("robot"), folder)
    _write_still("robot", folder, 0.3)
    real = api.track(data / "real/pose2sim-multi", output=folder / "real", smooth=True)
    videos = [api.render(real, output=folder / f"{name}.mp4", camera=name) for name in ("cam01", "cam02")]
    panels = [_frames(video) for video in (*videos, folder / "overlay.mp4")]
    first, *rest = (
        Image.fromarray(_row([frames[step * len(frames) // _ANIMATION_FRAMES] for frames in panels]))
        for step in range(_ANIMATION_FRAMES)
    )
    first.save(_DOCS / "tracking.webp", save_all=True, append_images=rest, duration=_ANIMATION_STEP_MS, quality=55)


def texture(data: Path, folder: Path) -> None:
    """Two moments in the camera that was left out of a scene: as filmed, textured, and in flat colors."""
    scene = data / "rendered/walk-turn"
    fourth = open_recording(scene, cameras=["cam04"])
    pictures = []
    api.track(scene, output=folder / "result", smooth=True, cameras="cam01,cam02,cam03")
    opened = Opened(folder / "result")
    (recovered,) = opened.textures([0]).values()
    stages = [CaptureRenderer(opened.capture, {0: t}) for t in (recovered, flat_colors(recovered))]
    room = fourth.backgrounds()
    for index, (frame,) in enumerate(fourth):
        if index in (fourth.expected_frames // 4, 3 * fourth.expected_frames // 4):
            for image in (frame.image, *(stage.draw(frame.camera, frame.time, room["cam04"]) for stage in stages)):
                cut = close_up(replace(frame, image=image), opened.capture.posed_bodies(frame.time)[0])
                assert cut
                pictures.append(cv2.resize(cut.image, PICTURE, interpolation=cv2.INTER_AREA)[:, 25:-25])
    (_DOCS / "texture.jpg").write_bytes(jpeg(_row(pictures, PICTURE[1]), 85))


def main() -> None:
    """Make the pictures that are named, or all."""
    makers = {maker.__name__: maker for maker in (phone, rig, robot, texture)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder with rendered/ and real/")
    parser.add_argument("--keep", type=Path, help="a new folder to work in, which is kept")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(makers)}")
    arguments = parser.parse_args()
    if not makers.keys() >= set(arguments.names):
        parser.error(f"the pictures are {', '.join(makers)}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names or makers:
            (folder := (arguments.keep or Path(scratch)) / name).mkdir(parents=True)
            makers[name](arguments.data.resolve(), folder)


if __name__ == "__main__":
    main()
