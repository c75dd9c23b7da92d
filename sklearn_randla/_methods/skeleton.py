"""A growing choice of rows, kept as the partial factorization ``X ~ L @ Q.T``.

Both pivoting methods build on it. It is left-looking, like the truncated QR of Duersch
and Gu: the residual is never formed, so k rows cost O(mnk) and the memory of the factors.
Columns are chosen by handing in the transpose.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._backends import Array, Backend, HostArray
from .._backends.operand import FLOAT64, epsilon
from .._matrices import DenseMatrix, LocalMatrix
from .goal import SUBTRACTION_ROUNDINGS, Goal, Tail, error_curve, error_floor, working_precision
from .orthonormal import Columns, orthonormal_complement
from .passes import probed, probes_outside, residual_row_energies
from .tall_skinny import gram_factor

_LARGEST_DENSE_RESIDUAL = 1e8  # entries; beyond it a sparse matrix's is probed


def independent_pivots(lower: HostArray, dtype: np.dtype) -> HostArray:
    """Which rows of a triangular factor add more than rounding errors to those above."""
    peaks = np.abs(lower).max(axis=1)
    lengths = peaks * np.linalg.norm(lower / np.where(peaks > 0, peaks, 1)[:, None], axis=1)
    return np.abs(lower.diagonal()) > np.maximum(error_floor(dtype) * lengths, np.finfo(dtype).tiny)


def least_squares_weights(
    backend: Backend, coordinates: Array, lower: HostArray, live: HostArray
) -> Array:
    """``coordinates @ inv(lower)`` on the `live` rows, else zero. Overwrites the first."""
    dtype = backend.working_dtype(coordinates)
    if not live.all():
        coordinates = coordinates * backend.asarray(live, dtype)
        lower = lower * live * live[:, None] + np.diag(~live)
    return backend.divide_by_lower(coordinates, lower)


@dataclass(frozen=True)
class Selection:
    backend: Backend
    indices: HostArray
    coordinates: Array  # L, a row for each row of X
    gains: HostArray  # the energy that each chosen row captured
    tail: Tail
    total: float
    basis: Array | None = None  # Q

    @property
    def rank(self) -> int:
        return len(self.indices)

    @property
    def errors(self) -> HostArray:
        return error_curve(self.gains, self.tail.energy, self.total)

    @property
    def lower(self) -> HostArray:
        rows = self.backend.take_rows(
            self.coordinates, self.indices, self.backend.working_dtype(self.coordinates)
        )
        return np.tril(self.backend.to_host(rows)).astype(FLOAT64, copy=False)

    def leading(self, rank: int) -> Self:
        return replace(
            self,
            indices=self.indices[:rank],
            coordinates=self.coordinates[:, :rank],
            gains=self.gains[:rank],
            tail=self.tail.plus(float(self.gains[rank:].sum())),
            basis=None if self.basis is None else self.basis[:, :rank],
        )

    def cut(self, goal: Goal, dtype: np.dtype) -> Self:
        return self.leading(goal.choose_rank(self.gains, self.tail, self.total, dtype))

    def at_numerical_rank(self, shape: tuple[int, int], dtype: np.dtype) -> Self:
        diagonal = np.abs(self.lower.diagonal())
        above = np.flatnonzero(diagonal > working_precision(shape, dtype) * diagonal.max())
        return self.leading(int(above[-1]) + 1 if len(above) else 1)

    def meets(self, goal: Goal, dtype: np.dtype) -> bool:
        return goal.is_met(self.tail, self.total, dtype)

    def weights(self) -> Array:
        """W of ``X ~ W @ X[indices]``, without a pass over X. Uses up the coordinates."""
        lower = self.lower
        live = independent_pivots(lower, self.backend.working_dtype(self.coordinates))
        weights = least_squares_weights(self.backend, self.coordinates, lower, live)
        return self.backend.set_rows(weights, self.indices, np.eye(self.rank))


class Skeleton:
    def __init__(self, matrix: LocalMatrix, goal: Goal, rng: np.random.Generator) -> None:
        self.matrix = matrix
        self.backend = matrix.backend
        self.goal = goal
        self.rng = rng
        expected = goal.rank if goal.tol is None and not goal.numerical else 128
        self.coordinates, self.basis = (
            Columns(self.backend, side, matrix.dtype, expected, goal.rank) for side in matrix.shape
        )
        self.indices, self.gains = np.empty(0, np.int64), np.empty(0)
        self.tail = self.measured_tail = Tail(matrix.energy)
        # Called with the rows' residual energies whenever those are measured afresh.
        self.on_measure: Callable[[HostArray], None] = lambda energies: None

    @property
    def room(self) -> int:
        return self.goal.rank - len(self.indices)

    @property
    def is_done(self) -> bool:
        matrix, bound = self.matrix, self.tail.energy + self.tail.doubt
        limit = self.goal.energy_limit(matrix.energy, matrix.dtype)
        if self.goal.numerical:
            limit = error_floor(matrix.dtype) ** 2 * matrix.energy
        return self.room == 0 or (len(self.indices) > 0 and bound <= limit)

    def order(self, candidates: HostArray) -> tuple[HostArray, HostArray, Array]:
        """Pivoted QR of the candidates' residuals. Returns the places of those that add
        a direction, best first; R's rows for them; and all residuals, as rows."""
        backend, dtype = self.backend, self.matrix.dtype
        residuals = self.matrix.take(candidates)
        lengths = backend.row_energies(residuals)
        if len(self.indices):
            known = backend.take_rows(self.coordinates.array, candidates, dtype)
            backend.subtract_product(residuals, known, self.basis.array.T)
        gram = backend.gram(residuals.T, backend.widest)
        gram[gram.diagonal() <= error_floor(dtype) ** 2 * lengths, :] = 0
        gram *= gram.diagonal() > 0
        floor = 1e3 * epsilon(backend.widest) * gram.diagonal().max()
        places, factor = backend.pivoted_cholesky(gram, floor)
        live = (
            factor[np.arange(len(places)), places] ** 2 > error_floor(dtype) ** 2 * lengths[places]
        )
        count = int(np.logical_and.accumulate(live).sum())
        return places[:count], factor[:count], residuals

    def append(self, indices: HostArray, rows: Array) -> tuple[Array, Array]:
        """Add rows, given as they are or as residuals. Returns the new Q and L."""
        backend, matrix = self.backend, self.matrix
        directions = orthonormal_complement(backend, self.basis.array, rows.T, self.rng)
        self.basis.append(directions)
        coordinates = matrix.matmul(directions, out=self.coordinates.reserve(len(indices)))
        gains = backend.gram(coordinates, backend.widest).diagonal()
        self.indices = np.append(self.indices, indices)
        self.gains = np.append(self.gains, gains)
        # Coordinates carry the rounding errors of X, however small the residual is.
        start = self.measured_tail
        doubt = SUBTRACTION_ROUNDINGS * matrix.noise * math.sqrt(start.energy * matrix.energy)
        if start.energy <= error_floor(matrix.dtype) ** 2 * matrix.energy:
            doubt = 0.0  # nothing is left to be wrong about
        self.tail = Tail(max(self.tail.energy - float(gains.sum()), 0.0), start.doubt + doubt)
        return directions, coordinates

    def fill(self) -> None:
        """Complete a fixed rank with unused rows, once none adds a direction."""
        count = (
            self.room
            if self.goal.tol is None and not self.goal.numerical
            else int(not len(self.indices))
        )
        if count:
            unused = np.setdiff1d(np.arange(self.goal.rank), self.indices)[:count]
            self.append(unused, self.matrix.take(unused))
            self.refresh_tail()

    def refresh_tail(self) -> None:
        """Measure the residual afresh if subtraction has eaten the tail's digits."""
        matrix, basis = self.matrix, self.basis.array
        if self.tail.is_trusted:
            return
        if len(self.indices) == min(matrix.shape):
            self.tail = Tail(0.0)
            return
        probe = matrix.is_sparse and matrix.shape[0] * matrix.shape[1] > _LARGEST_DENSE_RESIDUAL
        if probe:
            energies = self.backend.row_energies(matrix @ probes_outside(matrix, basis, self.rng))
        else:
            energies = residual_row_energies(matrix, self.coordinates.array, basis)
        energies[self.indices] = 0
        energy = float(energies.sum())
        self.tail = self.measured_tail = probed(energy) if probe else Tail(energy)
        self.on_measure(energies)

    def selection(self) -> Selection:
        return Selection(
            self.backend,
            self.indices,
            self.coordinates.array,
            self.gains,
            self.tail,
            self.matrix.energy,
            self.basis.array,
        )


