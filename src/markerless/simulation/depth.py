"""Simulated depth images: bodies on a floor, among furniture, with a triangulating sensor's noise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from markerless.body import sites
from markerless.geometry import lens, raster
from markerless.geometry.camera import Camera
from markerless.runtime import Array
from markerless.simulation.scenes import Scene
from markerless.vision.frames import DepthImage, Frame, FrameSet

_FURNITURE_COLOR = 120, 90, 60


@dataclass(frozen=True, eq=False)
class DepthSensor:
    """Adds depth to a scene's frames, and paints the furniture into them.

    Attributes:
        furniture: Boxes along the world's axes, each as its lowest and its highest corner.
        noise_per_m: The deviation at the depth z is this times z^2.
        farthest_m: Beyond it there is no depth.
    """

    scene: Scene
    furniture: Sequence[tuple[Sequence[float], Sequence[float]]] = ()
    noise_per_m: float = 0.0015
    farthest_m: float = 8.0

    def frame(self, camera: Camera, time: float) -> Frame:
        """What a camera sees and senses. The depth has half the size of the colors."""
        frame = self.scene.frame(camera, time)
        half = camera.resized((camera.size[0] // 2, camera.size[1] // 2))
        meters, labels = raster.blank(*half.size[::-1])
        for posed_body in self.scene.truth(time).values():
            buffers = np.array([0.0, 0.0, 1.0]), meters, labels, np.zeros(len(sites.PARTS))
            vertices = lens.project(half.packed, posed_body.vertices)
            raster.rasterize(vertices, sites.TRIANGLES, sites.TRIANGLE_PARTS, *buffers)
        pixels = np.ascontiguousarray(np.indices(meters.shape, float)[::-1].reshape(2, -1).T)
        rays = (lens.unproject(half.packed, pixels) @ half.rotation).reshape(*meters.shape, 3)
        with np.errstate(divide="ignore", invalid="ignore"):
            meters = np.minimum(meters, np.where(rays[..., 2] < 0, -half.position[2] / rays[..., 2], np.inf))
            for box in self.furniture:
                nearest = _entry(half.position, rays, np.array(box))
                covered = cv2.resize((nearest < meters).astype(np.uint8), camera.size)
                frame.image[covered > 0] = _FURNITURE_COLOR
                meters = np.minimum(meters, nearest)
        meters[meters > self.farthest_m] = 0
        random = np.random.default_rng(round(abs(time) * 1e4))
        meters += self.noise_per_m * meters**2 * random.standard_normal(meters.shape)
        return replace(frame, depth=DepthImage(meters, time))

    def frame_sets(self, seconds: float, fps: float = 30.0) -> Iterator[FrameSet]:
        """All cameras, triggered together."""
        for index in range(round(seconds * fps)):
            yield FrameSet(index / fps, [self.frame(camera, index / fps) for camera in self.scene.rig])


def _entry(eye: Array, rays: Array, box: Array) -> Array:
    """The multiple of each ray at which it enters a box, by the slab method; infinite if it misses."""
    crossings = (box[:, None, None] - eye) / rays
    enters = crossings.min(0).max(-1)
    return np.where((enters > 0) & (enters <= crossings.max(0).min(-1)), enters, np.inf)
