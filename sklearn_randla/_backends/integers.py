"""Products of 8- and 16-bit integers on the CPU, for dense host arrays."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from . import HOST
from .cpu import engine, native_input
from .extension import native
from .operand import FLOAT32, FLOAT64, HostArray, Operand

INTEGER_FORMATS = {"int8": 1, "int16": 2}  # bytes
_SAMPLE = 16, 1024  # the rows and columns that are looked at before a pass is risked
_SAMPLE_MARGIN = 2  # by which the other entries may exceed those


def left_limit(integer_format: str) -> int:
    """The largest magnitude in a packed matrix."""
    return native.integer_limits(INTEGER_FORMATS[integer_format])[0]


def thin_limit(integer_format: str) -> int:
    """The largest magnitude in a thin operand, and in either operand of a Gram matrix."""
    return native.integer_limits(INTEGER_FORMATS[integer_format])[1]


def with_whole_shift(a: Operand) -> tuple[Operand, HostArray | None]:
    """The operand shifted by whole numbers, and the fractions that are left to subtract."""
    if a.shift is None:
        return a, None
    whole = np.rint(a.shift)
    return replace(a, shift=whole), a.shift - whole


def likely_whole_formats(a: Operand) -> list[str]:
    """The formats that hold a sample of the entries exactly, narrowest first."""
    if a.scale != 1 or a.has_factors or a.holds_bfloat16:
        return []
    down, across = (-(-side // most) for side, most in zip(a.shape, _SAMPLE, strict=True))
    sample = a.array[::down, ::across].astype(FLOAT64)
    if (sample != np.rint(sample)).any():
        return []
    if a.shift is not None:
        sample -= a.shift[::down, None] if a.shift_by_row else a.shift[::across]
    peak = np.abs(sample).max()
    return [name for name in INTEGER_FORMATS if _SAMPLE_MARGIN * peak <= thin_limit(name)]


def whole_gram(a: Operand, formats: list[str]) -> tuple[HostArray, str] | None:
    """``a.T @ a`` with exact sums and the format that held a; None if none of them does."""
    (m, n), (whole, fractions) = a.shape, with_whole_shift(a)
    gram, totals = np.empty((n, n)), np.empty(n)
    for name in formats:
        if not engine().whole_gram(native_input(whole), INTEGER_FORMATS[name], gram, totals):
            continue
        if fractions is not None:
            if a.shift_by_row:
                overlaps = HOST.matmul(whole.T, fractions[:, None], FLOAT64)[:, 0]
                left, right = overlaps - np.square(fractions).sum() / 2, np.ones(n)
            else:
                left, right = totals - m / 2 * fractions, fractions
            HOST.subtract_product(gram, np.stack([left, right], 1), np.stack([right, left]))
        return gram, name
    return None


def rounded_gram(a: Operand, integer_format: str) -> tuple[HostArray, HostArray, float]:
    """``a.T @ a``, and its errors' squared norms: each column's, and the largest row's."""
    gram, columns = np.empty((a.shape[1],) * 2), np.empty(a.shape[1])
    row = engine().rounded_gram(native_input(a), INTEGER_FORMATS[integer_format], gram, columns)
    return gram, columns, row


def on_thin_grid(b: HostArray, integer_format: str) -> HostArray:
    """b rounded as a packed matrix rounds what it is multiplied by, so that it no longer does."""
    (n, width), (segments, _, length) = b.shape, native.integer_layout(1, len(b))
    padded = np.zeros((segments * length, width), FLOAT32)
    padded[:n] = b
    blocks = padded.reshape(segments, length, width)
    steps = np.abs(blocks).max(axis=1, keepdims=True) / np.float32(thin_limit(integer_format))
    steps = np.maximum(steps, np.finfo(FLOAT32).tiny)
    return (np.rint(blocks / steps) * steps).reshape(-1, width)[:n]


@dataclass(frozen=True)
class PackedIntegers:
    """A matrix in segments of up to 256 columns, each row of which has a step of its own."""

    handle: Any
    shape: tuple[int, int]
    steps: HostArray  # by segment and row

    @classmethod
    def of(cls, a: Operand, integer_format: str, keeps_whole: bool) -> Self:
        layout = native.integer_layout(*a.shape)
        words = np.empty(layout, integer_format)
        steps = np.empty(layout[0] * layout[1], FLOAT32)
        handle = native.Integers(words, steps, *a.shape)
        engine().pack_integers(native_input(a), keeps_whole, handle)
        return cls(handle, a.shape, steps.reshape(layout[:2]))

    def matmul(self, b: HostArray, transposed: bool) -> HostArray:
        out = np.empty((self.shape[transposed], b.shape[1]), FLOAT32)
        engine().integer_gemm(self.handle, transposed, native_input(b), out)
        return out

    @property
    def squared_noise(self) -> tuple[HostArray, float]:
        """The squared norm of a column's errors in each segment, and the largest of a row's."""
        variances, length = np.square(self.steps) / 6, self.shape[1] / len(self.steps)
        return variances.sum(axis=1, dtype=float), length * float(variances.sum(axis=0).max())
