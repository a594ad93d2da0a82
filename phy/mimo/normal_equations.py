"""Many regularised least-squares problems side by side, for kernels that work on `Batch`es.

One small solve is a chain of steps that each wait for the last. So the innermost loop here goes
over `count` problems, which are the last axis of every array. In an array that holds more of them,
they start at `first`.

Numba's disk cache does not notice a change to this file: delete `__pycache__` after one.
"""

from typing import Any

import numpy as np

from phy.kernels import batched, simd
from phy.kernels.batched import conj, power, real

_LEAST_RIDGE = 1e-13
"""As a share of a matrix's trace. Double precision would not see much less."""


@simd.inline
def weighted_grams(
    rows: Any, weights: Any, first: int, count: int, matrices: Any, diagonals: Any
) -> None:
    """Each problem's sum over k of weights[k] rows[k]^H rows[k]: the diagonal, and below it."""
    for row in range(rows.shape[1]):
        gain = power(rows[0, row])
        for each in range(count):
            diagonals[row, each] = weights[0, np.uintp(first + each)] * gain
        for k in range(1, len(rows)):
            gain = power(rows[k, row])
            for each in range(count):
                diagonals[row, each] += weights[k, np.uintp(first + each)] * gain
        for column in range(row):
            both = conj(rows[0, row]) * rows[0, column]
            for each in range(count):
                matrices[row, column, each] = weights[0, np.uintp(first + each)] * both
            for k in range(1, len(rows)):
                both = conj(rows[k, row]) * rows[k, column]
                for each in range(count):
                    matrices[row, column, each] += weights[k, np.uintp(first + each)] * both


@simd.inline
def solve_regularised(matrices: Any, diagonals: Any, vectors: Any, first: int, count: int) -> None:
    """Replaces each vector b by (I + A)^-1 b, for the A of `weighted_grams`, by its LDL^H factors.

    `diagonals` has a spare last row. No pivot falls below 1, so rounding cannot give NaNs.
    """
    size = len(vectors)
    for each in range(count):
        ridge = batched.full(1.0)
        for row in range(size):
            ridge += diagonals[row, each] * _LEAST_RIDGE
        diagonals[size, each] = ridge
    for pivot in range(size):
        for each in range(count):
            ridge = diagonals[size, each]
            diagonals[pivot, each] = 1.0 / batched.maximum(diagonals[pivot, each] + ridge, ridge)
        for row in range(pivot + 1, size):
            for each in range(count):
                entry, at = matrices[row, pivot, each], np.uintp(first + each)
                factor = matrices[pivot, row, each] = entry * diagonals[pivot, each]
                diagonals[row, each] -= real(factor * conj(entry))
                vectors[row, at] -= factor * vectors[pivot, at]
            for column in range(pivot + 1, row):
                for each in range(count):
                    taken = matrices[pivot, row, each] * conj(matrices[column, pivot, each])
                    matrices[row, column, each] -= taken
    for row in range(size - 1, -1, -1):
        for each in range(count):
            vectors[row, np.uintp(first + each)] *= diagonals[row, each]
        for later in range(row + 1, size):
            for each in range(count):
                at = np.uintp(first + each)
                vectors[row, at] -= conj(matrices[row, later, each]) * vectors[later, at]
