"""The middle factor of CUR, given the columns and the rows."""

import numpy as np

from .._backends import HOST, HostArray, lapack
from .._backends.operand import epsilon, row_norms
from .._matrices import LocalMatrix
from .._routines.orthonormal import graded_qr


def middle_factor(
    A: LocalMatrix, column_norms: HostArray, columns: HostArray, rows: HostArray
) -> HostArray:
    """``pinv(C) @ A @ pinv(R)``, the best factor, through orthonormal bases of C and R.

    Multiplying the factors out rounds entry (i, j) of the core by the product of two
    condition numbers. An entry smaller than that would do harm, and is left out. The units of
    A's columns cause no such errors, so they are taken out of both condition numbers.
    """
    backend, units = A.backend, np.where(column_norms > 0, column_norms, column_norms.max() or 1)
    column_basis, triangle = backend.qr(A.T.take(columns).T)
    column_turn, column_values, column_mix = lapack.svd(triangle / units[columns])

    row_basis, triangle = graded_qr(backend.to_host(A.take(rows)).T)
    row_units = row_norms(row_basis.T * units)
    row_turn, row_values, row_mix = lapack.svd(triangle / row_units[:, None])

    core = backend.inner(column_basis, A @ row_basis) / row_units
    core = HOST.matmul(column_turn.T, HOST.matmul(core, row_turn))
    products = np.outer(column_values, row_values)
    keep = products > epsilon(A.dtype) * column_values[0] * row_values[0]
    core = np.where(keep, core / np.where(keep, products, 1.0), 0.0)
    return HOST.matmul(HOST.matmul(column_mix, core), row_mix.T) / units[columns, None]
