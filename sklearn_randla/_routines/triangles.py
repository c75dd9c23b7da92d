"""Few rows with the Gram matrix of many."""

from functools import reduce

import numpy as np

from .._backends import HOST, HostArray
from .._backends.operand import FLOAT64, epsilon, row_chunks
from .._matrices import LocalMatrix, Matrix

_UNIT_PIVOT_ROUNDINGS = 8  # a smaller pivot of a Gram matrix with a unit diagonal is noise
_PIVOT_TILT = 1.1  # equal columns are tilted by up to this factor, so that rounding picks no pivot


def _unit_cholesky(gram: HostArray, dtype: np.dtype) -> tuple[HostArray, HostArray, HostArray]:
    """The pivots and the factor of columns of about unit length, and what they were divided by."""
    lengths = np.sqrt(gram.diagonal()) * np.linspace(1, _PIVOT_TILT, len(gram))
    divisors, floor = np.where(lengths > 0, lengths, 1.0), _UNIT_PIVOT_ROUNDINGS * epsilon(dtype)
    return *HOST.pivoted_cholesky(gram / divisors / divisors[:, None], floor), lengths


def gram_factor(matrix: Matrix) -> tuple[HostArray, float]:
    """Rows with the matrix's Gram matrix, up to its rounding errors in each column, and the
    least share of its squared norm that a column has outside the span of those before it."""
    pivots, factor, lengths = _unit_cholesky(matrix.gram(), matrix.dtype)
    if len(pivots) == 0:
        return np.zeros((1, len(lengths))), 1.0
    complete = len(pivots) == np.count_nonzero(lengths)
    return factor * lengths, float(factor[-1, pivots[-1]] ** 2) if complete else 0.0


def as_gram_factor(triangle: HostArray) -> HostArray:
    """The triangle, with all its digits, turned into the rows that `gram_factor` gives. A sketch
    of either is then the same, and so is the choice that a seed makes."""
    pivots = _unit_cholesky(HOST.gram(triangle, FLOAT64), FLOAT64)[0]
    order = np.concatenate([pivots, np.setdiff1d(np.arange(triangle.shape[1]), pivots)])
    factor = HOST.triangle(triangle[:, order], FLOAT64)
    return (factor * np.where(factor.diagonal() < 0, -1, 1)[:, None])[:, np.argsort(order)]


def triangle_without(matrix: LocalMatrix, excluded: HostArray, are_columns: bool) -> HostArray:
    """R of the matrix with some of its columns, or else some of its rows, set to zero."""
    if are_columns or len(excluded) == 0:
        triangle = matrix.triangle()
        triangle[:, excluded] = 0
        return triangle
    rows, backend = np.delete(np.arange(matrix.shape[0]), excluded), matrix.backend
    chunks = (matrix.take(rows[slice(*at)]) for at in row_chunks((len(rows), matrix.shape[1])))
    return reduce(HOST.merge_triangles, (backend.triangle(it, matrix.dtype) for it in chunks))
