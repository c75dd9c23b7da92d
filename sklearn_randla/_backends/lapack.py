"""Small factorizations on the host, each with a stabler routine behind it."""

import atexit
import ctypes
import os
import threading
from concurrent.futures import Future
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_lapack

from . import blas, machine
from .extension import native
from .operand import FLOAT64, HostArray

_ROUTINES = cython_lapack.__pyx_capi__
_INTEGER: Any = np.int32 if " int *" in repr(_ROUTINES["dpotrf"]) else np.int64
# From this size on, one call can outlast the patience of someone pressing Ctrl-C.
_SLOW_TERMS = 1000**3
_JACOBI_SLOWDOWN = 20
# Below this side, BLAS's threads wait for each other about as long as they work, and on
# cores that are taken, a hundred times longer.
_THREADED_SIDE = 600
# After a call, OpenBLAS's threads spin for 0.1 s on the cores that our next product needs. The
# cheaper routines gain more than that only from these sides on.
_THREADED_SIDES = dict.fromkeys(("ssyevd", "dsyevd", "dsyevr"), 900)
_THREADED_SIDES |= dict.fromkeys(("dpotrf", "dtrtri", "dpstrf", "sstevd", "dstevd"), 2000)
_FEW_VECTORS = 6  # of which bisection finds one in the time that it takes to find all
_WORK_PER_COLUMN = 80  # lets LAPACK work by blocks

# Factorizations take turns, since each sets the process's BLAS threads. A fork or the exit would
# take those threads away from under one, and so wait for their turn too.
_turn = threading.RLock()
_exiting = threading.Event()


def _take_last_turn() -> None:
    _turn.acquire()
    _exiting.set()


def _start_afresh() -> None:
    global _turn
    _turn = threading.RLock()


atexit.register(_take_last_turn)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _turn.acquire(),
        after_in_parent=lambda: _turn.release(),
        after_in_child=_start_afresh,
    )


@cache
def _through_ctypes(name: str, count: int) -> Any:
    capsule = _ROUTINES[name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)


def _call_without_extension(name: str, *arguments: Any) -> int:
    """Fortran takes every argument by its address."""
    kinds = {str: "S1", int: _INTEGER, float: FLOAT64}
    arrays = [np.asarray(it, kinds.get(type(it))) for it in (*arguments, 0)]
    _through_ctypes(name, len(arrays))(*(array.ctypes.data for array in arrays))
    return int(arrays[-1])


def _call_in_turn(name: str, threads: int, holds_gil: bool, *arguments: Any) -> int:
    with _turn:
        if native is None:
            return blas.call(threads, _call_without_extension, name, *arguments)
        return blas.call(
            threads, native.call_lapack, _ROUTINES[name], threads, holds_gil, *arguments
        )


def _call(name: str, shape: tuple[int, ...], *arguments: Any) -> int:
    """Run a routine on a matrix of that shape. Its last argument, `info`, is returned."""
    is_small = min(shape) < _THREADED_SIDES.get(name, _THREADED_SIDE)
    threads = 1 if is_small else machine.thread_count()
    terms = max(shape) * min(shape) ** 2 * (_JACOBI_SLOWDOWN if name == "dgejsv" else 1)
    if terms < _SLOW_TERMS or _exiting.is_set():
        return _call_in_turn(name, threads, True, *arguments)
    # In another thread, since signals can end a wait but not a routine.
    outcome: Future[int] = Future()

    def run() -> None:
        try:
            outcome.set_result(_call_in_turn(name, threads, False, *arguments))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome.result()


def _copy(a: HostArray) -> HostArray:
    return np.array(a, float, order="F")


def _empty(*shape: int) -> HostArray:
    return np.empty(shape, order="F")


def _all_finite(*arrays: HostArray) -> bool:
    return all(np.isfinite(array).all() for array in arrays)


def _thin_svd(
    name: str, a: HostArray, with_vectors: bool = True
) -> tuple[HostArray, HostArray, HostArray] | None:
    # Of the transpose, which is in LAPACK's order already.
    (n, m), k = a.shape, min(a.shape)
    v, s, ut = _empty(m, k * with_vectors), _empty(k), _empty(k, n * with_vectors)
    work = _empty(4 * k * k * with_vectors + _WORK_PER_COLUMN * (m + n + k))
    job = "S" if with_vectors else "N"
    arguments = (m, n, _copy(a.T), m, s, v, m, ut, k, work, len(work))
    if name == "dgesdd":
        failed = _call(name, a.shape, job, *arguments, np.empty(8 * k, _INTEGER))
    else:
        failed = _call(name, a.shape, job, job, *arguments)
    return None if failed or not _all_finite(v, s, ut) else (ut.T, s, v)


def svd(a: HostArray) -> tuple[HostArray, HostArray, HostArray]:
    """U, s and V of the thin SVD, with the vectors as columns."""
    factors = _thin_svd("dgesdd", a) or _thin_svd("dgesvd", a)
    if factors is None:
        raise np.linalg.LinAlgError(f"No SVD of a factor of shape {a.shape} converged.")
    return factors


def singular_values(a: HostArray) -> HostArray:
    return (_thin_svd("dgesdd", a, with_vectors=False) or svd(a))[1]


