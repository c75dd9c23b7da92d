"""Baboulin, Donfack, Kaya, Mary and Robeyns, "Mixed precision randomized low-rank
approximation with GPU tensor cores".

``refinement=None`` is its Algorithm 4 and ``"residual"`` its Algorithm 5, both ending
with a projection from the right, which also recompresses rank 3k to k. ``"split"``
instead holds X in two 16-bit words for the last products, after Ootomo and Yokota. The
search itself is the randomized SVD's, run on a low-precision matrix.
"""

from dataclasses import replace

import numpy as np

from .._backends import Array
from .._backends.operand import FLOAT32, FLOAT64, epsilon
from .._matrices import DenseMatrix, LocalMatrix, LowPrecisionMatrix, Matrix
from .._matrices.low_precision import spacing
from .._matrices.sliced import local_blocks
from .adaptive import grow_to_tolerance
from .decomposition import Decomposition, measured, project
from .goal import SUBTRACTION_ROUNDINGS, Goal, Tail
from .iteration import subspace_iteration
from .orthonormal import orthonormalize
from .passes import power_step
from .randomized_svd import Options, RandomizedSvd, choose_solver, search, starting_basis

_ONE_WORD = ((1, 1), (1, 1))
_TWO_WORDS = ((2, 2), (2, 2))
# Only the span of Q matters, so it stays rounded.
_SPLIT_LAST_PRODUCT = ((1, 1), (2, 1))

_REFINED_ERROR = 1e-5  # what two words add to the error at most
# An error this many times the format's spacing is within 1.002 of what float32 gives.
_CLEAR_OF_ROUNDING = 8
_WORTHWHILE_FLOPS = 1e9


def _rounded(
    matrix: Matrix, half_format: str, words: tuple[tuple[int, int], tuple[int, int]]
) -> Matrix:
    def wrap(block: LocalMatrix, key: tuple[int, ...]) -> LocalMatrix:
        assert isinstance(block, DenseMatrix)
        return LowPrecisionMatrix(block, half_format, words)

    rounding = spacing(half_format, min(map(min, words)))
    return matrix.blockwise(wrap, dtype=FLOAT32, rounding=rounding, energy=matrix.energy)


def _residual_basis(
    matrix: Matrix, first: Array, half_format: str, options: Options, rng: np.random.Generator
) -> Array:
    """Algorithm 5: join to the first basis one of twice the rank for what it left over.

    The error matrix exists only a block at a time.
    """
    backend, (m, n) = matrix.backend, matrix.shape
    if first.shape[1] == n:
        return first
    # The first approximation is made of rounded factors, so those are what to join.
    first = LowPrecisionMatrix(DenseMatrix(first, backend), half_format) @ np.eye(first.shape[1])

    def leftover(block: LocalMatrix, key: tuple[int, ...]) -> LocalMatrix:
        assert isinstance(block, DenseMatrix)
        coordinates = DenseMatrix(LowPrecisionMatrix(block, half_format) @ first, backend)
        error = block.with_dtype(FLOAT32).toarray()
        error -= LowPrecisionMatrix(coordinates, half_format) @ first.T
        return LowPrecisionMatrix(DenseMatrix(error, backend), half_format)

    blocks = local_blocks(matrix) if isinstance(matrix, LocalMatrix) else matrix
    errors = blocks.blockwise(
        leftover, dtype=FLOAT32, rounding=spacing(half_format), energy=matrix.energy
    )
    # The error has a part within the first basis too, which the sketch has to cover.
    sketch = backend.random(rng, (n, min(2 * first.shape[1], m, n)), FLOAT32)
    second = subspace_iteration(errors, sketch, first.shape[1], options.steps or 1).vectors
    return backend.xp.concat([first, second], axis=1)


