"""Choosing columns or rows, and choosing again where rounding has spoiled the choice."""

import math
from dataclasses import replace

import numpy as np

from ... import _thresholds as limits
from ..._accuracy.published import least_reported
from ..._accuracy.rounding import pivots_above
from ..._backends.operand import epsilon, row_norms
from ..._matrices import LocalMatrix, Workload
from ..._methods.skeleton import graded_selection
from ..._results import Selection
from ..._routines.triangles import triangle_without
from ..problem import Problem
from .options import SelectionOptions
from .routes import Pivoter

_UNSTABLE_WEIGHTS = 3  # weights are unusable once their rounding is this many times the error
_CLEAR_PIVOT = 10  # times the rounding level, which float32's noise can exceed on repeated rows


def choose(problem: Problem, options: SelectionOptions) -> Selection:
    """The columns or rows, cut to the goal."""
    rows = problem.local.T if options.axis == "features" else problem.local
    work = Workload.of(rows)
    if not isinstance(problem.stored, LocalMatrix):  # the rows are those of a triangle
        work = Workload((rows.shape[0], problem.statistics.rows), rows.dtype, "blocks")
    selection = Pivoter(problem.goal, options, problem.rng).select(rows, work)
    if problem.goal.numerical:
        selection = _to_numerical_rank(problem, options, selection, work)
    elif options.pivoting != "random" and not _has_usable_weights(selection, rows.dtype):
        # Taking the largest residual can be led astray, as by Kahan's matrix. Drawing cannot.
        drawing = SelectionOptions(constraints=options.constraints)
        drawn = Pivoter(problem.goal, drawing, problem.rng).select(rows, work)
        selection = min(
            selection,
            drawn,
            key=lambda it: it.residual.squared_norm + it.rounding_of_weights(rows.dtype),
        )
    if options.axis == "samples" and problem.goal.tol is None:
        return _with_small_columns(problem, options, selection)
    return selection


def _has_usable_weights(selection: Selection, dtype: np.dtype) -> bool:
    error = max(selection.residual.squared_norm, least_reported(selection.total, dtype))
    return selection.rounding_of_weights(dtype) <= _UNSTABLE_WEIGHTS**2 * error


def _to_numerical_rank(
    problem: Problem, options: SelectionOptions, first: Selection, work: Workload
) -> Selection:
    """Cut the first choice at the rounding level of the largest column. If that may have lost a
    direction or kept noise, count the directions column by column in float64, and choose again."""
    matrix, goal, columns = problem.local, problem.goal, problem.columns
    constraints, of_columns = options.constraints, options.axis == "features"
    levels = np.maximum(columns.levels, columns.precision * columns.norms)
    # A row holds its share of the noise of all columns.
    level = levels.max() if of_columns else np.linalg.norm(levels) / math.sqrt(min(matrix.shape))
    above = np.flatnonzero(pivots_above(level, first.lower))[: columns.most_directions]
    first = first.leading(max(int(above.max(initial=0)) + 1, goal.least_rank))
    suits_all = columns.are_alike and levels.max() <= limits.NEAR_FLOOR * columns.levels.max()
    is_full = first.rank >= min(goal.rank, columns.most_directions + len(constraints.included))
    is_clear = (
        abs(first.lower[-1, -1]) > _CLEAR_PIVOT * level or goal.dtype == matrix.backend.widest
    )
    if is_clear and (suits_all or is_full):
        return first
    wide = matrix.with_dtype(matrix.backend.widest)
    independent = columns.independent_columns(
        triangle_without(wide, constraints.excluded, of_columns)
    )
    inert = int((first.lower.diagonal()[: len(constraints.included)] == 0).sum())
    if of_columns and len(independent):
        wanted = np.union1d(independent, constraints.included)
        constraints = replace(constraints, excluded=np.delete(np.arange(matrix.shape[1]), wanted))
    rank = min(len(independent) + inert, goal.rank, work.shape[0] - len(constraints.excluded))
    fixed, options = (
        goal.at_rank(max(rank, goal.least_rank)),
        replace(options, constraints=constraints),
    )
    # Data in blocks gets no row sketch, whose sums would blur the small columns.
    rows, work = wide.T if of_columns else wide, replace(work, kind="blocks")
    return Pivoter(fixed, options, problem.rng).select(rows, work)


def _with_small_columns(problem: Problem, options: SelectionOptions, first: Selection) -> Selection:
    """Beside a timestamp, a row's small entries are under its rounding errors. From the first
    pivot that is no more than those, rows are chosen again with all columns of one size."""
    columns, rng, unit = problem.columns, problem.rng, epsilon(problem.goal.dtype)
    pivots, lengths = np.abs(first.lower.diagonal()), row_norms(first.lower)
    if columns.are_alike or (pivots > math.sqrt(unit) * lengths).all():  # half the digits are left
        return first
    is_clear = pivots > limits.VALUE_ROUNDINGS * unit * lengths
    is_clear[: len(options.constraints.included)] = True
    kept = replace(options.constraints, included=first.indices[np.logical_and.accumulate(is_clear)])
    statistics = problem.statistics.with_factors(columns.factors_within(1))
    levelled = problem.stored.standardized(statistics, problem.mean)
    assert isinstance(levelled, LocalMatrix)
    pivoter = Pivoter(problem.goal.at_rank(first.rank), replace(options, constraints=kept), rng)
    second = pivoter.select(levelled)
    is_live = second.live_pivots(levelled.dtype)
    return graded_selection(problem.local, second.indices, is_live, second.solver, rng)
