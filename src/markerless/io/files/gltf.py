"""Writing binary glTF: a tree of nodes, with meshes, textures, skins and one animation.

The format has meters, y up, and a model's front toward z. Callers give their data in those axes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pygltflib as gl

from markerless import __version__
from markerless.io.files.pictures import png
from markerless.io.files.text import write_whole
from markerless.runtime import Array

GLTF_FROM_BODY = np.array([[0.0, 1, 0], [0, 0, 1], [1, 0, 0]])
"""The rotation from x forward, y left and z up to the format's axes."""

_SRGB_GAMMA = 2.2  # the format's color factors are linear
_ROUGHNESS = 0.9  # matte, as cloth and skin are
_COMPONENTS = {"<f4": gl.FLOAT, "<u2": gl.UNSIGNED_SHORT, "<u4": gl.UNSIGNED_INT}
_KINDS = {1: gl.SCALAR, 2: gl.VEC2, 3: gl.VEC3, 4: gl.VEC4, 16: gl.MAT4}


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles of one color or one texture.

    Attributes:
        vertices: (n, 3).
        triangles: (m, 3) indices, counterclockwise when seen from outside.
        normals: (n, 3) unit vectors; without them, viewers shade each triangle flat.
        color: sRGB from 0 to 255, for a mesh with no texture.
        texture: An RGB image.
        uv: (n, 2) places in the texture: (0, 0) is its top left corner and (1, 1) its bottom right.
        bones: (n,) for a skinned mesh, each vertex's index in the skin's bones.
    """

    vertices: Array
    triangles: Array
    normals: Array | None = None
    color: Sequence[float] = (200, 200, 200)
    texture: Array | None = None
    uv: Array | None = None
    bones: Array | None = None


class Gltf:
    """A file that is being put together. Nodes are known by the indices that `add_node` returns."""

    def __init__(self) -> None:
        asset = gl.Asset(generator=f"markerless {__version__}")
        self._file = gl.GLTF2(asset=asset, scene=0, scenes=[gl.Scene(nodes=[])])
        self._data = bytearray()

    def _view(self, data: bytes, target: int | None = None) -> int:
        view = gl.BufferView(buffer=0, byteOffset=len(self._data), byteLength=len(data), target=target)
        self._data += data + bytes(-len(data) % 4)
        return _appended(self._file.bufferViews, view)

    def _accessor(self, values: Array, kind: str = "<f4", target: int | None = None) -> int:
        rows = np.asarray(values, kind).reshape(len(values), -1)
        accessor = gl.Accessor(
            bufferView=self._view(rows.tobytes(), target),
            componentType=_COMPONENTS[kind],
            count=len(rows),
            type=_KINDS[rows.shape[1]],
            min=rows.min(0).tolist(),
            max=rows.max(0).tolist(),
        )
        return _appended(self._file.accessors, accessor)

    def _material(self, mesh: Mesh) -> int:
        surface = gl.PbrMetallicRoughness(metallicFactor=0.0, roughnessFactor=_ROUGHNESS)
        if mesh.texture is None:
            surface.baseColorFactor = [*((np.array(mesh.color) / 255) ** _SRGB_GAMMA).tolist(), 1.0]
        else:
            image = _appended(
                self._file.images, gl.Image(bufferView=self._view(png(mesh.texture)), mimeType="image/png")
            )
            surface.baseColorTexture = gl.TextureInfo(index=_appended(self._file.textures, gl.Texture(source=image)))
        return _appended(self._file.materials, gl.Material(pbrMetallicRoughness=surface, alphaCutoff=None))

    def _mesh(self, name: str, mesh: Mesh) -> int:
        given = {"POSITION": mesh.vertices, "NORMAL": mesh.normals, "TEXCOORD_0": mesh.uv}
        if mesh.bones is not None:
            given["JOINTS_0"] = np.outer(mesh.bones, (1, 0, 0, 0))
            given["WEIGHTS_0"] = np.tile((1, 0, 0, 0), (len(mesh.bones), 1))
        attributes = {
            key: self._accessor(values, "<u2" if key == "JOINTS_0" else "<f4", gl.ARRAY_BUFFER)
            for key, values in given.items()
            if values is not None
        }
        indices = self._accessor(mesh.triangles.ravel(), "<u4", gl.ELEMENT_ARRAY_BUFFER)
        primitive = gl.Primitive(attributes=gl.Attributes(**attributes), indices=indices, material=self._material(mesh))
        return _appended(self._file.meshes, gl.Mesh(name=name, primitives=[primitive]))

    def add_node(
        self, name: str, parent: int | None = None, translation: Array | None = None, mesh: Mesh | None = None
    ) -> int:
        """Add a node, at the top of the scene unless it has a parent."""
        node = gl.Node(name=name, translation=None if translation is None else translation.tolist())
        node.mesh = None if mesh is None else self._mesh(name, mesh)
        index = _appended(self._file.nodes, node)
        (self._file.scenes[0].nodes if parent is None else self._file.nodes[parent].children).append(index)
        return index

    def add_skin(self, node: int, bones: Sequence[int], origins: Array) -> None:
        """Bind a node's mesh to bones, the root first. `origins` are their positions in the unrotated bind pose."""
        inverses = np.tile(np.eye(4), (len(bones), 1, 1))
        inverses[:, 3, :3] = -origins  # the format stores matrices by columns
        skin = gl.Skin(joints=list(bones), skeleton=bones[0], inverseBindMatrices=self._accessor(inverses))
        self._file.nodes[node].skin = _appended(self._file.skins, skin)

    def animate(self, times: Array, tracks: dict[tuple[int, str], Array], *, stepped: bool = False) -> None:
        """Add keyframes for each node and its "translation", "rotation" (xyzw) or "scale"."""
        if not self._file.animations:
            self._file.animations.append(gl.Animation(name="capture"))
        animation = self._file.animations[0]
        clock = self._accessor(times)
        for (node, path), values in tracks.items():
            sampler = gl.AnimationSampler(
                input=clock, output=self._accessor(values), interpolation="STEP" if stepped else "LINEAR"
            )
            target = gl.AnimationChannelTarget(node=node, path=path)
            animation.channels.append(
                gl.AnimationChannel(sampler=_appended(animation.samplers, sampler), target=target)
            )

    def write(self, path: Path) -> None:
        """Write a .glb file, whole or not at all."""
        self._file.buffers = [gl.Buffer(byteLength=len(self._data))]
        self._file.set_binary_blob(bytes(self._data))
        write_whole(path, b"".join(self._file.save_to_bytes()))


def _appended(items: list, item: object) -> int:
    items.append(item)
    return len(items) - 1
