"""A dense matrix whose products take 16-bit inputs and accumulate in float32."""

import math
from dataclasses import replace
from typing import Self

from .._backends import Array, HostArray, Operand
from .._backends.array_api import HALF_FORMATS
from .._backends.operand import FLOAT32
from .base import LocalMatrix, Matrix
from .dense import DenseMatrix
from .noise import FloatNoise

Words = tuple[tuple[int, int], tuple[int, int]]
ONE_WORD: Words = ((1, 1), (1, 1))
TWO_WORDS: Words = ((2, 2), (2, 2))


def spacing(half_format: str, words: int = 1) -> float:
    """The largest relative error of rounding to that many words."""
    return 2.0 ** -(words * HALF_FORMATS[half_format][0])


def _float16_gain(squared_norm: float) -> float:
    """No entry exceeds the norm, so a norm just inside the range cannot overflow, and
    what underflows is negligible beside it."""
    return 2.0 ** (15 - math.frexp(math.sqrt(squared_norm))[1]) if squared_norm > 0 else 1.0


class LowPrecisionMatrix(LocalMatrix):
    """`words` gives the 16-bit words of the matrix and of the thin operand, first for
    products with the matrix and then for products with its transpose."""

    dtype = FLOAT32

    def __init__(
        self,
        exact: DenseMatrix,
        half_format: str,
        words: Words = ONE_WORD,
    ) -> None:
        self.exact, self.half_format, self.words = exact, half_format, words
        self.shape, self.backend = exact.shape, exact.backend
        self.noise = FloatNoise(spacing(half_format, min(map(min, words))))
        self.gain = _float16_gain(exact.squared_norm) if half_format == "float16" else 1.0
        self.operand = replace(exact.operand, scale=exact.operand.scale * self.gain)

    @property
    def squared_norm(self) -> float:
        return self.exact.squared_norm

    def stored(self) -> Self:
        """Converted once, for half the memory of float32, instead of in every product."""
        return self.replace(operand=self.backend.store_half(self.operand, self.half_format))

    def rounded_entries(self) -> Array:
        """Not through a product, which is free to round them less."""
        entries = self.backend.dense(self.operand, FLOAT32)
        return self.backend.round_to(entries, self.half_format) / self.gain

    def matmul(self, b: Array, out: Array | None = None) -> Array:
        assert out is None
        b = self.backend.asarray(b, FLOAT32)
        gain = _float16_gain(self.backend.squared_norm(b)) if self.half_format == "float16" else 1.0
        own_words, thin_words = self.words[0]
        product = self.backend.half_matmul(
            self.operand, Operand(b, scale=gain), self.half_format, own_words == 2, thin_words == 2
        )
        if gain * self.gain != 1:
            product *= 1 / (gain * self.gain)
        return product

    def gram(self) -> HostArray:
        return self.backend.gram(self.operand, FLOAT32, self.half_format) / self.gain**2

    @property
    def T(self) -> Self:
        return self.replace(
            exact=self.exact.T,
            operand=self.operand.T,
            shape=self.shape[::-1],
            words=self.words[::-1],
        )

    def take(self, rows: HostArray) -> Array:
        return self.exact.with_dtype(FLOAT32).take(rows)

    def rows(self, start: int, stop: int) -> "LowPrecisionMatrix":
        return LowPrecisionMatrix(self.exact.rows(start, stop), self.half_format, self.words)


def rounded(matrix: Matrix, half_format: str, words: Words = ONE_WORD) -> Matrix:
    """Any matrix of dense blocks, with products in a 16-bit format."""

    def wrap(block: LocalMatrix, key: tuple[int, ...]) -> LocalMatrix:
        assert isinstance(block, DenseMatrix)
        return LowPrecisionMatrix(block, half_format, words)

    noise = FloatNoise(spacing(half_format, min(map(min, words))))
    return matrix.blockwise(wrap, dtype=FLOAT32, noise=noise, squared_norm=matrix.squared_norm)
