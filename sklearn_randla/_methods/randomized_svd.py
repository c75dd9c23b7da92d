"""Randomized SVD: Algorithms 5 to 8 of Li, Kluger and Tygert, "Randomized algorithms for
distributed computation of principal component analysis and singular value decomposition".

A basis of the row space is searched for, then the matrix is projected on it. The search
may cut corners (squares, float32, 16 bits), as long as what it finds is well above its
own noise; otherwise it is resumed with a more careful method. The projection and the
error are always computed in the data's precision.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._backends import Array, HostArray
from .._backends.operand import FLOAT32, FLOAT64, epsilon
from .._matrices import LocalMatrix, Matrix
from .adaptive import grow_to_tolerance, padded
from .decomposition import Decomposition, measured, project
from .goal import Goal, Tail
from .iteration import Subspace, krylov_iteration, resolves_squares, subspace_iteration
from .orthonormal import orthonormalize
from .passes import gram_power_step, power_step

_SMALL_FLOPS = 3e8


@dataclass(frozen=True)
class Options:
    solver: str = "auto"
    n_iter: int | None = None  # None: until convergence
    n_oversamples: int = 10
    orthogonalizer: str = "tsqr"
    float32_search: bool = False  # even where float64 would find a better basis

    @property
    def steps(self) -> int | None:
        """Multiplications by ``X.T @ X``: the sketch counts as one."""
        return None if self.n_iter is None else self.n_iter + 1

    def width(self, matrix: Matrix, rank: int) -> int:
        return min(rank + self.n_oversamples, *matrix.shape)


def _is_wide(matrix: Matrix) -> bool:
    return isinstance(matrix, LocalMatrix) and matrix.shape[0] < matrix.shape[1]


def choose_solver(matrix: Matrix, goal: Goal, options: Options) -> str:
    """Compare rough costs, in floating-point operations of a dense product."""
    if options.solver != "auto":
        return options.solver
    local = isinstance(matrix, LocalMatrix)
    if options.orthogonalizer == "gram" or (not local and options.n_iter is not None):
        return "subspace"
    m, n = matrix.shape
    side = min(m, n) if local else n
    entries = matrix.stored_entries
    visible = goal.tol is None or goal.tol**2 > 1e3 * epsilon(matrix.dtype)
    if options.n_iter is None and visible and side <= m:
        width = options.width(matrix, goal.expected_rank)
        gram = entries * side
        products = entries * width * (15 if goal.tol is None else 24)
        if matrix.is_sparse:
            gram = min(m * n * side, 400 * entries * entries // max(m, n))
            products = 10 * products + 10 * max(m, n) * width**2
        if gram + 6 * side**3 <= max(products, _SMALL_FLOPS):
            return "gram"
    # A sparse product costs less than keeping a Krylov basis orthogonal.
    return "subspace" if matrix.is_sparse else "krylov"


def _gram_subspace(matrix: Matrix, goal: Goal, options: Options) -> Subspace:
    width = options.width(matrix, goal.rank)
    energies, vectors = matrix.backend.top_eigenpairs(matrix.gram(), width)
    if goal.tol is not None:
        rank = goal.choose_rank(
            energies, _tail_after(matrix, energies), matrix.energy, matrix.dtype
        )
        width = options.width(matrix, rank)
    return Subspace(
        matrix.backend.asarray(vectors[:, :width], matrix.dtype), energies[:width], "gram"
    )


def _tail_after(matrix: Matrix, energies: HostArray) -> Tail:
    return Tail.by_subtraction(matrix.energy, float(energies.sum()), epsilon(matrix.dtype))


def search(
    matrix: Matrix,
    goal: Goal,
    options: Options,
    solver: str,
    start: Array | None,
    rng: np.random.Generator,
) -> Subspace:
    """A basis for ``goal.rank`` components. `start`, if given, is improved on."""
    backend, rank = matrix.backend, goal.rank
    if _is_wide(matrix) and (solver == "gram" or matrix.shape[1] > 2 * matrix.shape[0]):
        # Orthonormalise, and form any Gram matrix, on the short side.
        assert isinstance(matrix, LocalMatrix)
        if start is not None:
            start = orthonormalize(backend, matrix @ start, rough=True)[0]
        left = search(matrix.T, goal, options, solver, start, rng)
        return replace(
            left, vectors=orthonormalize(backend, matrix.T @ left.vectors, rough=True)[0]
        )
    if solver == "gram":
        return _gram_subspace(matrix, goal, options)
    if start is None:
        start = backend.random(rng, (matrix.shape[1], options.width(matrix, rank)), matrix.dtype)
        start *= matrix.shape[1] ** -0.5
    start = backend.asarray(start, matrix.dtype)
    if solver == "krylov":
        return krylov_iteration(matrix, start, rank, options.steps, rng)
    step = power_step if options.orthogonalizer == "tsqr" else gram_power_step
    return subspace_iteration(matrix, start, rank, options.steps, step)


def orthonormal_basis(matrix: Matrix, found: Subspace) -> Array:
    backend = matrix.backend
    return orthonormalize(backend, backend.asarray(found.vectors, matrix.dtype))[0]


def _as_it_stands(matrix: Matrix, goal: Goal, found: Subspace) -> Decomposition | None:
    """The Gram matrix's eigenpairs, if their values and the error kept enough digits."""
    energies, dtype, n = found.energies, matrix.dtype, matrix.shape[1]
    tail = Tail(0.0) if len(energies) == n else _tail_after(matrix, energies)
    result = Decomposition(np.sqrt(energies), found.vectors, tail, matrix.energy).cut(goal, dtype)
    least = (1e-7 if dtype == FLOAT64 else 1e-4) * energies[0]
    visible = result.rank == n or result.tail.energy > 1e3 * epsilon(dtype) * matrix.energy
    return result if visible and result.values[-1] ** 2 > least else None


