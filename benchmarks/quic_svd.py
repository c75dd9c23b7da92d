import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.linalg import svds
from sklearn.decomposition import PCA

from sklearn_randla import MixedPrecisionLowRank, QuicSVD, RandomizedSVD, datasets, linalg

from .data import fashion_mnist, model_error, svd_error, unlike_columns, wordnet_tfidf
from .harness import Contests, Run, case
from .randomized_svd import fitting


def _rank_and_error(X: Any, factors: Any) -> str:
    return f"{svd_error(X, factors):.1e}, rank {len(factors[1])}"


@case("quic-paper")
def paper() -> Contests:
    """7500 x 7500 float64 of low rank, tol=1e-6"""
    import fbpca
    import librla

    for rank in (100, 500):
        X = datasets.make_low_rank(7500, 7500, rank, distribution="uniform", random_state=0)
        error = partial(_rank_and_error, X)
        runs = [
            Run(f"rank {rank}", partial(linalg.quic_svd, X, tol=1e-6, random_state=0), error),
            Run(
                "librla.svd_sketch",
                partial(librla.svd_sketch, X, 1e-6, rng=np.random.default_rng(0)),
                error,
                2,
            ),
            Run(
                "fbpca.pca, told the rank",
                partial(fbpca.pca, X, rank, raw=True, n_iter=0),
                error,
                1,
            ),
        ]
        if rank == 100:
            runs.append(Run("scipy svds, told the rank", partial(svds, X, rank), error, 20))
        yield runs


@case("quic-images")
def images() -> Contests:
    """Fashion-MNIST to tol=0.2, for which rank 90 is the least"""
    X = fashion_mnist()[0]

    def error(model: Any) -> str:
        solver = f", by {model.solver_}" if hasattr(model, "solver_") else ""
        return f"{model_error(X, model):.4f}, rank {model.n_components_}{solver}"

    # PCA's error is relative to the centred norm: ask it for the same absolute error.
    share = 1 - 0.04 * np.vdot(X, X) / (len(X) * X.var(axis=0).sum())
    models = (QuicSVD(tol=0.2, random_state=0), RandomizedSVD(tol=0.2, random_state=0), PCA(share))
    yield [
        Run(type(model).__name__, partial(model.fit, X), error, target)
        for model, target in zip(models, (None, 1, None), strict=True)
    ]
    trees = QuicSVD(tol=0.2, n_iter=0, random_state=0)
    yield [Run("QuicSVD(n_iter=0), the paper's algorithm", partial(trees.fit, X), error)]


def fixed_rank_tables() -> Iterator[tuple[str, Any]]:
    yield "Fashion-MNIST", fashion_mnist()[0]
    yield "20000 x 2000 float32", unlike_columns((20_000, 2000), "float32")
    yield "4000 x 4000 float64", unlike_columns((4000, 4000), "float64")
    yield "WordNet", wordnet_tfidf()


@case("quic-rank")
def fixed_rank() -> Contests:
    """rank 50, of real data and of Gaussian columns of sizes j^-0.5"""
    for name, X in fixed_rank_tables():
        yield [
            fitting(QuicSVD(50, random_state=0), X, name=name),
            fitting(RandomizedSVD(50, random_state=0), X, 0.6),
        ]


@case("quic-largest")
def largest() -> Contests:
    """22000 x 22000 float64 in four partitions, tol=1e-6"""
    for rank in (100, 1000):
        X = datasets.make_low_rank(22000, 22000, rank, distribution="uniform", random_state=0)
        call = partial(linalg.quic_svd, X, tol=1e-6, partition_size=5500, random_state=0)
        yield [Run(f"rank {rank}", call, partial(_rank_and_error, X))]


@case("disk")
def disk() -> Contests:
    """an 8 GB file of 500000 x 2000 float64 and its first tenth, rank 50"""
    rng = np.random.default_rng(0)
    basis = rng.standard_normal((100, 2000)) / np.arange(1, 101)[:, None]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows")
        with path.open("wb") as file:
            for _ in range(100):
                (rng.standard_normal((5000, 100)) @ basis + 0.01 * rng.random((5000, 2000))).tofile(
                    file
                )
        X = np.memmap(path, np.float64, "r", shape=(500000, 2000))
        for estimator in (QuicSVD, RandomizedSVD, MixedPrecisionLowRank):
            model = estimator(50, center=True, random_state=0)
            yield [
                Run(
                    f"{estimator.__name__}, {len(rows)} rows",
                    partial(model.fit, rows),
                    lambda model: model.relative_error_,
                )
                for rows in (X, X[:50000])
            ]
