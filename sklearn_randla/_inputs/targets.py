"""What a sampler's y is: classes, quantities, or nothing that it can use."""

import warnings
from dataclasses import dataclass
from typing import Any

import array_api_compat
import numpy as np
from sklearn.utils.multiclass import type_of_target

from .._backends import HostArray, backend_of, is_cupy
from .._matrices import LocalMatrix
from .._routines.class_means import ClassMeans
from .frames import has_arrow_nulls

# Whole numbers with more distinct values may be quantities, and are if they have fewer rows each.
_MOST_CERTAIN_CLASSES, _LEAST_MEAN_CLASS = 20, 3


@dataclass(frozen=True)
class Targets:
    classes: HostArray | None = None  # each row's, as a number from zero
    quantities: HostArray | None = None  # in columns


def is_on_device(data: Any) -> bool:
    return is_cupy(data) or (
        not isinstance(data, np.ndarray) and array_api_compat.is_array_api_obj(data)
    )


def _are_quantities(values: HostArray, classes: HostArray, centred: LocalMatrix) -> bool:
    if values.dtype.kind not in "iuf" or len(values) <= _MOST_CERTAIN_CLASSES:
        return False
    if len(classes) < _LEAST_MEAN_CLASS * len(values):
        return True
    means = ClassMeans.of(centred, classes)
    if means and (are_ordered := means.are_ordered()) is not None:
        return are_ordered
    # Labels are numbered from about zero, without gaps.
    return not (abs(int(values[0])) <= 1 and int(values[-1]) - int(values[0]) < len(values))


def _is_missing(label: Any) -> bool:
    return label is None or type(label).__name__ == "NAType" or label != label


def checked_targets(y: Any, rows: int) -> Any:
    """With a shape, and with the nulls that it had."""
    if not hasattr(y, "shape"):
        # As objects, or NaN would become text.
        y = np.asarray(y.to_pylist() if has_arrow_nulls(y) else y, object)
    if tuple(y.shape[:1]) != (rows,):
        raise ValueError(f"X has {rows} rows, but y has shape {tuple(y.shape)}.")
    return y


def _labels(y: Any) -> HostArray:
    labels = backend_of(y).to_host(y) if is_on_device(y) else np.asarray(y)
    are_objects = labels.dtype.kind in "OT"
    is_masked = np.ma.is_masked(y) or has_arrow_nulls(y)
    if is_masked or (are_objects and any(map(_is_missing, labels.flat))):
        raise ValueError("Input y contains NaN or other missing values. Drop those rows first.")
    labels = np.array(labels.tolist()) if are_objects else labels
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        raise ValueError("Input y contains NaN or infinity.")
    return labels


def read_targets(y: Any, centred: LocalMatrix) -> Targets:
    """X, `centred`, decides for whole numbers that could be either."""
    if y is None or hasattr(y, "tocsr"):
        return Targets()
    labels = _labels(y)
    is_categorical = str(getattr(y, "dtype", "")).lower().startswith(("categor", "enum"))
    if is_categorical and labels.dtype.kind == "O":  # such as intervals
        labels = labels.astype(str)
    with warnings.catch_warnings(), np.errstate(invalid="ignore"):
        warnings.filterwarnings("ignore", "The number of unique classes")
        kind = type_of_target(labels, input_name="y")
    if is_categorical or kind in ("binary", "multiclass"):
        values, classes = np.unique(labels.ravel(), return_inverse=True)
        if is_categorical or not _are_quantities(values, classes, centred):
            return Targets(classes=classes)
    if labels.dtype.kind not in "biuf":
        return Targets()
    return Targets(quantities=labels.reshape(len(labels), -1).astype(float))
