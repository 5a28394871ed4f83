"""The examples of the Python page, run as a reader would, on a small cut of the demo's footage."""

import itertools
import re
from pathlib import Path

import cv2
import numpy as np

import markerless
from markerless.geometry.camera import assumed_camera
from markerless.io import demo_footage, weights
from markerless.io.calibrations.file import write_calibration
from markerless.io.files.video_writer import write_video
from markerless.networks.keypoints import INDEX, Crop

SIZE = 360, 640
FRAMES = 16


def write_take(folder):
    recording = markerless.open_recording(demo_footage.fetch(), cameras=["cam03", "cam04"])
    frame_sets = list(itertools.islice(recording, FRAMES))
    folder.mkdir()
    write_calibration(folder / "calibration.toml", markerless.Rig(camera.resized(SIZE) for camera in recording.rig))
    for frames in zip(*frame_sets, strict=True):
        images = (cv2.resize(frame.image, SIZE, interpolation=cv2.INTER_AREA) for frame in frames)
        write_video(folder / f"{frames[0].camera.name}.mp4", images, SIZE, 30.0, quality=12)


def test_the_python_pages_examples(models, tmp_path, monkeypatch):
    network = weights.load_network(models, 2)

    def frame_of(image):
        return markerless.Frame(assumed_camera("mine", image.shape[1::-1]), image, 0.0)

    def my_boxes(image, region):
        return [(found.box, found.score) for found in network.detect(frame_of(image), region)]

    def my_model(image):
        found = network.locate(frame_of(image), Crop(np.full(2, 127.5), 256, 0.0))
        rows = [INDEX.get(name, INDEX["nose"]) for name in page["MyNetwork"].points]
        return (found.pixels[rows] + 0.5) / 256, found.presence * found.scores[rows]

    write_take(tmp_path / "take")
    monkeypatch.chdir(tmp_path)
    page = {"my_boxes": my_boxes, "my_model": my_model}
    text = (Path(__file__).parents[1] / "docs/python.md").read_text()
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(example, page)

    assert list(tmp_path.glob("take*.trc"))
    assert page["wrist"].shape == (len(page["knee_deg"]), 3)
    assert 0 < page["path_m"] < 1
    assert page["table"]["left_wrist_x"].tolist() == page["wrist"][:, 0].tolist()
    pelvis = page["person"].position[-1]
    assert 0.7 < pelvis[2] < 1.3
    assert min(np.linalg.norm(body.position - pelvis) for body in page["own"][-1]) < 0.15
