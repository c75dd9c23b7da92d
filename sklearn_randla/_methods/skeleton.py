"""A growing choice of rows, kept as the partial factorization ``X ~ L @ Q.T``.

Both pivoting methods build on it. It is left-looking, like the truncated QR of Duersch
and Gu: the residual is never formed, so k rows cost O(mnk) and the memory of the factors.
Columns are chosen by handing in the transpose.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .. import _thresholds as limits
from .._accuracy.residuals import is_too_large_to_rebuild, probes_outside, squared_residual_norms
from .._backends import Array, HostArray
from .._backends.operand import epsilon
from .._matrices import LocalMatrix
from .._results import Constraints, Selection
from .._results.goal import Goal, Residual, error_floor
from .._routines.orthonormal import Columns, graded_qr, orthonormal_complement

# The factors start this wide and double as they fill, unless that would spare little memory.
_FIRST_CAPACITY, _RESERVED_RANK = 128, 384
# Squared norms within this many roundings of the largest tie with it, and the first of them wins.
_TIED_ROUNDINGS = 256


def with_ties(squares: HostArray, dtype: np.dtype) -> HostArray:
    """Equal to the largest where only rounding sets them apart, as in standardised columns."""
    top = squares.max()
    return np.where(squares >= (1 - _TIED_ROUNDINGS * epsilon(dtype)) * top, top, squares)


def _add_directions(matrix: LocalMatrix, rows: HostArray) -> HostArray:
    """Which of these rows have more than rounding errors outside the span of those before."""
    R = matrix.backend.triangle(matrix.take(rows).T, matrix.backend.widest)
    noise = limits.NEAR_FLOOR * error_floor(matrix.dtype) * np.linalg.norm(R, axis=0)
    live = np.zeros(len(rows), bool)
    for j in range(len(rows)):
        length = np.linalg.norm(R[:, j])
        if length > noise[j]:
            live[j], direction = True, R[:, j] / length
            R[:, j + 1 :] -= np.outer(direction, direction @ R[:, j + 1 :])
    return live


class Skeleton:
    def __init__(
        self, matrix: LocalMatrix, goal: Goal, constraints: Constraints, rng: np.random.Generator
    ) -> None:
        self.matrix = matrix
        self.constraints = constraints
        self.backend = matrix.backend
        self.goal = goal
        self.rng = rng
        is_reserved = goal.is_fixed or goal.rank <= _RESERVED_RANK
        expected = goal.rank if is_reserved else _FIRST_CAPACITY
        self.coordinates, self.basis = (
            Columns(self.backend, side, matrix.dtype, expected, goal.rank) for side in matrix.shape
        )
        self.indices, self.gains = np.empty(0, np.int64), np.empty(0)
        self.directions = 0  # the rows that have added one
        self.residual = Residual(matrix.squared_norm)
        # How far off the residual may be once gains are subtracted from it.
        self._margin = limits.SUBTRACTION_ROUNDINGS * matrix.epsilon * matrix.squared_norm
        # Called with the rows' squared residual norms whenever those are measured afresh.
        self.on_measure: Callable[[HostArray], None] = lambda squares: None

    @cached_property
    def squared_lengths(self) -> HostArray:
        return self.matrix.squared_row_norms()

    @property
    def room(self) -> int:
        return self.goal.rank - len(self.indices)

    @property
    def is_done(self) -> bool:
        enough = self.goal.enough(self.matrix.squared_norm)
        return self.room == 0 or (len(self.indices) > 0 and self.residual.bound <= enough)

    def order(self, candidates: HostArray) -> tuple[HostArray, HostArray, Array]:
        """Pivoted QR of the candidates' residuals. Returns the places of those that add
        a direction, best first; R's rows for them; and all residuals, as rows."""
        backend, dtype = self.backend, self.matrix.dtype
        residuals = self.matrix.take(candidates)
        lengths = backend.squared_row_norms(residuals)
        if len(self.indices):
            known = backend.take_rows(self.coordinates.array, candidates, dtype)
            backend.subtract_product(residuals, known, self.basis.array.T)
        gram = backend.gram(residuals.T, backend.widest)
        gram[gram.diagonal() <= error_floor(dtype) ** 2 * lengths, :] = 0
        gram *= gram.diagonal() > 0
        if len(self.indices) == 0:
            first = with_ties(gram.diagonal(), dtype).argmax()
            gram[first, first] = gram.diagonal().max()
        floor = limits.PIVOT_ROUNDINGS * epsilon(backend.widest) * gram.diagonal().max()
        places, factor = backend.pivoted_cholesky(gram, floor)
        live = (
            factor[np.arange(len(places)), places] ** 2 > error_floor(dtype) ** 2 * lengths[places]
        )
        count = int(np.logical_and.accumulate(live).sum())
        return places[:count], factor[:count], residuals

    def append(self, indices: HostArray, rows: Array) -> tuple[Array, Array]:
        """Add rows, given as they are or as residuals. Returns the new Q and L."""
        directions = orthonormal_complement(self.backend, self.basis.array, rows.T, self.rng)
        self.directions += len(indices)
        return directions, self.project(indices, directions)

    def project(self, indices: HostArray, directions: Array) -> Array:
        """Add rows, given their columns of Q. Returns their columns of L."""
        backend, matrix = self.backend, self.matrix
        self.basis.append(directions)
        coordinates = matrix.matmul(directions, out=self.coordinates.reserve(len(indices)))
        # The earlier rows have only rounding errors here, which may exceed what a small row has.
        zeros = np.zeros((len(self.indices), len(indices)))
        coordinates[...] = backend.set_rows(coordinates, self.indices, zeros)
        gains = backend.gram(coordinates, backend.widest).diagonal()
        self.indices = np.append(self.indices, indices)
        self.gains = np.append(self.gains, gains)
        left = max(self.residual.squared_norm - float(gains.sum()), 0.0)
        self.residual = Residual(left, self._margin)
        return coordinates

    def _append_inert(self, indices: HostArray) -> None:
        """Rows that add no direction. Their columns of Q and L are zero."""
        for factor in (self.basis, self.coordinates):
            factor.reserve(len(indices))[...] = 0
        self.indices = np.append(self.indices, indices)
        self.gains = np.append(self.gains, np.zeros(len(indices)))

    def include(self) -> None:
        """Start with the rows that the constraints include."""
        rows = self.constraints.included
        if len(rows) == 0:
            return
        live = _add_directions(self.matrix, rows)
        for run in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(live)) + 1):
            if live[run[0]]:
                self.append(rows[run], self.matrix.take(rows[run]))
            else:
                self._append_inert(rows[run])

    def fill(self) -> None:
        """Complete a fixed rank with unused rows, once none adds a direction."""
        count = self.room if self.goal.is_fixed else int(not len(self.indices))
        if count == 0:
            return
        is_unused = self.constraints.candidates(self.matrix.shape[0])
        is_unused[self.indices] = False
        unused = np.flatnonzero(is_unused)[:count]
        if self.constraints:  # a made-up direction would seem to rebuild the excluded rows
            self._append_inert(unused)
        else:
            self.append(unused, self.matrix.take(unused))
        self.refresh_residual()

    def refresh_residual(self) -> None:
        """Measure the residual afresh if subtraction has eaten its digits."""
        if not self.residual.is_trusted:
            self.measure_residual()

    def measure_residual(self) -> None:
        matrix, basis = self.matrix, self.basis.array
        if self.directions == min(matrix.shape):
            self.residual = Residual(0.0)
            return
        probe = is_too_large_to_rebuild(matrix)
        if probe:
            squares = self.backend.squared_row_norms(
                matrix @ probes_outside(matrix, basis, self.rng)
            )
        else:
            squares = squared_residual_norms(matrix, self.coordinates.array, basis)
        squares[self.indices] = 0
        squared_norm = float(squares.sum())
        self.residual = Residual.by_probes(squared_norm) if probe else Residual(squared_norm)
        # Coordinates carry the rounding errors of their row, however small its residual is.
        lengths = self.squared_lengths
        is_left = squares > error_floor(matrix.dtype) ** 2 * lengths
        exposed = float(np.sqrt(squares[is_left]) @ np.sqrt(lengths[is_left]))
        self._margin = (
            self.residual.margin + limits.SUBTRACTION_ROUNDINGS * matrix.epsilon * exposed
        )
        self.on_measure(squares)

    def selection(self, solver: str) -> Selection:
        return Selection(
            gains=self.gains,
            residual=self.residual,
            total=self.matrix.squared_norm,
            solver=solver,
            backend=self.backend,
            indices=self.indices,
            coordinates=self.coordinates.array,
            basis=self.basis.array,
        )


def selection_of(
    matrix: LocalMatrix,
    rows: HostArray,
    constraints: Constraints,
    solver: str,
    rng: np.random.Generator,
) -> Selection:
    """Of the included rows and these independent ones, in one product."""
    goal = Goal(len(constraints.included) + len(rows), matrix.dtype)
    skeleton = Skeleton(matrix, goal, constraints, rng)
    skeleton.include()
    if len(rows):
        skeleton.append(rows, matrix.take(rows))
    skeleton.refresh_residual()
    return skeleton.selection(solver)


def graded_selection(
    matrix: LocalMatrix, rows: HostArray, is_live: HostArray, solver: str, rng: np.random.Generator
) -> Selection:
    """Of these rows, of which the live ones are independent, right in each column of any size."""
    backend = matrix.backend
    skeleton = Skeleton(matrix, Goal(len(rows), matrix.dtype), Constraints(), rng)
    directions = np.zeros((matrix.shape[1], len(rows)))
    directions[:, is_live] = graded_qr(backend.to_host(matrix.take(rows[is_live])).T)[0]
    skeleton.project(rows, backend.asarray(directions, matrix.dtype))
    skeleton.refresh_residual()
    return replace(skeleton.selection(solver), is_graded=True)
