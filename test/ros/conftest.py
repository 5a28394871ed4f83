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
        markerless.Frame(
            frame.camera.resized((360, 640)), cv2.resize(frame.image, (360, 640), interpolation=cv2.INTER_AREA), 0.0
        )
        for frame in next(iter(recording))
    ]
    with markerless.Tracker(recording.rig) as tracker:
        return {frame.camera.name: frame for frame in small}, tracker.update(markerless.FrameSet(0.0, small))[
            0
        ].position
