"""Markerless human motion capture from ordinary cameras.

The names here are the library. Every module below this one is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from markerless.errors import MarkerlessError

if TYPE_CHECKING:
    from markerless.estimation.estimate import Body
    from markerless.geometry.camera import Camera, Known, Rig
    from markerless.io.recordings.opening import open_recording
    from markerless.tracker import Tracker
    from markerless.tracking.settings import Settings
    from markerless.vision.frames import Frame, FrameSet

__version__ = "0.1.0"
__all__ = [
    "Body",
    "Camera",
    "Frame",
    "FrameSet",
    "Known",
    "MarkerlessError",
    "Rig",
    "Settings",
    "Tracker",
    "open_recording",
]

# Loaded on first use, so that `markerless --help` need not wait for numba and OpenCV.
_HOMES = {
    "Body": "estimation.estimate",
    "Camera": "geometry.camera",
    "Frame": "vision.frames",
    "FrameSet": "vision.frames",
    "Known": "geometry.camera",
    "Rig": "geometry.camera",
    "Settings": "tracking.settings",
    "Tracker": "tracker",
    "open_recording": "io.recordings.opening",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'markerless' has no attribute '{name}'")
    return getattr(import_module(f"markerless.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
