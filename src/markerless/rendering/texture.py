"""Recovering a texture for each part of each person, from every frame of every camera.

Each texel is a weighted mean of the pixels at which it was seen. The model never fits exactly, so
a pixel counts for little near an occluding contour, where it may show the room or another limb. The weight is

    cos^2(angle between the normal and the ray) * (focal length / distance)^2 * min(contour distance / misfit, 1)^2.

After Cheng and Moura, "Capture and Representation of Human Walking in Live Video Sequences", sections VII and VIII.
"""

from collections.abc import Container, Mapping
from functools import cache

import cv2
import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.geometry import raster
from markerless.rendering import mesh
from markerless.rendering.layer import Layer
from markerless.rendering.shading import barycentric
from markerless.runtime import Array, kernel
from markerless.vision.colors import sample
from markerless.vision.frames import Frame

# All chosen by trial. Constants, since a kernel reads the first.
_DEPTH_TOLERANCE_M = 0.012  # how far behind the depth buffer a visible texel may be
_CONTOUR_STEP_M = 0.06  # a step in depth of this size is an occluding contour
_MISFIT_M = 0.02  # the expected error of the model's contour
_MIRROR_WEIGHT = 0.1  # of the mirrored texel on the body's other side
_WEAK_WEIGHT = 0.15  # of the mean weight on a part; a texel with less was hardly seen
_FAR_M = 1e6  # in place of the infinite depth of an empty cell


@cache
def _texels() -> tuple[Array, Array]:
    """For each texel, the three vertices of its triangle, and its barycentric coordinates there."""
    width, height = mesh.TEXTURE_SIZE
    # Texels on a tile's border lie exactly on the edges of triangles, and must not be rounded out of them.
    positions = mesh.UV.reshape(len(sites.PARTS), -1, 2) * (width, height) - 0.5
    positions = (positions + 1e-4 * (positions - positions.mean(1, keepdims=True))).reshape(-1, 2)
    depth, drawn = raster.blank(height, width)
    labels = np.arange(len(mesh.TRIANGLES), dtype=np.int32)
    points = np.column_stack([positions, np.ones(len(positions))])
    raster.rasterize(points, mesh.TRIANGLES, labels, np.array([0, 0, 1.0]), depth, drawn, np.zeros(len(labels)))
    corners = mesh.TRIANGLES[drawn.ravel()]
    return corners, _texel_coordinates(points, corners, width)


