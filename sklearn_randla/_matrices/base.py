"""The interface between the methods and the data.

A matrix stands for ``(X - mean) * scale``, maybe with a factor for each column and each row,
without forming it. Every matrix is a stack of row blocks that can be mapped and reduced; one
that is in memory is its own only block, and can also be multiplied, transposed and indexed.
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from .._backends import HOST, Array, Backend, HostArray
from .._backends.operand import epsilon, row_chunks, spans
from .noise import Noise
from .statistics import ColumnStatistics

Result = TypeVar("Result")
# A block's key tells it from all others, the same way on every pass. Where blocks do not keep
# their rows, it is empty, or after `keyed_by_rows` has a hash for each row.
Key = tuple[int, ...]
BlockMap = Callable[["LocalMatrix", Key], "LocalMatrix"]


class Matrix(ABC):
    shape: tuple[int, int]
    dtype: np.dtype  # of the arithmetic
    backend: Backend
    scale = 1.0
    noise = Noise()  # that products add, if they round to a narrow format
    entry_error = 0.0  # if centred entries may be held in less than the arithmetic's precision

    @abstractmethod
    def reduce(
        self,
        function: Callable[["LocalMatrix"], Result],
        combine: Callable[[Result, Result], Result],
    ) -> Result:
        """One pass: apply `function` to every block and combine the results in order."""

    @abstractmethod
    def blockwise(self, function: BlockMap, **traits: Any) -> "Matrix":
        """The matrix of the mapped blocks. `traits` are the attributes that change,
        with ``width`` for the number of columns; a lazy matrix cannot see them."""

    @abstractmethod
    def partitions(self, rows: int | None) -> Iterator["LocalMatrix"]:
        """One pass, as consecutive blocks of `rows` rows or of a natural size."""

    @abstractmethod
    def collect(self) -> Any:
        """The values, in the input's own kind of container: lazy ones stay lazy."""

    @abstractmethod
    def shifted(
        self,
        mean: HostArray | None,
        scale: float,
        factors: HostArray | None = None,
        weighs: bool = False,
    ) -> "Matrix":
        """``(X - mean) * factors * scale`` of a matrix as stored. If it `weighs`, each row is
        also multiplied by the square root of any weight that it has."""

    def keyed_by_rows(self, with_carried: bool) -> Self | None:
        """With a hash for each row, and maybe for the columns that it carries along, as a block's
        key. None if the blocks are the same on every pass, and so need none."""
        return None

    def replace(self, **attributes: Any) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), **attributes)
        return other

    def with_dtype(self, dtype: np.dtype) -> Self:
        return self.replace(dtype=dtype)

    def standardized(self, statistics: ColumnStatistics, mean: HostArray | None) -> "Matrix":
        """Centred on `mean`, weighted, and scaled so that no square overflows."""
        scale = statistics.scale(mean)
        return self.shifted(mean, scale, statistics.factors, weighs=True).replace(
            shape=(statistics.rows, self.shape[1]),
            squared_norm=statistics.squared_norm(mean, scale),
        )

    @property
    def epsilon(self) -> float:
        """The relative error of the arithmetic in a product."""
        return max(epsilon(self.dtype), self.entry_error)

    @property
    def typical_value(self) -> float:
        """The root mean square of the singular values."""
        return (self.squared_norm / min(self.shape)) ** 0.5

    @property
    def host_array(self) -> Any:
        """The `DenseMatrix` on the host whose rows can be summed in place of ours, or None."""
        return None

    @property
    def stored_entries(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def is_sparse(self) -> bool:
        return False

    @cached_property
    def squared_norm(self) -> float:
        """The squared Frobenius norm."""
        return self.reduce(lambda block: float(block.squared_row_norms().sum()), operator.add)

    def statistics(self) -> ColumnStatistics:
        """One pass over the values as stored, which raises for NaN and infinity."""
        return self.reduce(lambda block: block.statistics(), ColumnStatistics.merge)

    def gram(self) -> HostArray:
        return self.reduce(lambda block: block.gram(), operator.add)

    def triangle(self) -> HostArray:
        """R of the QR factorization, with as many rows as the shorter side."""
        return self.reduce(lambda block: block.triangle(), HOST.merge_triangles)


class LocalMatrix(Matrix):
    """A matrix in the memory of one device."""

    weights: HostArray | None = None  # of the rows, while the matrix is as stored

    def shifted(
        self,
        mean: HostArray | None,
        scale: float,
        factors: HostArray | None = None,
        weighs: bool = False,
    ) -> "LocalMatrix":
        if self.weights is None:
            return self._shifted(mean, scale, factors, None)
        roots = np.sqrt(self.weights) if weighs else None
        return self.replace(weights=None)._shifted(mean, scale, factors, roots)

    def _shifted(
        self,
        mean: HostArray | None,
        scale: float,
        factors: HostArray | None,
        roots: HostArray | None,
    ) -> "LocalMatrix":
        """Only the kinds that data is stored in have this."""
        raise NotImplementedError

    @abstractmethod
    def matmul(self, b: Array, out: Array | None = None) -> Array:
        """``self @ b`` for a thin array on the device or the host."""

    @property
    @abstractmethod
    def T(self) -> "LocalMatrix": ...

    @abstractmethod
    def take(self, rows: HostArray) -> Array:
        """Some rows as a fresh dense array."""

    @abstractmethod
    def rows(self, start: int, stop: int) -> "LocalMatrix": ...

    def normal_product(self, b: Array) -> Array:
        """``self.T @ self @ b``."""
        return self.T @ (self @ b)

    def __matmul__(self, b: Array) -> Array:
        return self.matmul(b)

    def reduce(
        self,
        function: Callable[["LocalMatrix"], Result],
        combine: Callable[[Result, Result], Result],
    ) -> Result:
        return function(self)

    def blockwise(self, function: BlockMap, **traits: Any) -> Matrix:
        return function(self, ())

    def partitions(self, rows: int | None) -> Iterator["LocalMatrix"]:
        m, n = self.shape
        natural = m if self.is_sparse else max(1024, (1 << 22) // n)
        return (self.rows(*at) for at in spans(m, rows or natural))

    def collect(self) -> Array:
        return self.toarray()

    def subset(self, rows: HostArray) -> "LocalMatrix":
        """A copy of some rows of an uncentred matrix, as a matrix of the same kind."""
        raise NotImplementedError

    def without_weightless_rows(self) -> "LocalMatrix":
        """A copy of the other rows, if there are both kinds."""
        if self.weights is None or self.weights.all() or not self.weights.any():
            return self
        counted = np.flatnonzero(self.weights)
        return self.subset(counted).replace(weights=self.weights[counted])

    def _statistics_without_weightless_rows(
        self, plain: ColumnStatistics
    ) -> ColumnStatistics | None:
        """Extreme values set the units of `plain`, in which the rows that count could underflow.
        None if there is no such danger."""
        if plain.is_moderate or (counted := self.without_weightless_rows()) is self:
            return None
        found = counted.statistics()
        return replace(found, row_counts=(self.shape[0], found.repeated_rows))

    def without_empty_columns(self, keeps: int = 1) -> tuple["LocalMatrix", HostArray | slice]:
        """A matrix as stored, without those if that saves time, but with at least `keeps` columns;
        and the places of the columns that it has."""
        return self, slice(None)

    def toarray(self) -> Array:
        return self.take(np.arange(self.shape[0]))

    def dense_chunks(self) -> Iterator[tuple[slice, Array]]:
        """Fresh dense copies of a few rows at a time."""
        for start, stop in row_chunks(self.shape, self.backend.chunk_entries):
            yield slice(start, stop), self.rows(start, stop).toarray()

    def squared_row_norms(self) -> HostArray:
        chunks = self.dense_chunks()
        return np.concatenate([self.backend.squared_row_norms(chunk) for _, chunk in chunks])

    def gram(self) -> HostArray:
        total = np.zeros((self.shape[1],) * 2)
        for _, chunk in self.dense_chunks():
            total += self.backend.gram(chunk, self.dtype)
        return total

    def triangle(self) -> HostArray:
        m, n = self.shape
        parts: list[HostArray] = []
        for at in spans(m, max(min(2 * n, m // 4), (1 << 21) // n, 1)):
            part = self.backend.triangle(self.rows(*at).toarray(), self.dtype)
            parts = [HOST.merge_triangles(*parts, part)]
        return parts[0]

    def times_columns(self, factors: HostArray) -> "LocalMatrix":
        """A copy of a sparse matrix, with each column times its factor."""
        raise NotImplementedError

    def list_dots(self, rows: HostArray, offsets: HostArray, pivots: Array) -> HostArray:
        """See the backends' method of this name."""
        raise NotImplementedError

    def list_sums(self, rows: HostArray, offsets: HostArray, weights: HostArray) -> Array:
        raise NotImplementedError

    def _derived(self, **attributes: Any) -> Self:
        """A copy with other values, and so without the cached norm."""
        other = self.replace(**attributes)
        vars(other).pop("squared_norm", None)
        return other
