"""The reference backend: every primitive in terms of the array API standard.

It serves PyTorch and other array libraries, and it defines what the faster backends
must compute. Dtypes are named by NumPy's; small results are host arrays in float64.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any

import array_api_compat
import numpy as np

from . import lapack
from .operand import (
    CHUNK_ENTRIES,
    FLOAT32,
    FLOAT64,
    Array,
    HostArray,
    Operand,
    as_operand,
    row_chunks,
    spans,
)

# Significant bits and the exponent of the smallest normal number.
HALF_FORMATS = {"bfloat16": (8, -126), "float16": (11, -14)}
_LONGEST_SUM = 1 << 15  # rows of a Gram matrix, before the sum moves to the widest float


def usable_pivots(pivots: HostArray, squared_norms: HostArray) -> HostArray:
    """The leading ones, until the norms have fallen further than float32 can follow."""
    return pivots[np.logical_and.accumulate(squared_norms > 1e-4 * squared_norms[0])].astype(
        np.int64
    )


class Backend:
    # Whether float64 data can be multiplied in float32 without a separate conversion.
    converts_in_flight = False
    fuses_pivoted_qr = False
    chunk_entries = CHUNK_ENTRIES  # converted at a time
    sparse_product_terms = math.inf  # the most in one product of two sparse matrices

    def __init__(self, xp: Any, device: Any) -> None:
        self.xp, self.device = xp, device

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Backend) and self.xp is other.xp and self.device == other.device

    def __hash__(self) -> int:
        return hash(self.xp)

    def __str__(self) -> str:
        return f"{self.xp.__name__.rpartition('.')[2]} on {self.device}"

    def scope(self) -> AbstractContextManager[Any]:
        """The context in which all work on this device is done."""
        return nullcontext()

    @property
    def fast_formats(self) -> tuple[str, ...]:
        """The narrow formats that multiply faster than float32 here, best first."""
        return ()

    # Making and moving arrays

    @cached_property
    def widest(self) -> np.dtype:
        floats = self.xp.__array_namespace_info__().dtypes(device=self.device, kind="real floating")
        return FLOAT64 if "float64" in floats else FLOAT32

    def working_dtype(self, array: Array) -> np.dtype:
        """float32 for floats of at most 32 bits, else the widest float."""
        xp = self.xp
        if xp.isdtype(array.dtype, "real floating") and xp.finfo(array.dtype).bits <= 32:
            return FLOAT32
        return self.widest

    def _own(self, dtype: np.dtype) -> Any:
        return getattr(self.xp, dtype.name)

    def asarray(self, array: Array, dtype: np.dtype) -> Array:
        """A host or device array, on the device and in `dtype`."""
        if type(array) is np.ndarray:
            array = np.array(array, dtype=dtype, order="C")
            return self.xp.asarray(array, device=self.device)
        return self.xp.astype(array, self._own(dtype), copy=False)

    def indices(self, indices: HostArray) -> Array:
        return self.xp.asarray(np.array(indices, np.int64), device=self.device)

    def to_host(self, array: Array) -> HostArray:
        if array_api_compat.is_torch_array(array):
            is_unknown_to_numpy = str(array.dtype) == "torch.bfloat16"
            return (array.float() if is_unknown_to_numpy else array).cpu().numpy()
        if array_api_compat.is_numpy_array(array):
            return array
        if self.xp.__name__ == "array_api_strict":
            array = array.to_device(self.xp.Device("CPU_DEVICE"))
        return np.from_dlpack(array).copy()  # read-only in NumPy 2.0

    def zeros(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        return self.xp.zeros(shape, dtype=self._own(dtype), device=self.device)

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        return self.xp.empty(shape, dtype=self._own(dtype), device=self.device)

    def random(self, rng: np.random.Generator, shape: tuple[int, int], dtype: np.dtype) -> Array:
        """Entries of mean zero and variance one, the same on every backend.

        They are uniform: that sketches as well as Gaussian and is drawn much faster.
        """
        entries = rng.random(shape, dtype=np.float32)
        entries -= 0.5
        entries *= math.sqrt(12)
        return self.asarray(entries, dtype)

    def dense(self, a: Operand | Array, dtype: np.dtype) -> Array:
        """A fresh array of the operand's values."""
        a = as_operand(a)
        if not a.is_affine:
            return self.xp.astype(a.array, self._own(dtype), copy=True)
        before, shift, after = a.affine_terms()
        values = self._times(self.asarray(a.array, self.widest), before)
        if shift is not None:
            shift = shift[:, None] if a.shift_by_row else shift
            high = shift.astype(self.widest)
            values = values - self.asarray(high, self.widest)
            if self.widest == FLOAT32:
                values = values - self.asarray(shift - high, FLOAT32)
        if not a.has_factors:
            return self.asarray(self._times(values, after), dtype)
        factor = after
        if a.row_factors is not None:
            factor = self.asarray(a.row_factors[:, None] * after, self.widest)
        if a.column_factors is not None:
            factor = factor * self.asarray(a.column_factors, self.widest)
        return self.asarray(values * factor, dtype)

    @staticmethod
    def _times(values: Array, factor: float) -> Array:
        """Multiply by a power of two, which may itself be outside the dtype's range."""
        half = 2.0 ** (math.frexp(factor)[1] // 2)
        return values if factor == 1 else values * half * (factor / half)

    def take_rows(self, a: Operand | Array, rows: HostArray, dtype: np.dtype) -> Array:
        a = as_operand(a)
        taken = self.xp.take(a.array, self.indices(rows), axis=0)
        return self.dense(a.with_rows(taken, rows), dtype)

    def times_rows(self, a: Array, factors: HostArray) -> Array:
        """A fresh array, each of whose rows has been multiplied by its factor."""
        return a * self.asarray(factors[:, None], self.working_dtype(a))

    def set_rows(self, a: Array, rows: HostArray, values: HostArray) -> Array:
        """`a` with these rows replaced; `a` itself may be overwritten."""
        source = np.arange(a.shape[0])
        source[rows] = a.shape[0] + np.arange(len(rows))
        both = self.xp.concat([a, self.asarray(values, self.working_dtype(a))])
        return self.xp.take(both, self.indices(source), axis=0)

    def upper_triangle(self, a: Array, overwrite: bool = False) -> Array:
        """`overwrite` allows the result to take a's memory."""
        return self.xp.triu(a)

    # Products

    def _by_chunks(self, a: Operand, multiply: Callable[[Operand, slice], Array]) -> Array:
        """Split a product along a's long side, so that only a chunk is ever converted."""
        m, n = a.shape
        if m >= n:
            parts = [
                multiply(a.rows(*at), slice(None)) for at in row_chunks((m, n), self.chunk_entries)
            ]
            return parts[0] if len(parts) == 1 else self.xp.concat(parts)
        total = 0.0
        for at in row_chunks((n, m), self.chunk_entries):
            total = total + multiply(a.T.rows(*at).T, slice(*at))
        return total

    def matmul(
        self, a: Operand | Array, b: Array, dtype: np.dtype | None = None, out: Array | None = None
    ) -> Array:
        """``a @ b`` in `dtype`, by default a's. `b` may be a host array."""
        a = as_operand(a)
        dtype = dtype or self.working_dtype(a.array)
        b = self.asarray(b, dtype)
        if not a.is_affine and a.array.dtype == b.dtype:
            product = a.array @ b
        else:
            product = self._by_chunks(a, lambda part, at: self.dense(part, dtype) @ b[at, :])
        if out is None:
            return product
        out[...] = product
        return out

    def subtract_product(self, c: Array, a: Array, b: Array) -> None:
        """``c -= a @ b``."""
        c -= self.matmul(a, b, self.working_dtype(c))

    def subtract_scaled(
        self, a: Array, b: Array, shifts: HostArray | float, factor: float = 1.0
    ) -> None:
        """``a = factor * (a - b * shifts)``, with one shift for all columns or one for each."""
        a -= b * self.asarray(np.broadcast_to(shifts, a.shape[1]), self.working_dtype(a))
        a *= factor

    def normal_product(self, a: Operand, b: Array, dtype: np.dtype) -> Array:
        """``a.T @ a @ b``."""
        return self.matmul(a.T, self.matmul(a, b, dtype), dtype)

    def inner(self, a: Array, b: Array) -> HostArray:
        """``a.T @ b`` on the host."""
        return self.to_host(self.matmul(a.T, b)).astype(FLOAT64, copy=False)

    def gram(
        self, a: Operand | Array, dtype: np.dtype, half_format: str | None = None
    ) -> HostArray:
        """``a.T @ a`` on the host: chunks are multiplied in `dtype` and summed wide."""
        a = as_operand(a)
        if a.shape[0] <= _LONGEST_SUM:
            return self.to_host(self._chunk_gram(a, dtype, half_format)).astype(FLOAT64, copy=False)
        total = self.zeros((a.shape[1],) * 2, self.widest)
        for at in spans(a.shape[0], _LONGEST_SUM):
            total += self.asarray(self._chunk_gram(a.rows(*at), dtype, half_format), self.widest)
        return self.to_host(total).astype(FLOAT64, copy=False)

    def _chunk_gram(self, a: Operand, dtype: np.dtype, half_format: str | None) -> Array:
        if half_format:
            (words,) = self._words(a, half_format, False)
            return self._word_product(words.T, words, half_format)
        chunk = self.dense(a, dtype)
        return chunk.T @ chunk

    def round_to(self, values: Array, half_format: str) -> Array:
        """float32 values rounded to the nearest even number of a 16-bit format."""
        xp = self.xp
        bits, lowest = HALF_FORMATS[half_format]
        # The bound keeps the step itself a normal float32.
        magnitude = xp.clip(xp.abs(values), min=2.0 ** max(lowest, -110))
        step = 2.0 ** (xp.floor(xp.log2(magnitude)) - (bits - 1))
        return xp.round(values / step) * step

    def half_matmul(
        self, a: Operand, b: Operand, half_format: str, split_a: bool = False, split_b: bool = False
    ) -> Array:
        """``a @ b`` from 16-bit inputs, summed in float32.

        A split operand is a high word plus a low one; low times low is left out.
        """
        right = self._words(b, half_format, split_b)

        def multiply(part: Operand, at: slice) -> Array:
            left = self._words(part, half_format, split_a)
            pairs = [(0, 0)] + [(1, 0)] * split_a + [(0, 1)] * split_b
            total = 0.0
            for i, j in pairs:
                total = total + self._word_product(left[i], right[j][at, :], half_format)
            return total

        return self._by_chunks(a, multiply)

    def _words(self, a: Operand, half_format: str, split: bool) -> list[Array]:
        values = self.dense(a, FLOAT32)
        high = self.round_to(values, half_format)
        return [high, self.round_to(values - high, half_format)] if split else [high]

    def _word_product(self, a: Array, b: Array, half_format: str) -> Array:
        return a @ b

    def store_half(self, a: Operand, half_format: str) -> Operand:
        """The operand converted once, where the backend can hold the format."""
        return a

    # Passes

    def column_moments(self, array: Array, scale: HostArray) -> HostArray:
        """Four rows: each column's first entry; for ``(column - first) * scale`` the
        mean and the sum of squared deviations; and the column's largest magnitude."""
        xp = self.xp
        factor = self.asarray(scale, self.widest)
        origin = self.asarray(array[0, :], self.widest)
        offset, squares, peak = (xp.zeros_like(origin) for _ in range(3))
        for start, stop in row_chunks(array.shape, self.chunk_entries):
            chunk = self.asarray(array[start:stop, :], self.widest)
            peak = xp.maximum(peak, xp.max(xp.abs(chunk), axis=0))
            chunk = chunk * factor - origin * factor
            mean = xp.mean(chunk, axis=0)
            jump, share = mean - offset, (stop - start) / stop
            offset = offset + jump * share
            squares = squares + xp.sum((chunk - mean) ** 2, axis=0)
            squares = squares + jump**2 * (start * share)
        return self.to_host(xp.stack([origin, offset, squares, peak])).astype(FLOAT64)

    def add_squared_row_norms(self, squares: Array, a: Operand | Array, weight: float) -> None:
        """``squares += weight * squared row norms``; -1 downdates residual norms."""
        a = as_operand(a)
        for start, stop in row_chunks(a.shape):
            chunk = self.dense(a.rows(start, stop), self.widest)
            squares[start:stop] += weight * self.xp.sum(chunk * chunk, axis=1)

    def squared_row_norms(self, a: Operand | Array) -> HostArray:
        squares = self.zeros((a.shape[0],), self.widest)
        self.add_squared_row_norms(squares, a, 1.0)
        return self.to_host(squares).astype(FLOAT64, copy=False)

    def squared_norm(self, a: Operand | Array) -> float:
        """The squared Frobenius norm."""
        return float(self.squared_row_norms(a).sum())

    def list_dots(
        self, a: Operand, rows: HostArray, offsets: HostArray, pivots: Array
    ) -> HostArray:
        """Each listed row times its list's pivot; list i is
        ``rows[offsets[i]:offsets[i + 1]]``."""
        dtype = self.working_dtype(pivots)
        owners = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        dots = [
            self.xp.vecdot(
                self.take_rows(a, rows[start:stop], dtype),
                self.take_rows(pivots, owners[start:stop], dtype),
            )
            for start, stop in row_chunks((len(rows), a.shape[1]))
        ]
        return self.to_host(self.xp.concat(dots))

    def list_sums(
        self, a: Operand, rows: HostArray, offsets: HostArray, weights: HostArray
    ) -> Array:
        """The weighted sum of each list's rows, in the dtype of the weights."""
        lists = np.arange(len(offsets) - 1)
        owners = np.repeat(lists, np.diff(offsets))
        sums = self.zeros((len(lists), a.shape[1]), weights.dtype)
        for start, stop in row_chunks((len(rows), max(a.shape[1], len(lists)))):
            mix = (lists[:, None] == owners[start:stop]) * weights[start:stop]
            taken = self.take_rows(a, rows[start:stop], weights.dtype)
            sums += self.asarray(mix, weights.dtype) @ taken
        return sums

    # Sparse rows: the standard has none, so these are for SciPy's and CuPy's.

    def sparse_matmul(
        self,
        csr: Any,
        transposed: bool,
        b: Array,
        dtype: np.dtype,
        correction: tuple[HostArray, HostArray] | None,
    ) -> Array:
        """``csr @ b`` or ``csr.T @ b``, less the outer product of the correction."""
        product = self.asarray((csr.T if transposed else csr) @ b, dtype)
        if correction:
            left, right = (self.asarray(vector, dtype) for vector in correction)
            product -= left[:, None] * right
        return product

    def sparse_gram(self, csr: Any, dtype: np.dtype) -> HostArray | None:
        """``csr.T @ csr``, where the backend has a way for middling densities."""
        return None

    def sparse_moments(self, csr: Any, of_columns: bool, scale: HostArray) -> HostArray:
        """The count of stored entries, above what `column_moments` gives for them."""
        raise NotImplementedError

    # Factorizations

    def qr(self, a: Array) -> tuple[Array, HostArray]:
        """Householder QR, with R on the host."""
        q, r = self.xp.linalg.qr(a)
        return q, self.to_host(r).astype(FLOAT64)

    def triangle(self, a: Operand | Array, dtype: np.dtype) -> HostArray:
        """R of the Householder QR, without Q or a copy of the whole operand."""
        a = as_operand(a)
        m, n = a.shape
        r = self.zeros((0, n), dtype)
        for at in spans(m, max(4 * n, (1 << 22) // n)):
            r = self._r_only(self.xp.concat([r, self.dense(a.rows(*at), dtype)]))
        return self.to_host(r).astype(FLOAT64)

    def _r_only(self, a: Array) -> Array:
        return self.xp.linalg.qr(a)[1]

    def reflectors(self, q: Array) -> tuple[Array, Array]:
        """What LAPACK's geqrf makes of orthonormal columns: the packed array and tau."""
        xp = self.xp
        packed = self.dense(q, self.working_dtype(q))
        tau = xp.zeros_like(packed[0, :])
        for j in range(min(q.shape[1], q.shape[0] - 1)):
            head = packed[j, j]
            beta = -xp.copysign(xp.linalg.vector_norm(packed[j:, j]), head)
            tau[j] = (beta - head) / beta
            v = xp.concat([xp.ones_like(tau[:1]), packed[j + 1 :, j] / (head - beta)])
            packed[j:, j:] -= tau[j] * v[:, None] * (v @ packed[j:, j:])
            packed[j + 1 :, j] = v[1:]
        return packed, tau

    def form_q(self, packed: Array, tau: Array, columns: int) -> Array:
        """The leading columns of Q, as orgqr. It may overwrite the reflectors."""
        xp = self.xp
        q = xp.eye(packed.shape[0], columns, dtype=packed.dtype, device=self.device)
        for j in reversed(range(tau.shape[0])):
            v = xp.asarray(packed[j:, j], copy=True)
            v[0] = 1
            q[j:, :] -= tau[j] * v[:, None] * (v @ q[j:, :])
        return q

    def pivoted_householder(
        self,
        a: Operand,
        mixer: Array,
        block_size: int,
        max_rank: int,
        stop_squared_norm: float | None,
        on_block: Callable[[], object],
    ) -> tuple[Array, Array, HostArray]:
        """All of HQRRP in one call, where `fuses_pivoted_qr` says so: the packed array
        with the trailing matrix in it, tau and the permutation."""
        raise NotImplementedError

    def divide_by_lower(self, a: Array, lower: HostArray) -> Array:
        """``a @ inv(lower)`` by substitution, which may overwrite `a`."""
        upper = self.asarray(lower.T, self.working_dtype(a))
        # Partial pivoting leaves an upper triangle as it is.
        return self.xp.linalg.solve(upper, a.T).T

    def svd(self, a: HostArray) -> tuple[HostArray, HostArray]:
        """The singular values and, as columns, the right singular vectors."""
        return lapack.svd(a)[1:]

    def top_eigenpairs(self, a: HostArray, count: int) -> tuple[HostArray, HostArray]:
        return lapack.top_eigenpairs(a, count)

    # Pivots

    def search_pivots(self, sketch: Operand, count: int) -> HostArray:
        """Greedy pivots among the rows of a sketch whose largest row has about unit
        norm; fewer than `count` once float32 cannot tell the remainders apart."""
        xp = self.xp
        rest = self.dense(sketch, FLOAT32)
        pivots, norms = [], []
        for _ in range(min(count, *sketch.shape)):
            squares = xp.sum(rest * rest, axis=1)
            pivots.append(xp.argmax(squares, keepdims=True))
            norms.append(xp.take(squares, pivots[-1]))
            direction = xp.take(rest, pivots[-1], axis=0)
            direction = direction / xp.sqrt(xp.clip(norms[-1], min=1e-30))
            rest = rest - (rest @ direction.T) * direction
        return usable_pivots(self.to_host(xp.concat(pivots)), self.to_host(xp.concat(norms)))

    def pivoted_cholesky(self, gram: HostArray, floor: float) -> tuple[HostArray, HostArray]:
        return lapack.pivoted_cholesky(gram, floor)

    def draw_indices(self, weights: HostArray, uniforms: HostArray) -> HostArray:
        """Draw without replacement, in proportion to the weights, while any are left."""
        left, drawn = weights.copy(), []
        for uniform in uniforms[: np.count_nonzero(weights)]:
            running = np.cumsum(left)
            target = min(uniform * running[-1], np.nextafter(running[-1], 0))
            drawn.append(np.searchsorted(running, target, side="right"))
            left[drawn[-1]] = 0
        return np.array(drawn, np.int64)
