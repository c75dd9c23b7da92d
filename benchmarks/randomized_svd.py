from functools import partial
from typing import Any

import numpy as np
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA, TruncatedSVD

from sklearn_randla import RandomizedSVD, datasets

from .data import factor_error, fashion_mnist, model_error, wordnet_tfidf
from .harness import Contests, Run, case


def fitting(model: Any, X: Any, target: float | None = None, name: str | None = None) -> Run:
    return Run(name or type(model).__name__, lambda: model.fit(X), partial(model_error, X), target)


@case("svd-dense")
def dense() -> Contests:
    """10000 x 5000 float64 with singular values j^-0.5, rank 100"""
    import fbpca
    import torch

    X = datasets.make_spectrum(10000, 5000, np.arange(1, 5001) ** -0.5, random_state=0)
    ours = RandomizedSVD(100, random_state=0)
    allowed = 1.001 * model_error(X, TruncatedSVD(100, random_state=0).fit(X))

    def error(Vt: Any) -> float:
        return factor_error(X, X @ Vt.T, Vt)

    def by_torch(steps: int) -> Any:
        return torch.svd_lowrank(torch.from_numpy(X), q=110, niter=steps)[2].numpy().T[:100]

    def by_fbpca(steps: int) -> Any:
        return fbpca.pca(X, 100, raw=True, n_iter=steps, l=110)[2]

    runs = [fitting(ours, X), fitting(TruncatedSVD(100, random_state=0), X, 4)]
    for name, peer in (("torch.svd_lowrank", by_torch), ("fbpca.pca", by_fbpca)):
        steps = next(steps for steps in range(2, 12) if error(peer(steps)) <= allowed)
        runs.append(Run(f"{name}, {steps} steps", partial(peer, steps), error, 1))
    yield runs


@case("svd-pca")
def pca() -> Contests:
    """Fashion-MNIST float64, centred, rank 50"""
    X = fashion_mnist()[0]
    yield [
        fitting(RandomizedSVD(50, center=True, random_state=0), X),
        fitting(PCA(50, svd_solver="randomized", random_state=0), X, 5, "randomized PCA"),
        fitting(PCA(50), X, 1, "default PCA (exact)"),
    ]


@case("svd-sparse")
def sparse() -> Contests:
    """WordNet TF-IDF, rank 100"""
    X = wordnet_tfidf()
    for center, peer, target in ((False, TruncatedSVD, 4), (True, PCA, 8)):
        runs = [
            fitting(RandomizedSVD(100, center=center, random_state=0), X, name=f"center={center}"),
            fitting(peer(100, random_state=0), X, target),
        ]
        for run in runs:
            run.error = lambda model: (
                f"{model_error(X, model):.6f}, explains {model.explained_variance_ratio_.sum():.6f}"
            )
        yield runs


@case("svd-small")
def small() -> Contests:
    """digits, rank 10"""
    X = load_digits().data
    yield [
        fitting(RandomizedSVD(10, random_state=0), X),
        fitting(TruncatedSVD(10, random_state=0), X, 1),
    ]


@case("svd-scaling")
def scaling() -> Contests:
    """ten times the rows, 2000 columns, centred, rank 20"""
    X = np.random.default_rng(0).standard_normal((100000, 2000))
    X *= np.arange(1, 2001) ** -0.5
    model = RandomizedSVD(20, center=True, random_state=0)
    yield [fitting(model, X, name="100000 rows"), fitting(model, X[:10000], 1 / 12, "10000 rows")]
