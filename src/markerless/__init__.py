"""Markerless human motion capture from ordinary cameras.

The names here and in `markerless.api` are the library. Every other module is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from markerless.errors import MarkerlessError

if TYPE_CHECKING:
    from markerless import api
    from markerless.body.subject import Subject
    from markerless.estimation.estimate import Body
    from markerless.geometry.camera import Camera, Known, Rig
    from markerless.io.recordings.opening import open_recording
    from markerless.io.results.opening import open_result
    from markerless.io.results.person import Person
    from markerless.io.results.result import Moment, Result
    from markerless.networks.keypoints import Crop
    from markerless.networks.protocols import Detection, Detector, KeypointNetwork, Landmarks
    from markerless.tracker import Tracker
    from markerless.tracking.settings import Settings
    from markerless.vision.frames import DepthImage, Frame, FrameSet

__version__ = "0.2.0"
__all__ = [
    "Body",
    "Camera",
    "Crop",
    "DepthImage",
    "Detection",
    "Detector",
    "Frame",
    "FrameSet",
    "KeypointNetwork",
    "Known",
    "Landmarks",
    "MarkerlessError",
    "Moment",
    "Person",
    "Result",
    "Rig",
    "Settings",
    "Subject",
    "Tracker",
    "api",
    "open_recording",
    "open_result",
]

# Loaded on first use, so that `markerless --help` need not wait for numba and OpenCV.
_HOMES = {
    "Body": "estimation.estimate",
    "Camera": "geometry.camera",
    "Crop": "networks.keypoints",
    "DepthImage": "vision.frames",
    "Detection": "networks.protocols",
    "Detector": "networks.protocols",
    "Frame": "vision.frames",
    "FrameSet": "vision.frames",
    "KeypointNetwork": "networks.protocols",
    "Known": "geometry.camera",
    "Landmarks": "networks.protocols",
    "Moment": "io.results.result",
    "Person": "io.results.person",
    "Result": "io.results.result",
    "Rig": "geometry.camera",
    "Settings": "tracking.settings",
    "Subject": "body.subject",
    "Tracker": "tracker",
    "open_recording": "io.recordings.opening",
    "open_result": "io.results.opening",
}


def __getattr__(name: str) -> Any:
    if name == "api":
        return import_module("markerless.api")
    if name not in _HOMES:
        raise AttributeError(f"module 'markerless' has no attribute '{name}'")
    return getattr(import_module(f"markerless.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
