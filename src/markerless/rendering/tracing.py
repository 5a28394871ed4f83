"""Drawing thin lines over a video's frames: an outline, or a head's wire frame and axes."""

from collections.abc import Iterable

import cv2
import numpy as np

from markerless.runtime import Array

Color = tuple[int, int, int]
_MAX_SIDE = 1280  # px, of an overlay
_SUBPIXEL_BITS = 4  # of OpenCV's fixed-point coordinates
_MAX_PIXEL = 1e4  # coordinates are clipped to this, so that they cannot overflow
_WIRE_COLOR = 90, 240, 255
_FEATURE_COLOR = 255, 220, 0
_AXIS_COLORS = (255, 60, 60), (60, 255, 60), (80, 140, 255)  # x, y, z
_WIRE_OPACITY = 0.6


def overlay_size(size: tuple[int, int]) -> tuple[int, int]:
    """An overlay's size for images of this one: even, as video needs it, and no larger than is useful."""
    width, height = (max(2 * round(side * min(_MAX_SIDE / max(size), 1) / 2), 2) for side in size)
    return width, height


class Tracing:
    """A copy of an image, at `size`, that is drawn on in the pixels of the original.

    Attributes:
        image: The picture so far.
    """

    def __init__(self, image: Array, size: tuple[int, int]) -> None:
        self._scale = np.divide(size, image.shape[1::-1])
        self.image: Array = cv2.resize(image, size, interpolation=cv2.INTER_LINEAR)

    def _fixed_point(self, pixels: Array) -> Array:
        scaled = np.clip((pixels + 0.5) * self._scale - 0.5, -_MAX_PIXEL, _MAX_PIXEL)
        return np.rint(scaled * (1 << _SUBPIXEL_BITS)).astype(np.int32)

    def lines(self, lines: Iterable[Array], color: Color, thickness: int = 1) -> None:
        """Draw polylines of (n, 2) pixels. One with a point that is not a number is left out."""
        polylines = [self._fixed_point(line) for line in lines if np.isfinite(line).all()]
        cv2.polylines(self.image, polylines, False, color, thickness, cv2.LINE_AA, _SUBPIXEL_BITS)

    def dots(self, pixels: Array, color: Color) -> None:
        """Draw (n, 2) pixels."""
        for center in self._fixed_point(pixels[np.isfinite(pixels).all(1)]).tolist():
            cv2.circle(self.image, center, 2 << _SUBPIXEL_BITS, color, -1, cv2.LINE_AA, _SUBPIXEL_BITS)

    def caption(self, text: str) -> None:
        """Write in the top left corner, on a dark ground."""
        (width, height), _ = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, 0.6, 1)
        self.image[: height + 16, : width + 16] //= 4
        cv2.putText(self.image, text, (8, height + 8), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (255, 255, 255), 1, cv2.LINE_AA)


def draw_head(image: Array, size: tuple[int, int], sketch: tuple[list[Array], list[Array], Array] | None) -> Array:
    """An image with a head's wire frame, axes and features, or with a note that there is none."""
    tracing = Tracing(image, size)
    if sketch is None:
        tracing.caption("no face in view")
        return tracing.image
    wires, axes, features = sketch
    bare = tracing.image.copy()
    tracing.lines(wires, _WIRE_COLOR)
    tracing.dots(features, _FEATURE_COLOR)
    cv2.addWeighted(tracing.image, _WIRE_OPACITY, bare, 1 - _WIRE_OPACITY, 0, tracing.image)
    for axis, color in zip(axes, _AXIS_COLORS, strict=True):
        tracing.lines([axis], color, 2)
    return tracing.image
