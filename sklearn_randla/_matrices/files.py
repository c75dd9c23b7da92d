"""Row blocks of arrays on disk."""

from collections.abc import Callable
from contextlib import nullcontext
from itertools import pairwise
from numbers import Integral
from threading import Lock
from typing import Any

import numpy as np
import scipy.sparse

from .._backends import HOST, HostArray
from .._backends.operand import part_of, spans
from . import sliced
from .base import LocalMatrix
from .host import check_real, host_matrix
from .netcdf import library_of, row_reader, unviewed
from .row_blocks import RowBlocks
from .sliced import SliceEngine, block_rows

# A stored sparse entry has an index too, and products with a block hold this many per row.
_SPARSE_ENTRY_COST, _SPARSE_ROW_COST = 2, 64


def _blocks(
    values: Callable[[int, int], Any],
    ranges: list[tuple[int, int]],
    width: int,
    dtype: np.dtype,
    weights: HostArray | None,
    n_jobs: int | None,
) -> RowBlocks:
    def read(start: int, stop: int) -> LocalMatrix:
        return host_matrix(values(start, stop), part_of(weights, slice(start, stop)))

    return RowBlocks(SliceEngine(read, ranges, n_jobs), (ranges[-1][1], width), dtype)


def _chunk_rows(array: Any) -> int | None:
    """Either name may be that of an attribute in the file, which some libraries show as theirs."""
    array = unviewed(array)
    chunking = getattr(array, "chunking", None)
    chunks = chunking() if callable(chunking) else getattr(array, "chunks", None)
    rows = chunks[0] if isinstance(chunks, tuple | list) and chunks else None
    return int(rows) if isinstance(rows, Integral) else None


def dense_file_blocks(array: Any, weights: HostArray | None, n_jobs: int | None) -> RowBlocks:
    """Anything that gives a NumPy array for a slice of rows."""
    (m, n), read, library = array.shape, row_reader(array), library_of(array)
    step = block_rows(n)
    if (chunk := _chunk_rows(array)) and chunk <= 2 * step:
        step = max(1, step // chunk) * chunk  # whole chunks are decompressed only once
    # netCDF's library, which xarray may also be using, must not be entered by two threads.
    lock = Lock() if library in ("netCDF4", "xarray") else nullcontext()

    def values(start: int, stop: int) -> Any:
        with lock:
            return read(slice(start, stop))

    # A packed netCDF variable is read in another dtype than it is stored in.
    may_be_packed = library in ("netCDF4", "h5netcdf", "scipy")
    dtype = values(0, 1).dtype if may_be_packed else np.dtype(array.dtype)
    check_real(dtype)
    working = HOST.working_dtype(np.empty(0, dtype))
    return _blocks(values, list(spans(m, step)), n, working, weights, n_jobs)


def sparse_blocks_filled(entries: Any, rows: Any) -> Any:
    """How many blocks they fill, if each is about as large in memory as a dense one."""
    return (_SPARSE_ENTRY_COST * entries + _SPARSE_ROW_COST * rows) / sliced.BLOCK_ENTRIES


def _balanced_ranges(offsets: HostArray) -> list[tuple[int, int]]:
    """Of compressed rows, a block each."""
    filled = sparse_blocks_filled(offsets, np.arange(len(offsets)))
    starts = np.searchsorted(filled, np.arange(filled[-1]))
    return list(pairwise(np.union1d(starts, len(offsets) - 1).tolist()))


def sparse_file_blocks(dataset: Any, weights: HostArray | None, n_jobs: int | None) -> RowBlocks:
    """AnnData's CSR or CSC matrix in HDF5 or Zarr. Every block of CSC scans the whole file."""
    (m, n), group, by_rows = map(int, dataset.shape), dataset.group, dataset.format == "csr"
    data, indices, offsets = group["data"], group["indices"], group["indptr"][:].astype(np.int64)
    check_real(data.dtype)
    if (
        len(offsets) != (m if by_rows else n) + 1
        or offsets[0]
        or (np.diff(offsets) < 0).any()
        or offsets[-1] > min(data.shape[0], indices.shape[0])
    ):
        raise ValueError("The sparse matrix on disk is malformed: its indptr does not fit it.")

    def compressed(start: int, stop: int) -> Any:
        first, last = offsets[start], offsets[stop]
        places, values = indices[first:last], data[first:last]
        if values.dtype.kind == "f":  # SciPy has no sparse float16
            values = values.astype(HOST.working_dtype(values), copy=False)
        local = (offsets[start : stop + 1] - first).astype(np.promote_types(places.dtype, np.int32))
        return scipy.sparse.csr_array(
            (values, places, local), shape=(stop - start, n if by_rows else m)
        )

    ranges, dtype, entries = _balanced_ranges(offsets), HOST.working_dtype(data), int(offsets[-1])
    if by_rows:
        return _blocks(compressed, ranges, n, dtype, weights, n_jobs).replace(
            sparse_entries=entries
        )

    def gathered(start: int, stop: int) -> Any:
        return scipy.sparse.vstack([compressed(*at)[:, start:stop] for at in ranges], "csr").T

    evenly = _balanced_ranges(np.arange(m + 1) * (entries / m))
    return _blocks(gathered, evenly, n, dtype, weights, n_jobs).replace(sparse_entries=entries)
