"""The door to the SVD, for `linalg`, the estimators and the drop-ins alike."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._accuracy.rounding import ColumnSizes
from ..._backends import Backend
from ..._backends.operand import FLOAT64
from ..._matrices import LocalMatrix, Matrix
from ..._matrices.linear_operator import OperatorMatrix
from ..._results import Decomposition, Goal
from ..._routines.summary import Summary
from ..problem import Problem, Request, require_memory
from ..refits import kept_to_tolerance
from ..summaries import decompose_summary, summarise
from .increments import kept_rows, rows_worth_merging, with_batch
from .options import SvdOptions
from .plan import SOLVERS
from .search import solve
from .solution import Solution
from .streams import absorb, summary_of

__all__ = [
    "SOLVERS",
    "Solution",
    "SvdOptions",
    "absorb",
    "kept_rows",
    "rows_worth_merging",
    "svd",
    "svd_of_stream",
    "with_batch",
]


def svd(stored: Matrix, request: Request, options: SvdOptions) -> Solution:
    """The SVD of the data, centred and scaled as requested."""
    if options.is_exact and (options.n_iter is not None or options.orthogonalizer != "tsqr"):
        raise ValueError(
            'solver="exact" decides on its own steps, and takes no n_iter or orthogonalizer. '
            'Leave those at their defaults, or use solver="krylov".'
        )
    # The triangle of wide sparse data would be all of it, made dense.
    is_wide = isinstance(stored, LocalMatrix) and stored.shape[0] < stored.shape[1]
    summary = None
    if options.in_one_pass and not (is_wide and stored.is_sparse):
        summary = summarise(stored, options.solver, request.scale, options.n_jobs)
    elif options.solver in ("gram", "tsqr"):
        side = stored.shape[0 if is_wide else 1]
        require_memory(side**2, FLOAT64, f"A square matrix of side {side}")
    problem = _problem(stored, request, summary)
    rank = request.goal_for(problem.statistics, stored.dtype).rank

    def solution_for(goal: Goal) -> Solution:
        if summary is None:
            uncut = _solve_without_empty_columns(replace(problem, goal=goal), request, options)
        else:
            uncut = decompose_summary(summary, goal, problem.columns, stored.backend, request.rng)
        return Solution(uncut, goal, problem.columns, problem, summary, rank)

    solution = _published(solution_for, problem.goal, request)
    if options.keeps_summary:
        solution.summary = summary_of(problem, solution.uncut)
    return solution


def svd_of_stream(
    summary: Summary, request: Request, dtype: np.dtype, backend: Backend
) -> Solution:
    """The SVD of the rows that `absorb` has taken up."""
    about = summary.about(request.center)
    columns = ColumnSizes.of(about.statistics, about.center, about.scale, dtype)

    def solution_for(goal: Goal) -> Solution:
        uncut = decompose_summary(summary, goal, columns, backend, request.rng)
        return Solution(uncut, goal, columns, None, summary)

    return _published(solution_for, request.goal_for(summary.statistics, dtype, True), request)


def _problem(stored: Matrix, request: Request, summary: Summary | None) -> Problem:
    if summary is not None:
        return request.problem(stored, summary.statistics)
    # An operator's exact norms take a product for each column, and a fixed rank does without.
    if isinstance(stored, OperatorMatrix) and not request.scale and request.has_fixed_rank:
        probed = stored.with_dtype(FLOAT64) if request.center else stored
        return request.problem(stored, probed.estimated_statistics(request.rng))
    return request.problem(stored)


def _solve_without_empty_columns(
    problem: Problem, request: Request, options: SvdOptions
) -> Decomposition:
    """Hashed text has few of its columns in use, and the others would fill every basis."""
    stored, backend = problem.stored, problem.stored.backend
    if not isinstance(stored, LocalMatrix):
        return solve(problem, options)
    narrow, places = stored.without_empty_columns(keeps=min(stored.shape))
    if narrow is stored:
        return solve(problem, options)
    svd = solve(replace(request.problem(narrow), goal=problem.goal), options)
    vectors = backend.zeros((stored.shape[1], svd.rank), backend.working_dtype(svd.vectors))
    vectors[backend.indices(np.asarray(places))] = svd.vectors
    return svd.replace(vectors=vectors)


def _published(solution_for: Callable[[Goal], Solution], goal: Goal, request: Request) -> Solution:
    """A model has to keep the tolerance as the user will get it. Plain factors have no more
    rounding errors than their residual allows for."""
    if not request.is_for_model:
        return solution_for(goal)

    def attempt(asked: Goal) -> tuple[Decomposition, Decomposition, Solution]:
        solution = solution_for(asked)
        return solution.svd, solution.as_published(goal, request.whiten), solution

    published, solution = kept_to_tolerance(goal, attempt)
    solution.svd, solution.goal = published, goal
    return solution
