"""Which steps the candidates of a search have in common."""

import copy
import hashlib
import io
import pickle
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from numbers import Integral, Real
from types import FunctionType
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._estimators.base import LowRankTransformer
from .._estimators.rbrp import RBRPInterpolativeDecomposition
from .._inputs.parameters import RULES, are_valid
from ..decomposition import PCA, IncrementalPCA, TruncatedSVD


@dataclass(frozen=True)
class Step:
    """Equal keys mean equal steps behind equal steps."""

    key: Hashable
    family: Hashable = None  # the key without the rank, if a larger fit can be cut down to this one
    largest: tuple[
        tuple[str, Any], ...
    ] = ()  # that fit's parameters: the most components, the least tol


def steps_of(estimator: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """The estimators that the data passes through, with their places in nested pipelines."""
    if isinstance(estimator, Pipeline):
        for name, step in estimator.steps:
            yield from steps_of(step, f"{path}{name}__")
    elif estimator is not None and not isinstance(estimator, str):
        yield path, estimator


def pipelines_in(estimator: Any) -> Iterator[Pipeline]:
    if isinstance(estimator, Pipeline):
        yield estimator
        for _, step in estimator.steps:
            yield from pipelines_in(step)


def configured(estimator: Any, parameters: dict[str, Any]) -> Any:
    return clone(estimator).set_params(**clone(parameters, safe=False))


def is_ours(step: Any) -> bool:
    """Not a user's subclass, whose fit may do more than `truncated` knows of."""
    is_public = type(step).__module__.partition(".")[0] == "sklearn_randla"
    return is_public and isinstance(step, LowRankTransformer | PCA | IncrementalPCA | TruncatedSVD)


def keeps_input(step: Any) -> bool:
    """Whether a step is sure not to overwrite X. Ours and scikit-learn's do so only if they are
    told not to copy, or run a user's code."""
    if not is_ours(step) and not type(step).__module__.startswith("sklearn."):
        return False
    return all(
        isinstance(value, Real | str | None) and (value is True or not name.startswith("copy"))
        for name, value in step.get_params(deep=False).items()
    )


class _Fingerprinter(pickle.Pickler):
    def persistent_id(self, value: object) -> int | None:
        """A clone has the same functions and classes, which need not be picklable."""
        return id(value) if isinstance(value, FunctionType | type) else None


def _fingerprint(step: Any) -> Hashable:
    """Of all that a step holds: parameters, output container and requests for metadata."""
    buffer = io.BytesIO()
    try:
        _Fingerprinter(buffer).dump((step, step.get_params()))  # __getstate__ may drop some
    except Exception:  # then it equals no other
        return object()
    return hashlib.sha256(buffer.getbuffer()).digest()


def rank_parameters(step: Any) -> dict[str, Any]:
    """Those that `truncated` takes the place of. A drop-in's `tol` is ARPACK's."""
    names = ["n_components", "tol"] if isinstance(step, LowRankTransformer) else ["n_components"]
    return {name: getattr(step, name) for name in names if getattr(step, name) is not None}


def _family_of(step: Any) -> Hashable:
    """Steps have one family if they differ only in the rank, and give it by the same parameters."""
    if not is_ours(step) or not (ranks := rank_parameters(step)) or not are_valid(ranks, RULES):
        return None
    if isinstance(step, RBRPInterpolativeDecomposition) and step.n_oversamples:
        return None  # it chooses among candidates whose number grows with the rank
    kinds = tuple(
        (name, isinstance(value, Integral) and name != "tol") for name, value in ranks.items()
    )
    blank = copy.copy(step)
    vars(blank).update(dict.fromkeys(ranks))
    if isinstance(spare := vars(blank).get("n_oversamples"), int | np.integer) and spare > 0:
        blank.n_oversamples = None  # it is compared later, if the fit has made use of it
    return kinds, _fingerprint(blank)


def _can_share(step: Any) -> bool:
    """A fit is handed on by cloning the step and copying its `__dict__`, which misses slots."""
    has_slots = any(vars(it).get("__slots__") for it in type(step).__mro__)
    return hasattr(step, "get_params") and hasattr(step, "__dict__") and not has_slots


def _chain(candidate: Any) -> Iterator[tuple[Step, dict[str, Real]]]:
    pipelines = list(pipelines_in(candidate))
    if not all(type(it).__module__.startswith(("sklearn.", "imblearn.")) for it in pipelines):
        return  # a user's subclass may hand equal steps different targets
    before: Hashable = repr([it.transform_input for it in pipelines if it.transform_input])
    steps = list(steps_of(candidate))
    for path, step in steps:
        family = _family_of(step)
        if not _can_share(step) or (step is steps[-1][1] and family is None):
            return
        key = before, path, _fingerprint(step)
        yield Step(key, family and (before, path, family)), rank_parameters(step) if family else {}
        before = key


def shared_steps(candidates: list[Any]) -> list[list[Step]]:
    """For each candidate, its steps up to the last one that it has in common with another."""
    chains = [list(_chain(candidate)) for candidate in candidates]
    uses = Counter(step.family or step.key for chain in chains for step, _ in chain)
    largest: dict[Hashable, dict[str, Any]] = {}
    for chain in chains:
        for step, ranks in chain:
            so_far = largest.setdefault(step.family, dict(ranks))
            for name, value in ranks.items():
                so_far[name] = (min if name == "tol" else max)(so_far[name], value)
    return [
        [
            replace(step, largest=tuple(largest[step.family].items()))
            for step, _ in chain
            if uses[step.family or step.key] > 1
        ]
        for chain in chains
    ]
