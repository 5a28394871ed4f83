"""A camera's background, recovered by a temporal median: one picture if it is fixed, and a mosaic if it rotates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from markerless.geometry.camera import Camera
from markerless.rendering.overlay import surface
from markerless.rendering.takes import Capture
from markerless.runtime import Array
from markerless.vision.frames import Frame
from markerless.vision.panorama import Panorama, panorama_of

Backdrop = Array | Panorama
_HIDDEN = 256  # added to a masked 8-bit value, so that it sorts after all others


@dataclass(frozen=True)
class BackdropParameters:
    """Chosen by trial."""

    margin: float = 0.1  # m that are masked around a body, for hair, clothes and the model's error
    min_distance: float = 0.5  # m; a nearer person gets no wider a margin in pixels
    inpaint_side: int = 480  # px; a larger picture is inpainted at between one and two times this size
    inpaint_radius: int = 3  # px


_PARAMETERS = BackdropParameters()


def _people_mask(frame: Frame, capture: Capture) -> Array:
    """The mask of everybody in a frame, with a margin."""
    camera = frame.camera
    bodies = list(capture.posed_bodies(frame.time).values())
    nearest = min((np.linalg.norm(body.pose[:3] - camera.position) for body in bodies), default=1.0)
    margin = _PARAMETERS.margin * camera.focal / max(float(nearest), _PARAMETERS.min_distance)
    clear = (surface(camera, bodies) < 0).astype(np.uint8)
    return cv2.distanceTransform(clear, cv2.DIST_L2, 3) <= margin


def _median(frames: Sequence[Frame], people: Sequence[Array]) -> tuple[Array, Array]:
    """The median of each pixel's unmasked values, and where it has any. Going by rows bounds the memory."""
    image = np.empty_like(frames[0].image)
    counts = len(frames) - np.sum(people, axis=0)
    for row, count in enumerate(counts):
        values = np.stack([frame.image[row] for frame in frames], -1).astype(np.uint16)
        values += _HIDDEN * np.stack([mask[row] for mask in people], -1)[:, None].astype(np.uint16)
        image[row] = np.take_along_axis(np.sort(values), count[:, None, None] // 2, -1)[..., 0] % _HIDDEN
    return image, counts > 0


def _inpainted(image: Array, seen: Array) -> Array:
    """The image, with what no frame showed filled by Telea's method, at a reduced size for speed."""
    if seen.all() or not seen.any():
        return image
    step = max(max(seen.shape) // _PARAMETERS.inpaint_side, 1)
    holes = (~seen[::step, ::step]).astype(np.uint8)
    small = cv2.inpaint(image[::step, ::step].copy(), holes, _PARAMETERS.inpaint_radius, cv2.INPAINT_TELEA)
    return np.where(seen[..., None], image, cv2.resize(small, seen.shape[::-1], interpolation=cv2.INTER_LINEAR))


def recover_backdrop(frames: Sequence[Frame], capture: Capture, *, moving: bool) -> Backdrop:
    """The median of some tens of one camera's frames, each without the people."""
    people = [_people_mask(frame, capture) for frame in frames]
    if not moving:
        return _inpainted(*_median(frames, people))
    panorama = panorama_of(frames, people)
    return replace(panorama, image=_inpainted(panorama.image, panorama.seen))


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
