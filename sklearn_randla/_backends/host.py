"""NumPy arrays and SciPy's sparse rows on those libraries alone, which needs no compiler.

It also defines the primitives that only the host has. The compiled kernels override most of it.
"""

from collections.abc import Callable
from typing import Any

import array_api_compat.numpy
import numpy as np
import scipy.linalg
import scipy.sparse

from .array_api import Backend
from .operand import FLOAT32, FLOAT64, Array, HostArray, Operand, as_operand, row_chunks, spans

_FLOAT16 = np.dtype(np.float16)  # the last of NumPy's own types
_CACHED_ENTRIES = 1 << 16  # of a chunk that several of NumPy's loops pass over in turn
# A triangle's rounding errors grow with the rows that it takes up, and on sorted rows all have one
# sign. After this many, it is set aside and merged with the others in float64.
MOST_TRIANGLE_ROWS = 1 << 15


def is_readable(array: HostArray) -> bool:
    """Whether the array can be read where it lies."""
    dtype = array.dtype
    return (
        dtype.isnative
        and dtype.itemsize <= 8
        and dtype.num <= _FLOAT16.num
        and dtype.kind in "biuf"
        and array.flags.aligned
    )


def _this_process_host() -> "HostBackend":
    from . import HOST

    return HOST


def _less(array: HostArray, shift: HostArray, dtype: np.dtype) -> HostArray:
    if not array.dtype == dtype == FLOAT32:
        return np.subtract(array, shift, out=np.empty_like(array, dtype), casting="same_kind")
    high = shift.astype(FLOAT32)  # in two parts, which is as exact as float64 and faster
    difference = array - high
    difference -= (shift - high).astype(FLOAT32)
    return difference


def _lists(rows: HostArray, offsets: HostArray, weights: HostArray, height: int) -> Any:
    return scipy.sparse.csr_array((weights, rows, offsets), shape=(len(offsets) - 1, height))


