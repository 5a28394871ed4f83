"""A camera's view with the people taken out: one picture if it stands still, and a mosaic if it turns."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from markerless.geometry.camera import Camera
from markerless.rendering.overlay import surface
from markerless.rendering.takes import Capture
from markerless.runtime import Array
from markerless.vision.frames import Frame
from markerless.vision.panorama import Panorama, panorama_of

Backdrop = Array | Panorama
_MARGIN_M = 0.1  # for hair, clothes and the model's misfit
_HIDDEN = 256


def _people(frame: Frame, capture: Capture) -> Array:
    posed_bodies = list(capture.posed_bodies(frame.time).values())
    nearest = min(
        (np.linalg.norm(posed_body.pose[:3] - frame.camera.position) for posed_body in posed_bodies), default=1.0
    )
    clear = (surface(frame.camera, posed_bodies) < 0).astype(np.uint8)
    return cv2.distanceTransform(clear, cv2.DIST_L2, 3) <= _MARGIN_M * frame.camera.focal / max(float(nearest), 0.5)


def _median(frames: Sequence[Frame], people: Sequence[Array]) -> tuple[Array, Array]:
    image, counts = np.empty_like(frames[0].image), len(frames) - np.sum(people, axis=0)
    for row, count in enumerate(counts):
        values = np.stack([frame.image[row] for frame in frames], -1).astype(np.uint16)
        values += _HIDDEN * np.stack([mask[row] for mask in people], -1)[:, None].astype(np.uint16)
        image[row] = np.take_along_axis(np.sort(values), count[:, None, None] // 2, -1)[..., 0] % _HIDDEN
    return image, counts > 0


def _mended(image: Array, seen: Array) -> Array:
    """What no frame showed is painted in from around it, at a size at which that is quick."""
    if seen.all() or not seen.any():
        return image
    step = max(max(seen.shape) // 480, 1)
    small = cv2.inpaint(image[::step, ::step].copy(), (~seen[::step, ::step]).astype(np.uint8), 3, cv2.INPAINT_TELEA)
    return np.where(seen[..., None], image, cv2.resize(small, seen.shape[::-1], interpolation=cv2.INTER_LINEAR))


def recover_backdrop(frames: Sequence[Frame], capture: Capture, *, moving: bool) -> Backdrop:
    """The median of some tens of one camera's frames, each without the people."""
    people = [_people(frame, capture) for frame in frames]
    if not moving:
        return _mended(*_median(frames, people))
    panorama = panorama_of(frames, people)
    return replace(panorama, image=_mended(panorama.image, panorama.seen))


def view_of(backdrop: Backdrop, camera: Camera) -> Array:
    """The backdrop as its camera sees it now."""
    return backdrop.view(camera)[0] if isinstance(backdrop, Panorama) else covering(backdrop, camera.size)


def covering(image: Array, size: tuple[int, int]) -> Array:
    """The middle of a picture, scaled to fill a size without being stretched."""
    height, width, _ = image.shape
    if (width, height) == size:
        return image
    scale = min(width / size[0], height / size[1])
    columns, rows = (max(round(scale * side), 1) for side in size)
    middle = image[(height - rows) // 2 :, (width - columns) // 2 :][:rows, :columns]
    return cv2.resize(middle, size, interpolation=cv2.INTER_AREA if scale > 1 else cv2.INTER_CUBIC)