def _stand_in(matrix: LocalMatrix, rows: HostArray) -> LocalMatrix:
    backend = matrix.backend
    return DenseMatrix(backend.asarray(rows.T, matrix.dtype), backend)


def select_through_short_side(
    matrix: LocalMatrix, goal: Goal, select: Callable[[LocalMatrix], Selection]
) -> Selection:
    """Run a selection on few long rows by way of a square factor with the same inner
    products, where that is cheaper. The result may lack its basis."""
    (count, length), dtype = matrix.shape, matrix.dtype
    expected = goal.expected_rank
    if length < 4 * count or count > 6 * (expected + 40):
        return select(matrix)
    # A Gram matrix has half the digits: enough if the error and all pivots are large.
    least = 1e-4 if dtype == FLOAT64 else 1e-2
    if not goal.numerical and (goal.tol is None or goal.tol**2 > 1e4 * epsilon(dtype)):
        rows = gram_factor(matrix.T)[0]
        if len(rows) >= goal.rank or goal.tol is not None:
            padding = np.zeros((count - len(rows), count))
            found = select(_stand_in(matrix, np.concatenate([rows, padding])))
            lower = found.lower
            doubt = SUBTRACTION_ROUNDINGS * epsilon(dtype) * found.total
            visible = found.rank == count or found.tail.energy > 1e4 * epsilon(dtype) * found.total
            found = replace(
                found, tail=Tail(found.tail.energy, doubt * (found.rank < count)), basis=None
            )
            reached = found.meets(goal, dtype) or found.rank == goal.rank
            if (
                visible
                and reached
                and (lower.diagonal() ** 2 > least * np.square(lower).sum(axis=1)).all()
            ):
                return found
    if count > 2 * expected + 100:
        return select(matrix)
    rows = matrix.T.triangle()
    rows *= np.where(rows.diagonal() < 0, -1, 1)[:, None]  # the same for every kind of input
    return replace(select(_stand_in(matrix, rows)), basis=None)
