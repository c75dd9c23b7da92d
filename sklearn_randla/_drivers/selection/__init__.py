"""The door to choices of columns or rows, for `linalg` and the selectors alike."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._accuracy.published import Measure, audited, round_trip_residual
from ..._accuracy.residuals import is_too_large_to_rebuild, squared_residual, squared_residual_norms
from ..._backends import Array, HostArray
from ..._matrices import DenseMatrix, LocalMatrix, Matrix
from ..._methods.cur import middle_factor
from ..._methods.hqrrp import PivotedQr
from ..._results import Constraints, Goal, Residual, Selection
from ..._routines.models import Model
from ..problem import Problem, Request
from ..refits import kept_to_tolerance
from ..summaries import summarise
from .options import SelectionOptions
from .routes import Pivoter
from .search import choose

__all__ = ["SelectionOptions", "cur", "factorize", "interpolate", "pose", "select"]

Outcome = TypeVar("Outcome")


def pose(stored: Matrix, request: Request, options: SelectionOptions) -> Problem:
    """For data that is not in memory, one pass makes a triangle whose columns stand for its own."""
    if isinstance(stored, LocalMatrix):
        problem = request.problem(stored)
    else:
        summary = summarise(stored, "gram", request.scale).about(request.center)
        problem = request.problem(stored, summary.statistics)
        missing = max(min(problem.matrix.shape) - len(summary.rows), 0)
        triangle = DenseMatrix(np.pad(summary.rows, ((0, missing), (0, 0))), stored.backend)
        problem = replace(problem, matrix=triangle.replace(dtype=stored.dtype, scale=summary.scale))
    shape = problem.statistics.rows, stored.shape[1]
    return replace(problem, goal=options.constrained(problem.goal, request, shape))


def select(problem: Problem, options: SelectionOptions) -> tuple[Selection, Model]:
    """A choice, and the model that rebuilds the data from it."""
    stored, mean, factors = problem.stored, problem.mean, problem.statistics.factors

    def publish(selection: Selection) -> tuple[Model, Measure]:
        model: Model
        if options.axis == "features":
            model = selection.column_model(problem.goal.dtype, mean, factors)
        else:
            assert isinstance(stored, LocalMatrix)
            model = selection.row_model(stored, problem.local, mean, factors)
        return model, lambda: round_trip_residual(stored, model, problem.matrix.scale)

    return _published(problem, options, problem.columns.rounding_of_mean().sum(), publish)


def interpolate(problem: Problem, options: SelectionOptions) -> tuple[Selection, Array]:
    """A choice, and a row of weights for each of the columns or rows that it was made from."""
    rows = problem.local.T if options.axis == "features" else problem.local

    def publish(selection: Selection) -> tuple[Array, Measure]:
        W, indices = selection.weights(rows.dtype), selection.indices
        return W, lambda: float(squared_residual_norms(rows, W, rows.take(indices).T).sum())

    return _published(problem, options, 0.0, publish)


def factorize(
    stored: Matrix, request: Request, goal: Goal, options: SelectionOptions, mode: str
) -> tuple[PivotedQr, LocalMatrix]:
    """Pivoted QR for one of SciPy's modes, and the centred and scaled matrix that it is of."""
    matrix = request.standardized(stored)
    assert isinstance(matrix, LocalMatrix)
    return Pivoter(goal, options, request.rng).factorize(matrix, mode), matrix


def cur(
    problem: Problem, options: SelectionOptions
) -> tuple[HostArray, Array, HostArray, Residual | None]:
    """Columns, the middle factor, rows and, given a tolerance, the measured residual."""
    matrix, goal = problem.local, problem.goal
    # The squared error is at most the sum of the two one-sided ones.
    half = replace(problem, goal=replace(goal, tol=goal.tol and goal.tol / math.sqrt(2)))
    columns = choose(half, options).indices
    rows = choose(half, replace(options, constraints=Constraints(), axis="samples")).indices
    middle = middle_factor(matrix, problem.columns.norms, columns, rows)
    middle = matrix.backend.asarray(middle, matrix.dtype)
    if goal.tol is None:
        return columns, middle, rows, None
    left = matrix.backend.matmul(matrix.T.take(columns).T, middle)
    return columns, middle, rows, Residual(squared_residual(matrix, left, matrix.take(rows).T))


def _published(
    problem: Problem,
    options: SelectionOptions,
    rounding: float,
    publish: Callable[[Selection], tuple[Outcome, Measure]],
) -> tuple[Selection, Outcome]:
    """A choice that keeps the tolerance as the user will get it. `rounding` is the squared error
    that is expected of the model besides that of its weights."""

    def attempt(goal: Goal) -> tuple[Selection, Selection, Outcome]:
        ideal = choose(replace(problem, goal=goal), options)
        expected = rounding + ideal.rounding_of_weights(goal.dtype)
        outcome, measure = publish(ideal)
        can_measure = not is_too_large_to_rebuild(problem.stored)
        return (
            ideal,
            audited(ideal, problem.goal, expected, measure if can_measure else None),
            outcome,
        )

    return kept_to_tolerance(problem.goal, attempt)
