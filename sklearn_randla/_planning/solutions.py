"""From a request to an SVD that keeps its tolerance as the user will get it.

The estimators and the functions of `linalg` both start here.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from joblib import effective_n_jobs

from .. import _thresholds as limits
from .._accuracy.goal import Goal
from .._accuracy.published import audited, round_trip_residual
from .._accuracy.residuals import is_too_large_to_rebuild
from .._accuracy.rounding import ColumnSizes
from .._accuracy.variances import Variances
from .._backends import HOST, Array, Backend, Operand
from .._backends.operand import FLOAT64
from .._matrices import DenseMatrix, LocalMatrix, Matrix
from .._matrices.linear_operator import OperatorMatrix
from .._matrices.sliced import local_blocks
from .._methods.decomposition import Decomposition
from .._routines.models import Projection
from .._routines.summary import Summary
from . import costs
from .driver import kept_to_tolerance
from .problem import Problem, Request, require_memory
from .streams import summary_of
from .svd import solve_svd
from .svd_plan import SvdOptions
from .triangles import decompose_summary, summarise


@dataclass(frozen=True)
class SvdSource:
    """What gives a decomposition for any goal: data, or only a summary of it."""

    goal: Goal
    columns: ColumnSizes
    # The decomposition before it is cut, and the precision of its search.
    solve: Callable[[Goal], tuple[Decomposition, str]]
    problem: Problem | None = None
    summary: Summary | None = None
    keeps_sketch: bool = False

    def leading(self, svd: Decomposition, goal: Goal, least_rank: int = 1) -> Decomposition:
        svd = svd.cut(goal).zero_from(self.columns.most_directions)
        if goal.numerical:
            svd = svd.only(self.columns.are_live(svd.values, svd.vectors))
        elif goal.is_fixed:
            svd = svd.completed(self.columns, least_rank)
        return svd.with_positive_peaks(goal.dtype)

    def variances(self, svd: Decomposition, backend: Backend) -> Variances:
        """Of a result of `leading`, in which a numerical rank has left only live directions."""
        values, columns = svd.values, self.columns
        live = (
            values > columns.least_level
            if self.goal.numerical
            else columns.are_live(values, svd.vectors)
        )
        return Variances.along(
            values, svd.vectors, live, columns, svd.rounding, lambda: self._centred(backend)
        )

    def _centred(self, backend: Backend) -> Matrix | None:
        """A matrix with the centred data's Gram matrix."""
        summary, problem = self.summary, self.problem
        if summary is not None and summary.centred:
            rows = backend.asarray(summary.rows, backend.widest)
            return DenseMatrix(rows, backend).replace(scale=summary.scale)
        if problem is None:
            return None
        return problem.stored.standardized(problem.statistics, problem.statistics.mean)


def searched(stored: Matrix, request: Request, options: SvdOptions) -> SvdSource:
    if options.is_exact and (options.n_iter is not None or options.orthogonalizer != "tsqr"):
        raise ValueError(
            'solver="exact" decides on its own steps, and takes no n_iter or orthogonalizer. '
            'Leave those at their defaults, or use solver="krylov".'
        )
    if options.solver == "gram":
        side = min(stored.shape) if isinstance(stored, LocalMatrix) else stored.shape[1]
        require_memory(side**2, FLOAT64, f"A Gram matrix of side {side}")
    is_operator = isinstance(stored, OperatorMatrix)
    if is_operator and not request.scale and request.goal(stored.shape, stored.dtype).tol is None:
        probed = stored.with_dtype(FLOAT64) if request.center else stored
        assert isinstance(probed, OperatorMatrix)
        problem = request.problem(stored, probed.estimated_statistics(request.rng))
    else:
        problem = request.problem(stored)

    def solve(goal: Goal) -> tuple[Decomposition, str]:
        return solve_svd(replace(problem, goal=goal), options)

    return SvdSource(problem.goal, problem.columns, solve, problem, None, options.keeps_sketch)


def summarised(
    summary: Summary,
    goal: Goal,
    center: bool,
    solver: str,
    backend: Backend,
    rng: np.random.Generator,
) -> SvdSource:
    about = summary.about(center)
    columns = ColumnSizes.of(about.statistics, about.center, about.scale, goal.dtype)
    # The paper's Algorithm 3 ends the numerical rank at the square root of the precision.
    halved = replace(columns, precision=math.sqrt(columns.precision) / 2)
    margin = limits.STREAM_MARGIN if solver == "tree" else 0.0

    def solve(goal: Goal) -> tuple[Decomposition, str]:
        svd = decompose_summary(
            about, replace(goal, tol=goal.tol and goal.tol * (1 - margin)), columns, backend, rng
        )
        if goal.numerical and solver == "gram" and columns.are_alike:
            svd = svd.only(halved.are_live(svd.values, svd.vectors))
        return svd, goal.dtype.name

    return SvdSource(goal, columns, solve, summary=summary)


