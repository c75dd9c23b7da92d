"""All that is private to scikit-learn, or differs between its supported versions."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import CellType, FunctionType
from typing import Any

from sklearn.utils import _safe_indexing as indexed
from sklearn.utils._param_validation import (
    Interval,
    RealNotInt,
    StrOptions,
    make_constraint,
    validate_parameter_constraints,
)
from sklearn.utils._set_output import _get_output_config

from ._progress import Tick, listening

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:  # before 1.9

    class CallbackSupportMixin:  # type: ignore[no-redef]
        pass


__all__ = [
    "PCA_FIT_STEPS",
    "TRUNCATED_SVD_FIT_STEPS",
    "CallbackSupportMixin",
    "Evaluation",
    "Interval",
    "RealNotInt",
    "StrOptions",
    "dispatched_by",
    "indexed",
    "make_constraint",
    "output_container",
    "parameter_rules",
    "run_with_callbacks",
    "validate_parameter_constraints",
]

# The private methods that scikit-learn's fits call, and that a subclass may have replaced.
PCA_FIT_STEPS = ("_validate_params", "_fit", "_fit_full", "_fit_truncated", "_transform")
TRUNCATED_SVD_FIT_STEPS = ("_validate_params",)


def parameter_rules(estimator: Any) -> dict[str, Any]:
    return estimator._parameter_constraints


def output_container(estimator: Any) -> str:
    return _get_output_config("transform", estimator)["dense"]


class _CallbackTasks:
    """Turns the numerics' loops into subtasks of the estimator's fit."""

    def __init__(self, estimator: Any, root: Any) -> None:
        self.estimator, self.open = estimator, [root]

    @contextmanager
    def __call__(self, name: str, steps: int | None) -> Iterator[Tick]:
        estimator, parent = self.estimator, self.open[-1]
        if len(self.open) > 1:  # the passes within a step would only crowd the display
            yield lambda: False
            return
        loop = parent.subcontext(task_name=name, max_subtasks=steps)

        def tick() -> bool:
            step = loop.subcontext(task_name=name)
            step.call_on_fit_task_begin(estimator=estimator)
            return bool(step.call_on_fit_task_end(estimator=estimator))

        loop.call_on_fit_task_begin(estimator=estimator)
        self.open.append(loop)
        try:
            yield tick
        finally:
            self.open.pop()
        loop.call_on_fit_task_end(estimator=estimator)


def run_with_callbacks(estimator: Any, fit: Any, X: Any, y: Any) -> None:
    """Call ``fit(X)``, reporting its progress to the estimator's callbacks."""
    if not getattr(estimator, "_skl_callbacks", None):
        with listening(None):
            fit(X)
        return

    @with_callbacks
    def observed(estimator: Any) -> None:
        root = estimator._init_callback_context(max_subtasks=None)
        root.call_on_fit_task_begin(estimator=estimator, X=X, y=y)
        with listening(_CallbackTasks(estimator, root)):
            fit(X)
        root.call_on_fit_task_end(estimator=estimator, X=X, y=y, reconstruction_attributes={})

    observed(estimator)


@dataclass(frozen=True)
class Evaluation:
    """One candidate on one split, as a search's `evaluate_candidates` hands it to joblib."""

    function: Callable[..., dict[str, Any]]  # scikit-learn's, which fits, scores and prints
    estimator: Any  # a clone that does not have the candidate's parameters yet
    X: Any
    y: Any
    arguments: dict[str, Any]

    @property
    def parameters(self) -> dict[str, Any]:
        return self.arguments["parameters"]

    @property
    def candidate(self) -> int:
        return self.arguments["candidate_progress"][0]

    @property
    def split(self) -> int:
        return self.arguments["split_progress"][0]

    def run(self, estimator: Any, X: Any) -> dict[str, Any]:
        """The scores and the times, of which the keys are "fit_time" and "score_time"."""
        return self.function(estimator, X, self.y, **self.arguments)


def dispatched_by(
    evaluate_candidates: Any, dispatch: Callable[[Any, list[Evaluation]], list[dict[str, Any]]]
) -> Any:
    """`evaluate_candidates`, with `dispatch(parallel, evaluations)` in charge of running them.

    scikit-learn lets a subclass choose the candidates, but runs them one by one over all splits,
    which no sharing within a split survives. So this copy of its function gets another `parallel`.
    If a later scikit-learn has no such variable, the search runs as usual.
    """
    cells = dict(
        zip(evaluate_candidates.__code__.co_freevars, evaluate_candidates.__closure__, strict=True)
    )
    if "parallel" not in cells:
        return evaluate_candidates
    parallel = cells["parallel"].cell_contents

    def in_its_place(calls: Any) -> list[dict[str, Any]]:
        evaluations = [
            Evaluation(call.__wrapped__, estimator, X, y, arguments)
            for call, (estimator, X, y), arguments in calls
        ]
        return dispatch(parallel, evaluations)

    cells["parallel"] = CellType(in_its_place)
    return FunctionType(
        evaluate_candidates.__code__,
        evaluate_candidates.__globals__,
        argdefs=evaluate_candidates.__defaults__,
        closure=tuple(cells.values()),
    )