class HostBackend(Backend):
    widest = FLOAT64
    has_kernels = False

    def __init__(self) -> None:
        super().__init__(array_api_compat.numpy, "cpu")

    def __reduce__(self) -> tuple[Callable[[], "HostBackend"], tuple[()]]:
        return _this_process_host, ()  # a worker may have another install

    def working_dtype(self, array: Array) -> np.dtype:
        dtype = array.dtype
        is_float = dtype.kind == "f" or (dtype.kind == "V" and "float" in dtype.name)  # ml_dtypes
        return FLOAT32 if is_float and dtype.itemsize <= 4 else FLOAT64

    def asarray(self, array: Array, dtype: np.dtype) -> Array:
        return np.asarray(array, dtype=dtype)

    def to_host(self, array: Array) -> HostArray:
        return array

    def zeros(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        return np.zeros(shape, dtype)

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        return np.empty(shape, dtype)

    def set_rows(self, a: Array, rows: HostArray, values: HostArray) -> Array:
        a[rows] = values
        return a

    def _values(self, a: Operand, dtype: np.dtype, may_share: bool = False) -> HostArray:
        """In the order of a's own array, which is faster to read and as good to multiply."""
        if not a.is_affine:
            return a.array.astype(dtype, copy=not may_share)
        if a.shift is None or a.scale != 1 or a.has_factors:
            return super().dense(a, dtype)
        return _less(a.array, a.shift[:, None] if a.shift_by_row else a.shift, dtype)

    # Like the kernels, these pass NaN and infinity on in silence, for the callers to report.

    @np.errstate(all="ignore")
    def dense(self, a: Operand | Array, dtype: np.dtype) -> Array:
        return np.ascontiguousarray(self._values(as_operand(a), dtype))

    def take_rows(self, a: Operand | Array, rows: HostArray, dtype: np.dtype) -> Array:
        a = as_operand(a)
        return self.dense(a.with_rows(a.array[rows], rows), dtype)

    @np.errstate(all="ignore")
    def matmul(
        self, a: Operand | Array, b: Array, dtype: np.dtype | None = None, out: Array | None = None
    ) -> Array:
        a = as_operand(a)
        dtype = self.working_dtype(a.array if out is None else out) if dtype is None else dtype
        b = self.asarray(b, dtype)
        out = np.empty((a.shape[0], b.shape[1]), dtype) if out is None else out
        if not a.is_affine and a.array.dtype == dtype:
            return np.matmul(a.array, b, out=out)
        if abs(a.array.strides[0]) < abs(a.array.strides[1]) and a.shape[0] <= a.shape[1]:
            chunks = row_chunks(a.T.shape, self.chunk_entries)
            out[...] = sum(self._values(a.T.rows(i, j), dtype).T @ b[i:j] for i, j in chunks)
            return out
        for i, j in row_chunks(a.shape, self.chunk_entries):
            np.matmul(self._values(a.rows(i, j), dtype), b, out=out[i:j])
        return out

    @np.errstate(all="ignore")
    def _chunk_gram(self, a: Operand, dtype: np.dtype, half_format: str | None) -> Array:
        if half_format:
            return super()._chunk_gram(a, dtype, half_format)
        n = a.shape[1]
        gram = np.zeros((n, n), dtype)
        for at in spans(a.shape[0], max(self.chunk_entries // max(n, 1), 2 * n)):
            chunk = self._values(a.rows(*at), dtype, may_share=True)
            gram += chunk.T @ chunk
        return gram

    @np.errstate(all="ignore")
    def column_moments(self, array: Array, scale: HostArray) -> HostArray:
        origin, is_scaled = array[0].astype(FLOAT64), (scale != 1).any()
        offset, squares, peak = np.zeros((3, array.shape[1]))
        for start, stop in spans(len(array), max(_CACHED_ENTRIES // array.shape[1], 16)):
            chunk = array[start:stop].astype(FLOAT64)
            np.maximum(peak, np.abs(chunk).max(axis=0), out=peak)
            if is_scaled:
                chunk *= scale
            chunk -= origin * scale
            mean = np.einsum("ij->j", chunk) / (stop - start)
            chunk -= mean
            jump, share = mean - offset, (stop - start) / stop
            offset += jump * share
            squares += np.einsum("ij,ij->j", chunk, chunk) + jump**2 * (start * share)
        return np.stack([origin, offset, squares, peak])

    @np.errstate(all="ignore")
    def add_squared_row_norms(self, squares: Array, a: Operand | Array, weight: float) -> None:
        a = as_operand(a)
        for start, stop in row_chunks(a.shape, self.chunk_entries):
            chunk = self._values(a.rows(start, stop), FLOAT64, may_share=True)
            squares[start:stop] += weight * np.einsum("ij,ij->i", chunk, chunk)

    def list_dots(self, a: Any, rows: HostArray, offsets: HostArray, pivots: Array) -> HostArray:
        if isinstance(a, Operand):
            return super().list_dots(a, rows, offsets, pivots)
        owners, listed = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets)), a[rows].tocoo()
        terms = listed.data * pivots[owners[listed.row], listed.col]
        return np.bincount(listed.row, terms, len(rows)).astype(pivots.dtype)

    def list_sums(self, a: Any, rows: HostArray, offsets: HostArray, weights: HostArray) -> Array:
        lists = _lists(rows, offsets, weights, a.shape[0])
        if isinstance(a, Operand):
            return self.mix_rows(lists.T.tocsr(), a, weights.dtype)
        return (lists @ a).toarray().astype(weights.dtype, copy=False)

    def mix_rows(self, mixer: Any, a: Operand, dtype: np.dtype) -> HostArray:
        """``mixer.T @ a`` for a CSR matrix with a few entries in each row."""
        out = np.zeros((mixer.shape[1], a.shape[1]), dtype)
        used = np.flatnonzero(np.diff(mixer.indptr))
        for at in row_chunks((len(used), a.shape[1]), max(self.chunk_entries, out.size)):
            rows = used[slice(*at)]
            out += mixer[rows].T @ self.take_rows(a, rows, dtype)
        return out

    @np.errstate(all="ignore")
    def sparse_moments(self, csr: Any, of_columns: bool, scale: HostArray) -> HostArray:
        count, values = len(scale), csr.data.astype(FLOAT64)
        owners = csr.indices if of_columns else np.repeat(np.arange(count), np.diff(csr.indptr))
        owners, (origin, peak) = owners.astype(np.intp), np.zeros((2, count))
        origin[owners[::-1]] = values[::-1]  # the last assignment holds, so the first entry does
        np.maximum.at(peak, owners, np.abs(values))
        if (scale != 1).any():
            values *= scale[owners]
        values -= (origin * scale)[owners]
        counts = np.bincount(owners, minlength=count)
        offset = np.bincount(owners, values, count) / np.maximum(counts, 1)
        values -= offset[owners]
        return np.stack([counts, origin, offset, np.bincount(owners, values**2, count), peak])

    def qr(self, a: Array) -> tuple[Array, HostArray]:
        packed, tau = self.reflectors(a)
        rank = len(tau)
        triangle = np.triu(packed[:rank]).astype(FLOAT64)
        return self.form_q(packed, tau, rank), triangle

    def reflectors(self, q: Array) -> tuple[Array, Array]:
        """Of any matrix."""
        return scipy.linalg.qr(q, mode="raw", check_finite=False)[0]

    def form_q(self, packed: Array, tau: Array, columns: int) -> Array:
        q = np.zeros((len(packed), columns), tau.dtype, order="F")
        q[:, : len(tau)] = packed[:, : len(tau)]
        if len(tau) == 0:
            return np.eye(*q.shape, dtype=q.dtype)
        (orgqr,) = scipy.linalg.get_lapack_funcs(("orgqr",), (q,))
        return orgqr(q, tau, lwork=64 * columns, overwrite_a=True)[0]

    def triangle(self, a: Operand | Array, dtype: np.dtype) -> HostArray:
        a = as_operand(a)
        m, n = a.shape
        step = max(min(MOST_TRIANGLE_ROWS, self.chunk_entries // n), 8 * n)
        triangle = np.empty((0, n))
        for at in spans(m, step):
            part = np.triu(self.reflectors(self._values(a.rows(*at), dtype))[0][:n])
            triangle = self.merge_triangles(triangle, part) if len(triangle) else part
        return triangle.astype(FLOAT64, copy=False)

    def merge_triangles(self, *parts: HostArray) -> HostArray:
        """R of the stacked rows, in float64."""
        while len(parts) > 2:
            parts = (*parts[2:], self.merge_triangles(*parts[:2]))
        stack = np.concatenate(parts, dtype=FLOAT64)
        return stack if len(parts) == 1 else self.retriangulate(stack)

    def retriangulate(self, stack: HostArray) -> HostArray:
        """R of rows that mostly come from triangles."""
        # Sorted by their leading zeros, the rows form a staircase that the kernel skips.
        stack = stack[np.argsort((stack != 0).argmax(axis=1), kind="stable")]
        return self.upper_triangle(self.reflectors(stack)[0][: stack.shape[1]])

    def divide_by_lower(self, a: Array, lower: HostArray) -> Array:
        upper = lower.T.astype(a.dtype)
        return scipy.linalg.solve_triangular(upper, a.T, check_finite=False).T if a.size else a

    def solve_lower(self, lower: HostArray, b: Operand, order: HostArray, out: HostArray) -> None:
        """``out = inv(lower) @ b[order]``, where `out` may be b's own array."""
        rows, lower = self.take_rows(b, order, out.dtype), lower.astype(out.dtype)
        out[...] = scipy.linalg.solve_triangular(lower, rows, lower=True, check_finite=False)
