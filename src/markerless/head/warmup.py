"""Running the kernels of heads and outlines once, so that they are compiled."""

import numpy as np

from markerless.geometry.camera import assumed_camera
from markerless.head.gallery import KeyframeGallery
from markerless.head.shape import shape_of
from markerless.head.tracker import HeadTracker
from markerless.outlines.follower import OutlineTracker, find
from markerless.vision.frames import Frame

# Pixels of a frontal face in the 240x240 image below.
_MARKS = {"left_eye": (140, 110), "right_eye": (100, 110), "left_mouth": (136, 156), "right_mouth": (104, 156)}


def warm_up_head(*, outlines: bool = True) -> None:
    """Track a head through two frames of noise. With `outlines`, make its shape and track an outline too."""
    camera = assumed_camera("warmup", (240, 240))
    image = np.random.default_rng(0).integers(0, 256, (240, 240, 3), np.uint8)
    tracker = HeadTracker(camera, None)
    frame = Frame(camera, image, 0.0)
    for _ in range(2):
        tracker.update(frame, {name: np.array(pixel, float) for name, pixel in _MARKS.items()})
    if outlines and tracker.track:
        gallery = KeyframeGallery(tracker.track)
        gallery.add(frame)
        shape_of(gallery)
        curve = find(image, np.array([*_MARKS.values()], float)[:3], closed=True, energy="gradients")
        OutlineTracker(image, curve, "gradients").update(image)
