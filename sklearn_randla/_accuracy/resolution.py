"""Which singular values a computation can tell from its own noise."""

import math

import numpy as np

from .. import _thresholds as limits
from .._backends import HostArray
from .._backends.operand import epsilon
from .._matrices import Matrix
from .rounding import ColumnSizes


def resolution(dtype: np.dtype, rounding: float, by_squares: bool) -> float:
    """The least share of the largest value that a search gets right."""
    if not by_squares:
        return limits.VALUE_ROUNDINGS * epsilon(dtype)
    noise = max(epsilon(dtype), limits.HALF_SQUARES_SHARE * rounding)
    return math.sqrt(limits.VALUE_ROUNDINGS * noise)


def least_resolved(matrix: Matrix, largest: float, by_squares: bool) -> float:
    if not matrix.noise:
        return resolution(matrix.dtype, matrix.rounding, by_squares) * largest
    return max(
        resolution(matrix.dtype, 0.0, by_squares) * largest,
        limits.INTEGER_NOISE_MARGIN * matrix.noise.norm,
    )


def are_separated(squares: HostArray) -> HostArray:
    gaps = np.r_[True, squares[1:] < (1 - limits.SEPARATING_GAP) ** 2 * squares[:-1], True]
    return gaps[:-1] & gaps[1:]


def leaves_residual(matrix: Matrix, values: HostArray) -> bool:
    """Whether what these values leave stands clear of the errors of squares and products."""
    share = max(limits.VALUE_ROUNDINGS * matrix.epsilon, 2 * matrix.rounding)
    return bool(np.square(values).sum() < (1 - share) * matrix.squared_norm)


def shows_error(matrix: Matrix, values: HostArray) -> bool:
    """Whether the error can be read off these values. With all of them, it is zero."""
    is_complete = len(values) == matrix.shape[1] and matrix.epsilon <= epsilon(matrix.dtype)
    return is_complete or leaves_residual(matrix, values)


def resolves(matrix: Matrix, values: HostArray, by_squares: bool, columns: ColumnSizes) -> bool:
    """Whether a search on `matrix` got all these values right, but for any that are at the
    rounding level of even the smallest column."""
    least = least_resolved(matrix, values[0], by_squares)
    if matrix.rounding and not matrix.noise:
        # Rounding adds a random matrix with the columns' sizes, of about this norm.
        noise = columns.largest + math.sqrt(matrix.squared_norm / min(matrix.shape))
        least = max(least, limits.HALF_NOISE_MARGIN * matrix.rounding * noise)
    if values[-1] >= least:
        return True
    # Squares and narrow formats can hide a real direction behind a value of zero.
    excused = -1.0 if by_squares or matrix.rounding else columns.least_level
    return bool(((values >= least) | (values <= excused)).all())
