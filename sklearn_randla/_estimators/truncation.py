"""What `truncated` means, for the transformers and the drop-ins alike."""

import copy
import math
from collections.abc import Callable
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from array_api_compat import array_namespace, is_array_api_obj

from .._backends import HostArray
from .._inputs.parameters import RULES, check_parameters

Fitted = TypeVar("Fitted")
# The attributes of an SVD that have an entry for each component.
SVD_ATTRIBUTES = (
    "components_",
    "singular_values_",
    "explained_variance_",
    "explained_variance_ratio_",
)


def truncated_rank(
    estimator: Any,
    n_components: float | None,
    tol: float | None,
    rank_for_tol: Callable[[float], int | None],
    rank_for_share: Callable[[float], int | None] | None = None,
) -> int:
    """How many components to keep. The two functions give None where the fit has too few."""
    name, fitted = type(estimator).__name__, estimator.components_.shape[0]
    check_parameters({"n_components": n_components, "tol": tol}, RULES, f"{name}.truncated")
    if n_components is None and tol is None:
        raise ValueError("truncated needs n_components or tol.")
    ranks = [] if tol is None else [rank_for_tol(float(tol))]
    if isinstance(n_components, Integral):
        ranks.append(int(n_components) if n_components <= fitted else None)
    elif n_components is not None and rank_for_share:
        ranks.append(rank_for_share(n_components))
    elif n_components is not None:
        ranks.append(rank_for_tol(math.sqrt(1 - n_components)))
    if not any(ranks):
        asked = {"n_components": n_components, "tol": tol}
        shown = " with ".join(f"{key}={value}" for key, value in asked.items() if value is not None)
        raise ValueError(
            f"{shown} needs more than the {fitted} components that this {name} was fitted with. "
            "Fit it again with more."
        )
    return min(rank for rank in ranks if rank)


def first_rank(is_enough: HostArray) -> int | None:
    """Given whether 1, 2, ... components are enough."""
    return int(np.argmax(is_enough)) + 1 if is_enough.any() else None


def leading_copy(estimator: Fitted, rank: int, cut: tuple[str, ...]) -> Fitted:
    """A copy with arrays of its own, of which those named in `cut` keep `rank` rows."""
    other = copy.copy(estimator)
    state = vars(other)
    for name, value in state.items():
        if name in cut:
            value = value[:rank, ...]
        if isinstance(value, np.ndarray):
            state[name] = value.copy()
        elif is_array_api_obj(value) and not isinstance(value, np.generic):
            state[name] = array_namespace(value).asarray(value, copy=True)
        elif isinstance(value, dict | list):
            state[name] = copy.copy(value)
    state["n_components"] = rank
    if "n_components_" in state:
        state["n_components_"] = rank
    return other
