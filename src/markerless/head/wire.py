"""The wireframe that shows a head over an image."""

import numpy as np

from markerless.head import generic
from markerless.head.tracker import Head
from markerless.runtime import Array

_GRID = np.arange(len(generic.VERTICES)).reshape(generic.RINGS, generic.SPOKES)
# Every sixth ring and every eighth spoke, as vertex indices with -1 between the lines.
_LINES = np.concatenate([np.append(line, -1) for line in (*_GRID[4:-1:6], *_GRID.T[4::8])])
_AXIS_M = 0.08  # the drawn length of the axes


class Wireframe:
    """Some of a head's rings and spokes."""

    def __init__(self, vertices: Array) -> None:
        self._points = vertices[_LINES]
        self._normals = generic.normals_of(vertices)[_LINES] * (_LINES >= 0)[:, None]

    def sketch(self, head: Head) -> tuple[list[Array], list[Array], Array]:
        """In pixels: the polylines that face the camera, the x, y and z axes, and the features."""
        camera = head.camera
        facing = ((camera.position - self._points) * self._normals).sum(1) > 0
        ends = np.flatnonzero(np.diff(facing, prepend=False, append=False))
        pixels = camera.project(self._points)
        axes = [camera.project(np.array([np.zeros(3), end])) for end in _AXIS_M * np.eye(3)]
        return [pixels[start:end] for start, end in ends.reshape(-1, 2)], axes, head.features
