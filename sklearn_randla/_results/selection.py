"""A choice of rows, and the constraints on it. Columns are the rows of the transpose."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._backends import HOST, Array, Backend, HostArray
from .._backends.operand import FLOAT64, epsilon
from .._matrices import LocalMatrix
from .._routines.models import (
    ColumnInterpolation,
    RowInterpolation,
    independent_pivots,
    least_squares_weights,
    live_triangle,
)
from .._routines.orthonormal import orthonormalize
from .goal import Approximation


@dataclass(frozen=True)
class Constraints:
    """Rows that come first, in this order, and rows that are never chosen."""

    included: HostArray = field(default_factory=lambda: np.empty(0, np.int64))
    excluded: HostArray = field(default_factory=lambda: np.empty(0, np.int64))

    def __bool__(self) -> bool:
        return bool(len(self.included) or len(self.excluded))

    def candidates(self, count: int) -> HostArray:
        """A mask of the rows that are left to choose from."""
        mask = np.ones(count, bool)
        mask[self.included] = mask[self.excluded] = False
        return mask


@dataclass(frozen=True, kw_only=True)
class Selection(Approximation):
    backend: Backend
    indices: HostArray
    coordinates: Array  # L, a row for each row of X
    basis: Array | None = None  # Q
    # Each pivot is then exactly zero or a direction, however small it is beside its row.
    is_graded: bool = False

    def _leading_parts(self, rank: int) -> dict[str, Any]:
        basis = None if self.basis is None else self.basis[:, :rank]
        return {
            "indices": self.indices[:rank],
            "coordinates": self.coordinates[:, :rank],
            "basis": basis,
        }

    @cached_property
    def lower(self) -> HostArray:
        """L's rows for the chosen ones."""
        dtype = self.backend.working_dtype(self.coordinates)
        rows = self.backend.take_rows(self.coordinates, self.indices, dtype)
        return np.tril(self.backend.to_host(rows)).astype(FLOAT64, copy=False)

    def live_pivots(self, dtype: np.dtype) -> HostArray:
        """Which of the chosen rows add a direction to those before them."""
        if self.is_graded:
            return self.lower.diagonal() != 0
        return independent_pivots(self.lower, dtype)

    def live_lower(self, dtype: np.dtype) -> HostArray:
        """`lower`, with a zero on the diagonal for each row that adds no direction."""
        return self.lower - np.diag(self.lower.diagonal() * ~self.live_pivots(dtype))

    def weights(self, dtype: np.dtype) -> Array:
        """W of ``X ~ W @ X[indices]``, without a pass over X. Uses up the coordinates."""
        live = self.live_pivots(dtype)
        weights = least_squares_weights(self.backend, self.coordinates, self.lower, live)
        return self.backend.set_rows(
            self.backend.asarray(weights, dtype), self.indices, np.eye(self.rank)
        )

    def rounding_of_weights(self, dtype: np.dtype) -> float:
        """The expected squared norm of the rounding errors in ``W @ X[indices]``."""
        live = self.live_pivots(dtype)
        lengths = np.sqrt(HOST.squared_row_norms(self.lower)) * live
        # W is L over its triangle, so its size follows from the gains as if L were orthogonal.
        scaled = HOST.divide_by_lower(
            np.diag(np.sqrt(self.gains) * live), live_triangle(self.lower, live)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            rounding = float(np.square(scaled * (epsilon(dtype) * lengths)).sum())
        return rounding if math.isfinite(rounding) else math.inf

    def column_model(
        self, dtype: np.dtype, mean: HostArray | None, factors: HostArray | None
    ) -> ColumnInterpolation:
        """The model of a matrix whose columns these rows are."""
        order = np.argsort(self.indices)
        weights = self.backend.take_rows(self.weights(dtype).T, order, dtype)
        return ColumnInterpolation(mean, weights, self.indices[order], factors=factors)

    def row_model(
        self,
        stored: LocalMatrix,
        matrix: LocalMatrix,
        mean: HostArray | None,
        factors: HostArray | None,
    ) -> RowInterpolation:
        """The model of `stored`, from whose centred and scaled `matrix` the rows were chosen."""
        basis, lower = (self.basis, self.lower) if self.is_graded else self._factors(matrix)
        rows = stored.shifted(mean, 1.0, factors).take(self.indices)
        return RowInterpolation(mean, rows, basis, lower, matrix.scale, factors=factors)

    def _factors(self, matrix: LocalMatrix) -> tuple[Array, HostArray]:
        """Q and L of the chosen rows. A row that adds no direction has a zero on L's diagonal."""
        backend, is_inert = self.backend, self.lower.diagonal() == 0
        # Such a row goes last, so that no later one leans on a made-up direction.
        order = np.argsort(is_inert, kind="stable")
        basis, upper = orthonormalize(backend, matrix.take(self.indices[order]).T)
        back = np.argsort(order)
        basis = backend.dense(backend.take_rows(basis.T, back, matrix.dtype).T, matrix.dtype)
        lower = np.tril(upper.T[np.ix_(back, back)])
        lower[np.diag_indices(self.rank)] *= ~is_inert & independent_pivots(lower, matrix.dtype)
        return basis, lower
