"""All that is private to scikit-learn, or differs between its supported versions."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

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
    "Interval",
    "RealNotInt",
    "StrOptions",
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
