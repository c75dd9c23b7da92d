"""What each solver's name in a plan runs: a search for the leading right singular vectors."""

from collections.abc import Callable

import numpy as np

from .. import _thresholds as limits
from .._accuracy.convergence import reaches_rounding
from .._accuracy.goal import error_floor
from .._accuracy.residuals import measured, misses_no_component
from .._backends import HOST, Array, HostArray, lapack
from .._backends.operand import FLOAT64
from .._matrices import DenseMatrix, LocalMatrix, LowPrecisionMatrix, Matrix
from .._matrices.low_precision import ONE_WORD
from .._methods import quic_svd
from .._methods.adaptive import grow_to_tolerance
from .._methods.block_krylov import block_krylov
from .._methods.block_lanczos import block_lanczos
from .._methods.decomposition import Decomposition, Status, project
from .._methods.mixed_precision import rand_lra
from .._methods.subspace_iteration import graded_iteration, random_start, subspace_iteration
from .._routines.orthonormal import orthonormalize, padded, perturbed
from .._routines.passes import (
    gram_power_step,
    normal_product,
    power_step,
    sparse_sketch,
)
from . import costs
from .driver import first_accepted
from .starts import RANDOM_PART, cold_start, warm_start
from .trial import Trial
from .triangles import decompose_rows
from .workload import Workload


def _on_short_side(
    view: Matrix,
    transposes: bool,
    start: Array | None,
    search: Callable[[Matrix, Array | None], Decomposition],
) -> Decomposition:
    if not transposes:
        return search(view, start)
    assert isinstance(view, LocalMatrix)
    backend = view.backend
    left = search(
        view.T, None if start is None else orthonormalize(backend, view @ start, rough=True)[0]
    )
    vectors = orthonormalize(backend, view.T @ left.vectors, rough=True)[0]
    return left.replace(vectors=vectors, is_final=False)


def _from_eigenpairs(
    trial: Trial, view: Matrix, squares: HostArray, vectors: Array, solver: str
) -> Decomposition:
    """Final as they stand, if squaring has left the values enough digits."""
    svd = Decomposition.of(view, np.sqrt(squares), vectors, solver)
    rank = svd.rank_for(trial.goal)
    svd = svd.leading(trial.width(rank))
    is_precise = squares[rank - 1] > trial.least_square(squares)
    is_final = is_precise and not view.rounding and view.dtype == trial.matrix.dtype
    return svd.replace(
        vectors=view.backend.asarray(svd.vectors, view.dtype), is_final=bool(is_final)
    )


def _gram_eigenpairs(trial: Trial, view: Matrix, gram: HostArray) -> tuple[HostArray, HostArray]:
    goal, rng = trial.goal, trial.problem.rng
    side, count = len(gram), trial.width(goal.rank)
    if count < side and view.dtype == trial.matrix.dtype and not view.rounding:
        count = goal.rank  # spare vectors help only a projection in a wider precision

    def run(solver: str, previous: object) -> tuple[HostArray, HostArray, bool]:
        if solver == "lapack":
            return *view.backend.top_eigenpairs(gram, count), True
        start = HOST.random(rng, (side, costs.GRAM_BLOCK), FLOAT64)
        return block_lanczos(
            lambda block: HOST.matmul(gram, block),
            HOST,
            start,
            goal.rank,
            costs.gram_budget(side),
            rng,
        )

    iterates = (
        goal.is_fixed
        and view.backend is HOST
        and (not view.rounding or view.noise is not None)
        and costs.lanczos_on_gram_pays(side, goal.rank)
    )
    eigenpairs = first_accepted(
        ["lanczos"] * iterates + ["lapack"], run, lambda _, result: result[2]
    )[1]
    return eigenpairs[:2]


def _by_gram(trial: Trial, start: Array | None) -> Decomposition:
    is_wide = Workload.of(trial.problem.matrix).is_wide

    def search(view: Matrix, start: Array | None) -> Decomposition:
        if trial.attempt.is_integer:  # only the Gram matrix is worth rounding for
            narrow = trial.view
            narrow = narrow.T if is_wide and isinstance(narrow, LocalMatrix) else narrow
            gram = narrow.gram()
            view = view if narrow.noise and narrow.noise.is_zero else narrow
        else:
            gram = view.gram()
        return _from_eigenpairs(trial, view, *_gram_eigenpairs(trial, view, gram), "gram")

    return _on_short_side(
        trial.matrix if trial.attempt.is_integer else trial.view, is_wide, None, search
    )


