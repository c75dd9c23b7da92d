from functools import partial
from typing import Any

from sklearn_randla import datasets, linalg

from .data import MissingData, svd_error
from .harness import Contests, Run, case


def _cupy() -> Any:
    try:
        import cupy

        cupy.zeros(1)
    except Exception as error:
        raise MissingData(f"needs CuPy and a CUDA device ({error})") from error
    return cupy


def _to_host(function: Any, *args: Any, **options: Any) -> Any:
    """Fetching the factors also waits for the device."""
    return [factor.get() for factor in function(*args, random_state=0, **options)]


@case("mixed-paper", "cuda")
def mixed_precision() -> Contests:
    """35840 x 35840 float32 of rank 256 on tensor cores, n_iter=0"""
    cupy = _cupy()
    X = datasets.make_low_rank(35840, 35840, 256, dtype="float32", random_state=0)
    run = partial(_to_host, linalg.mixed_precision_svd, cupy.asarray(X), 256, n_iter=0)
    error = partial(svd_error, X)
    for refinement, target in ((None, 8), ("residual", 2.2), ("split", 2.2)):
        yield [
            Run(
                f"float16, refinement={refinement}",
                partial(run, precision="float16", refinement=refinement),
                error,
            ),
            Run("float32", partial(run, precision="float32"), error, target),
        ]


@case("quic-paper", "cuda")
def quic_svd() -> Contests:
    """float64 of rank 1000, tol=1e-6, with the transfers"""
    cupy = _cupy()
    for n in (7500, 22000):
        X = datasets.make_low_rank(n, n, 1000, distribution="uniform", random_state=0)
        error = partial(svd_error, X)
        yield [
            Run(
                f"{n} on the GPU",
                lambda X=X: _to_host(linalg.quic_svd, cupy.asarray(X), tol=1e-6),
                error,
            ),
            Run("on the CPU", partial(linalg.quic_svd, X, tol=1e-6, random_state=0), error, 6),
        ]
