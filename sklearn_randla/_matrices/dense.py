"""A dense array of any real dtype and strides, read where it lies."""

from typing import Self

import numpy as np

from .._backends import HOST, Array, Backend, HostArray, Operand, integers
from .base import LocalMatrix
from .statistics import ColumnStatistics

# Below these, looking at the entries and rounding them costs more than integers gain.
_FEWEST_WHOLE_COLUMNS, _WHOLE_TERMS = 64, 1e8


class DenseMatrix(LocalMatrix):
    def __init__(self, array: Array, backend: Backend) -> None:
        self.operand, self.backend = Operand(array), backend
        self.shape, self.dtype = self.operand.shape, backend.working_dtype(array)

    def shifted(self, mean: HostArray | None, scale: float) -> Self:
        return self._derived(operand=Operand(self.operand.array, mean, scale), scale=scale)

    def statistics(self) -> ColumnStatistics:
        return ColumnStatistics.measure(
            lambda scale: self.backend.column_moments(self.operand.array, scale),
            *self.shape,
            self.backend.widest,
        )

    def matmul(self, b: Array, out: Array | None = None) -> Array:
        return self.backend.matmul(self.operand, b, self.dtype, out)

    def normal_product(self, b: Array) -> Array:
        return self.backend.normal_product(self.operand, b, self.dtype)

    @property
    def has_contiguous_rows(self) -> bool:
        strides = getattr(self.operand.array, "strides", None)
        return strides is not None and abs(strides[1]) <= abs(strides[0])

    @property
    def T(self) -> Self:
        return self.replace(operand=self.operand.T, shape=self.shape[::-1])

    def take(self, rows: HostArray) -> Array:
        return self.backend.take_rows(self.operand, rows, self.dtype)

    def rows(self, start: int, stop: int) -> Self:
        operand = self.operand.rows(start, stop)
        return self._derived(operand=operand, shape=operand.shape)

    def subset(self, rows: HostArray) -> Self:
        return type(self)(self.take(rows), self.backend)

    def toarray(self) -> Array:
        return self.backend.dense(self.operand, self.dtype)

    def collect(self) -> Array:
        if self.operand.is_affine:
            return self.toarray()
        return self.backend.asarray(self.operand.array, self.dtype)

    def squared_row_norms(self) -> HostArray:
        return self.backend.squared_row_norms(self.operand)

    def whole_formats(self) -> list[str]:
        """The integer formats that seem to hold the entries exactly, if those would be faster."""
        long, short = max(self.shape), min(self.shape)
        if (
            self.backend is not HOST
            or short < _FEWEST_WHOLE_COLUMNS
            or long * short**2 < _WHOLE_TERMS
        ):
            return []
        fast = HOST.fast_formats
        return [name for name in integers.likely_whole_formats(self.operand) if name in fast]

    def gram(self) -> HostArray:
        if (formats := self.whole_formats()) and (
            exact := integers.whole_gram(self.operand, formats)
        ):
            return exact[0]
        return self.backend.gram(self.operand, self.dtype)

    def triangle(self) -> HostArray:
        return self.backend.triangle(self.operand, self.dtype)

    def list_dots(self, rows: HostArray, offsets: HostArray, pivots: Array) -> HostArray:
        return self.backend.list_dots(self.operand, rows, offsets, pivots)

    def list_sums(self, rows: HostArray, offsets: HostArray, weights: HostArray) -> Array:
        weights = np.asarray(weights, self.dtype)
        return self.backend.list_sums(self.operand, rows, offsets, weights)
