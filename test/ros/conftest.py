import cv2
import pytest
from graph import Graph

import markerless
from markerless.io import demo_footage


@pytest.fixture
def graph():
    with Graph() as graph:
        yield graph


@pytest.fixture(scope="session")
def still(models):
    """The demo's first frames at a third of their size, and the hips that the library finds in them."""
    recording = markerless.open_recording(demo_footage.fetch())
    small = [
        (frame.camera.resized((360, 640)), cv2.resize(frame.image, (360, 640), interpolation=cv2.INTER_AREA))
        for frame in next(iter(recording))
    ]
    with markerless.Tracker(recording.rig) as tracker:
        for time in (step / 30 for step in range(16)):  # the hips settle 4 cm from where the first frame puts them
            frames = [markerless.Frame(camera, image, time) for camera, image in small]
            (body,) = tracker.update(markerless.FrameSet(time, frames))
    return {camera.name: markerless.Frame(camera, image, 0.0) for camera, image in small}, body.position
