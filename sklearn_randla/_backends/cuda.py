"""CuPy arrays on their GPU: cuBLAS, cuSOLVER, cuSPARSE and our own kernels.

Everything is queued on the current stream. Factors of the size of the rank, Cholesky's
with its status among them, go through LAPACK on the host once per block.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np

from . import cuda_kernels as kernels
from . import self_check
from .array_api import Backend, usable_pivots
from .operand import FLOAT32, FLOAT64, Array, HostArray, Operand, as_operand, spans
from .pieces import Pieces

try:
    import array_api_compat.cupy
    import cupy
    import cupyx
except ImportError as error:
    raise ImportError(
        "Computing on a GPU needs CuPy. Install sklearn_randla with its 'cuda12' extra, "
        "or the CuPy build that matches your CUDA toolkit."
    ) from error

THREADS = 256
MOST_BLOCKS = 1 << 16  # the kernels stride over whatever is left
# Under this width, converting a matrix costs more than cuBLAS rounding it on the fly.
_IMPLICIT_CONVERSION_WIDTH = 256
_DEVICE_FACTORIZATION_SIDE = 512
# Tensor cores round a running sum toward zero (Ootomo and Yokota, 2022), so its error grows with
# its length: about 1e-6 at this one. Pieces are added outside them, rounded to nearest.
_LONGEST_TENSOR_SUM = 1024
_LONGEST_PIECE = 256  # of a list that one thread walks
_CUDA_R_16BF = 14  # of CUDA's library_types.h; CuPy names it only from version 14


@cache
def _module(file: str) -> Any:
    return cupy.RawModule(
        code=kernels.source(file),
        options=kernels.OPTIONS,
        name_expressions=kernels.instantiations(file),
    )


def _launch(kernel: str, types: tuple[str, ...], blocks: int, *arguments: Any) -> None:
    """Python's integers go as 64-bit ones and its floats as doubles."""
    typed = tuple(
        np.int64(a) if isinstance(a, int) else np.float64(a) if isinstance(a, float) else a
        for a in arguments
    )
    function = _module(kernels.FILE_OF[kernel]).get_function(kernels.expression(kernel, *types))
    function((max(1, min(blocks, MOST_BLOCKS)),), (THREADS,), typed)


