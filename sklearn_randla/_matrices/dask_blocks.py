"""The row blocks of a Dask array, on whichever scheduler is active."""

from collections.abc import Callable
from typing import Any
from uuid import uuid4

import dask
import dask.array
import numpy as np

from .._backends import HOST, Array
from .base import Result
from .host import host_matrix
from .row_blocks import BlockTask, Engine, Key, RowBlocks, combine_present
from .weights import checked_weights


def _run(task: BlockTask[Result], block: Any, key: Key, weights: Any = None) -> Result | None:
    return task(host_matrix(block, weights), key) if block.shape[0] else None


def _shared(task: BlockTask[Result]) -> Any:
    """A node of its own, so that the factors in its closure are shipped once."""
    return dask.delayed(task, name=f"randla-task-{uuid4().hex}", traverse=False)


class DaskEngine(Engine):
    """`weights` is an array with the same blocks of rows."""

    def __init__(self, array: Any, weights: Any = None) -> None:
        self.array, self.weights = array, weights

    def reduce(
        self, task: BlockTask[Result], combine: Callable[[Result, Result], Result]
    ) -> Result | None:
        shared, run = _shared(task), dask.delayed(_run, pure=False)
        merge = dask.delayed(combine_present, pure=False)
        # Optimised apart, the two would each repeat the tasks that they share.
        blocks = self.array.to_delayed(optimize_graph=self.weights is None)[:, 0]
        weights = [None] * len(blocks) if self.weights is None else self.weights.to_delayed(False)
        level = [run(shared, block, (i,), weights[i]) for i, block in enumerate(blocks)]
        while len(level) > 1:
            level = [merge(combine, *level[i : i + 2]) for i in range(0, len(level), 2)]
        return level[0].compute()

    def map(self, task: BlockTask[Array], width: int, dtype: np.dtype) -> Any:
        def apply(block: Any, shared: BlockTask[Array], block_id: tuple[int, int]) -> Array:
            result = _run(shared, block, block_id[:1])
            return np.empty((0, width), dtype) if result is None else result

        return self.array.map_blocks(
            apply,
            _shared(task),
            name=f"randla-map-{uuid4().hex}",
            chunks=(self.array.chunks[0], (width,)),
            meta=np.empty((0, 0), dtype),
        )


def _aligned(array: Any, weights: Any) -> tuple[Any, Any]:
    """Both with the same blocks of rows. Finding their heights, if it must be, takes a pass."""
    if dask.is_dask_collection(weights) and not isinstance(weights, dask.array.Array):
        if hasattr(weights, "to_dask_array"):
            weights = weights.to_dask_array()
        elif isinstance(getattr(weights, "data", None), dask.array.Array):  # xarray's
            weights = weights.data
        else:
            raise ValueError(
                "sample_weight must be an array or a series with one weight for each row, "
                f"not a {type(weights).__name__}."
            )
    is_lazy = isinstance(weights, dask.array.Array)
    if is_lazy and weights.ndim != 1:
        raise ValueError(
            f"sample_weight must have one weight for each row, not shape {weights.shape}."
        )
    if is_lazy and np.isnan(weights.shape[0]):
        weights = weights.copy().compute_chunk_sizes()
    if np.isnan(array.shape[0]):
        array = array.copy().compute_chunk_sizes()
    if not is_lazy:
        weights = dask.array.from_array(checked_weights(weights, array.shape[0]), array.chunks[:1])
    elif weights.shape != array.shape[:1]:
        raise ValueError(f"sample_weight.shape == {weights.shape}, expected {array.shape[:1]}.")
    return array, weights.rechunk(array.chunks[:1])


def dask_blocks(array: Any, weights: Any = None, are_cut_alike: bool = False) -> RowBlocks:
    m, n = array.shape
    if np.isnan(n):
        raise ValueError(
            "The Dask array's number of columns is unknown. Call compute_chunk_sizes()."
        )
    if array.numblocks[1] > 1:
        # Whole rows, in fewer rows at a time if they would outgrow Dask's chunk size.
        limit = dask.utils.parse_bytes(dask.config.get("array.chunk-size"))
        rows = max(1, limit // (n * array.dtype.itemsize))
        too_tall = not np.isnan(m) and max(array.chunks[0]) > rows
        array = array.rechunk({0: rows, 1: -1} if too_tall else {1: -1})
    if weights is not None and not are_cut_alike:
        array, weights = _aligned(array, weights)
    shape = (-1 if np.isnan(m) else m, n)
    return RowBlocks(DaskEngine(array, weights), shape, HOST.working_dtype(array))
