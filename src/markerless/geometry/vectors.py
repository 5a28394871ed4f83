"""Arrays of vectors."""

import numpy as np

from markerless.runtime import Array


def units(vectors: Array) -> Array:
    """Unit vectors along the last axis; zero stays zero."""
    return vectors / np.maximum(np.sqrt((vectors * vectors).sum(-1, keepdims=True)), 1e-12)
