"""Every kernel on every instruction set, beside NumPy, SciPy or the speed of memory.

``python -m benchmarks.kernels [group ...]`` times the set in use alone.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from sklearn_randla._backends import HOST, Operand, machine

from .figures import Figure, on_instruction_set
from .harness import Contests, best_times, case

_DTYPES = (np.dtype("float32"), np.dtype("float64"))
_NARROW, _WIDE = (2, 3, 4, 6, 8), (16, 24, 60, 110, 500, 2000)
_BYTES = 320e6  # well beyond the last cache


@dataclass(frozen=True)
class Pair:
    name: str
    ours: Callable[[], Any]
    peer_name: str
    peer: Callable[[], Any]
    expected: Callable[[], Any] | None = None  # if the peer computes something else
    target: float | None = None
    group: str = ""  # if finer than that of the function that makes it


def _random(rows: float, columns: int, dtype: np.dtype) -> Any:
    return np.random.default_rng(0).random((int(rows), columns), dtype) - 0.5


def _large(dtype: np.dtype, columns: int = 2000) -> Any:
    return _random(_BYTES / dtype.itemsize / columns, columns, dtype)


def _reading(X: Any) -> tuple[str, Callable[[], Any]]:
    """BLAS's threaded product with a vector runs at the speed of memory."""
    return "reading X", partial(np.matmul, X, np.ones(X.shape[1], X.dtype))


def _is_tuned() -> bool:
    return machine.instruction_set() != "generic"


