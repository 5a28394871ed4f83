import os

import cv2
import pytest
from graph import Graph

import markerless
from markerless.io import demo_footage

# Workers that run side by side must not hear each other's /tf and /diagnostics.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    os.environ["ROS_DOMAIN_ID"] = str(int(os.environ.get("ROS_DOMAIN_ID", "0")) + int(worker.removeprefix("gw")))


@pytest.fixture
def graph():
    with Graph() as graph:
        yield graph


@pytest.fixture(scope="session")
def still(models):
    """The demo's first frames at a third of their size, with one person, and the hips that the library finds."""
    recording = markerless.open_recording(demo_footage.fetch())
    small = [
        (frame.camera.resized((360, 640)), cv2.resize(frame.image, (360, 640), interpolation=cv2.INTER_AREA))
        for frame in next(iter(recording))
    ]
    # A bystander, a model skeleton and a poster.
    small[0][1][85:265, :55] = small[1][1][140:330, 250:] = small[3][1][70:200, 115:210] = 128
    with markerless.Tracker(recording.rig, markerless.Settings(max_people=1)) as tracker:
        for time in (step / 30 for step in range(16)):  # the hips settle 4 cm from where the first frame puts them
            frames = [markerless.Frame(camera, image, time) for camera, image in small]
            bodies = tracker.update(markerless.FrameSet(time, frames))
    (body,) = bodies
    return {camera.name: markerless.Frame(camera, image, 0.0) for camera, image in small}, body.position