class _Fit:
    """One fit in one 16-bit format."""

    def __init__(
        self,
        matrix: Matrix,
        half_format: str,
        refinement: str | None,
        options: Options,
        rng: np.random.Generator,
    ) -> None:
        self.matrix, self.half_format, self.refinement = matrix, half_format, refinement
        self.options, self.rng = options, rng
        self.low = _rounded(matrix, half_format, _ONE_WORD)
        self.fine = _rounded(matrix, half_format, _TWO_WORDS) if refinement else self.low

    @property
    def clear_error(self) -> float:
        return _CLEAR_OF_ROUNDING * spacing(self.half_format)

    @property
    def least_error(self) -> float:
        """What the format can be expected to reach."""
        if self.refinement is None:
            return spacing(self.half_format)
        return max(_REFINED_ERROR / 2, 4 * spacing(self.half_format, 2))

    def _find(self, goal: Goal, start: Array | None) -> Array:
        options, low, rng = self.options, self.low, self.rng
        solver = choose_solver(low, goal, options)
        if self.refinement == "split" and options.n_iter is not None:
            # The last of the steps asked for is the split one.
            options = replace(options, n_iter=options.n_iter - 1)
        if options.steps == 0:
            width = options.width(low, goal.rank)
            basis = (
                low.backend.random(rng, (low.shape[1], width), FLOAT32) if start is None else start
            )
        else:
            if isinstance(low, LowPrecisionMatrix) and solver != "gram" and options.steps != 1:
                low = low.stored()
            found = search(low, goal, options, solver, start, rng)
            basis = found.vectors
            left = low.energy - found.energies[: goal.rank].sum()
            if options.n_iter is None and left > 2 * low.rounding * low.energy:
                return basis  # rounding is negligible beside the error: nothing to refine
        del low
        if self.refinement == "residual":
            first = orthonormalize(self.matrix.backend, basis)[0]
            return _residual_basis(self.matrix, first, self.half_format, self.options, rng)
        if self.refinement is None:
            return basis
        if options.n_iter is None:
            return subspace_iteration(self.fine, basis, goal.rank, None).vectors
        return power_step(_rounded(self.matrix, self.half_format, _SPLIT_LAST_PRODUCT), basis).image

    def _project(self, basis: Array, goal: Goal) -> Decomposition:
        matrix, backend = self.matrix, self.matrix.backend
        basis = orthonormalize(backend, backend.asarray(basis, matrix.dtype))[0]
        if goal.tol is not None or (matrix.dtype == FLOAT64 and self.refinement):
            # A promise, and float64 values, need the data's own precision.
            return measured(matrix, project(matrix, basis), goal, self.rng)
        found = project(self.fine, basis)
        # Equal values all round the same way, which shifts the captured energy.
        doubt = max(self.fine.rounding / 2, SUBTRACTION_ROUNDINGS * epsilon(FLOAT32)) * found.total
        return measured(matrix, replace(found, tail=Tail(found.tail.energy, doubt)), goal, self.rng)

    def run(self, goal: Goal) -> Decomposition:
        """The decomposition before it is cut."""
        matrix, options = self.matrix, self.options
        if goal.tol is None:
            return self._project(self._find(goal, None), goal)
        reachable = replace(goal, tol=max(goal.tol, self.least_error))
        if goal.tol > self.clear_error and choose_solver(self.low, goal, options) == "gram":
            basis = search(self.low, goal, options, "gram", None, self.rng).vectors
            found = self._project(basis, goal)
            if found.meets(goal, matrix.dtype):
                return found
        empty = matrix.backend.empty((matrix.shape[1], 0), matrix.dtype)
        stand_in = self.low if goal.tol > self.clear_error else self.fine
        grown = grow_to_tolerance(
            matrix, empty, reachable, options.width(matrix, goal.rank), self.rng, stand_in
        )
        rank = grown.cut(reachable, matrix.dtype).rank
        start = starting_basis(matrix, grown, options.width(matrix, rank), self.rng)
        better = self._project(self._find(Goal(rank), start), goal)
        improved = better.meets(goal, matrix.dtype) or better.tail.energy < grown.tail.energy
        return better if improved else grown


def _automatic_format(matrix: Matrix, goal: Goal, options: Options) -> str | None:
    if matrix.stored_entries * options.width(matrix, goal.rank) < _WORTHWHILE_FLOPS:
        return None
    formats = matrix.backend.fast_formats
    if not formats:
        return None
    # Under this, two words cost as much as float32 and the search needs them throughout.
    too_fine = goal.tol is not None and goal.tol <= _CLEAR_OF_ROUNDING * spacing(formats[0])
    return None if too_fine else formats[0]


def mixed_precision_svd(
    matrix: Matrix,
    goal: Goal,
    precision: str,
    refinement: str | None,
    options: Options,
    rng: np.random.Generator,
) -> tuple[Decomposition, str]:
    """The decomposition, cut to the goal, and the widest precision of the search."""
    dtype, half_format = matrix.dtype, None if precision == "float32" else precision
    if precision == "auto":
        half_format = _automatic_format(matrix, goal, options)
    if half_format is None or matrix.is_sparse:  # sparse products are bound by memory
        return _without_half(matrix, goal, precision, options, rng, None)

    fit = _Fit(matrix, half_format, refinement, options, rng)
    if precision != "auto":
        return fit.run(goal).cut(goal, dtype), half_format
    found = fit.run(replace(goal, reports_error=refinement is not None or goal.reports_error))
    result = found.cut(goal, dtype)
    error = result.errors[-1]
    accurate = refinement is None or not _REFINED_ERROR < error < fit.clear_error
    if accurate and (result.meets(goal, dtype) or result.rank == goal.rank):
        return result, half_format
    start = starting_basis(matrix, found, options.width(matrix, result.rank), rng)
    return _without_half(matrix, goal, precision, options, rng, start)


def _without_half(
    matrix: Matrix,
    goal: Goal,
    precision: str,
    options: Options,
    rng: np.random.Generator,
    start: Array | None,
) -> tuple[Decomposition, str]:
    svd = RandomizedSvd(matrix, goal, replace(options, float32_search=precision == "float32"), rng)
    return svd.run(start), svd.precision
