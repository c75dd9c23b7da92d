"""Reducing all rows to a triangle in one pass, and the SVD of that."""

from dataclasses import replace

import numpy as np
from joblib import effective_n_jobs

from .. import _thresholds as limits
from .._accuracy.rounding import ColumnSizes
from .._backends import HOST, Backend, HostArray
from .._backends.operand import FLOAT64, epsilon
from .._matrices import LocalMatrix, Matrix
from .._matrices.sliced import local_blocks
from .._methods import tall_skinny
from .._results import Decomposition, Goal, Residual, Status
from .._routines.summary import Summary
from .._routines.triangles import gram_factor
from .problem import require_memory

# Under this share of its column, a float32 pivot may be noise. On repeated rows that noise is the
# same in all columns, and adds up to what looks like a direction.
_FLOAT32_PIVOT = 1e-3
# Beyond this factor, float32's errors in a large column can pass for a direction of a small one.
_FLOAT32_COLUMN_RANGE = 1e5
# A Gram matrix loses nothing that matters if each column has this many times the square root of
# the precision of its squared norm outside the others' span.
_INDEPENDENCE = 30
# A stream keeps this share of the tolerance in hand, for the negligible errors that it ignores.
_STREAM_MARGIN = 5 * limits.NEGLIGIBLE_SHARE


def _summarise_block(block: LocalMatrix, solver: str, scales: bool) -> Summary:
    """The rows may be gone afterwards, so a shortcut stands only if it has lost no digits."""
    statistics, widest = block.statistics().standardizing(scales), block.backend.widest
    centred = block.standardized(statistics, statistics.mean)
    columns = ColumnSizes.of(statistics, statistics.mean, centred.scale, block.dtype)
    view = centred.with_dtype(widest) if columns.range > _FLOAT32_COLUMN_RANGE else centred
    if block.shape[0] <= block.shape[1]:  # a triangle would be no smaller
        rows = block.backend.to_host(centred.with_dtype(widest).collect())
        return Summary(statistics, rows.astype(FLOAT64), True)
    if solver == "gram":
        factor, independence = gram_factor(view)
        if independence > _INDEPENDENCE * epsilon(view.dtype) ** 0.5:
            return Summary(statistics, factor, True, solver="gram")
        if block.dtype != widest:  # half of float64's digits are all of float32's
            factor = factor if view.dtype == widest else gram_factor(view.with_dtype(widest))[0]
            return Summary(statistics, factor, True, solver="gram")
    triangle = view.triangle()
    if view.dtype != widest and (abs(triangle.diagonal()) < _FLOAT32_PIVOT * columns.norms).any():
        triangle = view.with_dtype(widest).triangle()
    return Summary(statistics, triangle, True)


def summarise(stored: Matrix, solver: str, scales: bool, n_jobs: int | None = 1) -> Summary:
    """One pass over a matrix as stored, by "tsqr" or "gram"."""
    m, n = stored.shape
    entries = 2 * n * (min(m, n) if m > 0 else n)
    require_memory(entries, FLOAT64, f"The triangular factor for shape {stored.shape}")
    if isinstance(stored, LocalMatrix) and stored.backend is HOST and effective_n_jobs(n_jobs) > 1:
        stored = local_blocks(stored, n_jobs)
    return stored.reduce(lambda block: _summarise_block(block, solver, scales), Summary.merged_with)


def decompose_rows(
    rows: HostArray,
    lost: float,
    goal: Goal,
    columns: ColumnSizes,
    backend: Backend,
    rng: np.random.Generator,
) -> Decomposition:
    """The SVD of a matrix, given rows with its Gram matrix less a squared norm of `lost`."""
    (m, n), total = rows.shape, float(np.square(columns.norms).sum())
    least = goal.rank if goal.is_fixed else 1

    def result(values: HostArray, vectors: HostArray, left: float) -> Decomposition:
        return Decomposition(
            gains=values**2, residual=Residual(left + lost), total=total, values=values,
            vectors=backend.asarray(vectors, backend.widest), solver="tsqr", is_final=True,
        )  # fmt: skip

    few_eigenpairs_pay = goal.is_fixed and 6 * least <= min(m, n) and m >= max(n / 2, 128)
    if few_eigenpairs_pay and columns.value_range(least) ** 2 > limits.EXACT_SQUARES_SHARE:
        values, vectors, left = tall_skinny.by_gram_matrix(rows, least, backend)
        if min(values[-1] ** 2, left) > limits.EXACT_SQUARES_SHARE * values[0] ** 2:
            return result(values, vectors, left)
    if n > 2 * m:
        svd = result(*tall_skinny.by_wide_svd(rows, least, backend))
    else:
        svd = result(*tall_skinny.by_mixed_qr(rows, least, backend, rng))
    if columns.are_alike:
        return svd
    # The other values are the noise of the largest column. They may hide a small column's.
    is_resolved = svd.values > limits.EXACT_VALUE_ROUNDINGS * epsilon(FLOAT64) * svd.values[0]
    count, wanted = is_resolved.sum(), min(svd.rank_for(goal) if goal.tol else goal.rank, m)
    if count >= wanted or count >= len(columns.independent_columns(rows)):
        return svd.replace(values=svd.values * is_resolved)
    return result(*tall_skinny.by_jacobi(rows, least))


def decompose_summary(
    summary: Summary, goal: Goal, columns: ColumnSizes, backend: Backend, rng: np.random.Generator
) -> Decomposition:
    """The SVD of the rows that a summary stands for, cut to the goal."""
    summary = summary.about(columns.mean is not None)
    if goal.tol and summary.solver == "stream":
        goal = replace(goal, tol=goal.tol * (1 - _STREAM_MARGIN))
    svd = decompose_rows(summary.rows, summary.lost, goal, columns, backend, rng).cut(goal)
    svd = svd.replace(solver=summary.solver)
    # A value was measured to be within about 1% while its square exceeds all that may be lost.
    last = min(svd.rank, columns.most_directions) - 1
    if goal.is_fixed and summary.largest_loss > svd.gains[last]:
        is_noise = summary.largest_loss <= columns.levels_along(svd.vectors)[last] ** 2
        svd = svd if is_noise else svd.replace(status=Status.LOSSY)
    # A complete basis also holds what was lost.
    return svd.replace(residual=Residual(0.0)) if svd.rank == summary.rows.shape[1] else svd
