import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from markerless.geometry.alignment import align, nearest_rotation


def noisy_pair(seed, mirror=1):
    random = np.random.default_rng(seed)
    source = random.normal(2, 1, (12, 3))
    target = 1.7 * Rotation.from_rotvec(random.normal(0, 1, 3)).apply(source * (1, 1, mirror)) + random.normal(0, 3, 3)
    return source, target + random.normal(0, 0.1, (12, 3)), random.uniform(0, 2, 12)


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize("seed", range(3))
def test_the_rigid_fit_is_scipys_and_never_a_reflection(seed, mirror):
    source, target, weights = noisy_pair(seed, mirror)
    source_mean, target_mean = (np.average(points, 0, weights) for points in (source, target))
    expected = Rotation.align_vectors(target - target_mean, source - source_mean, weights)[0]
    fit = align(source, target, weights)
    assert fit.rotation == pytest.approx(expected.as_matrix(), abs=1e-9)
    assert fit.scale == 1
    assert fit.translation == pytest.approx(target_mean - expected.apply(source_mean), abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_similarity_is_the_least_squares_one(seed):
    source, target, weights = noisy_pair(seed)

    def transformed(x):
        return np.exp(x[6]) * Rotation.from_rotvec(x[:3]).apply(source) + x[3:6]

    best = least_squares(lambda x: (np.sqrt(weights)[:, None] * (transformed(x) - target)).ravel(), np.zeros(7)).x
    fit = align(source, target, weights, scaled=True)
    assert fit.apply(source) == pytest.approx(transformed(best), abs=1e-4)
    assert source @ fit.matrix[:3, :3].T + fit.matrix[:3, 3] == pytest.approx(fit.apply(source))


def test_a_batch_is_fitted_one_by_one():
    sources, targets, _ = map(np.array, zip(noisy_pair(0), noisy_pair(1, -1), noisy_pair(2), strict=True))
    batch = align(sources, targets, scaled=True)
    for index, (source, target) in enumerate(zip(sources, targets, strict=True)):
        single = align(source, target, scaled=True)
        assert batch.matrix[index] == pytest.approx(single.matrix)
        assert batch.apply(sources)[index] == pytest.approx(single.apply(source))


def test_coincident_points_go_to_the_targets_mean():
    _, target, _ = noisy_pair(0)
    source = np.ones_like(target)
    assert align(source, target, scaled=True).apply(source)[0] == pytest.approx(target.mean(0))


def test_the_rotation_nearest_to_a_sum_of_rotations_is_scipys_mean():
    rotations = Rotation.from_rotvec(np.random.default_rng(0).normal(0.5, 0.3, (6, 3)))
    assert nearest_rotation(rotations.as_matrix().sum(0)) == pytest.approx(rotations.mean().as_matrix())
