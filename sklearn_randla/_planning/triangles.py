"""Exact decompositions: reducing the rows to a triangle, and the SVD of that."""

from dataclasses import replace

import numpy as np

from .. import _thresholds as limits
from .._accuracy.goal import Goal, Residual
from .._accuracy.rounding import ColumnSizes
from .._backends import Backend, HostArray
from .._backends.operand import FLOAT32, FLOAT64, epsilon
from .._matrices import LocalMatrix, Matrix
from .._methods import tall_skinny
from .._methods.decomposition import Decomposition, Status
from .._routines.summary import Summary
from .._routines.triangles import gram_factor
from . import costs
from .driver import first_accepted


def plan_block(
    shape: tuple[int, int], dtype: np.dtype, widest: np.dtype, solver: str, column_range: float
) -> list[tuple[str, np.dtype]]:
    """Ways to a block's factor. Rows may be gone afterwards, so none may lose digits."""
    arithmetic = widest if column_range > limits.FLOAT32_COLUMN_RANGE else dtype
    if solver != "gram" or shape[0] <= shape[1]:
        return [("tsqr", arithmetic)]
    # Half of float64's digits are all of float32's.
    last = ("gram", widest) if (dtype, widest) == (FLOAT32, FLOAT64) else ("tsqr", arithmetic)
    return list(dict.fromkeys([("gram", arithmetic), last]))


def _summarise_block(block: LocalMatrix, solver: str, scales: bool) -> Summary:
    statistics = block.statistics().standardizing(scales)
    mean = statistics.mean
    standardized = block.standardized(statistics, mean)
    column_range = ColumnSizes.of(statistics, mean, standardized.scale, block.dtype).range

    def run(attempt: tuple[str, np.dtype], previous: object) -> tuple[HostArray, float]:
        view = standardized.with_dtype(attempt[1])
        return gram_factor(view) if attempt[0] == "gram" else (view.triangle(), 1.0)

    _, factor = first_accepted(
        plan_block(block.shape, block.dtype, block.backend.widest, solver, column_range),
        run,
        lambda attempt, factor: factor[1] > limits.INDEPENDENCE * epsilon(attempt[1]) ** 0.5,
    )
    return Summary(statistics, factor[0], True)


def summarise(stored: Matrix, solver: str, scales: bool) -> Summary:
    """One pass over a matrix as stored."""
    return stored.reduce(lambda block: _summarise_block(block, solver, scales), Summary.merged_with)


def plan_rows(
    shape: tuple[int, int], goal: Goal, columns_are_alike: bool, value_range: float
) -> list[str]:
    plan = ["wide" if shape[1] > 2 * shape[0] else "mixed"]
    if (
        goal.is_fixed
        and costs.few_eigenpairs_pay(shape, goal.rank)
        and value_range**2 > limits.EXACT_SQUARES_SHARE
    ):
        plan.insert(0, "gram")
    return plan + ["jacobi"] * (not columns_are_alike)


def decompose_rows(
    rows: HostArray,
    lost: float,
    goal: Goal,
    columns: ColumnSizes,
    backend: Backend,
    rng: np.random.Generator,
) -> Decomposition:
    """The SVD of a matrix, given rows with its Gram matrix less a squared norm of `lost`."""
    least = goal.rank if goal.is_fixed else 1
    solvers = {
        "gram": lambda: tall_skinny.by_gram_matrix(rows, least, backend),
        "wide": lambda: tall_skinny.by_wide_svd(rows, least, backend),
        "mixed": lambda: tall_skinny.by_mixed_qr(rows, least, backend, rng),
        "jacobi": lambda: tall_skinny.by_jacobi(rows, least),
    }

    def resolved(values: HostArray) -> HostArray:
        return values > limits.EXACT_VALUE_ROUNDINGS * epsilon(FLOAT64) * values[0]

    def accepts(solver: str, triplets: tall_skinny.Triplets) -> bool:
        values, _, left = triplets
        if solver == "gram":
            return bool(min(values[-1] ** 2, left) > limits.EXACT_SQUARES_SHARE * values[0] ** 2)
        wanted = min(
            goal.choose_rank(values**2, Residual(left + lost), total) if goal.tol else goal.rank,
            len(rows),
        )
        count = np.count_nonzero(resolved(values))
        return bool(count >= wanted or count >= len(columns.independent_columns(rows)))

    total = float(np.square(columns.norms).sum())
    value_range = columns.value_range(goal.rank) if goal.is_fixed else 1.0
    plan = plan_rows(rows.shape, goal, columns.are_alike, value_range)
    solver, triplets = first_accepted(plan, lambda solver, _: solvers[solver](), accepts)
    values, vectors, left = triplets
    gains = values**2
    if solver != plan[-1]:  # what it did not resolve is noise, though of the largest column
        values = values * resolved(values)
    return Decomposition(
        gains=gains, residual=Residual(left + lost), total=total, values=values,
        vectors=backend.asarray(vectors, backend.widest), solver="triangle", is_final=True,
    )  # fmt: skip


def decompose_summary(
    summary: Summary, goal: Goal, columns: ColumnSizes, backend: Backend, rng: np.random.Generator
) -> Decomposition:
    """Cut to the goal."""
    svd = decompose_rows(summary.rows, summary.lost, goal, columns, backend, rng).cut(goal)
    # Measured on decaying spectra, a value is within 1% while it exceeds all that may be lost.
    last = svd.gains[min(svd.rank, columns.most_directions) - 1]
    if goal.is_fixed and summary.largest_loss > max(last, columns.highest_level**2):
        svd = svd.replace(status=Status.LOSSY)
    # A complete basis also holds what was lost.
    return replace(svd, residual=Residual(0.0)) if svd.rank == summary.rows.shape[1] else svd
