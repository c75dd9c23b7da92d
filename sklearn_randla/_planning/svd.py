"""Running a plan for a truncated SVD.

A basis of the row space is searched for, then the matrix is projected on it. The search may cut
corners (squares, float32, 16 bits) as long as what it finds stands clear of its own noise.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _thresholds as limits
from .._accuracy.integer_noise import noise_is_gone, noise_may_show
from .._accuracy.residuals import measured, misses_no_component
from .._accuracy.resolution import resolution, resolves, shows_error
from .._backends import HOST, Array
from .._backends.integers import INTEGER_FORMATS
from .._backends.operand import FLOAT64
from .._matrices import DenseMatrix, Matrix
from .._matrices.low_precision import ONE_WORD, TWO_WORDS, rounded, spacing
from .._methods.decomposition import Decomposition, Status, project, sharpened
from .._methods.mixed_precision import rand_lra, refined_basis, split_step
from .._methods.subspace_iteration import first_step, random_start, subspace_iteration
from .._routines.passes import power_step
from . import costs
from .driver import first_accepted
from .problem import Problem
from .searches import SEARCHES, grown
from .svd_plan import BY_SQUARES, Attempt, SvdOptions, plan_svd
from .trial import Trial
from .workload import Machine, Workload

_BY_EIGENVALUES = ("gram", "lanczos")  # whose residual is unmeasured, also where they are final


class _Outcome(NamedTuple):
    svd: Decomposition
    precision: str
    is_accurate: bool
    start: Array  # for the next attempt


def plan_for(problem: Problem, options: SvdOptions) -> list[Attempt]:
    matrix, goal, columns = problem.matrix, problem.goal, problem.columns
    if options.precision in INTEGER_FORMATS and matrix.backend is not HOST:
        raise ValueError(
            f"precision={options.precision!r} needs NumPy data on the CPU, not {matrix.backend}. "
            "Use 'auto', 'bfloat16' or 'float16'."
        )
    work = Workload.of(matrix, columns.are_alike)
    if isinstance(matrix, DenseMatrix) and matrix.whole_formats():
        work = replace(work, is_whole=True)
    if goal.is_fixed and not costs.is_trifle(work):
        # A bound of zero says that the rank is exceeded, and nothing of the values before.
        work = replace(work, value_range=columns.value_range(goal.rank) or 1 / columns.range)
    if (
        goal.tol is not None
        and options.solver in ("auto", "exact")
        and options.n_iter is None
        and costs.probing_pays(work, goal)
    ):
        start = random_start(matrix, costs.PROBE_WIDTH, problem.rng)
        values = first_step(matrix, power_step(matrix, start))[0]
        work = replace(
            work, likely_rank=costs.extrapolated_rank(values**2, matrix.squared_norm, goal)
        )
    return plan_svd(
        work, goal, options, Machine.of(matrix.backend, with_formats=options.precision == "auto")
    )


def solve_svd(
    problem: Problem, options: SvdOptions, start: Array | None = None
) -> tuple[Decomposition, str]:
    """The result before it is cut to the goal, and the precision that found it. `start` is an
    orthonormal basis to build on."""
    plan = plan_for(problem, options)

    def run(attempt: Attempt, last: _Outcome | None) -> _Outcome:
        trial, previous = Trial(problem, options, attempt), last and last.svd
        search = SEARCHES[attempt.solver](trial, last.start if last else start)
        if attempt is not plan[-1] and not _is_promising(trial, search):
            return _Outcome(search, trial.precision, False, _resolved_vectors(trial, search))
        svd = _finished(trial, search)
        is_accurate = svd is search or _is_accurate(trial, search, svd)
        if previous and previous.status is Status.UNCONVERGED and search.solver == "subspace":
            svd = svd.replace(status=previous.status)  # an exact solver has ended in a rough one
        return _Outcome(svd, trial.precision, is_accurate, _resolved_vectors(trial, svd))

    outcome = first_accepted(plan, run, lambda _, outcome: outcome.is_accurate)[1]
    return outcome.svd, outcome.precision


def _resolved_vectors(trial: Trial, svd: Decomposition) -> Array:
    """Those under the arithmetic's noise are not random. They can be null vectors, or orthogonal
    to a component, and an iteration from them would stop early or never find it."""
    share = resolution(trial.view.dtype, 0.0, svd.solver in BY_SQUARES)
    return svd.vectors[:, : int(np.count_nonzero(svd.values >= share * svd.values[0]))]


def _finished(trial: Trial, svd: Decomposition) -> Decomposition:
    """Refine, project, measure the error, and widen the basis if it misses the tolerance."""
    matrix, goal, rng = trial.matrix, trial.goal, trial.problem.rng
    if not svd.is_final or (
        svd.solver in _BY_EIGENVALUES and not shows_error(matrix, svd.values[: svd.rank_for(goal)])
    ):
        svd = _projected(trial, svd)
        if svd.rounding:  # the values that are cut off are no measure of what they leave
            svd = svd.cut(goal)
        svd = measured(matrix, svd, matrix.backend.asarray(svd.vectors, matrix.dtype), goal, rng)
    if svd.rank >= trial.width(goal.rank) or svd.is_wide_enough(goal):
        return svd
    return replace(grown(trial, svd.vectors), solver=svd.solver)


def _projected(trial: Trial, svd: Decomposition) -> Decomposition:
    matrix, least = trial.matrix, trial.least_square(svd.gains)
    is_tall = matrix.shape[0] >= matrix.shape[1]
    if svd.solver == "gram" and trial.view.dtype == FLOAT64 and is_tall and svd.gains[-1] < least:
        return sharpened(matrix, svd, least)
    basis, graded = _refined(trial, svd), trial.attempt.solver == "graded"
    return project(
        _projected_view(trial),
        basis if graded else trial.basis(basis, matrix),
        svd.solver,
        graded,
        trial.options.keeps_sketch,
    )


def _refined(trial: Trial, svd: Decomposition) -> Array:
    matrix, half_format, n_iter = (
        trial.problem.matrix,
        trial.attempt.precision,
        trial.options.n_iter,
    )
    if trial.refinement is None or svd.status is Status.SPANNING:
        return svd.vectors
    if trial.refinement == "split":
        is_needed = trial.attempt.is_half or noise_may_show(trial.view, svd.cut(trial.goal))
        return split_step(matrix, svd.vectors, half_format) if is_needed else svd.vectors

    def approximate(error: Matrix, start: Array) -> Decomposition:
        return (
            subspace_iteration(error, start, svd.rank, n_iter + 1)
            if n_iter
            else rand_lra(error, start)
        )

    basis = refined_basis(matrix, svd.vectors, half_format, approximate, trial.problem.rng)
    # The algorithm squares the format's error, which for 8 bits is not enough.
    if half_format == "int8" and noise_may_show(trial.view, svd.cut(trial.goal)):
        return split_step(matrix, trial.basis(basis, trial.view), half_format)
    return basis


def _projected_view(trial: Trial) -> Matrix:
    """A promised error, and refined float64 values, need the data's own precision."""
    matrix, refinement = trial.matrix, trial.options.refinement
    if trial.attempt.is_integer:
        is_rough = trial.options.precision and not refinement and trial.goal.tol is None
        return trial.view if is_rough else matrix
    if (
        not trial.attempt.is_half
        or trial.goal.tol is not None
        or (refinement and matrix.dtype == FLOAT64)
    ):
        return matrix
    return rounded(matrix, trial.attempt.precision, TWO_WORDS if refinement else ONE_WORD)