def _by_lanczos(trial: Trial, start: Array | None) -> Decomposition:
    attempt, rng, goal = trial.attempt, trial.problem.rng, trial.goal
    rank = goal.rank if goal.tol is None else grown(trial, None).rank_for(goal)
    if not costs.lanczos_fits(min(trial.view.shape), rank, attempt.block):
        return _by_gram(trial, None)

    def search(view: Matrix, start: Array | None) -> Decomposition:
        start = random_start(view, attempt.block, rng)
        squares, vectors, converged = block_lanczos(
            lambda block: normal_product(view, block),
            view.backend,
            start,
            rank,
            attempt.budget,
            rng,
        )
        svd = _from_eigenpairs(trial, view, squares, vectors, "lanczos")
        return svd if converged else svd.replace(status=Status.UNCONVERGED)

    return _on_short_side(trial.view, Workload.of(trial.problem.matrix).is_wide, None, search)


def _by_iteration(trial: Trial, start: Array | None) -> Decomposition:
    goal, n_iter = trial.goal, trial.options.n_iter
    if goal.tol is None:
        return _iterate(trial, start, goal.rank, trial.options.steps)
    # Grow a basis that is wide enough, and then iterate so that fewer of its vectors do.
    wide = grown(trial, start)
    enough = max(wide.cut(goal).residual.squared_norm, goal.enough(wide.total))
    if n_iter == 0 or (
        n_iter is None and wide.residual.squared_norm <= limits.NEGLIGIBLE_SHARE * enough
    ):
        return wide
    return _iterate(trial, wide.vectors, wide.rank_for(goal), n_iter)  # growing was the sketch


def grown(trial: Trial, start: Array | None) -> Decomposition:
    matrix, goal = trial.matrix, trial.goal
    empty = matrix.backend.empty((matrix.shape[1], 0), matrix.dtype)
    basis = empty if start is None else trial.basis(start, matrix)
    return grow_to_tolerance(
        matrix, trial.view, basis, goal, trial.width(goal.rank), trial.problem.rng
    )


def _without_values(view: Matrix, basis: Array, status: Status) -> Decomposition:
    return Decomposition.of(view, np.full(basis.shape[1], np.inf), basis, "subspace", status=status)


def _iterate(trial: Trial, start: Array | None, rank: int, steps: int | None) -> Decomposition:
    view, rng, width = trial.view, trial.problem.rng, trial.width(rank)
    if trial.refinement == "split" and trial.attempt.is_half and steps:
        steps -= 1  # the split step is the last of those asked for
    if isinstance(view, LowPrecisionMatrix) and view.words == ONE_WORD and steps not in (0, 1):
        view = view.stored()
    if start is not None:
        start = padded(
            view.backend, trial.basis(start[:, : min(width, start.shape[1])], view), width, rng
        )
        if steps != 0:
            start = perturbed(view.backend, start, RANDOM_PART, rng)
    multiply = power_step if trial.options.orthogonalizer == "tsqr" else gram_power_step

    def search(view: Matrix, start: Array | None) -> Decomposition:
        is_krylov = trial.attempt.solver == "krylov" and steps != 1 and 2 * width <= view.shape[1]
        if start is None:
            may_warm = is_krylov and steps is None
            warm = warm_start(view, width, rank, multiply, rng) if may_warm else None
            if warm and warm.status is Status.ONLY_A_START:
                return warm
            start = warm.vectors if warm else cold_start(view, width, rng)
        if steps == 0:
            return _without_values(view, start, Status.UNSEARCHED)
        if steps == 1 and view.rounding:
            return rand_lra(view, start)
        if is_krylov:
            return block_krylov(view, start, rank, steps, multiply, rng)
        return subspace_iteration(view, start, rank, steps, multiply)

    # Moving a start to the other side and back costs as much as a step.
    is_short = steps == 0 or (steps == 1 and start is not None)
    transposes = not is_short and costs.transpose_pays(Workload.of(trial.problem.matrix))
    return _on_short_side(view, transposes, start, search)


