"""The samplers: how well models train on their rows, and how long the choice takes."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn import datasets
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.preprocessing import scale
from sklearn.svm import SVC, SVR

from sklearn_randla import PrototypeSampler, RBRPSampler

from .data import fashion_mnist, wordnet_tfidf, wordnet_topics
from .harness import Contests, Run, case

_SEEDS = 5
Split = Callable[[int], list[Any]]  # from a seed to X, X_test, y and y_test


def _classifiers() -> list[Any]:
    return [LogisticRegression(max_iter=300), KNeighborsClassifier(), SVC()]


def _gain(
    name: str, split: Split, share: float, models: list[Any], target: float | None = None
) -> str:
    """In points of accuracy or of R², over a random sample that is stratified if it can be."""
    gains = np.empty((_SEEDS, len(models)))
    for seed in range(_SEEDS):
        X, X_test, y, y_test = split(seed)
        ours = PrototypeSampler(share, random_state=seed).fit_resample(X, y)
        classes = y if y.dtype.kind in "iu" else None
        drawn = train_test_split(
            X, y, train_size=len(ours[1]), stratify=classes, random_state=seed
        )[::2]
        for place, model in enumerate(models):
            scores = [model.fit(*sample).score(X_test, y_test) for sample in (ours, drawn)]
            gains[seed, place] = 100 * (scores[0] - scores[1])
    each = ", ".join(
        f"{type(it).__name__} {gain:+.1f}" for it, gain in zip(models, gains.mean(0), strict=True)
    )
    verdict = (
        f" (target {target}: {'met' if gains.mean() >= target else 'MISSED'})" if target else ""
    )
    spread = gains.mean(axis=1).std(ddof=1)
    return f"{name}, {share:.0%}: {gains.mean():+.2f} ± {spread:.2f}{verdict}; {each}"


def _splits(X: Any, y: Any, test_size: float = 0.3) -> Split:
    return lambda seed: train_test_split(X, y, test_size=test_size, random_state=seed)


@case("sampler-small")
def small() -> Iterator[str]:
    """points gained over a random sample, with the standard deviation over five seeds"""
    X, y = datasets.load_digits(return_X_y=True)
    yield _gain("digits", _splits(X / 16, y), 0.05, _classifiers(), 4)
    X, y = datasets.load_breast_cancer(return_X_y=True)
    yield _gain("breast cancer", _splits(scale(X), y), 0.05, _classifiers())
    for name, (X, y), share in [
        ("diabetes", datasets.load_diabetes(return_X_y=True), 0.1),
        ("Friedman 1", datasets.make_friedman1(10_000, noise=1, random_state=0), 0.02),
    ]:
        yield _gain(
            name, _splits(scale(X), scale(y)), share, [Ridge(), KNeighborsRegressor(), SVR()]
        )


@case("sampler-text")
def text() -> Iterator[str]:
    """points gained on the topics of WordNet's glosses, from sparse TF-IDF"""
    yield _gain("WordNet", _splits(wordnet_tfidf(), wordnet_topics(), 0.03), 0.03, _classifiers())


@case("sampler-images")
def images() -> Iterator[str]:
    """points gained on Fashion-MNIST"""
    (X, y), (X_test, y_test) = fashion_mnist("float32"), fashion_mnist("float32", "t10k")
    split = [X / 255, X_test / 255, y, y_test]
    for share, target in ((0.01, 3), (0.05, 1.2)):
        yield _gain("Fashion-MNIST", lambda seed: split, share, _classifiers(), target)


@case("sampler-time")
def times() -> Contests:
    """5% of Fashion-MNIST, a tenth of its rows, and 10% of 100000 x 10"""
    # The targets are 3 s for the first and 1 s for the last.
    X, y = fashion_mnist()

    def choosing(name: str, sampler: Any, *data: Any, target: float | None = None) -> Run:
        return Run(name, partial(sampler.fit, *data), None, target)

    yield [choosing("PrototypeSampler, 5%", PrototypeSampler(0.05, random_state=0), X, y)]
    fixed = PrototypeSampler(600, random_state=0)
    yield [
        choosing("600 of 60000", fixed, X, y),
        choosing("600 of 6000", fixed, X[:6000], y[:6000], target=1 / 12),
    ]
    narrow = np.random.default_rng(0).standard_normal((100_000, 10))
    yield [choosing("RBRPSampler, 10%", RBRPSampler(0.1, random_state=0), narrow)]
