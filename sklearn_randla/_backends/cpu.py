"""NumPy arrays and SciPy's sparse rows on the compiled kernels."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from . import blas, lapack, machine
from .extension import native
from .host import MOST_TRIANGLE_ROWS, HostBackend
from .operand import FLOAT32, FLOAT64, Array, HostArray, Operand, as_operand

# Within these, a block of rows stays in cache between its two products, and fills their vectors.
_FUSED_WIDTH, _FUSED_COLUMNS = 12, range(64, 8000)
# Between these sizes our reduction to tridiagonal form beats LAPACK's. It writes its triangle at
# every step, and so needs that in the cache.
_LEAST_REDUCED_SIDE, _CACHED_SYMMETRIC_BYTES = 160, 1 << 23


@cache
def _cached_engine(instruction_set: str, threads: int, products: Any) -> Any:
    return native.Engine(instruction_set, threads, products)


def engine() -> Any:
    return _cached_engine(machine.instruction_set(), machine.thread_count(), None)


def _multiplying(kernel: str, *arguments: Any) -> Any:
    """Run a kernel that makes dense products, with SciPy's where ours are not tuned."""
    instruction_set, threads = machine.instruction_set(), machine.thread_count()
    if instruction_set != "generic" or (products := blas.products()) is None:
        return getattr(_cached_engine(instruction_set, threads, None), kernel)(*arguments)
    if not blas.other_libraries():  # our threads call it side by side, and convert in parallel
        return getattr(_cached_engine(instruction_set, threads, products), kernel)(*arguments)
    return blas.call(
        threads, getattr(_cached_engine(instruction_set, 1, products), kernel), *arguments
    )


def native_input(a: Any) -> Any:
    if isinstance(a, np.ndarray):
        return native.Dense(a)
    if not isinstance(a, Operand):
        return native.Sparse(a.data, a.indices, a.indptr, a.shape[1])
    before, shift, after = a.affine_terms()
    return native.Dense(
        a.array,
        shift,
        a.shift_by_row,
        before,
        after,
        a.holds_bfloat16,
        a.row_factors,
        a.column_factors,
    )


def _with_contiguous_rows(a: HostArray, dtype: np.dtype) -> HostArray:
    if a.dtype == dtype and a.strides[1] == dtype.itemsize:
        return a
    out = np.empty(a.shape, dtype)
    engine().copy(native_input(a), out)
    return out