def _is_complete(trial: Trial, svd: Decomposition) -> bool:
    """Projecting on a basis of all columns is exact, however that was found."""
    return svd.rank == trial.problem.matrix.shape[1] and not trial.view.rounding


def _resolves(trial: Trial, svd: Decomposition, by_squares: bool) -> bool:
    view, problem = trial.view, trial.problem
    is_narrower = view.dtype.itemsize < problem.matrix.dtype.itemsize
    if trial.goal.tol is not None and not (by_squares or is_narrower or view.rounding):
        return True
    most = problem.columns.most_directions
    return resolves(
        view, svd.values[: min(svd.rank_for(trial.goal), max(most, 1))], by_squares, problem.columns
    )


def _is_promising(trial: Trial, svd: Decomposition) -> bool:
    """Whether a search is worth finishing."""
    view, options, by_squares = trial.view, trial.options, svd.solver in BY_SQUARES
    if svd.status is not Status.DONE:
        return svd.status in (Status.UNSEARCHED, Status.SPANNING)
    if svd.is_final and view.noise:  # whole numbers, multiplied exactly
        return True
    if by_squares and not svd.is_final and _is_complete(trial, svd):
        return True
    if not _resolves(trial, svd, by_squares):
        return False
    if view.rounding:  # the error may be the format's own, unless a refinement is promised
        limits_error = (
            bool(options.refinement) and trial.attempt.words == 1 and not trial.refinement
        )
    else:
        is_narrower = (
            view.dtype.itemsize < trial.matrix.dtype.itemsize and options.precision != "float32"
        )
        limits_error = is_narrower or (by_squares and not options.is_exact)
    rank = svd.rank_for(trial.goal)
    return not limits_error or rank == min(view.shape) or shows_error(view, svd.values[:rank])


def _is_accurate(trial: Trial, search: Decomposition, svd: Decomposition) -> bool:
    attempt, options = trial.attempt, trial.options
    if search.status is Status.SPANNING and not misses_no_component(
        trial.matrix, svd, search.vectors, trial.goal.rank, trial.problem.rng
    ):
        return False
    if not _resolves(trial, svd, svd.solver in BY_SQUARES and not _is_complete(trial, svd)):
        return False
    if attempt.is_integer and not svd.rounding:
        cut = svd.cut(trial.goal)
        if trial.refinement and cut.error <= limits.REFINED_ERROR:
            return True
        was_split = trial.refinement == "split" and noise_may_show(
            trial.view, search.cut(trial.goal)
        )
        return noise_is_gone(trial.view, svd.values, cut, was_split)
    if not attempt.is_half or options.precision != "auto" or not options.refinement:
        return True
    # Between these, rounding to one word may have added to the error.
    clear = limits.CLEAR_OF_ROUNDING * spacing(attempt.precision)
    return not limits.REFINED_ERROR < svd.cut(trial.goal).error < clear
