"""One import changed: `fit_transform` with the defaults on both sides."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
import sklearn.decomposition
from sklearn.feature_extraction.text import HashingVectorizer

from sklearn_randla import RandomizedSVD
from sklearn_randla.decomposition import PCA, TruncatedSVD

from .data import (
    cell_counts,
    factor_error,
    fashion_mnist,
    model_error,
    unlike_columns,
    wordnet_glosses,
    wordnet_tfidf,
)
from .harness import Contests, Run, case


def fit_transforming(
    name: str,
    model: Any,
    X: Any,
    target: float | None = None,
    judge: Callable[[Any], str] | None = None,
) -> Run:
    def error(_: Any) -> str:
        return f"{model_error(X, model):.7g}" + (f", {judge(model.components_)}" if judge else "")

    return Run(name, partial(model.fit_transform, X), error, target)


def _other_libraries(X: Any, rank: int) -> list[Run]:
    runs = []
    with suppress(ImportError):
        from sklearnex.decomposition import PCA as IntelPCA

        runs.append(fit_transforming("scikit-learn-intelex", IntelPCA(rank), X, 1))
    with suppress(ImportError):
        import faiss

        def by_faiss() -> Any:
            pca = faiss.PCAMatrix(X.shape[1], rank)
            pca.max_points_per_d = len(X)  # or it fits a sample
            pca.train(X)
            return pca.apply(X), faiss.vector_to_array(pca.A).reshape(rank, -1)

        runs.append(
            Run(
                "faiss",
                by_faiss,
                lambda result: factor_error(X, *result, X.mean(axis=0, dtype=float)),
                1,
            )
        )
    return runs


_DENSE = {
    "small": [((150, 4), "float64", 2, 1), ((1797, 64), "float64", 10, 1)],
    "tall": [
        ((200_000, 384), "float32", 64, 1.2),
        ((150_000, 512), "float32", 50, 2),
        ((1_000_000, 30), "float64", 5, 1.2),
    ],
    "exact": [
        ((50_000, 1000), "float64", 5, 2),
        ((2000, 2000), "float64", 0.95, 2),
        ((1500, 1500), "float64", None, 1),
    ],
    "randomized": [
        ((50_000, 2000), "float32", 50, 5),
        ((500, 50_000), "float32", 20, 5),
        ((3000, 3000), "float64", 300, 3),
    ],
}


def _dense(group: str) -> Contests:
    for shape, dtype, rank, target in _DENSE[group]:
        X = unlike_columns(shape, dtype)
        yield [
            fit_transforming(f"{shape[0]} x {shape[1]} {dtype}, PCA({rank or ''})", PCA(rank), X),
            fit_transforming("PCA", sklearn.decomposition.PCA(rank), X, target),
            *(_other_libraries(X, rank) if group == "tall" else []),
        ]


for _group in _DENSE:
    _run = partial(_dense, _group)
    _run.__doc__ = f"{_group} cases, on Gaussian columns of sizes j^-0.5 in random order"
    case(f"pca-{_group}")(_run)


@case("pca-images")
def images() -> Contests:
    """Fashion-MNIST, rank 50"""
    for dtype in ("float64", "float32"):
        X = fashion_mnist(dtype)[0]
        yield [
            fit_transforming(dtype, PCA(50), X),
            fit_transforming("PCA", sklearn.decomposition.PCA(50), X, 2),
        ]


def _against_arpack(name: str, X: Any, rank: int) -> tuple[list[Run], Callable[[Any], str]]:
    arpack = sklearn.decomposition.PCA(rank, random_state=0)

    def least_cosine(components: Any) -> str:
        if not hasattr(arpack, "components_"):
            arpack.fit(X)
        return f"least cosine {np.abs(np.sum(components * arpack.components_, axis=1)).min():.6f}"

    ours = fit_transforming(name, PCA(rank, random_state=0), X, judge=least_cosine)
    return [ours, fit_transforming("PCA (ARPACK)", arpack, X, 4)], least_cosine


@case("pca-counts")
def counts() -> Contests:
    """simulated single-cell counts, 100000 x 2000 float32, a tenth filled, rank 50, exact"""
    X = cell_counts(100_000, 2000)
    runs, least_cosine = _against_arpack(f"density {X.nnz / X.shape[0] / X.shape[1]:.3f}", X, 50)
    with suppress(ImportError):
        import scanpy

        call = partial(scanpy.pp.pca, X, 50, return_info=True)
        runs.append(Run("scanpy", call, lambda result: least_cosine(result[1]), 4))
    yield runs
    X = cell_counts(30_000, 5000, 0.05, "float64")
    yield _against_arpack("30000 x 5000 float64, density 0.05", X, 50)[0]


@case("pca-hashed")
def hashed() -> Contests:
    """PCA(5) of 1000 hashed glosses of WordNet, in 2^19 columns that are nearly all empty"""
    X = HashingVectorizer(n_features=2**19).transform(wordnet_glosses()[::117][:1000])
    runs = [
        fit_transforming(name, kind(5, random_state=0), X, target)
        for name, kind, target in [("ours", PCA, None), ("PCA", sklearn.decomposition.PCA, 1)]
    ]
    yield runs
    yield runs[1:]  # for its memory


@case("pca-transform")
def transform() -> Contests:
    """transform with 50 components; the error is the largest, over the largest coordinate"""

    def transforming(name: str, model: Any, X: Any, rows: Any, target: float | None = None) -> Run:
        def error(Z: Any) -> str:
            dense = rows.toarray() if scipy.sparse.issparse(rows) else rows.astype(float)
            mean = (
                dense.mean(axis=0)
                if hasattr(model, "noise_variance_") or vars(model).get("center")
                else 0
            )
            exact = (dense - mean) @ model.components_.T
            return f"{np.abs(Z - exact).max() / np.abs(exact).max():.1e}"

        return Run(name, partial(model.fit(X).transform, rows), error, target)

    X = fashion_mnist("float32")[0] + np.float32(1e6)
    yield [
        transforming("PCA, Fashion-MNIST in float32 plus 1e6", PCA(50), X, X),
        transforming("RandomizedSVD", RandomizedSVD(50, center=True), X, X, 0.95),
        transforming("scikit-learn's PCA", sklearn.decomposition.PCA(50), X, X),
    ]
    X = wordnet_tfidf()[:20_000]
    peer = transforming("TruncatedSVD", sklearn.decomposition.TruncatedSVD(50), X, X[:1], 1)
    for model in (RandomizedSVD(50), TruncatedSVD(50)):
        yield [transforming(f"our {type(model).__name__}, one row of text", model, X, X[:1]), peer]


@case("svd-shapes")
def truncated() -> Contests:
    """TruncatedSVD of Gaussian columns of sizes j^-0.5 in random order, and of Fashion-MNIST"""
    for shape, dtype, rank in [
        ((20_000, 2000), "float32", 20),
        ((4000, 4000), "float64", 100),
        ((1000, 20_000), "float64", 50),
        ((100_000, 300), "float64", 10),
        (None, "float32", 100),
    ]:
        X = unlike_columns(shape, dtype) if shape else fashion_mnist(dtype)[0]
        name = f"{X.shape[0]} x {X.shape[1]} {dtype}, rank {rank}"
        peer = sklearn.decomposition.TruncatedSVD(rank, random_state=0)
        yield [
            fit_transforming(name, TruncatedSVD(rank, random_state=0), X),
            fit_transforming("TruncatedSVD", peer, X, 4),
        ]


@case("pca-text")
def text() -> Contests:
    """WordNet TF-IDF, rank 100, exact"""
    yield _against_arpack("float64", wordnet_tfidf(), 100)[0]