def _float32_pays(matrix: Matrix, goal: Goal, options: Options) -> bool:
    return (
        matrix.backend.converts_in_flight
        and isinstance(matrix, LocalMatrix)
        and options.n_iter is None
        and (goal.tol is None or goal.tol > 0.02)
        and matrix.stored_entries * options.width(matrix, goal.rank) > 3e7
    )


class RandomizedSvd:
    """One run. `solver` and `precision` record what the search came to use."""

    def __init__(
        self, matrix: Matrix, goal: Goal, options: Options, rng: np.random.Generator
    ) -> None:
        self.matrix, self.goal, self.options, self.rng = matrix, goal, options, rng
        self.solver = choose_solver(matrix, goal, options)
        narrow = options.float32_search or (
            self.solver != "gram" and _float32_pays(matrix, goal, options)
        )
        self.stand_in = matrix.with_dtype(FLOAT32) if narrow and matrix.dtype != FLOAT32 else matrix

    @property
    def precision(self) -> str:
        return self.stand_in.dtype.name

    def run(self, start: Array | None = None) -> Decomposition:
        """The decomposition, cut to the goal. `start` is an orthonormal basis to improve."""
        matrix, goal = self.matrix, self.goal
        if self.solver == "gram":
            found = search(self.stand_in, goal, self.options, "gram", None, self.rng)
            if result := self._from_gram(found):
                return result
            self.solver, self.stand_in = "subspace", matrix  # the squares hid too much
            start = orthonormal_basis(matrix, found)
        if goal.tol is None:
            return self._iterate(goal.rank, self.options, start)
        if goal.tol < 1e-4:
            self.stand_in = matrix
        if start is None:
            start = matrix.backend.empty((matrix.shape[1], 0), matrix.dtype)
        widest = self.options.width(matrix, goal.rank)
        return self._sharpen(
            grow_to_tolerance(matrix, start, goal, widest, self.rng, self.stand_in)
        )

    def _finish(self, found: Subspace) -> Decomposition:
        matrix = self.matrix
        result = project(matrix, orthonormal_basis(matrix, found))
        return measured(matrix, result, self.goal, self.rng).cut(self.goal, matrix.dtype)

    def _from_gram(self, found: Subspace) -> Decomposition | None:
        matrix, goal, searched = self.matrix, self.goal, self.stand_in
        if (
            searched is matrix
            and not _is_wide(matrix)
            and (result := _as_it_stands(matrix, goal, found))
        ):
            return result
        tail = _tail_after(searched, found.energies)
        rank = goal.choose_rank(found.energies, tail, matrix.energy, matrix.dtype)
        if len(found.energies) == matrix.shape[1] or resolves_squares(
            searched, found.energies, rank
        ):
            result = self._finish(found)
            if result.meets(goal, matrix.dtype) or result.rank == goal.rank:
                return result
        return None

    def _iterate(self, rank: int, options: Options, start: Array | None) -> Decomposition:
        matrix, goal = self.matrix, Goal(rank)
        found = search(self.stand_in, goal, options, self.solver, start, self.rng)
        if not (
            self.stand_in is matrix
            or options.float32_search
            or resolves_squares(self.stand_in, found.energies, rank)
        ):
            self.stand_in = matrix
            found = search(
                matrix, goal, options, self.solver, orthonormal_basis(matrix, found), self.rng
            )
        self.solver = found.method
        return self._finish(found)

    def _sharpen(self, grown: Decomposition) -> Decomposition:
        """Iterate on a basis that is wide enough, so that fewer of its vectors do."""
        goal, options, dtype = self.goal, self.options, self.matrix.dtype
        result = grown.cut(goal, dtype)
        allowed = max(result.tail.energy, goal.energy_limit(grown.total, dtype))
        if options.n_iter == 0 or (options.n_iter is None and grown.tail.energy <= 1e-3 * allowed):
            self.solver = "subspace"
            return result
        if options.n_iter:
            options = replace(options, n_iter=options.n_iter - 1)  # growing was the sketch
        start = starting_basis(
            self.matrix, grown, options.width(self.matrix, result.rank), self.rng
        )
        better = self._iterate(result.rank, options, start)
        return better if better.meets(goal, dtype) or not result.meets(goal, dtype) else result


def starting_basis(
    matrix: Matrix, found: Decomposition, width: int, rng: np.random.Generator
) -> Array:
    return padded(matrix, found.leading(min(width, found.rank)).vectors, width, rng)
