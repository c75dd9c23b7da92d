"""Martinsson, Quintana-Orti, Heavner and van de Geijn, "Householder QR factorization with
randomization for column pivoting (HQRRP)" (2017).

Pivots come a block at a time from one oversampled sketch, which is downdated; the
candidates then compete for the panel on their true norms. A backend may run the whole
factorization on a copy of the matrix. `left_looking` is the same method for every
backend and kind of matrix, and the cheaper one where few pivots are wanted.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import _thresholds as limits
from .._backends import Array, Backend, HostArray, Operand
from .._matrices import DenseMatrix, LocalMatrix
from .._progress import task
from .._results import Constraints, Selection
from .._results.goal import Goal, Residual, error_floor
from .._routines.orthonormal import padded
from .skeleton import Skeleton

# Any basis among many columns leaves no error, and only its condition tells a good one. That takes
# the exact pivots, which cost no more than the rest of the work up to this length.
_LONGEST_EXACT = 256
_SMALL_ENTRIES = 500**2  # up to which narrow panels are faster, and exact pivots cost little


@dataclass(frozen=True)
class Blocks:
    pivots: int  # b
    sketch_rows: int  # b + p; with none, all columns compete on their true norms
    is_exact: bool = False  # G is the identity, which gives the classical pivots

    @classmethod
    def of(cls, shape: tuple[int, int], goal: Goal, size: int | None, n_oversamples: int) -> Self:
        """For `shape[0]` columns of length `shape[1]`. Blocks widen only at high ranks, so that a
        seed gives the same first pivots at the others. The backend has no say either."""
        (count, length), rank = shape, goal.rank
        if size is not None:
            return cls(min(size, rank), min(size, *shape) + n_oversamples)
        size = 32 if rank <= 1200 else 64 if rank <= 2500 else 96
        size = 16 if count * length <= _SMALL_ENTRIES else size
        spare = 32 if 600 < rank <= 2500 else 0  # further candidates improve the middling pivots
        sketch_rows = min(size, *shape) + spare + n_oversamples
        is_basis, is_cheap = goal.is_fixed and rank == length, count * length <= _SMALL_ENTRIES
        longest_exact = _LONGEST_EXACT if is_basis or is_cheap else sketch_rows
        if length <= min(longest_exact, count // 2):
            return cls(rank, length, is_exact=True)
        return cls(min(size, rank), sketch_rows)

    def mixer(
        self, backend: Backend, length: int, dtype: np.dtype, rng: np.random.Generator
    ) -> Array:
        """The transpose of G."""
        if self.is_exact:
            return backend.asarray(np.eye(length), dtype)
        return backend.random(rng, (length, self.sketch_rows), dtype)


def left_looking(
    rows: LocalMatrix,
    goal: Goal,
    blocks: Blocks,
    constraints: Constraints,
    rng: np.random.Generator,
) -> Selection:
    """The leading pivots among the rows."""
    backend, block = rows.backend, blocks.pivots
    skeleton = Skeleton(rows, goal, constraints, rng)
    mixer = blocks.mixer(backend, rows.shape[1], rows.dtype, rng)
    sketch, width = rows @ mixer, mixer.shape[1]  # Y = G A
    squares = backend.squared_row_norms(sketch)
    noise = (limits.NEAR_FLOOR * error_floor(rows.dtype)) ** 2 * squares
    is_available = constraints.candidates(rows.shape[0])

    def downdate(sketch: Array, directions: Array, coordinates: Array) -> None:
        """Y2 -= G Q1 R12"""
        skeleton.refresh_residual()
        if not skeleton.is_done:
            backend.subtract_product(sketch, coordinates, backend.matmul(directions.T, mixer))

    skeleton.include()
    if len(skeleton.indices):
        downdate(sketch, skeleton.basis.array, skeleton.coordinates.array)
    with task("block of pivots") as tick:
        while not skeleton.is_done:
            # Every downdate leaves new rounding errors in the spent rows, which must not win.
            if len(spent := np.flatnonzero(~is_available)):
                sketch = backend.set_rows(sketch, spent, np.zeros((len(spent), width)))
                squares = backend.squared_row_norms(sketch)
            if (longest := math.sqrt(squares.max())) == 0:
                break
            scale = 2.0 ** -math.frexp(longest)[1]
            candidates = backend.search_pivots(Operand(sketch, scale=scale), width)  # QRP of Y
            places, _, residuals = skeleton.order(candidates)
            places = places[: min(block, skeleton.room)]
            if len(places):
                chosen = backend.take_rows(residuals, places, rows.dtype)
                downdate(sketch, *skeleton.append(candidates[places], chosen))
                is_available[candidates[places]] = False
            else:
                is_available[candidates] = is_available[squares <= noise] = False
            tick()
    skeleton.fill()
    return skeleton.selection("hqrrp")


@dataclass(frozen=True)
class PivotedQr:
    """``A[:, order] ~ Q @ upper``, with Q explicit or as LAPACK's reflectors."""

    backend: Backend
    order: HostArray
    upper: Array
    residual: Residual
    q: Array = None
    packed: Array = None
    tau: Array = None

    @property
    def rank(self) -> int:
        return self.upper.shape[0]

    @classmethod
    def of_rows(cls, rows: LocalMatrix, selection: Selection, rng: np.random.Generator) -> Self:
        """Of the transpose of the matrix whose rows were chosen."""
        assert selection.basis is not None
        backend, chosen, L = selection.backend, selection.indices, selection.coordinates
        order = np.concatenate([chosen, np.setdiff1d(np.arange(L.shape[0]), chosen)])
        q, is_inert = selection.basis, backend.squared_row_norms(selection.basis.T) == 0
        residual = selection.residual
        if is_inert.any():  # any orthonormal columns will do, since the chosen rows lack them
            places = np.argsort(is_inert, kind="stable")
            live = backend.xp.take(
                q, backend.indices(places[: np.count_nonzero(~is_inert)]), axis=1
            )
            q = backend.xp.take(
                padded(backend, live, len(places), rng), backend.indices(np.argsort(places)), axis=1
            )
            if q.shape[0] == q.shape[1]:  # a complete Q holds the other rows too
                L, residual = rows @ q, Residual(0.0)
        upper = backend.upper_triangle(backend.take_rows(L, order, backend.working_dtype(L)).T)
        return cls(backend, order, upper, residual, q=q)

    def as_selection(self, total: float) -> Selection:
        backend, upper = self.backend, self.upper
        return Selection(
            gains=backend.squared_row_norms(upper),
            residual=self.residual,
            total=total,
            solver="hqrrp",
            backend=backend,
            indices=self.order[: self.rank],
            coordinates=backend.take_rows(
                upper.T, np.argsort(self.order), backend.working_dtype(upper)
            ),
        )

    def with_reflectors(self) -> "PivotedQr":
        if self.q is None:
            return self
        backend, xp, rank = self.backend, self.backend.xp, self.rank
        packed, tau = backend.reflectors(self.q)
        # The reflectors' product is Q up to the signs on the packed diagonal.
        upper = self.upper * xp.sign(xp.linalg.diagonal(packed[:rank, :]))[:, None]
        packed[:rank, :] = xp.tril(packed[:rank, :], k=-1) + upper[:, :rank]
        return replace(self, upper=upper, q=None, packed=packed, tau=tau)

    def packed_with(self, upper: Array, columns: int) -> Array:
        """LAPACK's packed array, with `upper` on and above the diagonal."""
        xp, rank = self.backend.xp, self.rank
        packed = self.packed[:, : min(columns, self.packed.shape[1])]
        if packed.shape[1] < columns:
            packed = xp.concat([packed, upper[:, rank:]], axis=1)
        if upper is not self.upper:
            packed[:rank, :] = xp.tril(packed[:rank, :], k=-1) + upper[:, :columns]
        return packed

    def explicit_q(self, columns: int) -> Array:
        return self.backend.form_q(self.packed, self.tau, columns) if self.q is None else self.q


