"""A Dask DataFrame and its weights, as arrays with a block for each partition."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array
import dask.dataframe
import numpy as np
from dask.dataframe.dask_expr._expr import are_co_aligned
from dask.dataframe.utils import make_meta

from .._backends import HostArray
from .._matrices.dask_blocks import dask_blocks
from .._matrices.row_blocks import RowBlocks
from .frames import frame_values

_WEIGHT = "randla_weight"


def _checked(partition: Any, columns: list[Any]) -> Any:
    """Dask does not hold a partition to the columns that the whole frame declares."""
    found = list(partition.columns)
    if found != columns and len(partition):
        missing = [name for name in columns if name not in found]
        extra = [name for name in found if name not in columns]
        causes = [f"lacks {missing}"] * bool(missing) + [f"also has {extra}"] * bool(extra)
        cause = " and ".join(causes) or f"has them in the order {found}"
        raise ValueError(
            f"Every partition of the Dask DataFrame must have the columns {columns}, but one "
            f"{cause}."
        )
    return partition if found == columns else partition.reindex(columns=columns)


def _with_weights(partition: Any, weights: Any, columns: list[Any]) -> Any:
    if len(weights) != len(partition):
        raise ValueError(
            f"A partition of X has {len(partition)} rows, but that of sample_weight has "
            f"{len(weights)}: there must be one weight for each row."
        )
    return _checked(partition, columns).assign(**{_WEIGHT: weights.array})  # without the index


def _values(partition: Any, columns: list[Any], dropped: list[str]) -> HostArray:
    partition = _checked(partition, columns)
    features = partition.drop(columns=dropped) if dropped else partition
    return frame_values(features, keeps_sparse=False)[0]


def _series_weights(series: Any) -> HostArray:
    return frame_values(series.to_frame("sample_weight"), keeps_sparse=False)[0][:, 0]


def _column_weights(partition: Any, columns: list[Any], name: str) -> HostArray:
    return _series_weights(_checked(partition, columns)[name])


def _stacked(
    partitions: list[Any], values: Callable[[Any], HostArray], row: tuple[int, ...], dtype: Any
) -> Any:
    convert, shape = dask.delayed(values, pure=False, traverse=False), (np.nan, *row)
    parts = [dask.array.from_delayed(convert(part), shape, dtype) for part in partitions]
    return dask.array.concatenate(parts, allow_unknown_chunksizes=True)


def feature_sample(frame: Any, carried: list[str]) -> tuple[HostArray, list[Any]]:
    """The features of no rows, and their names."""
    return frame_values(make_meta(frame).drop(columns=carried), keeps_sparse=False)


def frame_blocks(frame: Any, weights: Any, carried: list[str], sample: HostArray) -> RowBlocks:
    """The `carried` columns are no features. Rows and weights come from the same tasks wherever
    they share any, since a shuffle that is run twice gives two orders."""
    columns, is_series = list(frame.columns), isinstance(weights, dask.dataframe.Series)
    if (
        is_series
        and weights.npartitions == frame.npartitions
        and are_co_aligned(frame.expr, weights.expr)
    ):
        frame = frame.map_partitions(
            partial(_with_weights, columns=columns),
            weights,
            meta=make_meta(frame).assign(**{_WEIGHT: 0.0}),
            enforce_metadata=False,
        )
        columns, carried = [*columns, _WEIGHT], [*carried, _WEIGHT]
        weights, is_series = _WEIGHT, False
    # Optimised apart, a frame and a series would each get a shuffle of their own.
    partitions = frame.to_delayed(optimize_graph=not is_series)
    features = partial(_values, columns=columns, dropped=carried)
    array = _stacked(partitions, features, sample.shape[1:], sample.dtype)
    if isinstance(weights, str):
        column = partial(_column_weights, columns=columns, name=weights)
        return dask_blocks(array, _stacked(partitions, column, (), float), are_cut_alike=True)
    if is_series:
        weights = _stacked(weights.to_delayed(optimize_graph=False), _series_weights, (), float)
    return dask_blocks(array, weights)


def _chosen(partition: Any, columns: list[Any], names: list[Any]) -> Any:
    return _checked(partition, columns)[names]


def lazy_columns(frame: Any, names: list[Any]) -> Any:
    choose = partial(_chosen, columns=list(frame.columns), names=names)
    return frame.map_partitions(choose, meta=make_meta(frame)[names], enforce_metadata=False)
