"""The error of predicting each entry of a row from the others, within the span of some components.

Leaving entry j out of the least-squares fit of a row divides its residual by ``1 - h[j]``, where
the leverage ``h[j]`` is the squared length of column j of the orthonormal components.
"""

import math
import operator

import numpy as np

from .._backends import HOST, HostArray
from .._backends.operand import FLOAT64
from .._matrices import LocalMatrix, Matrix
from .._routines.orthonormal import orthonormalize

# A column whose leverage is this close to one is a component by itself, of which the other columns
# say nothing. Its residual is then mostly rounding, and its prediction is the mean.
_LEAST_FREEDOM = 1e-6


def _squared_column_residuals(block: LocalMatrix, basis: HostArray) -> HostArray:
    backend = block.backend
    if block.is_sparse:  # expand the square, so that nothing dense is as large as the block
        reduced = block @ basis
        cross = backend.to_host(block.T @ reduced)
        rebuilt = HOST.matmul(basis, backend.gram(reduced, block.dtype))
        return block.T.squared_row_norms() + np.einsum("ij,ij->i", basis, rebuilt - 2 * cross)
    squares = np.zeros(block.shape[1])
    for _, chunk in block.dense_chunks():
        backend.subtract_product(chunk, backend.matmul(chunk, basis), basis.T)
        squares += backend.squared_row_norms(chunk.T)
    return squares


def prediction_error(
    stored: Matrix, components: HostArray, mean: HostArray | None, factors: HostArray | None
) -> float:
    """Relative to the norm of ``(X - mean) * factors``."""
    statistics = stored.statistics().with_factors(factors)
    centred = stored.with_dtype(stored.backend.widest).standardized(statistics, mean)
    if len(components) == 0:
        return float(centred.squared_norm > 0)
    basis = orthonormalize(HOST, components.T.astype(FLOAT64))[0]
    residuals = centred.reduce(lambda block: _squared_column_residuals(block, basis), operator.add)
    freedom = 1 - HOST.squared_row_norms(basis)
    errors = np.where(
        freedom > _LEAST_FREEDOM,
        np.maximum(residuals, 0) / np.maximum(freedom, _LEAST_FREEDOM) ** 2,
        statistics.norms(mean, centred.scale) ** 2,
    )
    return math.sqrt(errors.sum() / centred.squared_norm) if centred.squared_norm > 0 else 0.0
