"""Linear algebra for matrices so small that numpy's checks take longer than the sums."""

from functools import cache

import numpy as np
from scipy.linalg import lapack

from stillplane_control.arrays import Floats
from stillplane_control.kernels import kernel


def solved(matrix: Floats, right: Floats) -> Floats:
    """The solution of `matrix @ x = right`."""
    solution: Floats = lapack.dgesv(matrix, right)[2]
    return solution


def inverse(matrix: Floats) -> Floats:
    """The inverse of a square matrix."""
    return solved(matrix, _identity(len(matrix)))


@cache
def _identity(size: int) -> Floats:
    return np.eye(size)


@kernel("f8[:, ::1](f8[:, ::1])")
def inverse_of_positive(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix, which needs no pivoting. Kernels may call it."""
    swept, size = matrix.copy(), len(matrix)
    pivot_row = np.empty(size)
    for pivot in range(size):
        scale, swept[pivot, pivot] = 1 / swept[pivot, pivot], 1
        for column in range(size):
            pivot_row[column] = scale * swept[pivot, column]
        for row in range(size):
            factor, swept[row, pivot] = swept[row, pivot], 0
            for column in range(size):
                swept[row, column] -= factor * pivot_row[column]
        for column in range(size):
            swept[pivot, column] = pivot_row[column]
    return swept
