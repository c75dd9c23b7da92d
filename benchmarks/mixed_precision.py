from functools import partial
from typing import Any

import numpy as np
from sklearn.decomposition import PCA
from sklearn.utils.extmath import randomized_svd

from sklearn_randla import MixedPrecisionLowRank, RandomizedSVD, datasets, linalg
from sklearn_randla._backends import HOST, Operand

from .data import fashion_mnist, svd_error
from .harness import Contests, Run, case
from .randomized_svd import fitting


def _with_hardware(target: float) -> float | None:
    """The targets assume 16-bit units."""
    return target if HOST.fast_formats else None


def _papers_matrix() -> Any:
    return datasets.make_low_rank(16384, 16384, 256, dtype="float32", random_state=0)


@case("mixed-kernels")
def kernels() -> Contests:
    """bfloat16 products of 16384 x 16384 with 256 columns"""
    import torch

    X = _papers_matrix()
    B = np.random.default_rng(0).standard_normal((16384, 256), np.float32)
    stored = HOST.store_half(Operand(X), "bfloat16")
    tensor, thin = torch.from_numpy(X).bfloat16(), torch.from_numpy(B).bfloat16()
    for name, ours, theirs, exact in (
        ("X @ B", stored, tensor, X @ B),
        ("X.T @ B", stored.T, tensor.T, X.T @ B),
    ):

        def error(product: Any, exact: Any = exact) -> float:
            return float(
                np.linalg.norm(torch.as_tensor(product).float().numpy() - exact)
                / np.linalg.norm(exact)
            )

        yield [
            Run(name, partial(HOST.half_matmul, ours, Operand(B), "bfloat16"), error),
            Run("torch.matmul", partial(torch.matmul, theirs, thin), error, _with_hardware(0.8)),
        ]


@case("mixed-paper")
def paper() -> Contests:
    """16384 x 16384 float32 of rank 256, precision="auto" """
    import torch

    X = _papers_matrix()
    error = partial(svd_error, X)

    def by_torch() -> Any:
        U, s, V = torch.svd_lowrank(torch.from_numpy(X), q=266, niter=0)
        return U[:, :256], s[:256], V.T[:256]

    for n_iter, refinement, target in ((0, None, 5), (0, "split", 3.5), (4, "split", 4)):
        shared = {"n_iter": n_iter, "random_state": 0}
        runs = [
            Run(
                f"n_iter={n_iter}, refinement={refinement}",
                partial(linalg.mixed_precision_svd, X, 256, refinement=refinement, **shared),
                error,
            ),
            Run(
                "scikit-learn's randomized_svd",
                partial(randomized_svd, X, 256, **shared),
                error,
                _with_hardware(target),
            ),
            Run("our randomized_svd", partial(linalg.randomized_svd, X, 256, **shared), error),
        ]
        if (n_iter, refinement) == (0, "split"):
            runs.append(Run("torch.svd_lowrank", by_torch, error, _with_hardware(2)))
        yield runs


@case("mixed-formats")
def formats() -> Contests:
    """the same matrix in each format and refinement, n_iter=0"""
    X = _papers_matrix()
    for precision in ("bfloat16", "float16"):
        for refinement in (None, "split", "residual"):
            call = partial(
                linalg.mixed_precision_svd,
                X,
                256,
                precision=precision,
                refinement=refinement,
                n_iter=0,
                random_state=0,
            )
            yield [Run(f"{precision}, refinement={refinement}", call, partial(svd_error, X))]
    call = partial(
        linalg.mixed_precision_svd, X, 256, precision="bfloat16", n_iter=4, random_state=0
    )
    yield [Run("bfloat16, n_iter=4 (keeps a 16-bit copy)", call, partial(svd_error, X))]


@case("mixed-pca")
def pca() -> Contests:
    """Fashion-MNIST float32, centred, rank 50"""
    X = fashion_mnist("float32")[0]
    yield [
        fitting(MixedPrecisionLowRank(50, center=True, random_state=0), X),
        fitting(PCA(50), X, _with_hardware(1.5), "default PCA (exact)"),
        fitting(
            PCA(50, svd_solver="randomized", random_state=0), X, _with_hardware(8), "randomized PCA"
        ),
        fitting(RandomizedSVD(50, center=True, random_state=0), X),
    ]