def right_looking(
    matrix: LocalMatrix, goal: Goal, blocks: Blocks, rng: np.random.Generator, with_q: bool
) -> PivotedQr:
    """The paper's Figure 3, as the backend's own routine on a copy of a dense matrix."""
    assert isinstance(matrix, DenseMatrix)
    backend, dtype, total = matrix.backend, matrix.dtype, matrix.squared_norm
    G = backend.empty((0, matrix.shape[0]), dtype)
    if blocks.sketch_rows:
        G = backend.dense(blocks.mixer(backend, matrix.shape[0], dtype, rng).T, dtype)
    stop = None if goal.is_fixed else goal.enough(total)
    with task("block of pivots") as tick:
        packed, tau, order = backend.pivoted_householder(
            matrix.operand, G, blocks.pivots, goal.rank, stop, tick
        )
    rank = tau.shape[0]
    trailing = packed[rank:, rank:].T
    residual = Residual(backend.squared_norm(trailing) if min(trailing.shape) else 0.0)
    upper = backend.upper_triangle(packed[:rank, :], overwrite=not with_q)
    if goal.tol is not None:
        gains = backend.squared_row_norms(upper)
        rank = goal.choose_rank(gains, residual, total)
        upper, residual = upper[:rank, :], residual.plus(float(gains[rank:].sum()))
    return PivotedQr(
        backend, order, upper, residual, packed=packed if with_q else None, tau=tau[:rank]
    )
