"""A small awkward case that each family of kernels must get right before it is used.

A user's machine may be the first of its kind to run them. The entries are small whole numbers, so
that every format holds them and the right results are exact.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .array_api import Backend
from .operand import FLOAT32, FLOAT64, HostArray, Operand

# No side fills whole vectors or tiles, and each spans more than one of the widest.
_ROWS, _COLUMNS, _WIDTH = 37, 67, 51


class Case(NamedTuple):
    a: HostArray
    b: HostArray
    shift: HostArray
    product: HostArray  # of a, less the shift, and b
    gram: HostArray  # of that difference

    @classmethod
    def make(cls) -> "Case":
        entries = (np.arange(_COLUMNS * (_ROWS + _WIDTH)) ** 2 % 101 % 31 - 15.0).reshape(
            -1, _COLUMNS
        )
        a, b, shift = entries[:_ROWS], entries[_ROWS:].T.copy(), np.arange(_COLUMNS) % 5.0
        centred = a - shift
        return cls(a, b, shift, centred @ b, centred.T @ centred)


# A kernel's name, what it gave, and what is right.
Comparisons = Iterator[tuple[str, HostArray, HostArray]]


def first_mismatch(comparisons: Comparisons) -> str | None:
    for name, found, right in comparisons:
        if not np.abs(found - right).max() <= 1e-6 * np.abs(right).max():
            return name
    return None


def _written(kernel: Callable[..., Any], like: HostArray, dtype: Any, *inputs: Any) -> HostArray:
    out = np.empty(like.shape, dtype)
    kernel(*inputs, out)
    return out


def of_cpu(native: Any, engine: Any) -> Comparisons:
    a, b, shift, product, gram = Case.make()
    centred, left, right = a - shift, native.Dense(a, shift), native.Dense(b)
    indices = np.tile(np.arange(_COLUMNS), _ROWS)
    offsets = np.arange(_ROWS + 1) * _COLUMNS
    for dtype in (FLOAT32, FLOAT64):
        dense, thin = native.Dense(a.astype(dtype), shift), b.astype(dtype)
        yield f"{dtype} product", _written(engine.gemm, product, dtype, dense, right), product
        narrow, column = product[:, :1], native.Dense(thin[:, :1])
        yield f"{dtype} dot product", _written(engine.gemm, narrow, dtype, dense, column), narrow
        yield f"{dtype} Gram matrix", _written(engine.gram, gram, dtype, dense), gram
        sparse = native.Sparse(centred.astype(dtype).ravel(), indices, offsets, _COLUMNS)
        found = _written(engine.sparse_product, product, dtype, sparse, False, thin, None, None)
        yield f"{dtype} sparse product", found, product
    moments = _written(engine.column_moments, a[:3], FLOAT64, native.Dense(a), np.ones(_COLUMNS))
    yield "column moments", moments[1], a.var(axis=0) * _ROWS
    found = _written(engine.half_gemm, product, FLOAT32, left, right, "bfloat16", False, False)
    yield "bfloat16 product", found, product
    for size in (1, 2):
        found = np.zeros_like(gram)
        engine.whole_gram(left, size, found, np.empty(_COLUMNS))
        yield f"int{8 * size} Gram matrix", found, gram


def of_gpu(backend: Backend) -> Comparisons:
    a, b, shift, product, _ = Case.make()
    left, centred = Operand(backend.asarray(a, FLOAT32), shift), a - shift
    right, squares = Operand(backend.asarray(b, FLOAT32)), np.square(centred).sum(axis=1)
    yield "conversion", backend.to_host(backend.dense(left, FLOAT64)), centred
    yield "row norm", backend.squared_row_norms(left), squares
    yield "column norm", backend.squared_row_norms(left.T), np.square(centred).sum(axis=0)
    rows, offsets = np.arange(_ROWS), np.array([0, _ROWS])
    sums = backend.list_sums(left, rows, offsets, np.ones(_ROWS))
    yield "sum of rows", backend.to_host(sums)[0], centred.sum(axis=0)
    dots = backend.list_dots(left, rows, offsets, backend.asarray(b[:, :1].T, FLOAT64))
    yield "dot product", dots, product[:, 0]
    yield (
        "pivot",
        squares[backend.search_pivots(Operand(left.array, shift, 2.0**-6), 1)],
        squares.max(),
    )
    for name in backend.fast_formats:
        yield f"{name} product", backend.to_host(backend.half_matmul(left, right, name)), product
