"""The filter's own linear algebra, against numpy's."""

import numpy as np
import pytest

from markerless.body.kinematics import COLUMNS, USED_COLUMNS
from markerless.body.skeleton import POSE_SIZE
from markerless.estimation.belief import SIZE
from markerless.estimation.cholesky import Cholesky
from markerless.estimation.evidence import Linearization


@pytest.mark.parametrize("size", [1, 2, 7, SIZE])
def test_the_upper_triangle_gives_the_solution_and_the_inverse(size):
    root = np.random.default_rng(size).normal(size=(size, size + 3))
    matrix = root @ root.T
    factor = Cholesky(np.triu(matrix))
    assert np.allclose(factor.inverse(), np.linalg.inv(matrix))
    assert np.allclose(matrix @ factor.solve(root), root)


def test_a_matrix_that_is_not_positive_definite_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky(np.diag([1.0, -1.0]))


@pytest.mark.parametrize(("direct", "lead"), [(1.0, 0.0), (1.0, -0.03), (0.0, 0.03)])
def test_sparse_evidence_adds_what_its_dense_jacobian_would(direct, lead):
    random = np.random.default_rng(0)
    groups = np.array([2, 2, 2, 2, 2, 40, 3, 3, 2, 50])
    residuals = random.normal(size=(len(groups), 2))
    jacobian = random.normal(size=(len(groups), 2, USED_COLUMNS.shape[1]))
    jacobian[1::3, 1] = 0
    weights = random.uniform(size=len(groups))
    gates = random.uniform(size=len(groups))
    information = np.zeros((SIZE, SIZE))
    gradient = np.zeros(SIZE)
    evidence = Linearization(residuals, jacobian, USED_COLUMNS, groups, weights, gates, 4.0, direct, lead)
    evidence.add_to(information, gradient, 0.5)

    dense = np.zeros((len(groups), 2, COLUMNS + 1))
    np.put_along_axis(dense, USED_COLUMNS[groups][:, None], jacobian, axis=2)
    dense = np.concatenate([direct * dense[..., :COLUMNS], lead * dense[..., :POSE_SIZE]], axis=2)
    robust = weights / (1 + (residuals**2).sum(1) / (4.0 * (1 + 0.5 * gates)))
    assert np.allclose(information, np.triu(np.einsum("n,nka,nkb->ab", robust, dense, dense)))
    assert np.allclose(gradient, np.einsum("n,nka,nk->a", robust, dense, residuals))
