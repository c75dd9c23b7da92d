"""CUR from two interpolative decompositions."""

import math
from dataclasses import replace

import numpy as np

from .._backends import HOST, Array, HostArray, lapack
from .._backends.operand import epsilon
from .._matrices import LocalMatrix
from .goal import Goal, Tail
from .passes import residual_energy
from .rbrp import RbrpOptions, select_rows


def _pseudo_factors(matrix: LocalMatrix, rows: HostArray) -> tuple[Array, HostArray, HostArray]:
    """The SVD of the chosen rows: right vectors, values and left vectors."""
    backend = matrix.backend
    q, r = backend.qr(matrix.take(rows).T)
    rotation, values, left = lapack.svd(r)
    return backend.matmul(q, rotation), values, left


def _middle_factor(matrix: LocalMatrix, columns: HostArray, rows: HostArray) -> HostArray:
    """``pinv(C) @ A @ pinv(R)``, the best factor, through orthonormal bases of C and R.

    Multiplying the factors out rounds entry (i, j) of the core by the product of two
    condition numbers. An entry smaller than that would do harm, and is left out.
    """
    column_basis, column_values, column_mix = _pseudo_factors(matrix.T, columns)
    row_basis, row_values, row_mix = _pseudo_factors(matrix, rows)
    core = matrix.backend.inner(column_basis, matrix @ row_basis)
    products = np.outer(column_values, row_values)
    keep = products > epsilon(matrix.dtype) * column_values[0] * row_values[0]
    core = np.where(keep, core / np.where(keep, products, 1.0), 0.0)
    return HOST.matmul(HOST.matmul(column_mix, core), row_mix.T)


def cur(
    matrix: LocalMatrix, goal: Goal, options: RbrpOptions, rng: np.random.Generator
) -> tuple[HostArray, Array, HostArray, Tail | None]:
    """Columns, the middle factor, rows and, given a tolerance, the measured error."""
    backend, dtype = matrix.backend, matrix.dtype
    # The squared error is at most the sum of the two one-sided ones.
    half = replace(goal, tol=goal.tol and goal.tol / math.sqrt(2))
    columns = select_rows(matrix.T, half, options, rng).indices
    rows = select_rows(matrix, half, options, rng).indices
    middle = backend.asarray(_middle_factor(matrix, columns, rows), dtype)
    if goal.tol is None:
        return columns, middle, rows, None
    left = backend.matmul(matrix.T.take(columns).T, middle)
    return (columns, middle, rows, Tail(residual_energy(matrix, left, matrix.take(rows).T)))
