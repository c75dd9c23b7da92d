"""The error of a model as the user gets it: in its dtype, with its weights and its mean."""

import math
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from .. import _thresholds as limits
from .._backends import HOST, HostArray, Operand, backend_of
from .._backends.operand import epsilon, row_chunks
from .._matrices import DenseMatrix, LocalMatrix, Matrix
from .._matrices.weights import require_weight
from .._results import Decomposition
from .._results.goal import Approximation, Goal, Residual
from .._routines.models import Model, Projection
from .._routines.summary import Summary
from .residuals import is_too_large_to_rebuild, squared_residual
from .rounding import ColumnSizes

Result = TypeVar("Result", bound=Approximation)
Measure = Callable[[], float]  # applies a model, and gives its squared residual
# Where a model cannot be applied, the expected sum of its rounding errors gets this further share.
_EXPECTED_ROUNDING_SLACK = 0.25


def round_trip_residual(stored: Matrix, model: Model, scale: float) -> float:
    """The squared norm of ``(X - inverse_transform(transform(X))) * scale``, weighted and in the
    model's scaled units."""

    def measure(block: LocalMatrix) -> float:
        backend, total = block.backend, 0.0
        for at in row_chunks(block.shape, backend.chunk_entries):
            chunk = block.rows(*at).without_weightless_rows()  # whose values may overflow
            if chunk.weights is not None and not chunk.weights.any():
                continue
            rebuilt = model.decode(DenseMatrix(model.encode(chunk), backend))
            rebuilt -= chunk.toarray()
            roots = None if chunk.weights is None else np.sqrt(chunk.weights)
            total += backend.squared_norm(
                Operand(rebuilt, scale=scale, row_factors=roots, column_factors=model.factors)
            )
        return total

    return stored.reduce(measure, operator.add)


def least_reported(total: float, dtype: np.dtype) -> float:
    """The squared residual under which a reported error promises nothing."""
    return (limits.REPORTED_ROUNDINGS * epsilon(dtype)) ** 2 * total


def shows_in_error(rounding: float, residual: float, total: float, dtype: np.dtype) -> bool:
    """Whether rounding errors of this expected squared norm could spoil a reported error."""
    return limits.ROUNDING_ESTIMATE_MARGIN * rounding > max(
        residual * limits.NEGLIGIBLE_SHARE, least_reported(total, dtype)
    )


def audited(ideal: Result, goal: Goal, rounding: float, measure: Measure | None) -> Result:
    """With the residual of the published model, whose own rounding errors are expected to have
    the squared norm `rounding`. Without data to apply it to, the expectation has to serve."""
    residual = ideal.residual
    worst = residual.plus(limits.ROUNDING_ESTIMATE_MARGIN * rounding)
    decides_tol = ideal.meets(goal) and not goal.is_met(worst, ideal.total)
    shows = goal.reports_error and shows_in_error(
        rounding, residual.squared_norm, ideal.total, goal.dtype
    )
    if not (decides_tol or shows):
        return ideal
    if measure is None:
        # A rebuilt value that is close to a stored one is rounded towards it.
        expected = min(rounding, residual.bound)
        return replace(
            ideal,
            residual=Residual(
                residual.squared_norm + expected,
                residual.margin + _EXPECTED_ROUNDING_SLACK * expected,
            ),
        )
    return replace(ideal, residual=Residual(measure()))


def audited_projection(
    svd: Decomposition,
    spreads: HostArray | None,
    goal: Goal,
    columns: ColumnSizes,
    stored: Matrix | None,
    summary: Summary | None,
) -> Decomposition:
    """`audited`, for an SVD that whitens by any `spreads`. A stream has only its summary."""
    measure, rounding = None, columns.rounding_of_mean()
    if stored is not None and not is_too_large_to_rebuild(stored):
        factors = columns.statistics.factors
        model = Projection(columns.mean, svd.vectors.T, spreads, factors=factors)
        measure = partial(round_trip_residual, stored, model, columns.scale)
    elif summary is not None and rounding.any():  # a column that is rebuilt well rounds back
        rows, V = summary.rows, backend_of(svd.vectors).to_host(svd.vectors)
        left = rows - HOST.matmul(HOST.matmul(rows, V), V.T)
        rounding = np.minimum(rounding, HOST.squared_row_norms(left.T) + summary.lost)
    if spreads is not None:
        svd = svd.without_gains(spreads == 0)
    return audited(svd, goal, float(rounding.sum()), measure)


def relative_error(stored: Matrix, model: Model) -> float:
    """Of the round trip, on any data."""
    statistics = stored.statistics().with_factors(model.factors)
    require_weight(statistics)
    centred = stored.standardized(statistics, model.mean)
    total = centred.squared_norm
    # Before the mean is added back, which keeps a sparse matrix sparse.
    left = centred.reduce(
        lambda block: squared_residual(block, *model.approximation(block)), operator.add
    )
    rounding = (
        ColumnSizes.of(statistics, model.mean, centred.scale, stored.dtype).rounding_of_mean().sum()
    )
    if shows_in_error(rounding, left, total, stored.dtype) and not is_too_large_to_rebuild(stored):
        left = round_trip_residual(stored, model, centred.scale)
    return math.sqrt(left / total) if total > 0 else 0.0
