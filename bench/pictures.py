"""The pictures in the README and the docs."""

import argparse
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from markerless import open_recording
from markerless.io.files.pictures import jpeg
from markerless.pipelines.captures import Opened
from markerless.rendering import overlay
from markerless.rendering.stage import CaptureRenderer
from markerless.rendering.texture import flat_colors
from markerless.rendering.uncertainty import PICTURE, close_up
from markerless.rendering.viewpoints import FollowCamera
from markerless.runtime import Array

_DOCS = Path(__file__).parents[1] / "docs"


def _row(pictures: list[Array]) -> Array:
    return np.hstack([np.pad(picture, ((1, 1), (1, 1), (0, 0)), constant_values=255) for picture in pictures])


def demo(result: Path) -> Array:
    """A moment of the demo's result: the overlay on three cameras, the model and the textured model."""
    opened = Opened(result)
    capture = opened.capture
    frames = next(frames for frames in opened.source if frames.time >= 0.6 * capture.duration)
    posed_bodies = capture.posed_bodies(frames.time)
    person = max(capture.takes, key=len).person
    close = [cut for frame in frames if (cut := close_up(frame, posed_bodies[person]))]
    larger = 2 * PICTURE[0], 2 * PICTURE[1]
    pictures = [overlay.draw(frame, posed_bodies, larger) for frame in close[:3]]
    camera = FollowCamera(opened.chosen(str(person)), larger, distance=2.6).at(frames.time)
    stages = CaptureRenderer(capture, {}, 1.0), CaptureRenderer(capture, opened.textures([person]))
    pictures += [stage.draw(camera, frames.time) for stage in stages]
    return _row([cv2.resize(picture, PICTURE, interpolation=cv2.INTER_AREA) for picture in pictures])


def texture(scene: Path) -> Array:
    """Two moments in the camera that was left out of a scene: as filmed, textured, and in flat colors."""
    fourth = open_recording(scene, cameras=["cam04"])
    pictures = []
    with tempfile.TemporaryDirectory() as folder:
        track = "track", str(scene), "-o", folder, "--smooth", "--cameras", "cam01,cam02,cam03"
        subprocess.run([sys.executable, "-m", "markerless", *track], check=True)
        opened = Opened(Path(folder))
        (recovered,) = opened.textures([0]).values()
    stages = [CaptureRenderer(opened.capture, {0: t}) for t in (recovered, flat_colors(recovered))]
    room = fourth.backgrounds()
    for index, (frame,) in enumerate(fourth):
        if index in (fourth.expected_frames // 4, 3 * fourth.expected_frames // 4):
            for image in (frame.image, *(stage.draw(frame.camera, frame.time, room["cam04"]) for stage in stages)):
                cut = close_up(replace(frame, image=image), opened.capture.posed_bodies(frame.time)[0])
                assert cut
                pictures.append(cv2.resize(cut.image, PICTURE, interpolation=cv2.INTER_AREA)[:, 25:-25])
    return _row(pictures)


def main() -> None:
    """Write docs/NAME.jpg."""
    makers = {maker.__name__: maker for maker in (demo, texture)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=makers)
    parser.add_argument("source", type=Path, help="the demo's result; or the scene walk-turn")
    arguments = parser.parse_args()
    (path := _DOCS / f"{arguments.name}.jpg").write_bytes(jpeg(makers[arguments.name](arguments.source), 85))
    print(f"Picture: {path}")


if __name__ == "__main__":
    main()
