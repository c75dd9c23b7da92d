"""The imputer, the collinearity filter and the drop-in IncrementalPCA."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import sklearn.decomposition
from sklearn.datasets import load_breast_cancer, load_sample_image, load_wine
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.impute import IterativeImputer, KNNImputer

from sklearn_randla import CollinearityFilter, LowRankImputer, TallSkinnySVD, decomposition

from .data import fashion_mnist, model_error, unlike_columns
from .harness import Contests, Run, case


def _imputing(label: str, X: Any, share: float, peer: Any, target: float | None) -> list[Run]:
    hidden = np.random.default_rng(1).random(X.shape) < share
    holes, deviations = np.where(hidden, np.nan, X), np.maximum(X.std(axis=0), 1e-300)

    def fill(imputer: Any) -> Any:
        with warnings.catch_warnings(action="ignore"):  # IterativeImputer seldom converges
            return imputer.fit_transform(holes)

    def error(filled: Any) -> float:
        return float(np.sqrt(np.mean(((filled - X) / deviations)[hidden] ** 2)))

    return [
        Run(label, partial(fill, LowRankImputer(random_state=0)), error),
        Run(type(peer).__name__, partial(fill, peer), error, target),
    ]


@case("impute")
def impute() -> Contests:
    """LowRankImputer with a fifth of the entries hidden. The error is the root mean square on
    those, in standard deviations of their columns"""
    rng = np.random.default_rng(0)
    planted = rng.normal(size=(2000, 8)) @ rng.normal(size=(8, 60)) + rng.normal(0, 0.5, (2000, 60))
    yield _imputing("2000 x 60, rank 8 and noise", planted, 0.2, IterativeImputer(), 10)
    photograph = load_sample_image("china.jpg").mean(axis=2)
    patches = extract_patches_2d(photograph, (10, 10), max_patches=5000, random_state=0)
    yield _imputing("5000 patches of a photograph", patches.reshape(5000, -1), 0.2, KNNImputer(), 4)
    shared = rng.uniform(0.1, 0.9, 5000)
    frequencies = rng.beta(9 * shared, 9 * (1 - shared), (4, 5000))
    genotypes = rng.binomial(2, frequencies[rng.integers(4, size=400)]).astype(float)
    yield _imputing("400 x 5000 simulated genotypes", genotypes, 0.2, KNNImputer(), 2)


@case("impute-small")
def impute_small() -> Contests:
    """The same on small real tables"""
    for name, load in (("wine", load_wine), ("breast cancer", load_breast_cancer)):
        for share in (0.1, 0.6):
            label = f"{name}, {share:.0%} hidden"
            yield _imputing(label, load().data, share, IterativeImputer(), None)


def _by_statsmodels(X: Any) -> list[int]:
    from statsmodels.stats.outliers_influence import variance_inflation_factor

    kept, dropped = list(range(X.shape[1])), []
    while True:
        table = np.c_[X[:, kept], np.ones(len(X))]
        factors = [variance_inflation_factor(table, j) for j in range(len(kept))]
        if max(factors) <= 10:
            return dropped
        dropped.append(kept.pop(int(np.argmax(factors))))


def _with_redundant_columns(m: int, n: int, count: int) -> Any:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((m, n))
    for j in rng.choice(n, count, replace=False):
        X[:, j] = X[:, rng.choice(n, 3)] @ rng.uniform(1, 2, 3) + 0.3 * X[:, j]
    return X


@case("collinearity")
def collinearity() -> Contests:
    """CollinearityFilter on Gaussian columns, some of which are noisy sums of three others. In
    place of an error stand the dropped columns"""
    X = _with_redundant_columns(5000, 100, 4)
    yield [
        Run("5000 x 100", lambda: CollinearityFilter().fit(X).dropped_.tolist(), str),
        Run("a loop over statsmodels", partial(_by_statsmodels, X), str, 100),
    ]
    X = _with_redundant_columns(100_000, 1000, 300)
    yield [
        Run(
            "100000 x 1000",
            lambda: CollinearityFilter().fit(X),
            lambda it: f"{len(it.dropped_)} go",
        ),
        Run("TallSkinnySVD", lambda: TallSkinnySVD(center=True).fit(X), None, 0.5),
    ]


@case("incremental")
def incremental() -> Contests:
    """IncrementalPCA(50), with its components read at the end"""

    def run(kind: Any, X: Any, batch: int | None) -> Any:
        model = kind(50) if batch else kind(50).fit(X)
        for start in range(0, len(X), batch) if batch else ():
            model.partial_fit(X[start : start + batch])
        assert len(model.components_) == 50
        return model

    images, wide = fashion_mnist()[0][:30_000], unlike_columns((2000, 10_000), "float64")
    for label, X, batch, target in (
        ("fit of half of Fashion-MNIST", images, None, 12),
        ("the same in batches of 500", images, 500, 6),
        ("2000 x 10000 in batches of 200", wide, 200, 3),
    ):
        ours, theirs = (
            partial(run, it.IncrementalPCA, X, batch)
            for it in (decomposition, sklearn.decomposition)
        )
        error = partial(model_error, X)
        yield [Run(label, ours, error), Run("IncrementalPCA", theirs, error, target)]
