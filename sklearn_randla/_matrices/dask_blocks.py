"""The row blocks of a Dask array, on whichever scheduler is active."""

from collections.abc import Callable
from typing import Any
from uuid import uuid4

import dask
import dask.array
import numpy as np

from .._backends import HOST, Array
from .base import Result
from .row_blocks import BlockTask, Engine, Key, RowBlocks, combine_present, host_matrix


def _run(task: BlockTask[Result], block: Any, key: Key) -> Result | None:
    return task(host_matrix(block), key) if block.shape[0] else None


class DaskEngine(Engine):
    def __init__(self, array: Any) -> None:
        self.array = array

    def reduce(
        self, task: BlockTask[Result], combine: Callable[[Result, Result], Result]
    ) -> Result | None:
        # A node of its own, so that the factors in its closure are shipped once.
        shared = dask.delayed(task, name=f"randla-task-{uuid4().hex}", traverse=False)
        run = dask.delayed(_run, pure=False)
        merge = dask.delayed(combine_present, pure=False)
        blocks = self.array.to_delayed()[:, 0]
        level = [run(shared, block, (i,)) for i, block in enumerate(blocks)]
        while len(level) > 1:
            level = [merge(combine, *level[i : i + 2]) for i in range(0, len(level), 2)]
        return level[0].compute()

    def map(self, task: BlockTask[Array], width: int, dtype: np.dtype) -> Any:
        def apply(block: Any, block_id: Key) -> Array:
            result = _run(task, block, block_id[:1])
            return np.empty((0, width), dtype) if result is None else result

        return self.array.map_blocks(
            apply,
            name=f"randla-map-{uuid4().hex}",
            chunks=(self.array.chunks[0], (width,)),
            meta=np.empty((0, 0), dtype),
        )


def dask_blocks(array: Any) -> RowBlocks:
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
    shape = (-1 if np.isnan(m) else m, n)
    return RowBlocks(DaskEngine(array), shape, HOST.working_dtype(array))
