"""Some columns of the input, unchanged and in the input's own kind of container."""

from typing import Any

import numpy as np
import scipy.sparse

from .._backends import Array, HostArray
from .._backends.host import is_readable
from .._inputs.frames import frame_columns
from .._inputs.reading import Input
from .._matrices import LocalMatrix
from .._matrices.sparse import SparseMatrix
from .table_base import mapped, places_among


def _of_lazy_frame(frame: Any, names: list[Any]) -> Any:
    if not hasattr(type(frame), "sparkSession"):  # a Dask frame shows its columns as attributes
        from .._inputs.dask_frames import lazy_columns

        return lazy_columns(frame, names)
    from .._matrices.spark_blocks import with_plain_names

    frame, shown = with_plain_names(frame)
    plain = {name: key for key, name in shown.items()}
    return frame.select([plain[name] for name in names]).toDF(*names)


def chosen_columns(source: Input, support: HostArray, container: str) -> Any:
    """NaN is an error also in a column that is dropped, wherever the values are read."""
    stored = source.matrix

    def dense(block: LocalMatrix) -> Array:
        block.statistics()
        return block.T.take(support).T

    def sparse(block: LocalMatrix) -> Any:
        assert isinstance(block, SparseMatrix)
        block.statistics()
        return block.columns(support)

    if not isinstance(stored, LocalMatrix):
        if source.names is not None:
            return _of_lazy_frame(source.data, [source.names[place] for place in support])
        if stored.is_sparse:
            return scipy.sparse.vstack([sparse(block) for block in stored.partitions(None)], "csr")
    elif container != "default" and source.names is not None:  # which keeps each dtype
        stored.statistics()
        return frame_columns(source.header, support, container)
    elif (
        container != "default" and isinstance(source.data, np.ndarray) and is_readable(source.data)
    ):
        stored.statistics()
        return np.asarray(source.data)[:, support]
    elif stored.is_sparse:
        return sparse(stored)
    return mapped(stored, dense, len(support))


def labels_of_chosen(source: Input, support: HostArray) -> dict[str, Any]:
    labels = [str(source.names[j] if source.names else j) for j in support]
    return {"labels": labels, "had_labels": source.names is not None}


def places_of_chosen(names: list[Any], fitted: dict[str, Any]) -> list[int] | None:
    """Among a frame's columns, by what `labels_of_chosen` has kept."""
    places = places_among(names, fitted["labels"])  # also those that are not strings
    # Labels that only count the columns say nothing, and neither do any if the fit saw none.
    say_otherwise = fitted["had_labels"] and names != list(range(len(names)))
    if not places and say_otherwise and list(map(str, names)) != fitted["labels"]:
        raise ValueError(
            f"X has the columns {names}, but the chosen ones are {fitted['labels']}. "
            "Pass those, or an array in their order."
        )
    return places
