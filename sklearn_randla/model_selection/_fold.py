"""One split of a search, on which the candidates share fits and outputs.

A candidate stays the user's own pipeline, so that scorers, metadata and errors see nothing new.
Its shared steps only get `fit` and `transform` methods that look the result up.
"""

import copy
import time
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import joblib
import numpy as np
from sklearn.base import clone
from sklearn.utils import get_tags

from .._compat import Evaluation, indexed
from .._estimators.selector_base import Selector
from ._candidates import Step, configured, keeps_input, pipelines_in, rank_parameters, steps_of

_METHODS = ("fit", "fit_transform", "fit_resample", "transform")


@dataclass
class _Bill:
    """The time of one piece of work, which one candidate has spent and all that use it owe."""

    seconds: float
    column: str | None  # of cv_results_; scoring the training rows counts in none
    source: "_Bill | None" = None  # of the larger fit that this work has cut down
    candidates: dict[int, None] = field(default_factory=dict)


@dataclass
class _Result:
    value: Any
    is_test: bool
    bill: _Bill


@dataclass
class _SharedStep:
    estimator: Any
    larger: "_SharedStep | None" = None
    has_failed: bool = False
    must_run_again: bool = False  # it changes y, or its output can be read only once
    results: dict[Hashable, _Result] = field(default_factory=dict)


class _Rows:
    """Stands for X, and takes each set of rows from it only once."""

    def __init__(self, fold: "Fold", evaluation: Evaluation) -> None:
        self._fold, self._X, self._test = fold, evaluation.X, evaluation.arguments["test"]
        self.shape = getattr(self._X, "shape", None) or (len(self._X),)
        self.taken: dict[Hashable, _Result] = {}
        self.copies: list[tuple[Any, Any]] = []  # of the current candidate, with their originals

    def __getitem__(self, key: tuple[Any, Any]) -> Any:
        is_pairwise = key[1] is not Ellipsis  # a kernel is indexed by rows and by training rows
        is_test = np.array_equal(np.ravel(key[0]), self._test)
        if is_test not in self.taken:
            take = (lambda: self._X[key]) if is_pairwise else (lambda: indexed(self._X, key[0]))
            self.taken[is_test] = self._fold.timed(take, is_test, "fit_time")
        rows = self._fold.used(self.taken[is_test])
        if self._fold.trusts_scorer:
            return rows
        self.copies.append((copy.deepcopy(rows), rows))
        return self.copies[-1][0]

    def original(self, X: Any) -> Any:
        return next((rows for copied, rows in self.copies if copied is X), X)


@dataclass
class _Configured:
    """scikit-learn sets the parameters itself, which would replace the steps that we prepared."""

    estimator: Any

    def set_params(self, **parameters: Any) -> Any:
        return self.estimator


@dataclass
class _Lookup:
    """Takes the place of one method of one candidate's step."""

    fold: "Fold"
    step: Any
    shared: _SharedStep
    method: str
    copies: bool  # its output goes to unshared steps that may overwrite it

    def __call__(self, X: Any, *arguments: Any, **metadata: Any) -> Any:
        fold, shared, rows = self.fold, self.shared, self.fold.rows.original(X)
        if fold.source_of(rows) is None:
            _detach(self.step)
            return getattr(self.step, self.method)(X, *arguments, **metadata)
        output = fold.used(fold.result(shared, self.method, rows, arguments, metadata))
        if self.method != "transform":
            vars(self.step).update(vars(shared.estimator))
        awaits_transform = self.method == "fit" and not hasattr(self.step, "fit_transform")
        if not (fold.trusts_scorer or awaits_transform):  # that scorer gets an ordinary step
            _detach(self.step)
        if self.method == "fit":
            return self.step
        return copy.deepcopy(output) if self.copies and not shared.must_run_again else output

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.shared.estimator, self.method)  # for a scorer that copies the model


def _detach(step: Any) -> None:
    """Make it an ordinary step again, which keeps no shared output alive."""
    for method in _METHODS:
        vars(step).pop(method, None)


def _ignores_oversampling(fitted: Any) -> bool:
    state = vars(fitted)
    is_exact_pca = state.get("_fit_svd_solver", "randomized") != "randomized"
    return is_exact_pca or state.get("algorithm") == "arpack" or state.get("solver_") == "exact"


