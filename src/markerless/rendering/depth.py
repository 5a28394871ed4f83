"""A depth image as a picture, with the distance from each body's surface to the sensed one in color."""

from collections.abc import Iterable

import cv2
import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.rendering.layer import Layer
from markerless.runtime import Array
from markerless.vision.frames import Frame

# The style, chosen by trial.
_RANGES_M = 0.5, 8.0  # the grays are even in the logarithm of the depth
_GRAYS = 190, 40
_RESIDUALS_M = -0.25, -0.2, -0.1, -0.03, 0.0, 0.03, 0.1
_COLORS = np.array(
    [(150, 110, 190), (40, 80, 255), (40, 80, 255), (60, 210, 220), (70, 210, 70), (240, 220, 50), (240, 40, 40)]
)
_UNKNOWN_ON_BODY = 60, 40, 80
_LEGEND = ("hidden", -0.25), ("-10", -0.1), ("-3", -0.03), ("0", 0.0), ("+3", 0.03), ("+10 cm", 0.1)
_LEGEND_WIDTH_PX = 640  # of the picture for which its sizes are given


def _sensed(frame: Frame) -> Array:
    assert frame.depth
    return cv2.resize(frame.depth.meters, frame.camera.size, interpolation=cv2.INTER_NEAREST_EXACT)


def residuals(frame: Frame, posed_bodies: Iterable[PosedBody]) -> tuple[Array, Array]:
    """For each pixel of a frame with depth: the sensed depth less the bodies', or NaN; and the part there, or -1."""
    layer = Layer(frame.camera, [posed_body.vertices for posed_body in posed_bodies], sites.TRIANGLES)
    sensed = _sensed(frame)
    gaps = np.full(sensed.shape, np.nan)
    parts = np.full(sensed.shape, -1)
    drawn = layer.drawn >= 0
    gaps[layer.box] = np.where(drawn & (sensed[layer.box] > 0), sensed[layer.box] - layer.depth, np.nan)
    parts[layer.box] = np.where(drawn, sites.TRIANGLE_PARTS[layer.drawn % len(sites.TRIANGLES)], -1)
    return gaps, parts


def _color_of(gaps: Array) -> Array:
    return np.stack([np.interp(gaps, _RESIDUALS_M, channel) for channel in _COLORS.T], -1)


def depth_picture(frame: Frame, posed_bodies: Iterable[PosedBody], *, legend: bool = False) -> Frame:
    """The frame with its depth for an image: near is light and unknown is black. Without depth, it is all black."""
    image = np.zeros_like(frame.image)
    if frame.depth:
        sensed = _sensed(frame)
        known = sensed > 0
        image[known] = np.interp(np.log(sensed[known]), np.log(_RANGES_M), _GRAYS)[:, None]
        gaps, parts = residuals(frame, posed_bodies)
        image[parts >= 0] = _UNKNOWN_ON_BODY
        measured = np.isfinite(gaps)
        image[measured] = _color_of(gaps[measured])
    if legend:
        _draw_legend(image)
    return Frame(frame.camera, image, frame.time)


def _draw_legend(image: Array) -> None:
    scale = image.shape[1] / _LEGEND_WIDTH_PX
    height = round(20 * scale)
    width = round(64 * scale)
    for index, (text, gap) in enumerate(_LEGEND):
        image[len(image) - height :, index * width : (index + 1) * width] = _color_of(np.array(gap))
        corner = index * width + height // 4, len(image) - height // 4
        cv2.putText(image, text, corner, cv2.FONT_HERSHEY_SIMPLEX, 0.42 * scale, (0, 0, 0), 1, cv2.LINE_AA)
