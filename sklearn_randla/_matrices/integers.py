"""A dense host matrix whose products take 8- or 16-bit integers."""

from typing import Self

import numpy as np

from .._backends import HOST, Array, HostArray, integers
from .._backends.operand import FLOAT32
from .base import LocalMatrix, Matrix
from .dense import DenseMatrix
from .noise import IntegerNoise


class IntegerMatrix(LocalMatrix):
    """Packed at the first product, into a half or a quarter of the memory of float32."""

    dtype = FLOAT32
    noise: IntegerNoise

    def __init__(self, exact: DenseMatrix, noise: IntegerNoise, key: tuple[int, ...] = ()) -> None:
        self.exact, self.noise, self._key = exact, noise, key
        self.shape, self.backend = exact.shape, exact.backend
        self._transposed = False
        self._packed: list[tuple[integers.PackedIntegers, tuple[HostArray, ...]]] = []  # shared

    @property
    def squared_norm(self) -> float:
        return self.exact.squared_norm

    @property
    def host_array(self) -> DenseMatrix:
        return self.exact.with_dtype(self.dtype)

    def _pack(self) -> tuple[integers.PackedIntegers, tuple[HostArray, ...]]:
        """The integers, and the two vectors whose outer product they have too much."""
        operand = self.exact.operand.T if self._transposed else self.exact.operand
        is_whole, excess = self.noise.format in integers.likely_whole_formats(operand), []
        if is_whole:
            operand, fractions = integers.with_whole_shift(operand)
            if fractions is not None:
                ones = np.ones(operand.shape[operand.shift_by_row])
                excess = [fractions, ones] if operand.shift_by_row else [ones, fractions]
        packed = integers.PackedIntegers.of(operand, self.noise.format, is_whole)
        self.noise.record(self._key, *packed.squared_noise)
        self.noise.has_rounded_a_basis = True
        return packed, tuple(vector[:, None].astype(FLOAT32) for vector in excess)

    def matmul(self, b: Array, out: Array | None = None) -> Array:
        assert out is None
        if not self._packed:
            self._packed.append(self._pack())
        packed, excess = self._packed[0]
        product = packed.matmul(b, self._transposed)
        if excess:
            left, right = excess[::-1] if self._transposed else excess
            HOST.subtract_product(product, left, HOST.matmul(right.T, b))
        return product

    def gram(self) -> HostArray:
        if exact := self.exact.whole_gram():
            self.noise.record_exact(exact[1])
            return exact[0]
        gram, columns, row = integers.rounded_gram(self.exact.operand, self.noise.format)
        self.noise.record(self._key, columns, row)
        return gram

    @property
    def T(self) -> Self:
        return self.replace(
            exact=self.exact.T, shape=self.shape[::-1], _transposed=not self._transposed
        )

    def take(self, rows: HostArray) -> Array:
        return self.exact.with_dtype(FLOAT32).take(rows)

    def rows(self, start: int, stop: int) -> Self:
        return type(self)(self.exact.rows(start, stop), IntegerNoise(self.noise.format))


def in_integers(matrix: Matrix, integer_format: str, by_columns: bool = False) -> Matrix:
    """Any matrix of dense host blocks. `by_columns` suits a search on its transpose."""
    noise = IntegerNoise(integer_format)

    def wrap(block: LocalMatrix, key: tuple[int, ...]) -> LocalMatrix:
        assert isinstance(block, DenseMatrix)
        return (
            IntegerMatrix(block.T, noise, key).T if by_columns else IntegerMatrix(block, noise, key)
        )

    return matrix.blockwise(
        wrap,
        dtype=FLOAT32,
        noise=noise,
        squared_norm=matrix.squared_norm,
    )
