"""From a request to a choice of columns or rows that keeps its tolerance as the user will get it.

The selectors and the functions of `linalg` both start here.
"""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import TypeVar

import numpy as np

from .._accuracy.goal import Goal
from .._accuracy.published import Measure, audited, round_trip_residual
from .._accuracy.residuals import is_too_large_to_rebuild, squared_residual_norms
from .._backends import Array, HostArray
from .._matrices import DenseMatrix, LocalMatrix, Matrix
from .._methods.skeleton import Constraints, Selection
from .._routines.models import ColumnInterpolation, Model, RowInterpolation, independent_pivots
from .._routines.orthonormal import orthonormalize
from .driver import kept_to_tolerance
from .problem import Problem, Request
from .selection import SelectionOptions, select
from .solutions import summary_by_jobs

Outcome = TypeVar("Outcome")


def constrained(
    goal: Goal, request: Request, constraints: Constraints, shape: tuple[int, int], axis: str
) -> Goal:
    """The goal for a choice that keeps to the constraints, unless the rank contradicts them."""
    if not constraints:
        return goal
    included, allowed = (
        len(constraints.included),
        shape[axis == "features"] - len(constraints.excluded),
    )
    is_given = isinstance(request.rank, Integral)
    if included > (goal.rank if is_given else min(shape)):
        limit = (
            f"{request.name}={goal.rank}"
            if is_given
            else f"min(n_samples, n_features)={min(shape)}"
        )
        raise ValueError(f"include holds {included} {axis}, which is more than {limit}.")
    if is_given and goal.rank > allowed:
        raise ValueError(
            f"{request.name}={goal.rank} is more than the {allowed} {axis} that exclude leaves."
        )
    return replace(
        goal,
        rank=min(max(goal.rank, included), allowed),
        is_capped=goal.is_capped and goal.rank < allowed,
        least_rank=max(included, 1),
        has_exclusions=len(constraints.excluded) > 0,
    )


def selection_problem(
    stored: Matrix, request: Request, axis: str, constraints: Constraints
) -> Problem:
    """For data that is not in memory, one pass makes a triangle whose columns stand for its own."""
    if isinstance(stored, LocalMatrix):
        problem = request.problem(stored)
    else:
        summary = summary_by_jobs(stored, "gram", request.scale, None).about(request.center)
        problem, (count, n) = request.problem(stored, summary.statistics), summary.rows.shape
        missing = min(problem.matrix.shape) - count  # of a factor of lower rank
        rows = np.concatenate([summary.rows, np.zeros((max(missing, 0), n))])
        triangle = DenseMatrix(rows, stored.backend).replace(
            dtype=stored.dtype, scale=summary.scale
        )
        problem = replace(problem, matrix=triangle)
    shape = problem.statistics.rows, stored.shape[1]
    return replace(problem, goal=constrained(problem.goal, request, constraints, shape, axis))


def _published_selection(
    problem: Problem,
    axis: str,
    options: SelectionOptions,
    rounding: float,
    publish: Callable[[Selection], tuple[Outcome, Measure]],
) -> tuple[Selection, Outcome]:
    def attempt(goal: Goal) -> tuple[Selection, Selection, tuple[Selection, Outcome]]:
        ideal = select(replace(problem, goal=goal), axis, options)
        expected = rounding + ideal.rounding_of_weights(goal.dtype)
        outcome, measure = publish(ideal)
        selection = audited(
            ideal,
            problem.goal,
            expected,
            None if is_too_large_to_rebuild(problem.stored) else measure,
        )
        return ideal, selection, (selection, outcome)

    return kept_to_tolerance(problem.goal, attempt)


def published_selector(
    problem: Problem, axis: str, options: SelectionOptions
) -> tuple[Selection, Model]:
    def publish(selection: Selection) -> tuple[Model, Measure]:
        model = (_column_model if axis == "features" else _row_model)(problem, selection)
        return model, lambda: round_trip_residual(problem.stored, model, problem.matrix.scale)

    return _published_selection(
        problem, axis, options, problem.columns.rounding_of_mean().sum(), publish
    )


def published_weights(
    problem: Problem, axis: str, options: SelectionOptions
) -> tuple[Selection, Array]:
    """With a row of weights for each of the columns or rows that were chosen from."""
    rows = problem.local.T if axis == "features" else problem.local

    def publish(selection: Selection) -> tuple[Array, Measure]:
        W = selection.weights(rows.dtype)
        return W, lambda: float(
            squared_residual_norms(rows, W, rows.take(selection.indices).T).sum()
        )

    return _published_selection(problem, axis, options, 0.0, publish)


def _column_model(problem: Problem, selection: Selection) -> Model:
    dtype, order = problem.goal.dtype, np.argsort(selection.indices)
    weights = selection.backend.take_rows(selection.weights(dtype).T, order, dtype)
    return ColumnInterpolation(
        problem.mean, weights, selection.indices[order], factors=problem.factors
    )


def _factors(matrix: LocalMatrix, selection: Selection) -> tuple[Array, HostArray]:
    """Q and L of the chosen rows. A row that adds no direction has a zero on L's diagonal."""
    backend = matrix.backend
    # Such a row goes last, so that no later one leans on a made-up direction.
    order = np.argsort(selection.lower.diagonal() == 0, kind="stable")
    basis, upper = orthonormalize(backend, matrix.take(selection.indices[order]).T)
    back = np.argsort(order)
    basis = backend.dense(backend.take_rows(basis.T, back, matrix.dtype).T, matrix.dtype)
    lower = np.tril(upper.T[np.ix_(back, back)])
    is_live = (selection.lower.diagonal() != 0) & independent_pivots(lower, matrix.dtype)
    lower[np.diag_indices(len(lower))] *= is_live
    return basis, lower


def _row_model(problem: Problem, selection: Selection) -> Model:
    matrix, unscaled = problem.local, problem.stored.shifted(problem.mean, 1.0, problem.factors)
    assert isinstance(unscaled, LocalMatrix)
    basis, lower = (
        (selection.basis, selection.lower) if selection.is_graded else _factors(matrix, selection)
    )
    return RowInterpolation(
        problem.mean,
        unscaled.take(selection.indices),
        basis,
        lower,
        matrix.scale,
        factors=problem.factors,
    )
