"""The parameters that the estimators and the functions share: their rules and their meaning."""

import inspect
import math
import re
import warnings
from collections.abc import Mapping
from functools import cache, cached_property, lru_cache
from numbers import Integral, Real
from typing import Any, cast

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from .. import _thresholds as limits
from .._backends import HOST
from .._backends.operand import epsilon
from .._compat import (
    Interval,
    RealNotInt,
    StrOptions,
    make_constraint,
    validate_parameter_constraints,
)
from .._drivers.svd import SOLVERS
from .._matrices import Matrix
from .._matrices.sliced import streamed_to
from .._precision import NARROW_FORMATS
from .._results import Decomposition, Goal, Residual, Status

COUNT = Interval(Integral, 1, None, closed="left")
COUNT_OR_ZERO = Interval(Integral, 0, None, closed="left")
_AUTO = StrOptions({"auto"})
_RANK = [None, COUNT, Interval(RealNotInt, 0, 1, closed="neither")]
RULES: dict[str, list[Any]] = {
    "n_components": _RANK,
    "rank": _RANK,
    "tol": [None, Interval(Real, 0, None, closed="left")],
    "center": ["boolean"],
    "scale": ["boolean"],
    "whiten": ["boolean"],
    "random_state": ["random_state", np.random.Generator],
    "axis": [StrOptions({"features", "samples"})],
    "include": [None, "array-like"],
    "exclude": [None, "array-like"],
    "block_size": [_AUTO, COUNT],
    "n_oversamples": [COUNT_OR_ZERO],
    "pivoting": [StrOptions({"random", "greedy"})],
    "filter_tol": [Interval(Real, 0, 1, closed="both"), _AUTO],
    "mode": [StrOptions({"economic", "full", "r", "raw"})],
    "solver": [StrOptions({"auto", "exact", *(solver.name for solver in SOLVERS)})],
    "n_iter": [_AUTO, COUNT_OR_ZERO],
    "orthogonalizer": [StrOptions({"tsqr", "gram"})],
    "precision": [StrOptions({"auto", *(name for kind in NARROW_FORMATS for name in kind.names)})],
    "refinement": [StrOptions({"split", "residual"}), None],
    "delta": [Interval(Real, 0, 1, closed="neither")],
    "partition_size": [_AUTO, COUNT],
    "device": [str, None],
    "orthonormalize": [StrOptions({"twice", "once"})],
    "n_jobs": [Integral, None],
}
TALL_SKINNY_RULES = RULES | {"solver": [StrOptions({"tsqr", "gram"})]}


_constraint = cache(make_constraint)  # a small fit costs less than building them does
_UNCHECKED = "no_validation"  # scikit-learn's word in place of rules
_PLAIN_TYPES = {type(None), bool, int, float, str}


@lru_cache(maxsize=1024, typed=True)  # a grid search checks the same values again and again
def _is_allowed(value: Any, *rules: Any) -> bool:
    return any(_constraint(rule).is_satisfied_by(value) for rule in rules)


def rules_for(*names: str) -> dict[str, list[Any]]:
    return {name: RULES[name] for name in names}


def are_valid(values: Mapping[str, Any], rules: Mapping[str, list[Any]]) -> bool:
    """Those of the values that have a rule."""
    for name, value in values.items():
        if rules.get(name, _UNCHECKED) != _UNCHECKED:
            check = _is_allowed if type(value) in _PLAIN_TYPES else _is_allowed.__wrapped__
            if not check(value, *rules[name]):
                return False
    return True


def check_parameters(
    values: Mapping[str, Any], rules: Mapping[str, list[Any]], caller: str
) -> None:
    """With scikit-learn's error."""
    if not are_valid(values, rules):
        validate_parameter_constraints(rules, values, caller)


def explicit(value: Any) -> Any:
    """None for "auto", and Python's integer for NumPy's, whose sums can wrap around."""
    if isinstance(value, np.integer):
        return int(value)
    return None if isinstance(value, str) else value


def make_rng(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, Integral | np.random.Generator):
        return np.random.default_rng(random_state)  # type: ignore[arg-type]
    return np.random.default_rng(check_random_state(random_state).randint(2**31, size=4))


class _DeferredGenerator:
    """Seeding takes a tenth of a small fit, which may never draw a number."""

    def __init__(self, random_state: Any) -> None:
        self._random_state = random_state

    @cached_property
    def _generator(self) -> np.random.Generator:
        return make_rng(self._random_state)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._generator, name)


def deferred_rng(random_state: Any) -> np.random.Generator:
    return cast(np.random.Generator, _DeferredGenerator(random_state))


def on_device(stored: Matrix, device: str | None) -> Matrix:
    if device is None or (device == "cpu" and stored.backend is HOST):
        return stored
    match = re.fullmatch(r"cuda(?::(\d+))?", device)
    if not match:
        raise ValueError(
            f"device={device!r} must be None, 'cuda', 'cuda:N' or, for host data, 'cpu'."
        )
    if stored.backend is not HOST or stored.is_sparse:
        raise TypeError(
            "device is for dense data on the host. Leave it at None, and pass a CuPy "
            "array or a cupyx.scipy.sparse matrix to compute on a GPU."
        )
    from .._backends.cuda import CudaBackend

    return streamed_to(stored, CudaBackend.for_streaming(int(match[1]) if match[1] else None))


def callers_level() -> int:
    """The stack level, for our caller, of the first frame that is the user's own."""
    frame, level = inspect.currentframe(), 0
    libraries = {"sklearn_randla", "sklearn", "imblearn", "joblib", "contextlib"}
    while (
        frame
        and frame.f_back
        and frame.f_globals.get("__name__", "").partition(".")[0] in libraries
    ):
        frame, level = frame.f_back, level + 1
    return level


_SHORTCOMINGS = {
    Status.UNCONVERGED: (
        "The Lanczos iteration did not converge, and the data is too large for a direct "
        "solver. The result is only as accurate as a randomized one."
    ),
    Status.LOSSY: (
        "The last singular values may be more than 1% too low: the summary that partial_fit keeps "
        "may have dropped a direction that is larger than they are. Use larger batches, give the "
        "first one to partial_fit and not to fit, or use the exact TallSkinnySVD."
    ),
}


def warn_if_inexact(svd: Decomposition) -> None:
    if message := _SHORTCOMINGS.get(svd.status):
        warnings.warn(message, ConvergenceWarning, stacklevel=callers_level())


def warn_if_missed(goal: Goal, residual: Residual, total: float, rank: int) -> None:
    if goal.is_met(residual, total):
        return
    error = math.sqrt(residual.squared_norm / total)
    cause = "rounding errors at this precision stand in the way"
    if error > limits.VALUE_ROUNDINGS * epsilon(goal.dtype):
        if goal.is_capped and rank == goal.rank:
            cause = "allow more components"
        elif goal.has_exclusions:
            cause = "exclude leaves nothing that would lower it"
    warn_of_error(goal.tol or 0.0, error, rank, cause)


def warn_of_error(tol: float, error: float, rank: int, cause: str) -> None:
    warnings.warn(
        f"tol={tol:.3g} is not assured: the error reached with {rank} components "
        f"is {error:.3g}; {cause}.",
        ConvergenceWarning,
        stacklevel=callers_level(),
    )
