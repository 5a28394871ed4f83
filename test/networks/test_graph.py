"""The rewritten networks, against the published ones."""

from dataclasses import replace

import numpy as np
import pytest

from markerless.io import weights
from markerless.io.recordings.opening import open_recording
from markerless.io.results.joints import read_limb_joints
from markerless.networks.keypoints import Crop
from markerless.networks.litert import LiteModel, graph_of


def test_late_resizing_leaves_the_detector_as_it_was(models):
    published = (models / "pose_detection.tflite").read_bytes()
    image = np.random.default_rng(0).integers(0, 256, (224, 224, 3), np.uint8)
    graph = graph_of(published)
    rewritten = graph.with_late_resizing()
    assert rewritten.packed() != graph.packed()
    expected = LiteModel(published, 1).run(image, -1.0)
    for shape, found in LiteModel(rewritten.packed(), 1).run(image, -1.0).items():
        assert np.allclose(found, expected[shape], rtol=1e-3, atol=0.01)


def test_a_strip_is_the_middle_of_its_crop():
    image = np.random.default_rng(0).integers(100, 110, (300, 300, 3), np.uint8)
    image[:, 150:] += 100
    for side in (40.0, 200.0):
        crop = Crop(np.array([140.0, 150.0]), side, 0.3)
        assert np.abs(crop.cut(image, 32, 8).astype(int) - crop.cut(image, 32)[:, 8:-8]).max() <= 4
    upright = Crop(np.array([100.0, 100.0]), 80.0, 0.0)
    assert upright.breadth_of(np.array([[90.0, 0.0], [np.nan, np.nan], [105.0, 100.0]])) == pytest.approx(0.25)


def test_a_narrow_crop_gives_the_keypoints_of_a_whole_one(models, data):
    scene = data / "real/opencap-squat"
    frame = next(iter(open_recording(scene))).frames[0]
    truth = read_limb_joints(scene / "truth.csv")
    pixels = frame.camera.project(next(iter(truth[min(truth)].values()))[:, :3].copy())
    hips = pixels[[3, 9]].mean(0)
    crop = Crop.around(hips, pixels[[0, 6]].mean(0) - hips, 1.05 * np.linalg.norm(pixels - hips, axis=1).max())
    network = weights.load_network(models)
    whole = network.locate(frame, crop)
    narrow = network.locate(frame, replace(crop, breadth=crop.breadth_of(whole.pixels)))
    assert narrow.presence > 0.9
    assert 0 < np.linalg.norm(narrow.pixels - whole.pixels, axis=1).mean() < 0.006 * crop.side
