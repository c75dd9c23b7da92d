"""The two searches, and how they share out their work."""

import warnings
from collections import defaultdict
from collections.abc import Hashable
from itertools import pairwise
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn import get_config, model_selection
from sklearn.utils.parallel import delayed

from .._compat import Evaluation, dispatched_by
from .._docstrings import documented
from .._estimators.base import LowRankTransformer
from .._inputs.parameters import callers_level
from ._candidates import Step, configured, rank_parameters, shared_steps, steps_of
from ._fold import Fold
from ._press import press_score

Work = list[tuple[Evaluation, list[Step]]]


def _is_trusted(scoring: Any) -> bool:
    """scikit-learn's scorers and ours only read. A user's own may overwrite X, or fit again."""
    if isinstance(scoring, dict):
        return all(map(_is_trusted, scoring.values()))
    is_theirs = type(scoring).__module__.startswith("sklearn.")
    return is_theirs or scoring is press_score or not callable(scoring)


def _run(work: Work, trusts_scorer: bool) -> list[dict[str, Any]]:
    first, steps = work[0]
    if not steps:
        return [first.run(first.estimator, first.X)]
    return Fold(first, trusts_scorer).evaluate(work)


def _jobs(evaluations: list[Evaluation], steps: list[list[Step]], workers: int) -> list[Work]:
    """A job for each split and first step, in which equal steps follow each other."""
    places: dict[Hashable, int] = {}
    order = [
        [places.setdefault(key, len(places)) for step in own for key in (step.family, step.key)]
        for own in steps
    ]
    groups: dict[Hashable, Work] = defaultdict(list)
    for evaluation in sorted(evaluations, key=lambda it: (it.split, order[it.candidate])):
        own = steps[evaluation.candidate]
        first = own[0].family or own[0].key if own else evaluation.candidate
        groups[evaluation.split, first].append((evaluation, own))
    # A worker that would be idle does better to repeat the shared steps for some candidates.
    parts = max(workers // len(groups), 1)
    return [
        work[start:stop]
        for work in groups.values()
        for start, stop in pairwise(np.unique(np.arange(parts + 1) * len(work) // parts))
    ]


def _warn_if_scored_by_the_error(candidates: list[Any]) -> None:
    ranks: dict[type, set[Hashable]] = defaultdict(set)
    for candidate in candidates:
        for _, last in list(steps_of(candidate))[-1:]:
            if isinstance(last, LowRankTransformer):
                ranks[type(last)].add(repr(rank_parameters(last)))
    if any(len(asked) > 1 for asked in ranks.values()):
        warnings.warn(
            "This search varies the rank and is scored by `score`, which always favours the "
            "largest. To choose the rank of a PCA or an SVD without labels, pass "
            "scoring=sklearn_randla.model_selection.press_score.",
            stacklevel=callers_level(),
        )


class _Sharing:
    scoring: Any
    n_jobs: int | None

    def _dispatch(self, parallel: Any, evaluations: list[Evaluation]) -> list[dict[str, Any]]:
        if not evaluations:
            return []
        firsts = [it for it in evaluations if it.split == 0]
        candidates = [configured(it.estimator, it.parameters) for it in firsts]
        if self.scoring is None:
            _warn_if_scored_by_the_error(candidates)
        # Under array API dispatch, scikit-learn takes the rows of X through its namespace.
        can_share = not get_config()["array_api_dispatch"]
        steps = shared_steps(candidates) if can_share else [[] for _ in candidates]
        jobs = _jobs(evaluations, steps, effective_n_jobs(self.n_jobs))
        done = parallel(delayed(_run)(work, _is_trusted(self.scoring)) for work in jobs)
        outcomes = {
            (evaluation.candidate, evaluation.split): outcome
            for work, results in zip(jobs, done, strict=True)
            for (evaluation, _), outcome in zip(work, results, strict=True)
        }
        return [outcomes[it.candidate, it.split] for it in evaluations]

    def _run_search(self, evaluate_candidates: Any, *, callback_ctx: Any = None) -> None:
        context = {} if callback_ctx is None else {"callback_ctx": callback_ctx}  # from 1.9 on
        evaluate = dispatched_by(evaluate_candidates, self._dispatch)
        super()._run_search(evaluate, **context)  # type: ignore[misc]


@documented
class GridSearchCV(_Sharing, model_selection.GridSearchCV):
    """scikit-learn's :class:`~sklearn.model_selection.GridSearchCV`, which does no work twice.

    Within a split, candidates that agree on the first steps of a pipeline share those steps' fits
    and outputs. Those that differ only in the rank of one of this package's steps share one fit of
    the largest. The attributes and methods are scikit-learn's.

    Parameters
    ----------
    estimator : estimator
        Any estimator or pipeline.
    param_grid : dict or list of dict
        The values to try for each parameter.
    $search

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.linear_model import RidgeClassifier
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_randla.decomposition import PCA
    >>> from sklearn_randla.model_selection import GridSearchCV
    >>> pipeline = make_pipeline(PCA(), RidgeClassifier())
    >>> search = GridSearchCV(pipeline, {"pca__n_components": [5, 10, 30]})
    >>> search.fit(*load_digits(return_X_y=True)).best_params_
    {'pca__n_components': 30}
    """


@documented
class RandomizedSearchCV(_Sharing, model_selection.RandomizedSearchCV):
    """scikit-learn's :class:`~sklearn.model_selection.RandomizedSearchCV`, with shared work.

    It shares what :class:`GridSearchCV` does. The attributes and methods are scikit-learn's.

    Parameters
    ----------
    estimator : estimator
        Any estimator or pipeline.
    param_distributions : dict or list of dict
        A list or a distribution to draw from for each parameter.
    n_iter : int, default=10
        The number of candidates.
    random_state : int, RandomState or None, default=None
        An int draws the same candidates as in scikit-learn.
    $search
    """
