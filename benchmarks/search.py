"""Whole searches over the rank, with the refit."""

from functools import partial
from typing import Any

import numpy as np
import sklearn.decomposition
import sklearn.model_selection
from sklearn.datasets import load_digits
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_randla import decomposition
from sklearn_randla.model_selection import GridSearchCV

from .data import fashion_mnist, wordnet_tfidf, wordnet_topics
from .harness import Contests, Run, case

_FOLDS = sklearn.model_selection.StratifiedKFold(5, shuffle=True, random_state=0)


def _pipeline(first: Any) -> Pipeline:
    return Pipeline([("first", first), ("ridge", RidgeClassifier())])


def _scores(search: type, first: Any, grid: dict[str, Any], X: Any, y: Any) -> Any:
    return search(_pipeline(first), grid, cv=_FOLDS).fit(X, y).cv_results_["mean_test_score"]


def _by_hand(reducer: Any, ranks: list[int], X: Any, y: Any) -> Any:
    scores = np.zeros(len(ranks))
    for train, test in _FOLDS.split(X, y):
        model = reducer(max(ranks))
        fitted, held_out = model.fit_transform(X[train]), model.transform(X[test])
        for index, rank in enumerate(ranks):
            ridge = RidgeClassifier().fit(fitted[:, :rank], y[train])
            scores[index] += ridge.score(held_out[:, :rank], y[test]) / _FOLDS.n_splits
    _pipeline(reducer(ranks[scores.argmax()])).fit(X, y)
    return scores


def _over_ranks(name: str, ranks: list[int], X: Any, y: Any, target: float) -> list[Run]:
    ours, theirs = (
        partial(getattr(module, name), random_state=0)
        for module in (decomposition, sklearn.decomposition)
    )
    grid, seen = {"first__n_components": ranks}, []

    def judge(scores: Any) -> str:
        seen.append(scores)
        apart = f", all within {abs(scores - seen[0]).max():.2g} of ours" if seen[1:] else ""
        return f"rank {ranks[scores.argmax()]} scores {scores.max():.4f}{apart}"

    peer = partial(_scores, sklearn.model_selection.GridSearchCV, theirs(), grid, X, y)
    return [
        Run(
            f"{name}, ranks {ranks[0]} to {ranks[-1]}",
            partial(_scores, GridSearchCV, ours(), grid, X, y),
            judge,
        ),
        Run("GridSearchCV", peer, judge, target),
        Run(
            f"our {name} once per fold, by hand", partial(_by_hand, ours, ranks, X, y), judge, 0.87
        ),
    ]


@case("search-images")
def images() -> Contests:
    """A ridge classifier of Fashion-MNIST, over six ranks and five folds"""
    yield _over_ranks("PCA", [10, 20, 40, 60, 80, 100], *fashion_mnist(), target=3)


@case("search-text")
def text() -> Contests:
    """A ridge classifier of WordNet's glosses by topic, over six ranks and five folds"""
    X, y = wordnet_tfidf(), wordnet_topics()
    yield _over_ranks("TruncatedSVD", [10, 20, 40, 60, 80, 100], X, y, target=7)


@case("search-unshared")
def unshared() -> Contests:
    """Searches whose candidates differ in the first step"""
    grid = {"first__with_mean": [False, True], "first__with_std": [False, True]}
    images, labels = fashion_mnist(part="t10k")
    for name, data in {"digits": load_digits(return_X_y=True), "images": (images, labels)}.items():
        ours, theirs = (
            partial(_scores, search, StandardScaler(), grid, *data)
            for search in (GridSearchCV, sklearn.model_selection.GridSearchCV)
        )
        yield [
            Run(f"four scalers, {name}", ours, np.max),
            Run("GridSearchCV", theirs, np.max, 0.95),
        ]