def _blocks_for(threads: int) -> int:
    return -(-threads // THREADS)


def _runs_along_rows(array: Array) -> bool:
    return abs(array.strides[1]) <= abs(array.strides[0])


def _as_cublas_sees(array: Array) -> tuple[Array, bool, int]:
    """cuBLAS is column-major, so it sees a row-major array transposed. Returns the array,
    whether it is column-major, and its leading dimension."""
    for column_major in (False, True):
        view = array.T if column_major else array
        outer, inner = (stride // array.itemsize for stride in view.strides)
        if view.shape[0] == 1:
            outer = view.shape[1]
        if (inner == 1 or view.shape[1] == 1) and outer >= view.shape[1]:
            return array, column_major, outer
    return cupy.ascontiguousarray(array), False, array.shape[1]


def _tensor_core_product(a: Array, b: Array, half_format: str) -> Array:
    """``a @ b`` into float32, from 16-bit words (16|32) or from float32 (32|32).

    CuPy's own matmul would round the result to 16 bits. From float32, cuBLAS may keep more bits
    of the operands than the format has.
    """
    cublas, runtime = cupy.cuda.cublas, cupy.cuda.runtime
    brain = half_format == "bfloat16"
    if a.dtype == FLOAT32:
        kind = runtime.CUDA_R_32F
        compute = (
            cublas.CUBLAS_COMPUTE_32F_FAST_16BF if brain else cublas.CUBLAS_COMPUTE_32F_FAST_16F
        )
    else:
        kind = _CUDA_R_16BF if brain else runtime.CUDA_R_16F
        compute = cublas.CUBLAS_COMPUTE_32F
    (m, k), n = a.shape, b.shape[1]
    (a, a_flipped, lda), (b, b_flipped, ldb) = _as_cublas_sees(a), _as_cublas_sees(b)
    c = cupy.empty((m, n), FLOAT32)
    one = np.ones(1, FLOAT32)
    zero = np.zeros(1, FLOAT32)
    handle = cupy.cuda.device.get_cublas_handle()
    mode = cublas.getPointerMode(handle)
    cublas.setPointerMode(handle, cublas.CUBLAS_POINTER_MODE_HOST)
    try:
        for start, stop in spans(k, _LONGEST_TENSOR_SUM):
            # c.T += b.T @ a.T
            cublas.gemmEx(
                handle,
                cublas.CUBLAS_OP_T if b_flipped else cublas.CUBLAS_OP_N,
                cublas.CUBLAS_OP_T if a_flipped else cublas.CUBLAS_OP_N,
                n, m, stop - start,
                one.ctypes.data, b[start:].data.ptr, kind, ldb, a[:, start:].data.ptr, kind, lda,
                (one if start else zero).ctypes.data, c.data.ptr, runtime.CUDA_R_32F, n,
                compute, cublas.CUBLAS_GEMM_DEFAULT_TENSOR_OP,
            )  # fmt: skip
    finally:
        cublas.setPointerMode(handle, mode)
    return c


class CudaBackend(Backend):
    widest = FLOAT64
    chunk_entries = 1 << 26
    # cuSPARSE has been seen to fail at 1e9, and to return zeros without an error at 3e9.
    sparse_product_terms = 1e8

    def __init__(self, device_id: int) -> None:
        super().__init__(array_api_compat.cupy, cupy.cuda.Device(device_id))

    @staticmethod
    def for_streaming(device_id: int | None) -> Backend:
        """For host data, where no array vouches that a GPU works."""
        try:
            count = cupy.cuda.runtime.getDeviceCount()
        except cupy.cuda.runtime.CUDARuntimeError as error:
            raise RuntimeError(
                f"CuPy found no usable GPU ({error}). Install an NVIDIA driver for your "
                "CUDA version, or leave device at None to use the CPU."
            ) from error
        if device_id is not None and device_id >= count:
            raise ValueError(f"There is no device 'cuda:{device_id}': CuPy sees {count}.")
        return checked_backend(cupy.cuda.runtime.getDevice() if device_id is None else device_id)

    @contextmanager
    def scope(self) -> Iterator[None]:
        try:
            with cupy.cuda.Device(self.device.id):
                yield
        except cupy.cuda.memory.OutOfMemoryError as error:
            raise MemoryError(
                f"GPU {self.device.id} is out of memory: {error} Use float32 or fewer "
                "components, or keep the data on the host and stream it through "
                "QuicSVD(device='cuda') with a smaller partition_size."
            ) from error

    @property
    def fast_formats(self) -> tuple[str, ...]:
        capability = int(self.device.compute_capability)
        return (
            ("bfloat16", "float16")
            if capability >= 80
            else ("float16",)
            if capability >= 70
            else ()
        )

    def asarray(self, array: Array, dtype: np.dtype) -> Array:
        """CuPy's own conversion would read a subnormal float32 as zero."""
        widens = isinstance(array, cupy.ndarray) and (array.dtype, dtype) == (FLOAT32, FLOAT64)
        if widens and array.ndim in (1, 2):
            return (
                self.dense(array, dtype) if array.ndim == 2 else self.dense(array[None], dtype)[0]
            )
        return super().asarray(array, dtype)

    def to_host(self, array: Array) -> HostArray:
        return cupy.asnumpy(array)

    def _describe(self, a: Operand) -> tuple[str, tuple[Any, ...]]:
        """The stored type and the arguments of OPERAND_PARAMETERS."""
        array = a.array
        if not a.holds_bfloat16 and array.dtype.name not in kernels.STORED:
            array = array.astype(FLOAT64)
        before, shift, after = a.affine_terms()
        shift, by_row, by_column = (
            None if vector is None else self.asarray(vector, FLOAT64)
            for vector in (shift, a.row_factors, a.column_factors)
        )
        return "BFloat16" if a.holds_bfloat16 else kernels.STORED[array.dtype.name], (
            array,
            *array.shape,
            *(stride // array.itemsize for stride in array.strides),
            shift,
            int(a.shift_by_row),
            int(not a.shift_by_row),
            float(before),
            float(after),
            by_row,
            by_column,
        )

    def dense(self, a: Operand | Array, dtype: np.dtype) -> Array:
        if type(a) is np.ndarray:
            return self.asarray(a, dtype)
        a = as_operand(a)
        if not _runs_along_rows(a.array):
            return self.dense(a.T, dtype).T
        (stored, operand), out = self._describe(a), cupy.empty(a.shape, dtype)
        _launch("convert", (stored, kernels.REAL[dtype.name]), _blocks_for(out.size), *operand, out)
        return out

    def set_rows(self, a: Array, rows: HostArray, values: HostArray) -> Array:
        a[self.indices(rows)] = self.asarray(values, a.dtype)
        return a

    def _words(self, a: Operand, half_format: str, split: bool) -> list[Array]:
        if half_format not in self.fast_formats:
            return super()._words(a, half_format, split)
        stored_as = "bfloat16" if a.holds_bfloat16 else a.array.dtype.name
        if stored_as == half_format and not (a.is_affine or split):
            return [a.array]
        if not _runs_along_rows(a.array):
            return [word.T for word in self._words(a.T, half_format, split)]
        stored, operand = self._describe(a)
        words = [
            cupy.empty(a.shape, np.uint16 if half_format == "bfloat16" else np.float16)
            for _ in range(1 + split)
        ]
        types = stored, kernels.WORDS[half_format]
        _launch(
            "split",
            types,
            _blocks_for(math.prod(a.shape)),
            *operand,
            words[0],
            words[1] if split else None,
        )
        return words

    def _word_product(self, a: Array, b: Array, half_format: str) -> Array:
        return (
            _tensor_core_product(a, b, half_format) if half_format in self.fast_formats else a @ b
        )

    def half_matmul(
        self, a: Operand, b: Operand, half_format: str, split_a: bool = False, split_b: bool = False
    ) -> Array:
        plain = a.array.dtype == FLOAT32 and not (a.is_affine or split_a or split_b)
        if plain and half_format in self.fast_formats and b.shape[1] < _IMPLICIT_CONVERSION_WIDTH:
            return _tensor_core_product(a.array, self.dense(b, FLOAT32), half_format)
        return super().half_matmul(a, b, half_format, split_a, split_b)

    def store_half(self, a: Operand, half_format: str) -> Operand:
        if half_format not in self.fast_formats:
            return a
        return Operand(
            self._words(a, half_format, False)[0], holds_bfloat16=half_format == "bfloat16"
        )

    def add_squared_row_norms(self, squares: Array, a: Operand | Array, weight: float) -> None:
        a = as_operand(a)
        (m, n), (stored, operand) = a.shape, self._describe(a)
        if n > m or (n >= THREADS and _runs_along_rows(a.array)):
            _launch("squared_norms_by_block", (stored,), m, *operand, float(weight), squares)
        else:
            _launch(
                "squared_norms_by_thread",
                (stored,),
                _blocks_for(m),
                *operand,
                float(weight),
                squares,
            )

    def _over_lists(
        self,
        kernel: str,
        a: Any,
        rows: HostArray,
        offsets: HostArray,
        blocks: tuple[int, int],
        given: Array,
        out: Array,
    ) -> Array:
        """`blocks` is the grid for a dense and for a sparse matrix."""
        real = kernels.REAL[out.dtype.name]
        rest = (
            self.indices(rows),
            self.indices(offsets),
            len(offsets) - 1,
            cupy.ascontiguousarray(given),
            out,
        )
        if isinstance(a, Operand):
            stored, operand = self._describe(a)
            _launch(kernel, (stored, real), blocks[0], *operand, *rest)
        else:
            index = np.promote_types(a.indices.dtype, a.indptr.dtype)
            structure = (part.astype(index, copy=False) for part in (a.indices, a.indptr))
            csr = (self.asarray(a.data, out.dtype), *structure, int(a.shape[1]))
            _launch(f"sparse_{kernel}", (real, kernels.INDEX[index.name]), blocks[1], *csr, *rest)
        return out

    def list_dots(self, a: Any, rows: HostArray, offsets: HostArray, pivots: Array) -> HostArray:
        blocks = (len(rows), _blocks_for(len(rows)))
        out = cupy.empty(len(rows), pivots.dtype)
        return self.to_host(self._over_lists("list_dots", a, rows, offsets, blocks, pivots, out))

    def list_sums(self, a: Any, rows: HostArray, offsets: HostArray, weights: HostArray) -> Array:
        # Each piece has a row of sums, and all of those must fit in a chunk.
        longest = max(_LONGEST_PIECE, len(rows) * a.shape[1] // self.chunk_entries)
        pieces = Pieces.of(offsets, longest)
        count = len(pieces.owners)
        sums = cupy.zeros((count, a.shape[1]), weights.dtype)
        blocks, given = (_blocks_for(sums.size), count), self.asarray(weights, weights.dtype)
        self._over_lists("list_sums", a, rows, pieces.offsets, blocks, given, sums)
        if pieces.are_whole:
            return sums
        ones = np.ones(count, weights.dtype)
        return self.list_sums(Operand(sums), np.arange(count), pieces.firsts, ones)

    def sparse_moments(self, csr: Any, of_columns: bool, scale: HostArray) -> HostArray:
        if of_columns:
            csr = csr.T.tocsr()
        pieces = Pieces.of(self.to_host(csr.indptr), _LONGEST_PIECE)
        count, scales = len(pieces.owners), self.asarray(scale[pieces.owners], FLOAT64)
        out = cupy.empty((5, count), FLOAT64)
        arguments = (csr.data, self.indices(pieces.offsets), count, scales, out)
        _launch("sparse_moments", (kernels.REAL[csr.dtype.name],), _blocks_for(count), *arguments)
        return pieces.merged_moments(self.to_host(out), scale)

    def _r_only(self, a: Array) -> Array:
        return cupy.linalg.qr(a, mode="r")

    def reflectors(self, q: Array) -> tuple[Array, Array]:
        transposed, tau = cupy.linalg.qr(q, mode="raw")
        return self.asarray(transposed.T, q.dtype), self.asarray(tau, q.dtype)

    def divide_by_lower(self, a: Array, lower: HostArray) -> Array:
        from cupyx.scipy.linalg import solve_triangular

        return solve_triangular(self.asarray(lower.T, a.dtype), a.T).T

    def _on_device(self, routine: Any, a: HostArray) -> list[HostArray] | None:
        """None for a small matrix, or if cuSOLVER fails, which it reports only if asked."""
        if min(a.shape) >= _DEVICE_FACTORIZATION_SIDE:
            with suppress(np.linalg.LinAlgError), cupyx.errstate(linalg="raise"):
                parts = [self.to_host(part) for part in routine(self.asarray(a, FLOAT64))]
                if all(np.isfinite(part).all() for part in parts):
                    return parts
        return None

    def svd(self, a: HostArray) -> tuple[HostArray, HostArray]:
        parts = self._on_device(lambda x: cupy.linalg.svd(x, full_matrices=False)[1:], a)
        return super().svd(a) if parts is None else (parts[0], parts[1].T)

    def top_eigenpairs(self, a: HostArray, count: int) -> tuple[HostArray, HostArray]:
        parts = self._on_device(cupy.linalg.eigh, a)
        if parts is None:
            return super().top_eigenpairs(a, count)
        return np.maximum(parts[0][::-1][:count], 0), parts[1][:, ::-1][:, :count]

    def search_pivots(self, sketch: Operand, count: int) -> HostArray:
        rest = cupy.ascontiguousarray(self.dense(sketch, FLOAT32).T)
        n, depth = sketch.shape
        count = min(count, n, depth)
        direction, norms, found = (cupy.zeros(size, FLOAT32) for size in (depth, n, count))
        pivots = cupy.zeros(count, np.int64)
        for step in range(count):
            _launch("eliminate", ("float",), _blocks_for(n), rest, depth, n, direction, norms)
            _launch(
                "choose_pivot", ("float",), 1, rest, depth, n, norms, step, direction, pivots, found
            )
        return usable_pivots(self.to_host(pivots), self.to_host(found))


class _PlainCupy(Backend):
    """The reference backend on a GPU whose run of our kernels cannot be trusted."""

    widest = FLOAT64

    def scope(self) -> Any:
        return cupy.cuda.Device(self.device.id)

    def to_host(self, array: Array) -> HostArray:
        return cupy.asnumpy(array)

    def sparse_moments(self, csr: Any, of_columns: bool, scale: HostArray) -> HostArray:
        raise RuntimeError("Sparse data needs kernels that are wrong on this GPU. Use the CPU.")


@cache
def checked_backend(device_id: int) -> Backend:
    backend = CudaBackend(device_id)
    with backend.scope():
        kernel = self_check.first_mismatch(self_check.of_gpu(backend))
    if kernel is None:
        return backend
    warnings.warn(
        f"sklearn_randla's CUDA kernels give a wrong {kernel} on GPU {device_id}, so CuPy's own "
        "functions take their place. Please report this, with the output of show_versions().",
        stacklevel=1,
    )
    return _PlainCupy(backend.xp, backend.device)
