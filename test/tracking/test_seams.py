"""The three seams, each with something small that is plugged in from outside."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import engine_on, follow, mean_error

from markerless import MarkerlessError, Rig, Settings, open_recording
from markerless.analysis.evaluation import LIMB_JOINTS, Comparison
from markerless.engines import engine_for
from markerless.io import weights
from markerless.io.results.joints import read_limb_joints
from markerless.io.settings_file import read_method
from markerless.methods.catalog import CATALOG
from markerless.networks.keypoints import INDEX
from markerless.networks.protocols import Detection, Landmarks, NetworkPair
from markerless.simulation.scenes import Actor, Scene, SimulatedNetwork, ring, walking
from markerless.tracking.engine import Engine
from markerless.tracking.method import Entry, Inputs
from markerless.tracking.views import LocalSource

WALKER = Scene(ring(3, (320, 240)), [Actor(walking())])
_PAIRS = ("eye", "ear", "shoulder", "elbow", "wrist", "hip", "knee", "ankle")


class Coco:
    """A network's answers, reduced to bare boxes and to COCO's 17 points in 2D."""

    points = ("nose", *(f"{side}_{kind}" for kind in _PAIRS for side in ("left", "right")))
    extras = ()

    def __init__(self, network):
        self._network = network
        self._rows = [INDEX.get(name, INDEX["nose"]) for name in self.points]

    def detect(self, frame, region):
        return [Detection(found.box, found.score) for found in self._network.detect(frame, region)]

    def locate(self, frame, crop, *, mask=False):
        assert not mask
        found = self._network.locate(frame, crop)
        return Landmarks(found.pixels[self._rows], found.presence * found.scores[self._rows])


def test_the_contributors_cue_of_3d_points(monkeypatch):
    example = {}
    page = (Path(__file__).parents[2] / "docs/contributing.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], example)

    def nose_at(time):
        return WALKER.truth(time)[0].joints[-1]

    monkeypatch.setitem(CATALOG.cues, "tag", Entry(lambda parts: example["TagCue"](nose_at)))
    frame_sets = list(WALKER.frame_sets(0.4))

    def nose_error(cues):
        steps = follow(engine_on(WALKER, cues=cues), frame_sets)
        return np.mean([np.linalg.norm(body.joints["nose"] - nose_at(time)) for time, (body,) in steps])

    assert nose_error("keypoints,tag") < 0.3 * nose_error("keypoints")


def test_seventeen_points_in_2d_track_real_pictures(data, models):
    recording = open_recording(data / "rendered/walk-turn")
    coco = Coco(weights.load_network(models, 2))
    engine = engine_for(recording.rig.names, Settings(), detector=coco, network=coco)
    joints = {
        index: {str(b.id): np.array([[*b.joints[name], b.sigma(name)] for name in LIMB_JOINTS]) for b in bodies}
        for index, (_, bodies) in enumerate(follow(engine, recording))
    }
    engine.close()
    scores = Comparison(read_limb_joints(recording.path / "truth.csv"), joints).scores()
    print(scores)
    assert scores["coverage"] > 0.98
    assert scores["error_mm"] < 1.5 * 28  # with all of BlazePose it is 28 mm


def test_seventeen_points_in_2d_track_in_one_view():
    scene = Scene(Rig([WALKER.rig["cam01"]]), WALKER.actors)
    steps = follow(engine_on(scene, Coco(SimulatedNetwork(scene)), height=1.72), scene.frame_sets(1.0))
    assert mean_error(scene, steps[10:]) < 0.15


def test_a_network_that_lacks_a_joint_or_answers_with_other_points_is_named():
    coco = Coco(SimulatedNetwork(WALKER))
    network = NetworkPair(coco, coco)
    network.points = coco.points[:-1]
    with pytest.raises(MarkerlessError, match="points lack right_ankle"):
        engine_on(WALKER, network)
    network.points = (*coco.points, "tail")
    with pytest.raises(MarkerlessError, match=r"names 18 points, but gave pixels of shape \(17, 2\)"):
        follow(engine_on(WALKER, network), WALKER.frame_sets(0.2))


def test_a_source_of_views_adds_a_camera_that_the_engine_was_not_given():
    class WithSpare(LocalSource):
        def exposures(self, frames):
            return [*frames, WALKER.frame(WALKER.rig["cam03"], frames.time)]

    settings = Settings()
    engine = Engine(read_method(settings), settings, SimulatedNetwork(WALKER), Inputs(WALKER.rig.names), WithSpare())
    steps = follow(engine, (replace(frames, frames=frames.frames[:2]) for frames in WALKER.frame_sets(0.7)))
    assert mean_error(WALKER, steps) < 0.025
    spare = next(usage for usage in engine.tracks[0].usage() if usage.camera == "cam03")
    assert spare.parts
    assert spare.residual < 3
