"""The labels of columns that scikit-learn does not check: xarray's dimensions and coordinates,
and a frame's column names that are not strings."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self

import numpy as np

from .._backends import HostArray

# Two ways to compute one grid, such as `linspace` and `arange`, differ by a few roundings.
_GRID_ROUNDINGS = 8


def _plain(labels: Any) -> HostArray:
    """A copy as numbers, times or text, which pickle without their library."""
    labels = np.array(labels)
    if labels.dtype.kind in "biufmMU":
        return labels
    if all(isinstance(label, Real) for label in labels):
        numbers = np.array(labels.tolist())
        if numbers.dtype.kind != "O":
            return numbers
    return labels.astype(str) if labels.dtype.kind == "S" else np.array(list(map(str, labels)))


def _sort_of(labels: HostArray) -> str:
    return "number" if labels.dtype.kind in "biuf" else labels.dtype.kind


def _differences(fitted: HostArray, given: HostArray) -> HostArray:
    if _sort_of(fitted) != _sort_of(given):
        return fitted.astype(str) != given.astype(str)
    differ = (fitted != given) & ((fitted == fitted) | (given == given))  # NaN matches NaN
    floats = [labels.dtype for labels in (fitted, given) if labels.dtype.kind == "f"]
    if not floats or not differ.any():
        return differ
    grid = np.unique(fitted[np.isfinite(fitted)]).astype(float)
    epsilon = max(float(np.finfo(dtype).eps) for dtype in floats)
    rounding = _GRID_ROUNDINGS * epsilon * np.abs(grid).max(initial=0)
    # A label must stay much nearer to its own value than to its neighbour's.
    tolerance = min(rounding, np.diff(grid).min(initial=np.inf) / 4)
    with np.errstate(invalid="ignore"):
        return differ & ~(np.abs(fitted.astype(float) - given) <= tolerance)


def _is_reordering(fitted: HostArray, given: HostArray) -> bool:
    if _sort_of(fitted) != _sort_of(given):
        fitted, given = fitted.astype(str), given.astype(str)
    return not _differences(np.sort(fitted), np.sort(given)).any()


def _only_count(labels: HostArray) -> bool:
    return _sort_of(labels) == "number" and np.array_equal(labels, np.arange(len(labels)))


def _is_unnamed(dimension: str) -> bool:
    return re.fullmatch(r"dim_\d+", dimension) is not None  # xarray's default


@dataclass(frozen=True)
class ColumnLabels:
    """`index` is a frame's column names, or the coordinate of the columns' own dimension. Only
    xarray has `dimensions`, and `coordinates`: the others that run along the columns."""

    index: HostArray | None = None
    dimensions: tuple[str, ...] | None = None
    coordinates: dict[str, HostArray] = field(default_factory=dict)

    @classmethod
    def of_names(cls, names: Any) -> Self:
        return cls(_plain(names))

    @classmethod
    def of_data_array(cls, X: Any) -> Self:
        across = X.dims[-1]
        along = {name: it for name, it in X.coords.items() if it.dims == (across,)}
        index = along.pop(across, None)
        if getattr(X.indexes.get(across), "nlevels", 1) > 1:  # its levels are among the others
            index = None
        return cls(
            None if index is None else _plain(index.values),
            tuple(map(str, X.dims)),
            {str(name): _plain(it.values) for name, it in along.items()},
        )

    def to_state(self) -> dict[str, Any]:
        return dict(vars(self))

    def at(self, places: HostArray) -> Self:
        return type(self)(
            None if self.index is None else self.index[places],
            self.dimensions,
            {name: labels[places] for name, labels in self.coordinates.items()},
        )

    @property
    def text(self) -> list[str] | None:
        return (
            self.index.tolist() if self.index is not None and self.index.dtype.kind == "U" else None
        )

    def check_is_not_transposed(self, given: Self) -> None:
        if not (self.dimensions and given.dimensions) or self.dimensions == given.dimensions:
            return
        if self.dimensions[0] == given.dimensions[1] or self.dimensions[1] == given.dimensions[0]:
            raise ValueError(
                f"X has the dimensions {given.dimensions}, but the model was fitted on "
                f"{self.dimensions}, with the samples first. Transpose X."
            )

    def check_dimensions(self, given: Self) -> None:
        """That of the rows may have any name."""
        self.check_is_not_transposed(given)
        if self.dimensions and given.dimensions:
            fitted, other = self.dimensions[1], given.dimensions[1]
            if fitted != other and not (_is_unnamed(fitted) or _is_unnamed(other)):
                raise ValueError(
                    f"The columns of X run along {other!r}, but the model was fitted with "
                    f"{fitted!r} there. If the two mean the same, rename the dimension."
                )

    def _by_name(self) -> dict[str, HostArray]:
        if self.index is None or self.dimensions is None:
            return self.coordinates
        return {self.dimensions[1]: self.index, **self.coordinates}

    def _pairs(self, given: Self) -> Iterator[tuple[str, HostArray, HostArray]]:
        """What must agree, and what to call it."""
        others = given._by_name()
        for name, labels in self._by_name().items():
            # A coordinate beside the index may be a statistic of the rows, and so may change.
            is_index = name not in self.coordinates
            if name in others and (is_index or _is_reordering(labels, others[name])):
                yield f"coordinate {name!r}", labels, others[name]
        if self.index is None or given.index is None:
            return
        # A frame has labels even if nobody gave it any, so not every difference means something.
        are_alike = _sort_of(self.index) == _sort_of(given.index)
        are_chosen = not (_only_count(self.index) or _only_count(given.index))
        if (are_alike and are_chosen) or _is_reordering(self.index, given.index):
            yield "column labels", self.index, given.index

    def check_values(self, given: Self) -> None:
        """Of as many columns. Labels that only one side has say nothing."""
        for what, fitted, other in self._pairs(given):
            if (differ := _differences(fitted, other)).any():
                place = int(differ.argmax())
                cause = "the same order" if _is_reordering(fitted, other) else "the same values"
                raise ValueError(
                    f"The {what} of X must have {cause} as in fit: column {place} is "
                    f"'{other[place]}', where the model has '{fitted[place]}'."
                )

    def check_reduced(self, given: Self) -> None:
        """Reduced data may have labels of its own, but those that it took from X must agree."""
        is_reordered = (
            self.index is not None
            and given.index is not None
            and not _only_count(given.index)
            and _is_reordering(self.index, given.index)
        )
        if is_reordered or self._by_name().keys() & given._by_name().keys():
            self.check_values(given)
