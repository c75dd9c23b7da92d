"""A dense array together with the centring and scaling to apply as it is read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

# An array of the backend in use. Small factors are host arrays, in float64.
Array = Any
HostArray = NDArray[Any]

FLOAT32: np.dtype = np.dtype(np.float32)
FLOAT64: np.dtype = np.dtype(np.float64)
CHUNK_ENTRIES = 1 << 21


def epsilon(dtype: np.dtype) -> float:
    return 2.0**-23 if dtype == FLOAT32 else 2.0**-52


def row_norms(a: HostArray) -> HostArray:
    """Also where the squares would leave the range."""
    peaks = np.abs(a).max(axis=1)
    return peaks * np.linalg.norm(a / np.where(peaks > 0, peaks, 1)[:, None], axis=1)


def spans(total: int, step: int) -> Iterator[tuple[int, int]]:
    for start in range(0, total, step):
        yield start, min(start + step, total)


def row_chunks(shape: tuple[int, int], entries: int = CHUNK_ENTRIES) -> Iterator[tuple[int, int]]:
    """Ranges of rows that are small enough to copy."""
    return spans(shape[0], max(1, entries // max(shape[1], 1)))


@dataclass(frozen=True)
class Operand:
    """``(array - shift) * scale``, with one shift for each column or for each row."""

    array: Array
    shift: HostArray | None = None
    scale: float = 1.0
    shift_by_row: bool = False
    holds_bfloat16: bool = False  # in an array of uint16

    @property
    def shape(self) -> tuple[int, int]:
        return tuple(self.array.shape)

    @property
    def is_affine(self) -> bool:
        return self.shift is not None or self.scale != 1

    @property
    def T(self) -> Self:
        return type(self)(
            self.array.T, self.shift, self.scale, not self.shift_by_row, self.holds_bfloat16
        )

    def rows(self, start: int, stop: int) -> Self:
        shift = self.shift
        if shift is not None and self.shift_by_row:
            shift = shift[start:stop]
        return replace(self, array=self.array[start:stop, :], shift=shift)

    def affine_terms(self) -> tuple[float, HostArray | None, float]:
        """The terms of ``(array * before - shift) * after``, which cannot overflow."""
        before, after = min(self.scale, 1.0), max(self.scale, 1.0)
        return before, None if self.shift is None else self.shift * before, after


def as_operand(a: Operand | Array) -> Operand:
    return a if isinstance(a, Operand) else Operand(a)
