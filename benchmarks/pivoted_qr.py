from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import get_lapack_funcs

from sklearn_randla import RandomizedPivotedQR, datasets, linalg

from .data import fashion_mnist, orthonormality, row_choice_error
from .harness import Contests, Run, case


def _raw_errors(A: Any, result: Any) -> str:
    (packed, tau), R, P = result
    Q = get_lapack_funcs("orgqr", [packed])(packed, tau, lwork=64 * len(A))[0]
    return f"{np.linalg.norm(A[:, P] - Q @ R) / np.linalg.norm(A):.1e}, Q {orthonormality(Q):.1e}"


@case("qr-full")
def full() -> Contests:
    """pivoted_qr(mode="raw") of Gaussian squares"""
    for dtype in ("float64", "float32"):
        for n in (500, 1000, 2000, 4000):
            A = np.random.default_rng(0).standard_normal((n, n)).astype(dtype)
            error, headline = partial(_raw_errors, A), (n, dtype) == (4000, "float64")
            yield [
                Run(
                    f"{n} {dtype}", partial(linalg.pivoted_qr, A, mode="raw", random_state=0), error
                ),
                Run(
                    "scipy.linalg.qr(pivoting=True)",
                    partial(scipy.linalg.qr, A, pivoting=True, mode="raw"),
                    error,
                    5 if headline else 1,
                ),
                Run(
                    "unpivoted geqrt",
                    partial(get_lapack_funcs("geqrt", [A]), 128, np.asfortranarray(A)),
                    None,
                    1 / 1.1 if headline else None,
                ),
            ]


def _economic_errors(A: Any, result: Any) -> str:
    Q, R, P = result
    return f"{np.linalg.norm(A[:, P] - Q @ R) / np.linalg.norm(A):.1e}, Q {orthonormality(Q):.1e}"


def _with_q(name: str, A: Any, target: float) -> list[Run]:
    peer = partial(scipy.linalg.qr, A, pivoting=True, mode="economic")
    error = partial(_economic_errors, A)
    return [
        Run(name, partial(linalg.pivoted_qr, A, random_state=0), error),
        Run("scipy.linalg.qr(pivoting=True)", peer, error, target),
    ]


@case("qr-tall")
def tall() -> Contests:
    """pivoted_qr of 100000 x 500, with Q"""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((100_000, 500))
    yield _with_q("Gaussian", A, 5)
    mixer = np.logspace(0, -12, 500)[:, None] * np.linalg.qr(rng.standard_normal((500, 500)))[0]
    yield _with_q("values over 12 orders of magnitude", A @ mixer, 3)


@case("qr-economic")
def economic() -> Contests:
    """pivoted_qr of small and of tall Gaussian matrices, with Q"""
    targets = {(100, 100): 1, (300, 300): 1, (1000, 1000): 1.3, (100_000, 100): 2}
    for shape, target in targets.items():
        yield _with_q(str(shape), np.random.default_rng(0).standard_normal(shape), target)


@case("qr-columns")
def columns() -> Contests:
    """200 columns of Fashion-MNIST"""
    import librla

    X = fashion_mnist()[0]
    error = partial(row_choice_error, X.T)
    yield [
        Run(
            "RandomizedPivotedQR",
            lambda: RandomizedPivotedQR(200, random_state=0).fit(X).indices_,
            error,
        ),
        Run(
            "scipy.linalg.qr(pivoting=True)",
            lambda: scipy.linalg.qr(X, pivoting=True, mode="raw")[2][:200],
            error,
            15,
        ),
        Run(
            "librla.id_sketch",
            lambda: librla.id_sketch(X, 200, rng=np.random.default_rng(0))[1][:200],
            error,
            2,
        ),
    ]


@case("qr-quality")
def quality() -> Contests:
    """worst truncation error over the first 90% of ranks, relative to geqp3's, at 2000 x 2000"""
    n = 2000

    def curve(R: Any) -> Any:
        return np.sqrt(np.cumsum(np.square(R).sum(axis=1)[::-1])[::-1])[1 : int(0.9 * n)]

    for name, A, target in (
        ("fast decay", datasets.make_fast_decay(n, random_state=0), 1.1),
        ("S-shaped", datasets.make_s_shaped(n, random_state=0), 1.25),
        ("boundary integral", datasets.make_boundary_integral(n), 1.1),
        ("Kahan", datasets.make_kahan(n), 1.1),
    ):
        classical = curve(scipy.linalg.qr(A, pivoting=True, mode="r")[0])
        worst = max(
            (curve(linalg.pivoted_qr(A, mode="r", random_state=seed)[0]) / classical).max()
            for seed in range(3)
        )
        yield f"{name}: {worst:.3f} over three seeds (target {target})"
