"""Animated glTF: everybody as a skinned mesh, in one scene."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from markerless.body import skeleton
from markerless.body.kinematics import PosedBody
from markerless.io.exports.bones import BONES, PART_BONES, T_POSE, local_motion, origins
from markerless.io.files.gltf import GLTF_FROM_BODY, Gltf, Mesh
from markerless.rendering import mesh
from markerless.rendering.overlay import color_of
from markerless.rendering.takes import Capture, Take, breaks
from markerless.runtime import Array

# Both chosen by trial.
_MIN_TRANSLATION_M = 3e-4  # a bone that never leaves its rest offset by more gets no translation keys
_VISIBLE_PERIODS = 0.45  # a person shows for this long on either side of their samples: less than half a frame


def _quaternions(matrices: Array) -> Array:
    """Quaternions, each in the hemisphere of the one before: some players do not take the shorter arc between keys."""
    values = Rotation.from_matrix(matrices).as_quat()
    values[1:] *= np.cumprod(np.where((values[1:] * values[:-1]).sum(1) < 0, -1, 1))[:, None]
    return values


def _bind_pose(take: Take, texture: Array | None) -> tuple[Array, Array, Mesh]:
    """The bones' offsets and origins, and the mesh, in a T-pose that stands on the origin."""
    hanging = PosedBody(np.zeros(skeleton.POSE_SIZE), take.median_shape)
    starts = origins(hanging)
    bones = PART_BONES[mesh.VERTEX_PARTS]
    offsets = np.tile((0.0, 0.0, -hanging.vertices[:, 2].min()), (len(BONES), 1))
    positions = offsets.copy()
    for index, bone in enumerate(BONES[1:], 1):
        offsets[index] = T_POSE[bone.parent] @ (starts[index] - starts[bone.parent])
        positions[index] = positions[bone.parent] + offsets[index]
    vertices = positions[bones] + np.einsum("vij,vj->vi", T_POSE[bones], mesh.vertices(hanging) - starts[bones])
    normals = np.einsum("vij,vj->vi", T_POSE[bones], mesh.normals(hanging))
    offsets, positions, vertices, normals = (
        values @ GLTF_FROM_BODY.T for values in (offsets, positions, vertices, normals)
    )
    uv = None if texture is None else mesh.UV
    return (
        offsets,
        positions,
        Mesh(vertices, mesh.TRIANGLES, normals, color_of(take.person).tolist(), texture, uv, bones),
    )


def _presence(take: Take, capture: Capture) -> tuple[Array, Array]:
    """The times at which the person comes or goes, and their scale from then on."""
    gaps = np.flatnonzero(breaks(take.frames, take.times))
    margin = _VISIBLE_PERIODS / capture.fps
    entries = take.times[np.append(0, gaps + 1)] - margin
    exits = take.times[np.append(gaps, -1)] + margin
    keys = {0.0: 0.0} | {max(time, 0.0): 1.0 for time in entries}
    keys |= {time: 0.0 for time in exits if time < capture.duration}
    times = sorted(keys)
    return np.array(times), np.outer([keys[time] for time in times], np.ones(3))


def write_glb(path: Path, capture: Capture, textures: Mapping[int, Array]) -> None:
    """Write the samples as keys. A person who is away is scaled to nothing, as the format cannot hide a node."""
    file = Gltf()
    for take in capture.takes:
        name = f"person{take.person}"
        offsets, positions, surface = _bind_pose(take, textures.get(take.person))
        top = file.add_node(name)
        prefix = f"{name}_" if len(capture.takes) > 1 else ""
        nodes: list[int] = []
        for bone, offset in zip(BONES, offsets, strict=True):
            nodes.append(file.add_node(prefix + bone.name, nodes[bone.parent] if nodes else top, offset))
        file.add_skin(file.add_node(f"{name}_surface", mesh=surface), nodes, positions)
        rotations, translations = local_motion(take, GLTF_FROM_BODY)
        channels = {
            (nodes[i], "rotation"): _quaternions(rotations[:, i]) for i, bone in enumerate(BONES) if not bone.joint
        }
        moving = np.abs(translations - offsets).max((0, 2)) > _MIN_TRANSLATION_M
        file.animate(
            take.times, channels | {(nodes[i], "translation"): translations[:, i] for i in np.flatnonzero(moving)}
        )
        times, scales = _presence(take, capture)
        if not scales.all():
            file.animate(times, {(nodes[0], "scale"): scales}, stepped=True)
    file.write(path)