class CpuBackend(HostBackend):
    has_kernels = converts_in_flight = fuses_pivoted_qr = True

    @property
    def fast_formats(self) -> tuple[str, ...]:
        halves = ("bfloat16",) * engine().has_bfloat16
        integers = ("int8", "int16") * engine().has_fast_integers
        return halves + integers if machine.instruction_set() == "amx" else integers + halves

    def dense(self, a: Operand | Array, dtype: np.dtype) -> Array:
        out = np.empty(a.shape, dtype)
        engine().copy(native_input(a), out)
        return out

    def take_rows(self, a: Operand | Array, rows: HostArray, dtype: np.dtype) -> Array:
        out = np.empty((len(rows), a.shape[1]), dtype)
        engine().gather_rows(native_input(a), np.ascontiguousarray(rows, np.int64), out)
        return out

    def upper_triangle(self, a: Array, overwrite: bool = False) -> Array:
        # np.triu builds a mask of the whole array and crosses a column-major one by rows.
        in_place = overwrite and a.strides[0] == a.itemsize
        out = a if in_place else np.empty(a.shape, a.dtype, order="F")
        engine().copy_lower(native_input(a.T), out.T)
        return out

    def matmul(
        self, a: Operand | Array, b: Array, dtype: np.dtype | None = None, out: Array | None = None
    ) -> Array:
        if out is None:
            dtype = dtype or self.working_dtype(as_operand(a).array)
            out = np.empty((a.shape[0], b.shape[1]), dtype)
        _multiplying("gemm", native_input(a), native_input(b), out)
        return out

    def subtract_product(self, c: Array, a: Array, b: Array) -> None:
        if c.shape[1] > 1 and c.strides[1] != c.itemsize:
            c, a, b = c.T, b.T, a.T
        _multiplying("gemm", native_input(a), native_input(b), c, -1.0, True)

    def subtract_scaled(
        self, a: Array, b: Array, shifts: HostArray | float, factor: float = 1.0
    ) -> None:
        if a.strides[1] != a.itemsize:
            return super().subtract_scaled(a, b, shifts, factor)
        shifts = np.full(a.shape[1], shifts, a.dtype)
        return engine().subtract_scaled(a, _with_contiguous_rows(b, a.dtype), shifts, factor)

    def normal_product(self, a: Operand, b: Array, dtype: np.dtype) -> Array:
        row_step, column_step = map(abs, a.array.strides)
        if b.shape[1] > _FUSED_WIDTH or column_step > row_step or a.shape[1] not in _FUSED_COLUMNS:
            return super().normal_product(a, b, dtype)
        out = np.empty(b.shape, dtype)
        engine().normal_product(native_input(a), _with_contiguous_rows(b, dtype), out)
        return out

    def gram(
        self, a: Operand | Array, dtype: np.dtype, half_format: str | None = None
    ) -> HostArray:
        if dtype == FLOAT64:
            return self._chunk_gram(as_operand(a), dtype, None)
        return super().gram(a, dtype, half_format)

    def _chunk_gram(self, a: Operand, dtype: np.dtype, half_format: str | None) -> Array:
        out = np.empty((a.shape[1],) * 2, dtype)
        if half_format:
            _multiplying("half_gram", native_input(a), half_format, out)
        else:
            _multiplying("gram", native_input(a), out)
        return out

    def half_matmul(
        self, a: Operand, b: Operand, half_format: str, split_a: bool = False, split_b: bool = False
    ) -> Array:
        out = np.empty((a.shape[0], b.shape[1]), FLOAT32)
        _multiplying(
            "half_gemm", native_input(a), native_input(b), half_format, split_a, split_b, out
        )
        return out

    def store_half(self, a: Operand, half_format: str) -> Operand:
        if abs(a.array.strides[0]) < abs(a.array.strides[1]):
            return self.store_half(a.T, half_format).T
        words = np.empty(a.shape, np.uint16)
        engine().store_half(native_input(a), half_format, words)
        if half_format == "float16":
            return Operand(words.view(np.float16))
        return Operand(words, holds_bfloat16=True)

    def column_moments(self, array: Array, scale: HostArray) -> HostArray:
        moments = np.empty((4, array.shape[1]))
        moments[0] = array[0]
        engine().column_moments(native_input(array), scale, moments[1:])
        return moments

    def add_squared_row_norms(self, squares: Array, a: Operand | Array, weight: float) -> None:
        engine().add_squared_row_norms(native_input(a), weight, squares)

    def list_dots(self, a: Any, rows: HostArray, offsets: HostArray, pivots: Array) -> HostArray:
        out = np.empty(len(rows), pivots.dtype)
        pivots = _with_contiguous_rows(pivots, pivots.dtype)
        engine().list_dots(native_input(a), rows, offsets, pivots, out)
        return out

    def list_sums(self, a: Any, rows: HostArray, offsets: HostArray, weights: HostArray) -> Array:
        out = np.empty((len(offsets) - 1, a.shape[1]), weights.dtype)
        engine().list_sums(native_input(a), rows, offsets, weights, out)
        return out

    def sparse_matmul(
        self,
        csr: Any,
        transposed: bool,
        b: Array,
        dtype: np.dtype,
        correction: tuple[HostArray, HostArray] | None,
    ) -> Array:
        out = np.empty((csr.shape[transposed], b.shape[1]), dtype)
        u, v = [np.ascontiguousarray(x, dtype) for x in correction] if correction else (None, None)
        b = _with_contiguous_rows(b, dtype)
        engine().sparse_product(native_input(csr), transposed, b, u, v, out)
        return out

    def mix_rows(self, mixer: Any, a: Operand, dtype: np.dtype) -> HostArray:
        out = np.empty((mixer.shape[1], a.shape[1]), dtype)
        engine().mix_rows(native_input(mixer), native_input(a), out)
        return out

    def sparse_gram(self, csr: Any, dtype: np.dtype) -> HostArray:
        out = np.empty((csr.shape[1],) * 2)
        engine().sparse_gram(native_input(csr), dtype == FLOAT64, out)
        return out

    def sparse_moments(self, csr: Any, of_columns: bool, scale: HostArray) -> HostArray:
        out = np.empty((5, len(scale)))
        engine().sparse_moments(native_input(csr), of_columns, scale, out)
        return out

    def triangle(self, a: Operand | Array, dtype: np.dtype) -> HostArray:
        a = as_operand(a)
        m, n = a.shape
        if m < 2 * n:
            columns = self.dense(a.T, dtype)
            _multiplying("householder_qr", columns, np.empty(min(m, n), dtype))
            return self.upper_triangle(columns.T[:n]).astype(FLOAT64, copy=False)
        threads = machine.thread_count()
        # A triangle for each thread is fastest, unless merging them costs too much.
        parts = threads if m >= threads * max(2 * n, 512) else 1
        parts *= -(-m // (parts * max(MOST_TRIANGLE_ROWS, 64 * n)))
        triangles = np.empty((parts, n, n), dtype)
        _multiplying("reduce_to_triangles", native_input(a), triangles.reshape(-1, n))
        return self.merge_triangles(*triangles)

    def reflectors(self, q: Array) -> tuple[Array, Array]:
        columns = self.dense(q.T, q.dtype)
        tau = np.empty(min(q.shape), q.dtype)
        _multiplying("householder_qr", columns, tau)
        return columns.T, tau

    def form_q(self, packed: Array, tau: Array, columns: int) -> Array:
        q = packed.T if packed.shape[1] == columns else np.empty((columns, len(packed)), tau.dtype)
        _multiplying("form_q", packed.T[: len(tau)], tau, q)
        return q.T

    def pivoted_householder(
        self,
        a: Operand,
        mixer: Array,
        block_size: int,
        max_rank: int,
        stop_squared_norm: float | None,
        on_block: Callable[[], object],
    ) -> tuple[Array, Array, HostArray]:
        columns = self.dense(a.T, mixer.dtype)
        tau, order = np.empty(max_rank, mixer.dtype), np.empty(a.shape[1], np.int64)
        stop = -1.0 if stop_squared_norm is None else stop_squared_norm
        rank = _multiplying("hqrrp", columns, mixer, tau, order, block_size, stop, on_block)
        return columns.T, tau[:rank], order

    def top_eigenpairs(self, a: HostArray, count: int) -> tuple[HostArray, HostArray]:
        n, dtype = len(a), lapack.eigen_dtype(a, count)
        is_cached = n * n * dtype.itemsize <= _CACHED_SYMMETRIC_BYTES
        if n < _LEAST_REDUCED_SIDE or not is_cached or machine.instruction_set() == "generic":
            return lapack.top_eigenpairs(a, count)
        diagonal, off_diagonal, tau = (np.empty(size, dtype) for size in (n, n - 1, n - 1))
        reflectors = np.empty((n - 1, n - 1), dtype)
        engine().tridiagonalize(native_input(a), diagonal, off_diagonal, reflectors, tau)
        if not (pairs := lapack.top_tridiagonal_eigenpairs(diagonal, off_diagonal, count)):
            return lapack.top_eigenpairs(a, count)
        rows = self.dense(pairs[1].T, dtype)
        engine().multiply_by_q(reflectors, tau, rows[:, 1:])
        return pairs[0], rows.T

    def divide_by_lower(self, a: Array, lower: HostArray) -> Array:
        a = _with_contiguous_rows(a, a.dtype)
        _multiplying("divide_by_lower", a, np.ascontiguousarray(lower, a.dtype))
        return a

    def solve_lower(self, lower: HostArray, b: Operand, order: HostArray, out: HostArray) -> None:
        lower = np.ascontiguousarray(lower, out.dtype)
        _multiplying("solve_lower", lower, native_input(b), order.astype(np.int64), out)

    def search_pivots(self, sketch: Operand, count: int) -> HostArray:
        return np.array(engine().search_pivots(native_input(sketch), count), np.int64)

    def pivoted_cholesky(self, gram: HostArray, floor: float) -> tuple[HostArray, HostArray]:
        if len(gram) > 256:  # LAPACK's blocked form is faster from here on
            return super().pivoted_cholesky(gram, floor)
        factor = np.empty(gram.shape)
        pivots = engine().pivoted_cholesky(np.ascontiguousarray(gram), floor, factor)
        return np.array(pivots, np.int64), factor[: len(pivots)]

    def draw_indices(self, weights: HostArray, uniforms: HostArray) -> HostArray:
        return np.array(engine().draw_indices(weights, uniforms), np.int64)