def summary_by_jobs(stored: Matrix, solver: str, scales: bool, n_jobs: int | None) -> Summary:
    m, n = stored.shape
    require_memory(
        2 * n * (min(m, n) if m > 0 else n),
        FLOAT64,
        f"The triangular factor for shape {stored.shape}",
    )
    if isinstance(stored, LocalMatrix) and stored.backend is HOST and effective_n_jobs(n_jobs) > 1:
        stored = local_blocks(stored, n_jobs)
    return summarise(stored, solver, scales)


def has_no_triangle(stored: Matrix) -> bool:
    """Whether that would be all of a sparse matrix, made dense."""
    return (
        isinstance(stored, LocalMatrix) and stored.is_sparse and stored.shape[0] < stored.shape[1]
    )


def in_one_pass(stored: Matrix, request: Request, solver: str, n_jobs: int | None) -> SvdSource:
    if has_no_triangle(stored):
        m = stored.shape[0]
        require_memory(2 * m * m, FLOAT64, f"The triangular factor for shape {stored.shape}")
        return searched(stored, request, SvdOptions("gram" if solver == "gram" else "triangle"))
    summary = summary_by_jobs(stored, solver, request.scale, n_jobs)
    problem = request.problem(stored, summary.statistics)
    source = summarised(summary, problem.goal, request.center, solver, stored.backend, request.rng)
    return replace(source, problem=problem)


@dataclass(frozen=True)
class SvdSolution:
    svd: Decomposition  # with the residual of the published model
    variances: Variances
    precision: str
    summary: Summary | None  # for partial_fit to go on from


def projection_at_hand(problem: Problem, svd: Decomposition) -> Array | None:
    """The training data along the vectors, if the fit has all but computed that."""
    matrix = problem.matrix
    if (
        svd.images is None
        or problem.statistics.row_counts  # the images are weighted
        or svd.rotation is None
        or svd.rounding
        or not costs.reuse_pays(matrix.shape, len(svd.rotation))
    ):
        return None
    backend, dtype = matrix.backend, problem.goal.dtype
    reduced = backend.matmul(svd.images, svd.rotation)
    return (
        backend.asarray(reduced, dtype)
        if matrix.scale == 1
        else backend.dense(Operand(reduced, scale=1 / matrix.scale), dtype)
    )


def published_svd(
    source: SvdSource, backend: Backend, whiten: bool, least_rank: int = 1
) -> SvdSolution:
    """`least_rank` may be beyond the number of rows, which weights have repeated."""
    columns, problem = source.columns, source.problem

    def attempt(
        goal: Goal,
    ) -> tuple[Decomposition, Decomposition, tuple[Decomposition, SvdSolution]]:
        uncut, precision = source.solve(goal)
        ideal = svd = source.leading(uncut, goal, least_rank)
        variances = source.variances(svd, backend)
        if whiten:
            svd = svd.without_gains(variances.spreads == 0)
        model = Projection(
            columns.mean,
            ideal.vectors.T,
            variances.spreads if whiten else None,
            factors=columns.statistics.factors,
        )
        measure, rounding = None, columns.rounding_of_mean()
        if problem and not is_too_large_to_rebuild(problem.stored):
            measure = partial(round_trip_residual, problem.stored, model, columns.scale)
        elif source.summary and rounding.any():  # a column that is rebuilt well rounds back
            rows, V = source.summary.rows, backend.to_host(ideal.vectors)
            left = rows - HOST.matmul(HOST.matmul(rows, V), V.T)
            rounding = np.minimum(rounding, HOST.squared_row_norms(left.T) + source.summary.lost)
        svd = audited(svd, source.goal, float(rounding.sum()), measure)
        return ideal, svd, (uncut, SvdSolution(svd, variances, precision, source.summary))

    uncut, solution = kept_to_tolerance(source.goal, attempt)
    return (
        replace(solution, summary=summary_of(problem, uncut))
        if problem and source.keeps_sketch
        else solution
    )
