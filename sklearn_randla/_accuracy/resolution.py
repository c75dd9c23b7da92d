"""Which singular values a computation can tell from its own noise."""

import math

import numpy as np

from .. import _thresholds as limits
from .._backends import HostArray
from .._backends.operand import epsilon
from .._matrices import Matrix
from .._results import Goal
from .rounding import ColumnSizes

_SEPARATING_GAP = 0.05  # half of the 10% that the promise is about, since the values are estimates


def resolution(dtype: np.dtype, from_squares: bool, noise_of_squares: float = 0.0) -> float:
    """The least share of the largest value that a search gets right."""
    if not from_squares:
        return limits.VALUE_ROUNDINGS * epsilon(dtype)
    return math.sqrt(limits.VALUE_ROUNDINGS * max(epsilon(dtype), noise_of_squares))


def least_resolved(
    matrix: Matrix, largest: float, from_squares: bool, largest_column: float = 0.0
) -> float:
    """The least value that a search on this matrix gets right, beside the `largest`."""
    noise = matrix.noise
    return max(
        resolution(matrix.dtype, from_squares, noise.of_squares) * largest,
        noise.least_value(matrix.typical_value, largest_column),
    )


def squares_show(goal: Goal, dtype: np.dtype) -> bool:
    """Whether an error as small as the tolerance can be read off squared values."""
    return goal.tol is None or goal.tol > resolution(dtype, from_squares=True)


def are_separated(squares: HostArray) -> HostArray:
    gaps = np.r_[True, squares[1:] < (1 - _SEPARATING_GAP) ** 2 * squares[:-1], True]
    return gaps[:-1] & gaps[1:]


def leaves_residual(matrix: Matrix, values: HostArray) -> bool:
    """Whether what these values leave stands clear of the errors of squares and products."""
    share = max(limits.VALUE_ROUNDINGS * matrix.epsilon, 2 * matrix.noise.spacing)
    return bool(np.square(values).sum() < (1 - share) * matrix.squared_norm)


def shows_error(matrix: Matrix, values: HostArray) -> bool:
    """Whether the error can be read off these values. With all of them, it is zero."""
    is_complete = len(values) == matrix.shape[1] and matrix.epsilon <= epsilon(matrix.dtype)
    return is_complete or leaves_residual(matrix, values)


def resolves(matrix: Matrix, values: HostArray, from_squares: bool, columns: ColumnSizes) -> bool:
    """Whether a search on `matrix` got all these values right, but for any that are at the
    rounding level of even the smallest column."""
    values = values[: max(columns.most_directions, 1)]
    least = least_resolved(matrix, values[0], from_squares, columns.largest)
    if values[-1] >= least:
        return True
    # Squares and narrow formats can hide a real direction behind a value of zero.
    excused = -1.0 if from_squares or matrix.noise.spacing else columns.least_level
    return bool(((values >= least) | (values <= excused)).all())
