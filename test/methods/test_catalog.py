"""Each paper's folder plugs in by itself."""

import subprocess
import sys

import pytest

from markerless.io.settings_file import read_method
from markerless.methods import catalog
from markerless.simulation.scenes import Scene, SimulatedNetwork, ring
from markerless.simulation.warmup import warm_up
from markerless.tracking.settings import Settings


def test_the_catalog_loads_no_more_of_a_folder_than_its_entries():
    script = "import sys, markerless.engines; print(*(m for m in sys.modules if m.startswith('markerless.methods.')))"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert {name.split(".")[3] for name in loaded if name.count(".") == 3} == {"entries"}


def test_no_two_folders_give_a_part_the_same_name():
    for kind in ("starts", "image_cues", "searches"):
        names = [name for plugin in catalog.PLUGINS for name in getattr(plugin, kind)]
        assert len(names) == len(set(names)) > 0


@pytest.mark.parametrize(("method", "cues"), [("auto", "keypoints, edges"), ("appearance", "silhouette")])
def test_a_borrowed_foreground_cue_is_warmed_up(monkeypatch, method, cues):
    from markerless.methods.foreground import matching

    pairs, nearest = [], matching.nearest
    monkeypatch.setattr(matching, "nearest", lambda *given: pairs.append(nearest(*given)) or pairs[-1])
    network = SimulatedNetwork(Scene(ring(2), [])) if method == "auto" else None
    warm_up(read_method(Settings(method=method, cues=cues)), network)
    assert pairs[0][0].size
