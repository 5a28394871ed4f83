"""Depth from a known length, after Zou et al., "Automatic reconstruction of 3D human motion pose", section 3.3.3."""

import numpy as np

from markerless.runtime import Array


def at_length(start: Array, length: float, eye: Array, rays: Array) -> Array:
    """(2, n, 3): the nearer and the farther point of each unit ray from `eye` that is `length` from `start`.

    A ray that passes too far off gives the point at that length which comes closest to it, twice.
    Otherwise they are c -+ sqrt(length^2 - |c - start|^2) ray, where c is the ray's closest point to `start`.
    """
    closest = eye + rays * (rays @ (start - eye))[:, None]
    gaps = np.linalg.norm(closest - start, axis=1, keepdims=True)
    half_chords = np.sqrt(np.maximum(length**2 - gaps**2, 0))
    middles = start + (closest - start) * length / np.maximum(gaps, length)
    return np.stack([middles - half_chords * rays, middles + half_chords * rays])
