"""Symmetric positive definite systems, by the factor A = U'U. LAPACK is called directly, without SciPy's checks."""

import numpy as np
from scipy.linalg import lapack

from markerless.runtime import Array, inlined, kernel


class Cholesky:
    """The factorization of a matrix, of which only the upper triangle is read.

    Raises:
        LinAlgError: If it is not positive definite.
    """

    def __init__(self, matrix: Array) -> None:
        self._lower, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)  # LAPACK's order is the transposed one
        if failed:
            raise np.linalg.LinAlgError("a covariance or its inverse is not positive definite")

    def solve(self, right: Array) -> Array:
        """inv(A) times a vector or a matrix."""
        return lapack.dpotrs(self._lower, right, lower=True)[0]

    def inverse(self) -> Array:
        """inv(A). At this size LAPACK takes several times as long."""
        return _inverse(self._lower.T)


@kernel
def _inverse(upper: Array) -> Array:
    """From U P = inv(U'), whose right side is lower triangular, the rows of P follow from the last one up:

    P[i, j] = (delta(i, j) / U[i, i] - sum over k > i of U[i, k] P[k, j]) / U[i, i]        for j >= i
    """
    size = len(upper)
    inverse = np.empty((size, size))
    sums = np.empty(size)
    for i in range(size - 1, -1, -1):
        _multiply(inverse, upper[i], i + 1, sums)
        diagonal = 1 / upper[i, i]
        for j in range(i + 1, size):
            inverse[i, j] = inverse[j, i] = -sums[j] / upper[i, i]
            diagonal -= upper[i, j] * inverse[i, j]
        inverse[i, i] = diagonal / upper[i, i]
    return inverse


@inlined
def _multiply(matrix: Array, vector: Array, start: int, product: Array) -> None:
    """product[start:] = matrix[start:, start:] @ vector[start:]. Four rows at a time share each load of the vector."""
    last = len(matrix) - 1
    for first in range(start, last + 1, 4):
        second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
        a = b = c = d = 0.0
        for k in range(np.uint64(start), np.uint64(last + 1)):  # unsigned indices let the loop vectorize
            a += matrix[first, k] * vector[k]
            b += matrix[second, k] * vector[k]
            c += matrix[third, k] * vector[k]
            d += matrix[fourth, k] * vector[k]
        product[first], product[second], product[third], product[fourth] = a, b, c, d
