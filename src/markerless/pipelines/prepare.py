"""Filling the cache with weights and compiled kernels."""

from pathlib import Path

from markerless.head.warmup import warm_up_head
from markerless.io.settings_file import method_names, read_method
from markerless.io.weights import load_face_network, load_network
from markerless.pipelines import host
from markerless.runtime import cache_folder
from markerless.simulation.warmup import warm_up
from markerless.tracking.settings import Settings


def prepare(models: Path | None) -> Path:
    """Fill the cache, and return its folder."""
    # The kernels come first, for those who cannot have the weights.
    with host.waiting("Compiling kernels"):
        for name in method_names():
            warm_up(read_method(Settings(method=name)))
        warm_up_head()
    warm_up(read_method(Settings()), load_network(models))
    if models is None:  # a user's own folder need not have the face's weights
        load_face_network()
    return cache_folder()