def products() -> Iterator[Pair]:
    for dtype in _DTYPES:
        for width in _WIDE:
            X = _large(dtype)[: 2_000_000 // width]
            X = X if len(X) >= 4000 else _random(4000, 2000, dtype)
            for name, a, order in (("X V", X, "C"), ("X'Y", X.T, "C"), ("X V'", X, "F")):
                b = np.asarray(_random(a.shape[1], width, dtype), order=order)
                yield Pair(
                    f"{name} {X.shape} {dtype}, width {width}",
                    partial(HOST.matmul, a, b),
                    "NumPy",
                    partial(np.matmul, a, b),
                    target=0.95 if _is_tuned() else 0.8,
                    group="product, widths " + ("16 to 110" if width <= 110 else "500 and 2000"),
                )


def narrow() -> Iterator[Pair]:
    for dtype in _DTYPES:
        for X in (_large(dtype), _large(dtype, 300)):
            for name, a in (("X V", X), ("X'Y", X.T)):
                for width in _NARROW:
                    b = _random(a.shape[1], width, dtype)
                    yield Pair(
                        f"{name} {X.shape} {dtype}, width {width}",
                        partial(HOST.matmul, a, b),
                        *_reading(X),
                        partial(np.matmul, a, b),
                        0.6 if _is_tuned() else None,
                        f"{name}, widths 2 to 8",
                    )


def centred() -> Iterator[Pair]:
    for dtype in _DTYPES:
        X = _large(dtype)
        mean = X.mean(axis=0, dtype=float)
        operand, copy = Operand(X, mean), (X - mean).astype(dtype)
        for width in (4, 16, 60):
            for name, a, plain in (("X V", operand, copy), ("X'Y", operand.T, copy.T)):
                b = _random(a.shape[1], width, dtype)
                yield Pair(
                    f"centred {name} {dtype}, width {width}",
                    partial(HOST.matmul, a, b),
                    "NumPy on a copy",
                    partial(np.matmul, plain, b),
                )


def gram() -> Iterator[Pair]:
    for dtype in _DTYPES:
        for shape in ((1_000_000, 30), (200_000, 110), (40_000, 784), (6000, 2000)):
            X = _random(*shape, dtype)
            for name, a in (("by rows", X), ("by columns", np.asfortranarray(X))):
                yield Pair(
                    f"Gram {shape} {dtype} {name}",
                    partial(HOST.gram, a, dtype),
                    "NumPy",
                    partial(np.matmul, a.T, a),
                )


def sparse() -> Iterator[Pair]:
    for dtype in _DTYPES:
        for shape, density in (((100_000, 50_000), 2e-4), ((50_000, 2000), 0.05)):
            csr = scipy.sparse.random_array(shape, density=density, dtype=dtype, rng=0).tocsr()
            for width in (8, 60, 110):
                for name, a, transposed in (("X V", csr, False), ("X'Y", csr.T, True)):
                    b = _random(a.shape[1], width, dtype)
                    yield Pair(
                        f"sparse {name} {shape} {dtype}, width {width}",
                        partial(HOST.sparse_matmul, csr, transposed, b, dtype, None),
                        "SciPy",
                        partial(a.__matmul__, b),
                    )


def statistics() -> Iterator[Pair]:
    def variances(X: Any) -> Any:
        return HOST.column_moments(X, np.ones(X.shape[1]))[2] / len(X)

    for dtype in _DTYPES:
        for stored in (_large(dtype), _large(dtype, 30)):
            for X in (stored, np.asfortranarray(stored)):
                name = f"{X.shape} {dtype} by {'rows' if X is stored else 'columns'}"
                truth = partial(X.var, axis=0, dtype=float)
                yield Pair(f"moments {name}", partial(variances, X), *_reading(stored), truth)
                truth = partial(np.einsum, "ij,ij->i", X, X, dtype=float)
                norms = partial(HOST.squared_row_norms, X)
                yield Pair(f"row norms {name}", norms, *_reading(stored), truth)


def conversion() -> Iterator[Pair]:
    values = _random(10_000, 2000, _DTYPES[1]) * 100 + 50
    mean = values.mean(axis=0)
    for stored in ("uint8", "int32", "float16", "float32", "float64"):
        X = values.astype(stored)
        for name, a in (("", X), (", transposed", X.T)):
            ours = partial(HOST.dense, a, _DTYPES[0])
            yield Pair(f"{stored} to float32{name}", ours, "NumPy", partial(a.astype, "f4", "C"))
        ours = partial(HOST.dense, Operand(X, mean), _DTYPES[0])
        peer = partial(np.subtract, X, mean, dtype="f4")
        yield Pair(f"{stored} to float32, centred", ours, "NumPy", peer)


def pivots() -> Iterator[Pair]:
    def by_lapack(sketch: Any) -> Any:
        return scipy.linalg.qr(sketch.T, pivoting=True, mode="raw")[2][: sketch.shape[1]]

    for shape in ((1000, 42), (4000, 138), (60_000, 42)):
        sketch = _random(*shape, _DTYPES[0]) * shape[1] ** -0.5
        ours = partial(HOST.search_pivots, Operand(sketch), shape[1])
        yield Pair(f"pivot search {shape}", ours, "geqp3", partial(by_lapack, sketch))


GROUPS = {
    group.__name__: group
    for group in (products, narrow, centred, gram, sparse, statistics, conversion, pivots)
}


def _measured(pair: Pair, group: str) -> Figure:
    expected = np.asarray((pair.expected or pair.peer)(), float)
    error = np.abs(pair.ours() - expected).max() / np.abs(expected).max()
    ours, peer = best_times([pair.ours, pair.peer], 2)
    return Figure(
        pair.name,
        pair.peer_name,
        ours,
        peer / ours,
        pair.target,
        f"{error:.0e}",
        group=pair.group or group,
    )


@case("kernels")
def on_every_instruction_set() -> Contests:
    """each kernel in both dtypes and every layout"""
    for name in machine.instruction_sets():
        print(f"  --- {name}", flush=True)
        yield from on_instruction_set(name, __name__, "--encoded")


if __name__ == "__main__":
    for group in [name for name in sys.argv[1:] if name != "--encoded"] or GROUPS:
        for pair in GROUPS[group]():
            figure = _measured(pair, group)
            print(figure.encoded() if "--encoded" in sys.argv else figure, flush=True)
