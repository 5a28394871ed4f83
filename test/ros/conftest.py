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
    """The demo's first frames at a third of their size with one person in them, and the hips that the library finds in them."""
    recording = markerless.open_recording(demo_footage.fetch())
    small = [
        (frame.camera.resized((360, 640)), cv2.resize(frame.image, (360, 640), interpolation=cv2.INTER_AREA))
        for frame in next(iter(recording))
    ]
    small[0][1][85:265, :55] = small[1][1][140:330, 250:] = 128  # a bystander, and a model skeleton
    with markerless.Tracker(recording.rig) as tracker:
        for time in (step / 30 for step in range(16)):  # the hips settle 4 cm from where the first frame puts them
            frames = [markerless.Frame(camera, image, time) for camera, image in small]
            bodies = tracker.update(markerless.FrameSet(time, frames))
    (body,) = bodies
    return {camera.name: markerless.Frame(camera, image, 0.0) for camera, image in small}, body.position