class Fold:
    def __init__(self, first: Evaluation, trusts_scorer: bool) -> None:
        self.trusts_scorer = trusts_scorer  # to change neither X nor the model
        self.rows = _Rows(self, first)
        self._steps: dict[Hashable, _SharedStep] = {}
        self._families: dict[Hashable, list[_SharedStep]] = {}
        self._bills: list[_Bill] = []
        self._candidate = 0

    def evaluate(self, work: list[tuple[Evaluation, list[Step]]]) -> list[dict[str, Any]]:
        """Candidates with the same first steps must follow each other."""
        outcomes = []
        for index, (evaluation, steps) in enumerate(work):
            self._candidate = index
            self._keep_only(steps)
            if any(shared.must_run_again for shared in self._steps.values()):
                outcomes.append(evaluation.run(evaluation.estimator, evaluation.X))
                continue
            candidate = configured(evaluation.estimator, evaluation.parameters)
            self._attach(candidate, steps)
            # A kernel that is no array is for scikit-learn to refuse.
            is_refused = get_tags(candidate).input_tags.pairwise and len(self.rows.shape) == 1
            X = evaluation.X if is_refused else self.rows
            outcomes.append(evaluation.run(_Configured(candidate), X))
            for _, step in list(steps_of(candidate))[: len(steps)]:
                _detach(step)
            self.rows.copies.clear()
        for bill in self._bills:
            if bill.column and bill.candidates:
                first = outcomes[next(iter(bill.candidates))]
                first[bill.column] = max(first[bill.column] - bill.seconds, 0.0)
                for index in bill.candidates:
                    outcomes[index][bill.column] += bill.seconds / len(bill.candidates)
        self._keep_only([])  # now, and not when the garbage collector finds the reference cycles
        self.rows.taken.clear()
        return outcomes

    def _keep_only(self, steps: list[Step]) -> None:
        self._steps = {it.key: self._steps[it.key] for it in steps if it.key in self._steps}
        self._families = {it.family: self._families.get(it.family, []) for it in steps if it.family}

    def _attach(self, candidate: Any, steps: list[Step]) -> None:
        for pipeline in pipelines_in(candidate):
            pipeline.memory = None  # with a cache, it would fit clones that lack our methods
        placed = list(steps_of(candidate))
        are_safe = all(keeps_input(later) for _, later in placed[len(steps) :])
        for step, (path, own) in zip(steps, placed, strict=False):
            if step.key not in self._steps:
                self._steps[step.key] = _SharedStep(clone(own), self._larger(step, own))
            if clone(own) is own:  # a frozen step is the user's very object
                own = copy.copy(own)
                candidate.set_params(**{path.removesuffix("__"): own})
            copies = step is steps[-1] and not are_safe
            for method in _METHODS:
                if hasattr(own, method):
                    vars(own)[method] = _Lookup(self, own, self._steps[step.key], method, copies)

    def _larger(self, step: Step, own: Any) -> _SharedStep | None:
        if step.family is None:
            return None
        fits = self._families[step.family]
        for fit in fits:
            is_same = vars(fit.estimator).get("n_oversamples") == vars(own).get("n_oversamples")
            if is_same or (fit.results and _ignores_oversampling(fit.estimator)):
                return fit
        fits.append(_SharedStep(clone(own).set_params(**dict(step.largest))))
        return fits[-1]

    def source_of(self, X: Any) -> _Result | None:
        """The shared result that X is, if any."""
        of_steps = (it for shared in self._steps.values() for it in shared.results.values())
        for result in (*self.rows.taken.values(), *of_steps):
            if result.value is X or (isinstance(result.value, tuple) and result.value[0] is X):
                return result
        return None

    def timed(self, work: Callable[[], Any], is_test: bool, column: str | None) -> _Result:
        start = time.time()
        value = work()
        self._bills.append(_Bill(time.time() - start, column))
        return _Result(value, is_test, self._bills[-1])

    def used(self, result: _Result) -> Any:
        for bill in (result.bill, result.bill.source):
            if bill:
                bill.candidates[self._candidate] = None
        return result.value

    def result(
        self,
        shared: _SharedStep,
        method: str,
        X: Any,
        arguments: tuple[Any, ...],
        metadata: dict[str, Any],
    ) -> _Result:
        source = self.source_of(X)
        is_test = source is not None and source.is_test
        if (key := (method, is_test, id(X), *metadata)) in shared.results:
            return shared.results[key]
        is_fitting = method != "transform" or not (
            is_test or hasattr(shared.estimator, "fit_transform")
        )
        column = "fit_time" if is_fitting else "score_time" if is_test else None
        result = self._cut_down(shared, method, X, arguments, metadata, column)
        if result is None:
            result = self.timed(
                lambda: _run(shared, method, X, arguments, metadata), is_test, column
            )
        if not shared.must_run_again:
            shared.results[key] = result
        return result

    def _cut_down(
        self,
        shared: _SharedStep,
        method: str,
        X: Any,
        arguments: tuple[Any, ...],
        metadata: dict[str, Any],
        column: str | None,
    ) -> _Result | None:
        """The result from the larger fit. None if the step has to compute its own."""
        larger, own = shared.larger, shared.estimator
        if larger is None or larger.has_failed:
            return None
        # An SVD's output is the first columns of a larger one's, and a selector's is not.
        is_selector = isinstance(own, Selector)
        if method == "transform" and is_selector:
            return None
        if method != "transform":
            try:
                self.result(larger, "fit" if is_selector else method, X, arguments, metadata)
            except Exception:
                larger.has_failed = True
                return None
            try:
                shared.estimator = _truncated(larger.estimator, own)
            except ValueError:  # its own fit decides whether these parameters are valid
                shared.larger = None
                return None
        whole = self.result(larger, "fit" if is_selector else method, X, arguments, metadata)

        def output() -> Any:
            if method == "fit":
                return shared.estimator
            if is_selector:
                return shared.estimator.transform(X)
            return _first_columns(whole.value, shared.estimator.components_.shape[0])

        result = self.timed(output, whole.is_test, column)
        result.bill.source = whole.bill
        return result


def _run(
    shared: _SharedStep, method: str, X: Any, arguments: tuple[Any, ...], metadata: dict[str, Any]
) -> Any:
    call = getattr(shared.estimator, method)
    if keeps_input(shared.estimator):
        return call(X, *arguments, **metadata)
    targets = joblib.hash(arguments)
    output = call(copy.deepcopy(X), *arguments, **metadata)
    shared.must_run_again |= isinstance(output, Iterator) or joblib.hash(arguments) != targets
    return output


def _truncated(larger: Any, own: Any) -> Any:
    """The larger fit, cut down to the rank of `own` and with its parameters."""
    ranks = rank_parameters(own)
    cut = copy.copy(larger) if ranks == rank_parameters(larger) else larger.truncated(**ranks)
    return cut.set_params(**own.get_params())


def _first_columns(Z: Any, count: int) -> Any:
    return Z.iloc[:, :count] if hasattr(Z, "iloc") else Z[:, :count]
