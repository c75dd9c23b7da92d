"""Few rows with the Gram matrix of many."""

from functools import reduce

import numpy as np

from .. import _thresholds as limits
from .._backends import HOST, HostArray
from .._backends.operand import epsilon, row_chunks
from .._matrices import LocalMatrix, Matrix


def gram_factor(matrix: Matrix) -> tuple[HostArray, float]:
    """Rows with the matrix's Gram matrix, up to its rounding errors in each column, and the
    least share of its squared norm that a column has outside the span of those before it."""
    gram = matrix.gram()
    lengths = np.sqrt(gram.diagonal()) * np.linspace(1, limits.PIVOT_TILT, len(gram))
    divisors = np.where(lengths > 0, lengths, 1.0)
    pivots, factor = HOST.pivoted_cholesky(
        gram / divisors / divisors[:, None], limits.UNIT_PIVOT_ROUNDINGS * epsilon(matrix.dtype)
    )
    if len(pivots) == 0:
        return np.zeros((1, len(gram))), 1.0
    complete = len(pivots) == np.count_nonzero(lengths)
    return factor * lengths, float(factor[-1, pivots[-1]] ** 2) if complete else 0.0


def triangle_without(matrix: LocalMatrix, excluded: HostArray, are_columns: bool) -> HostArray:
    """R of the matrix with some of its columns, or else some of its rows, set to zero."""
    if are_columns or len(excluded) == 0:
        triangle = matrix.triangle()
        triangle[:, excluded] = 0
        return triangle
    rows, backend = np.delete(np.arange(matrix.shape[0]), excluded), matrix.backend
    chunks = (matrix.take(rows[slice(*at)]) for at in row_chunks((len(rows), matrix.shape[1])))
    return reduce(HOST.merge_triangles, (backend.triangle(it, matrix.dtype) for it in chunks))
