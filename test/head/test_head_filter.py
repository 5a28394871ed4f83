"""The filter of motion and structure, on simulated tracks as in section 5.4 of the thesis."""

import numpy as np
import pytest
from head_tracks import IMAGE, run

from markerless.geometry.rotations import matrix_from_vector
from markerless.head.filter import HeadFilter, HeadPose


def test_without_noise_it_converges_within_15_frames():
    result = run(noise=0)
    assert result.depth_errors[0] > 0.015
    assert result.depth_errors[15:].max() < 0.002
    assert result.residuals.max() < 0.004 * IMAGE[1]
    assert result.turn_errors[15:].max() < 1


@pytest.mark.parametrize("seed", range(5))
def test_it_converges_with_three_pixels_of_noise(seed):
    result = run(noise=3, seed=seed)
    assert result.depth_errors[-15:].max() < 0.005
    assert result.turn_errors[30:].mean() < 4


@pytest.mark.parametrize("guess", [0.7, 1.4])
def test_it_finds_a_focal_length_that_it_was_not_told(guess):
    assert run(noise=0, distance=0.5, focal_guess=guess).focal_ratio == pytest.approx(1, abs=0.08)


def _with_two_anchors():
    rng = np.random.default_rng(0)
    head_filter = HeadFilter(HeadPose(matrix_from_vector(rng.normal(size=3)), rng.normal(0, 0.1, 3)), 1.4, 0.3)
    for _ in range(2):
        head_filter.add(rng.normal(0, 0.05, (3, 2)), rng.normal(0, 0.03, 3), 1e-4 * np.eye(3))
        head_filter.predict(np.full(6, 0.1))
        head_filter.pose = head_filter.pose.perturbed(rng.normal(0, 0.2, 6))
    return head_filter


def test_the_jacobian_is_that_of_finite_differences():
    features = np.array([5, 0, 3, 2])
    jacobian = _with_two_anchors().measure(features)[1]
    for column, step in enumerate(1e-6 * np.eye(jacobian.shape[2])):
        ahead = _with_two_anchors()
        behind = _with_two_anchors()
        ahead.step(step)
        behind.step(-step)
        slope = (ahead.measure(features)[0] - behind.measure(features)[0]) / 2e-6
        np.testing.assert_allclose(jacobian[:, :, column], slope, atol=1e-7)


def test_dropping_features_drops_their_anchor_and_leaves_the_rest():
    head_filter = _with_two_anchors()
    kept = np.array([False, False, False, True, False, True])
    points = head_filter.points()[kept]
    sigmas = head_filter.depth_induced_sigmas(np.flatnonzero(kept))
    assert head_filter.keep(kept).tolist() == [1]
    np.testing.assert_allclose(head_filter.points(), points)
    np.testing.assert_allclose(head_filter.depth_induced_sigmas(np.arange(2)), sigmas)