def _by_sketch(trial: Trial, start: Array | None) -> Decomposition:
    """All that data of low rank needs. For any other it is only a start."""
    matrix, width = trial.problem.matrix, trial.width(trial.goal.rank)
    assert isinstance(matrix, DenseMatrix)
    V, R = orthonormalize(HOST, sparse_sketch(matrix, width, trial.problem.rng), rough=True)
    may_span = width > trial.goal.rank and reaches_rounding(matrix, lapack.singular_values(R))
    return _without_values(matrix, V, Status.SPANNING if may_span else Status.ONLY_A_START)


def _by_graded_iteration(trial: Trial, start: Array | None) -> Decomposition:
    problem, rank = trial.problem, trial.goal.rank
    return graded_iteration(
        trial.view, problem.columns, trial.width(rank), rank, trial.options.steps, problem.rng
    )


def _by_triangle(trial: Trial, start: Array | None) -> Decomposition:
    view, problem = trial.view, trial.problem
    if not Workload.of(view).is_wide:
        return decompose_rows(
            view.triangle(), 0.0, trial.goal, problem.columns, view.backend, problem.rng
        )
    assert isinstance(view, LocalMatrix)
    values, left = view.backend.svd(view.T.triangle())
    svd = Decomposition.of(view.T, values, left, "subspace").cut(trial.goal)
    return svd.replace(vectors=orthonormalize(view.backend, view.T @ svd.vectors)[0], is_final=True)


def _by_trees(trial: Trial, start: Array | None) -> Decomposition:
    matrix, goal, options, rng = trial.matrix, trial.goal, trial.options, trial.problem.rng
    backend, widest = matrix.backend, min(quic_svd.width_for(goal.rank), *matrix.shape)
    if start is None or start.shape[1] >= widest:
        start = backend.empty((matrix.shape[1], 0), matrix.dtype)
    tol = goal.tol or 0.0
    basis, left = quic_svd.grow_trees(
        matrix, start, tol, widest, options.delta, options.partition_size, rng
    )
    stalled = min(limits.TREE_FLOOR * error_floor(matrix.dtype), limits.LEAST_STEPPED_ERROR)
    negligible = max(limits.NEGLIGIBLE_SHARE * tol, stalled) ** 2 * matrix.squared_norm
    if left <= negligible:
        basis = padded(backend, basis, goal.rank if goal.tol is None else 1, rng)
        # Functions probe less often than estimators, and must still draw the same start below.
        probing = np.random.default_rng(rng.integers(1 << 32))
        svd = measured(matrix, project(matrix, basis, "tree"), basis, goal, probing)
        # Unless it is to be reported, the residual may be known by subtraction only.
        spare = 0.0 if goal.reports_error else svd.residual.margin
        is_small = svd.residual.squared_norm <= negligible + spare and svd.is_wide_enough(goal)
        if is_small and (goal.tol or misses_no_component(matrix, svd, basis, goal.rank, probing)):
            return svd
    if goal.tol is None or basis.shape[1] == widest:
        # From the trees' basis, the components that it holds would converge before one that it
        # lacks has emerged.
        return subspace_iteration(matrix, random_start(matrix, widest, rng), goal.rank, None)
    basis = padded(backend, basis, min(basis.shape[1] + quic_svd.OVERSAMPLING, widest), rng)
    basis = perturbed(backend, basis, 1.0, rng)
    svd = quic_svd.stepped_and_trimmed(matrix, basis, goal)
    return subspace_iteration(matrix, svd.vectors, svd.rank_for(goal), None)


SEARCHES: dict[str, Callable[[Trial, Array | None], Decomposition]] = {
    "sketch": _by_sketch,
    "gram": _by_gram,
    "lanczos": _by_lanczos,
    "krylov": _by_iteration,
    "subspace": _by_iteration,
    "graded": _by_graded_iteration,
    "triangle": _by_triangle,
    "tree": _by_trees,
}
