"""The bundle adjustment, against OpenCV's projection."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from rigs import LENS_14

from markerless.calibration import bundle
from markerless.simulation.scenes import camera_at


@pytest.mark.parametrize("count", [8, 12, 14])
def test_a_lens_is_adjusted_with_its_higher_coefficients_and_keeps_them(count):
    true = replace(camera_at("a", (3, 1, 1.5)), distortion=LENS_14[:count])
    points = np.random.default_rng(0).uniform((-0.7, -0.7, 0.1), (0.7, 0.7, 1.7), (60, 3))
    pose = cv2.Rodrigues(true.rotation)[0], true.camera_from_world[:3, 3].copy()
    pixels = cv2.projectPoints(points, *pose, true.matrix, true.distortion)[0][:, 0]
    first = np.zeros(len(points), int)
    observed = bundle.Observations(first, first, points, pixels, np.ones(len(points)))
    error = np.zeros(bundle.PARAMETERS)
    error[[0, 4, 6, 10]] = 0.02, 0.05, 0.03, 0.05  # rotation, position, focal length and k1
    sigmas = np.where(error, np.inf, 0)
    sigmas[bundle.POSE] = np.inf
    fit = bundle.adjust([bundle.changed(true, error)], sigmas[None], np.eye(4)[None], np.zeros(1), observed)
    assert fit.errors.max() < 0.01
    assert fit.cameras[0].distortion == pytest.approx(true.distortion, abs=1e-3)
    assert np.array_equal(fit.cameras[0].distortion[5:], true.distortion[5:])
