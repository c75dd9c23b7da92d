"""A sparse matrix whose columns are scaled, or nearly full and centred, without a copy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from .._backends import Array, HostArray, Operand
from .._backends.operand import row_chunks
from .base import LocalMatrix


@dataclass(frozen=True)
class _Parts:
    """``sparse * factors``, but with `columns` in the places `full`, whose factors are zero."""

    sparse: LocalMatrix
    factors: HostArray
    full: HostArray
    columns: Array
    make_copy: Callable[[], LocalMatrix]

    @cached_property
    def copy(self) -> LocalMatrix:
        """The same as one sparse matrix, for what the parts cannot do."""
        return self.make_copy()


class ScaledSparseMatrix(LocalMatrix):
    transposed = False

    def __init__(self, parts: _Parts) -> None:
        self._parts, sparse = parts, parts.sparse
        self.shape, self.dtype, self.backend = sparse.shape, sparse.dtype, sparse.backend

    @classmethod
    def of(
        cls,
        sparse: LocalMatrix,
        factors: HostArray,
        full: HostArray,
        columns: Array,
        make_copy: Callable[[], LocalMatrix],
    ) -> Self:
        factors = factors.copy()
        factors[full] = 0
        return cls(_Parts(sparse, factors, full, columns, make_copy))

    @property
    def is_sparse(self) -> bool:
        return True

    @property
    def stored_entries(self) -> int:
        return self._parts.sparse.stored_entries

    @property
    def T(self) -> Self:
        return self.replace(transposed=not self.transposed, shape=self.shape[::-1])

    @property
    def _sparse(self) -> LocalMatrix:
        return self._parts.sparse.with_dtype(self.dtype)

    @property
    def _copy(self) -> LocalMatrix:
        copy = self._parts.copy.with_dtype(self.dtype)
        return copy.T if self.transposed else copy

    def _assembled(self, of_sparse: Array, of_columns: Callable[[], Array]) -> Array:
        """A result with a row for each column, from those for the two parts."""
        backend, parts = self.backend, self._parts
        of_sparse *= backend.asarray(parts.factors[:, None], self.dtype)
        if len(parts.full):
            of_sparse[backend.indices(parts.full)] = backend.asarray(of_columns(), self.dtype)
        return of_sparse

    def matmul(self, b: Array, out: Array | None = None) -> Array:
        backend, parts = self.backend, self._parts
        b = backend.asarray(b, self.dtype)
        if self.transposed:
            return self._assembled(
                self._sparse.T.matmul(b, out),
                lambda: backend.matmul(parts.columns.T, b, self.dtype),
            )
        product = self._sparse.matmul(backend.times_rows(b, parts.factors), out)
        if len(parts.full):
            backend.subtract_product(product, parts.columns, -b[backend.indices(parts.full)])
        return product

    def take(self, rows: HostArray) -> Array:
        backend, parts = self.backend, self._parts
        if not self.transposed:
            return self._assembled(
                self._sparse.take(rows).T,
                lambda: backend.take_rows(parts.columns, rows, self.dtype).T,
            ).T
        values = backend.times_rows(self._sparse.T.take(rows), parts.factors[rows])
        if len(places := np.flatnonzero(np.isin(rows, parts.full))):
            among_full = np.searchsorted(parts.full, rows[places])
            values[backend.indices(places)] = backend.take_rows(
                parts.columns.T, among_full, self.dtype
            )
        return values

    def rows(self, start: int, stop: int) -> LocalMatrix:
        if (start, stop) == (0, self.shape[0]):
            return self
        if self.transposed:
            return self._copy.rows(start, stop)
        parts = self._parts
        block = _Parts(
            parts.sparse.rows(start, stop),
            parts.factors,
            parts.full,
            parts.columns[start:stop],
            lambda: parts.copy.rows(start, stop),
        )
        return self._derived(_parts=block, shape=block.sparse.shape)

    def subset(self, rows: HostArray) -> LocalMatrix:
        return self._copy.subset(rows)

    def squared_row_norms(self) -> HostArray:
        parts, (m, n) = self._parts, self.shape
        if self.transposed:
            squares = self._sparse.T.squared_row_norms() * parts.factors**2
            if len(parts.full):
                squares[parts.full] = self.backend.squared_row_norms(parts.columns.T)
            return squares
        chunks = row_chunks((m, min(n, self.stored_entries // m + 1)))
        squares = np.concatenate(
            [
                parts.sparse.rows(*at).times_columns(parts.factors).squared_row_norms()
                for at in chunks
            ]
        )
        return (
            squares + self.backend.squared_row_norms(parts.columns) if len(parts.full) else squares
        )

    def gram(self) -> HostArray:
        if self.transposed:
            return self._copy.gram()
        parts, gram = self._parts, self._sparse.gram()
        gram *= parts.factors
        gram *= parts.factors[:, None]
        if len(parts.full):
            # In float64: the sums run over all rows at once.
            cross = self.backend.to_host(self.with_dtype(self.backend.widest).T @ parts.columns)
            gram[:, parts.full], gram[parts.full] = cross, cross.T
        return gram

    def list_dots(self, rows: HostArray, offsets: HostArray, pivots: Array) -> HostArray:
        backend, parts = self.backend, self._parts
        if self.transposed:
            return self._copy.list_dots(rows, offsets, pivots)
        dots = self._sparse.list_dots(rows, offsets, backend.times_rows(pivots.T, parts.factors).T)
        if len(parts.full) == 0:
            return dots
        among_full = pivots[:, backend.indices(parts.full)]
        return dots + backend.list_dots(Operand(parts.columns), rows, offsets, among_full)

    def list_sums(self, rows: HostArray, offsets: HostArray, weights: HostArray) -> Array:
        if self.transposed:
            return self._copy.list_sums(rows, offsets, weights)
        columns, weights = Operand(self._parts.columns), np.asarray(weights, self.dtype)
        return self._assembled(
            self._sparse.list_sums(rows, offsets, weights).T,
            lambda: self.backend.list_sums(columns, rows, offsets, weights).T,
        ).T
