"""A dense array of any real dtype and strides, read where it lies."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from .._backends import HOST, Array, Backend, HostArray, Operand, integers
from .._backends.operand import FLOAT64, part_of
from .base import LocalMatrix
from .statistics import ColumnStatistics, can_wait
from .weights import weighted_statistics

# Below these, looking at the entries and rounding them costs more than integers gain.
_FEWEST_WHOLE_COLUMNS, _WHOLE_TERMS = 64, 1e8


class DenseMatrix(LocalMatrix):
    _factors_commute = False  # with the products, which then read the array as it is

    def __init__(self, array: Array, backend: Backend) -> None:
        self.operand, self.backend = Operand(array), backend
        self.shape, self.dtype = self.operand.shape, backend.working_dtype(array)

    def _shifted(
        self,
        mean: HostArray | None,
        scale: float,
        factors: HostArray | None,
        roots: HostArray | None,
    ) -> Self:
        operand = Operand(self.operand.array, mean, scale, False, False, roots, factors)
        factors_commute = roots is None and factors is not None and can_wait(mean, scale, factors)
        return self._derived(operand=operand, scale=scale, _factors_commute=factors_commute)

    def statistics(self) -> ColumnStatistics:
        backend, wide, weights = self.backend, self.backend.widest, self.weights
        plain = ColumnStatistics.measure(
            lambda scale: backend.column_moments(self.operand.array, scale), *self.shape, wide
        )
        if weights is None:
            return plain
        if counted := self._statistics_without_weightless_rows(plain):
            return counted

        def row(place: int) -> HostArray:
            values = backend.take_rows(self.operand, np.array([place]), wide)
            return backend.to_host(values)[0].astype(FLOAT64)

        def deviations(
            shares: HostArray, center: HostArray, unit: HostArray, power: int
        ) -> HostArray:
            roots = np.sqrt(shares)
            columns = Operand(self.operand.array, center, 1.0, False, False, roots, 1 / unit).T
            if power == 2:
                return backend.squared_row_norms(columns)
            return backend.to_host(backend.matmul(columns, roots[:, None], wide))[:, 0]

        return weighted_statistics(plain, weights, row, deviations)

    @property
    def _unfactored(self) -> Operand:
        """Without the factors, where they can be applied to something smaller instead."""
        operand = self.operand
        return (
            replace(operand, row_factors=None, column_factors=None)
            if self._factors_commute
            else operand
        )

    def _times(self, b: Array, factors: HostArray | None) -> Array:
        if factors is None or not self._factors_commute:
            return b
        return self.backend.times_rows(self.backend.asarray(b, self.dtype), factors)

    def matmul(self, b: Array, out: Array | None = None) -> Array:
        operand, b = self.operand, self._times(b, self.operand.column_factors)
        product = self.backend.matmul(self._unfactored, b, self.dtype, out)
        if self._factors_commute and operand.row_factors is not None:
            product *= self.backend.asarray(operand.row_factors[:, None], self.dtype)
        return product

    def normal_product(self, b: Array) -> Array:
        if self.operand.row_factors is not None:
            return self.backend.normal_product(self.operand, b, self.dtype)
        factors = self.operand.column_factors
        image = self.backend.normal_product(self._unfactored, self._times(b, factors), self.dtype)
        return self._times(image, factors)

    def mixed_rows(self, mix: Callable[[Operand], Array]) -> Array:
        """The result of a function that gives sums of an operand's rows."""
        factors = self.operand.column_factors
        if factors is None or not self._factors_commute:
            return mix(self.operand)
        sums = mix(self._unfactored)
        sums *= self.backend.asarray(factors, self.backend.working_dtype(sums))
        return sums

    @property
    def host_array(self) -> Self | None:
        return self if self.backend is HOST else None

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
        weights = part_of(self.weights, slice(start, stop))
        return self._derived(operand=operand, shape=operand.shape, weights=weights)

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
            or not (fast := HOST.fast_formats)
        ):
            return []
        return [name for name in integers.likely_whole_formats(self._unfactored) if name in fast]

    def _gram_of(self, gram: HostArray) -> HostArray:
        """From that of `_unfactored`, which it overwrites."""
        if self._factors_commute and (factors := self.operand.column_factors) is not None:
            gram *= factors
            gram *= factors[:, None]
        return gram

    def whole_gram(self) -> tuple[HostArray, str] | None:
        """With exact sums, and the integer format that held the entries, if one does."""
        if self.operand.row_factors is not None:
            return None
        operand = self._unfactored
        exact = integers.whole_gram(operand, integers.likely_whole_formats(operand))
        return exact and (self._gram_of(exact[0]), exact[1])

    def gram(self) -> HostArray:
        if self.whole_formats() and (exact := self.whole_gram()):
            return exact[0]
        if self.operand.row_factors is not None:
            return self.backend.gram(self.operand, self.dtype)
        return self._gram_of(self.backend.gram(self._unfactored, self.dtype))

    def triangle(self) -> HostArray:
        return self.backend.triangle(self.operand, self.dtype)

    def list_dots(self, rows: HostArray, offsets: HostArray, pivots: Array) -> HostArray:
        return self.backend.list_dots(self.operand, rows, offsets, pivots)

    def list_sums(self, rows: HostArray, offsets: HostArray, weights: HostArray) -> Array:
        weights = np.asarray(weights, self.dtype)
        return self.mixed_rows(lambda a: self.backend.list_sums(a, rows, offsets, weights))