@kernel
def _texel_coordinates(points: Array, corners: Array, width: int) -> Array:
    coordinates = np.empty((len(corners), 3), np.float32)
    for n in range(len(corners)):
        a, b, c = corners[n, 0], corners[n, 1], corners[n, 2]
        coordinates[n, 0], coordinates[n, 1], coordinates[n, 2] = barycentric(
            points, a, b, c, 1.0 * (n % width), 1.0 * (n // width)
        )
    return coordinates


@kernel
def _accumulate(
    sums: Array,
    image: Array,
    window: Array,
    depth: Array,
    confidence: Array,
    pixels: Array,
    weights: Array,
    texels: tuple,
) -> None:
    """Add each visible texel's weighted color, and its weight, to its row of `sums`."""
    corners, coordinates = texels
    for n in range(len(corners)):
        a, b, c = corners[n, 0], corners[n, 1], corners[n, 2]
        wa, wb, wc = coordinates[n, 0], coordinates[n, 1], coordinates[n, 2]
        weight = wa * weights[a] + wb * weights[b] + wc * weights[c]
        if weight <= 0:
            continue
        x = wa * pixels[a, 0] + wb * pixels[b, 0] + wc * pixels[c, 0]
        y = wa * pixels[a, 1] + wb * pixels[b, 1] + wc * pixels[c, 1]
        if not (0 <= x <= image.shape[1] - 1 and 0 <= y <= image.shape[0] - 1):
            continue
        row, column = raster.cell_at(window, depth.shape, x, y)
        if wa * pixels[a, 2] + wb * pixels[b, 2] + wc * pixels[c, 2] < depth[row, column] + _DEPTH_TOLERANCE_M:
            weight *= confidence[row, column]
            color = sample(image, x, y)
            for channel in range(3):
                sums[n, channel] += weight * color[channel]
            sums[n, 3] += weight


def _contour_distances(depth: Array) -> Array:
    """Each cell's distance, in cells, from a step in depth."""
    spans = cv2.morphologyEx(depth, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    return cv2.distanceTransform((spans < _CONTOUR_STEP_M).astype(np.uint8), cv2.DIST_L2, 3)


class TextureRecovery:
    """Takes frames one by one, in constant memory."""

    def __init__(self) -> None:
        self._sums: dict[int, Array] = {}

    def add(self, frame: Frame, posed_bodies: Mapping[int, PosedBody], wanted: Container[int]) -> None:
        """Take in what a frame shows of those who are wanted. The other bodies only occlude them."""
        camera = frame.camera
        meshes = [mesh.vertices(posed_body) for posed_body in posed_bodies.values()]
        layer = Layer(camera, meshes, mesh.TRIANGLES, margin=2)
        if not layer.drawn.size:
            return
        depth = np.minimum(layer.depth, _FAR_M)
        inward = (_contour_distances(depth) + 0.5) * depth / np.float32(camera.focal)  # in meters
        confidence = np.minimum(inward / np.float32(_MISFIT_M), 1) ** 2
        for (person, posed_body), vertices, pixels in zip(posed_bodies.items(), meshes, layer.pixels, strict=True):
            if person not in wanted:
                continue
            rays = camera.position - vertices
            squares = np.einsum("vi,vi->v", rays, rays)
            facing = np.maximum(np.einsum("vi,vi->v", rays, mesh.normals(posed_body)), 0) / np.sqrt(squares)
            weights = facing**2 * camera.focal**2 / squares
            if person not in self._sums:
                self._sums[person] = np.zeros((len(_texels()[0]), 4))
            _accumulate(
                self._sums[person], frame.image, layer.window, layer.depth, confidence, pixels, weights, _texels()
            )

    def textures(self) -> dict[int, Array]:
        """The RGB texture of everybody who was seen. What no camera saw is filled in."""
        shape = *mesh.TEXTURE_SIZE[::-1], 4
        return {person: _completed(sums.reshape(shape)) for person, sums in self._sums.items() if sums.any()}


def _mirrored(tiles: list[Array], name: str) -> Array:
    """The tile of the part on the body's other side, or of the same part's other half, as in a mirror."""
    side, _, rest = name.partition("_")
    tile = tiles[sites.PART[{"left": f"right_{rest}", "right": f"left_{rest}"}.get(side, name)]][:, ::-1]
    return np.roll(tile, tile.shape[1] // 2, 1) if rest == "foot" else tile  # whose spokes start at its side


def _filled(sums: Array, enough: float) -> Array:
    """Colors from weighted sums, by pull-push: where the weight is well under `enough`, from ever coarser means."""
    height, width, _ = sums.shape
    if max(height, width) == 1:
        return sums[..., :3] / sums[..., 3:]
    half = cv2.resize(sums, ((width + 1) // 2, (height + 1) // 2), interpolation=cv2.INTER_AREA)
    around = cv2.resize(_filled(half, enough / 2), (width, height), interpolation=cv2.INTER_LINEAR)
    return (sums[..., :3] + enough * around) / (sums[..., 3:] + enough)


def _completed(sums: Array) -> Array:
    """The texture, with each tile's holes filled from its mirror image and then from itself."""
    tiles = np.split(sums, mesh.TILE_EDGES[1:-1], 1)
    colors = []
    whole = sums.mean((0, 1))
    for part, own in zip(sites.PARTS, tiles, strict=True):
        tile = own + _MIRROR_WEIGHT * _mirrored(tiles, part.name) + 1e-9 * whole
        width = tile.shape[1]
        weak = _WEAK_WEIGHT * tile[..., 3].mean()
        tile *= tile[..., 3:] / (tile[..., 3:] + weak)  # what was only ever seen edge-on is mostly the room
        closed = np.pad(tile, ((0, 0), (width // 2, width // 2), (0, 0)), "wrap")
        colors.append(_filled(closed, weak / 3)[:, width // 2 :][:, :width])
    return np.hstack(colors).round().clip(0, 255).astype(np.uint8)


def flat_colors(texture: Array) -> Array:
    """The texture with each part in its one mean color."""
    tiles = np.split(texture, mesh.TILE_EDGES[1:-1], 1)
    return np.hstack([np.broadcast_to(tile.mean((0, 1)).round(), tile.shape) for tile in tiles]).astype(np.uint8)
