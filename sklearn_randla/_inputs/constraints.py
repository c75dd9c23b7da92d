"""`include` and `exclude`, from names, positions or a mask to checked positions."""

from numbers import Integral
from typing import Any

import numpy as np

from .._backends import HostArray, backend_of, is_cupy
from .._results import Constraints


def _position(parameter: str, item: Any, count: int, names: list[Any] | None, axis: str) -> int:
    if isinstance(item, str):
        places = [place for place, name in enumerate(names or ()) if name == item]
        if len(places) == 1:
            return places[0]
        cause = "X has no such column" if names else f"the {axis} of X have no names"
        raise ValueError(
            f"{parameter} names {item!r}, but {'X has several such columns' if places else cause}."
        )
    if not isinstance(item, Integral) or isinstance(item, bool):
        raise ValueError(f"{parameter} must hold positions or feature names, not {item!r}.")
    if not -count <= int(item) < count:
        raise ValueError(f"{parameter} holds position {item}, but X has {count} {axis}.")
    return int(item) % count


def _check_mask_labels(parameter: str, mask: Any, names: list[Any] | None) -> None:
    """A pandas Series may say which column each of its flags is for."""
    labels = list(mask.index) if hasattr(mask, "iloc") else None
    if labels and names and labels != names and set(labels) == set(names):
        raise ValueError(
            f"{parameter} is a mask whose index has the columns of X in another order. Reindex it."
        )


def _positions(
    parameter: str, given: Any, count: int, names: list[Any] | None, axis: str
) -> HostArray:
    if given is None:
        return np.empty(0, np.int64)
    if is_cupy(given) or hasattr(given, "to_device"):
        given = backend_of(given).to_host(given)
    items = given.tolist() if hasattr(given, "tolist") else list(given)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != count:
            raise ValueError(
                f"{parameter} is a mask of length {len(items)}, but X has {count} {axis}."
            )
        _check_mask_labels(parameter, given, names)
        return np.flatnonzero(items)
    places = [_position(parameter, item, count, names, axis) for item in items]
    return np.array(sorted(places) if isinstance(given, set | frozenset) else places, np.int64)


def constraints_of(
    include: Any, exclude: Any, axis: str, shape: tuple[int, int], names: list[Any] | None
) -> Constraints:
    if include is None and exclude is None:
        return Constraints()
    count, names = (shape[1], names) if axis == "features" else (shape[0], None)
    included = _positions("include", include, count, names, axis)
    excluded = np.unique(_positions("exclude", exclude, count, names, axis))

    def shown(places: HostArray) -> list[Any]:
        return [names[place] for place in places] if names else places.tolist()

    distinct, repeats = np.unique(included, return_counts=True)
    if (repeats > 1).any():
        raise ValueError(f"include holds {shown(distinct[repeats > 1])} more than once.")
    if len(both := np.intersect1d(included, excluded)):
        raise ValueError(f"include and exclude both hold {shown(both)}.")
    if len(excluded) == count:
        raise ValueError(f"exclude holds all {count} {axis}, which leaves none to choose.")
    return Constraints(included, excluded)
