"""The costs that several solvers share, in multiply-adds of a large dense float64 product.

They come from the `kernels` and `grid` benchmarks, and only choose among solvers whose results are
checked alike.
"""

from ...._matrices import Workload

CENTRING, READING = 6, 14  # of an entry, in a product
SPARSE_TERM = 4
SPARSE_LOADING = 250  # of an entry from a file, which each pass reads and checks anew
FEW_EIGENPAIRS, ALL_EIGENPAIRS = 3, 6  # times the cube of the side
LANCZOS_STEP = 3e7  # the part of a step that does not depend on the data
TOLERANCE_PRODUCTS = 16  # that an iteration makes to meet a tolerance
# A sparse term costs this much once the dense operand has too many entries for the cache.
_UNCACHED_SPARSE_TERM, _CACHED_ENTRIES = 12, 1 << 19


def product(work: Workload, width: int, itemsize: int) -> float:
    """The cost of multiplying the data by that many vectors."""
    if not work.is_sparse:
        return work.entries * max(width + CENTRING, READING) * itemsize / 8
    term = SPARSE_TERM if work.side * width <= _CACHED_ENTRIES else _UNCACHED_SPARSE_TERM
    loading = SPARSE_LOADING * work.entries if work.has_sparse_blocks else 0
    return (work.entries + max(work.shape)) * term * (width * itemsize / 8 + CENTRING) + loading