def jacobi_svd(a: HostArray) -> tuple[HostArray, HostArray, HostArray]:
    """As `svd`, but slower, and right in every value and every entry of the vectors however
    the rows or the columns are scaled (Drmac and Veselic)."""
    m, n = a.shape
    if m < n:
        return jacobi_svd(a.T)[::-1]
    u, s, v, work = (
        _empty(m, n),
        _empty(n),
        _empty(n, n),
        _empty(2 * m + 2 * n * n + _WORK_PER_COLUMN * (n + 1)),
    )
    jobs = "FUVNNN"  # full pivoting, all vectors, the whole range, no transposing or perturbing
    integers = np.empty(m + 3 * n + 3, _INTEGER)
    failed = _call(
        "dgejsv", a.shape, *jobs, m, n, _copy(a), m, s, u, m, v, n, work, len(work), integers
    )
    if failed or not (_all_finite(u, s, v) and s[0] > 0):
        return svd(a)
    return u, s * (work[0] / work[1]), v


def pivoted_triangle(a: HostArray) -> tuple[HostArray, HostArray]:
    """The leading square of the pivoted QR's R, and the order of the columns."""
    (m, n), packed = a.shape, _copy(a)
    order, work = np.zeros(n, _INTEGER), _empty(_WORK_PER_COLUMN * (n + 1))
    _call("dgeqp3", a.shape, m, n, packed, m, order, _empty(n), work, len(work))
    return np.triu(packed[:n, :m]), order - 1


def eigen_dtype(a: HostArray, count: int) -> np.dtype:
    """If many eigenpairs are asked of a float32 matrix, they are computed in float32."""
    are_many = _FEW_VECTORS * count >= len(a)
    return np.dtype(np.float32 if are_many and a.dtype == np.float32 else float)


def _largest_first(
    failed: int, values: HostArray, vectors: HostArray, count: int
) -> tuple[HostArray, HostArray] | None:
    if failed or not _all_finite(values, vectors):
        return None
    return np.maximum(values[::-1][:count], 0, dtype=float), vectors[:, ::-1][:, :count]


def _few_eigenpairs(
    name: str, n: int, count: int, *matrix: Any
) -> tuple[HostArray, HostArray] | None:
    values, vectors, work = _empty(n), _empty(n, count), _empty(_WORK_PER_COLUMN * n)
    returned, support, integers = (np.zeros(size, _INTEGER) for size in (1, 2 * n, 10 * n))
    failed = _call(
        name, (n, n), *"VI", *matrix, 0.0, 0.0, n - int(count) + 1, n, 0.0, returned,
        values, vectors, n, support, work, len(work), integers, len(integers),
    )  # fmt: skip
    # Bisection and inverse iteration can return too few vectors in a cluster.
    return _largest_first(failed or returned[0] != count, values[:count], vectors, count)


def _eigen_work(n: int, dtype: np.dtype) -> tuple[Any, ...]:
    work = np.empty(2 * n * n + 2 * _WORK_PER_COLUMN * (n + _WORK_PER_COLUMN), dtype)
    return work, len(work), np.empty(5 * n + 3, _INTEGER), 5 * n + 3


def top_eigenpairs(a: HostArray, count: int) -> tuple[HostArray, HostArray]:
    """The largest eigenvalues of a semidefinite matrix, descending, and their vectors."""
    n, dtype = len(a), eigen_dtype(a, count)
    copy = np.array(a.T, dtype, order="F")
    if _FEW_VECTORS * count < n:
        pairs = _few_eigenpairs("dsyevr", n, count, "L", n, copy, n)
    else:
        name, values = "dsyevd" if dtype == FLOAT64 else "ssyevd", np.empty(n, dtype)
        failed = _call(name, a.shape, *"VL", n, copy, n, values, *_eigen_work(n, dtype))
        pairs = _largest_first(failed, values, copy, count)
    if pairs is None:
        _, values, vectors = svd(a)
        return values[:count], vectors[:, :count]
    return pairs


def top_tridiagonal_eigenpairs(
    diagonal: HostArray, off_diagonal: HostArray, count: int
) -> tuple[HostArray, HostArray] | None:
    """The same of a tridiagonal matrix in `eigen_dtype`, which it overwrites; None on failure."""
    n, dtype = len(diagonal), diagonal.dtype
    if _FEW_VECTORS * count < n:
        return _few_eigenpairs("dstevr", n, count, n, diagonal, off_diagonal)
    name, vectors = "dstevd" if dtype == FLOAT64 else "sstevd", np.empty((n, n), dtype, order="F")
    failed = _call(name, (n, n), "V", n, diagonal, off_diagonal, vectors, n, *_eigen_work(n, dtype))
    return _largest_first(failed, diagonal, vectors, count)


def cholesky_and_inverse(gram: HostArray) -> tuple[HostArray, HostArray] | None:
    """The upper triangle R with ``R.T @ R == gram`` and its inverse; None on breakdown."""
    n, triangle = len(gram), np.tril(gram).T.astype(float, order="F", copy=False)
    if _call("dpotrf", gram.shape, "U", n, triangle, n):
        return None
    inverse = _copy(triangle)
    failed = _call("dtrtri", gram.shape, *"UN", n, inverse, n)
    return None if failed or not _all_finite(inverse) else (triangle, inverse)


def pivoted_cholesky(gram: HostArray, floor: float) -> tuple[HostArray, HostArray]:
    """The pivots above `floor`, and the rows of R in the original column order."""
    n, triangle = len(gram), _copy(gram.T)
    order, rank = np.ones(n, _INTEGER), np.zeros(1, _INTEGER)
    if gram.diagonal().max() > floor:
        _call("dpstrf", gram.shape, "U", n, triangle, n, order, rank, float(floor), _empty(2 * n))
    factor = np.empty((rank[0], n))
    factor[:, order - 1] = np.triu(triangle[: rank[0]])
    return order[: rank[0]].astype(np.int64) - 1, factor
