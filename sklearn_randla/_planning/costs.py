"""What is cheaper than what. A wrong number here costs time, never accuracy.

Costs are in terms: multiply-adds of a large dense float64 product. The numbers come from the
`kernels` and `grid` benchmarks.
"""

import math

import numpy as np

from .._accuracy.goal import Goal
from .._backends import HostArray
from .._matrices.files import sparse_blocks_filled
from .._methods.block_lanczos import basis_width
from .workload import Workload

_EXPECTED_RANK = 100  # before a tolerance has shown its rank
_CENTRING, _READING = 6, 14  # for each entry, in a product
_SPARSE_TERM, _UNCACHED_SPARSE_TERM = 4, 12
_CACHED_ENTRIES = 1 << 19  # of the dense side of a sparse product
_SPARSE_PAIR = 200  # two entries of a row, multiplied one by one
_SPARSE_LOADING = 150  # an entry from a file, which each pass reads and checks anew
_BLOCK_GRAM = 700  # an entry of each block's own Gram matrix, which is centred, scaled and added
_LARGEST_BLOCK_GRAM = 4096  # columns: three copies of it and a block stay under half a GiB
_GRAM_SHARE = 0.57  # of a full product: half, and the tiles on the diagonal
_FEW_EIGENPAIRS, _ALL_EIGENPAIRS = 3, 6  # times the cube of the side
_TRIANGLE = 2  # times a full product: reflections run at half of its speed
_ORTHONORMALISING = 45  # a whole iteration's, for each row and pair of columns
_STEP, _ITERATION = 3e7, 2.5e8  # the fixed costs of a Lanczos step and of an iteration
# Products of a typical iteration: from a sketch, from nothing, without Krylov, to a tolerance.
_WARM_PRODUCTS, _COLD_PRODUCTS, _SPARSE_PRODUCTS, _TOLERANCE_PRODUCTS = 7, 10, 14, 16
_SPARSE_STEPS = 2.5  # times as many Lanczos steps, for the flat spectra of sparse data
_AFFORDABLE_GRAM = 6  # times the cost of Lanczos, as its fall-back
_TRIFLE = 3e8  # too little work for the plan to matter
_FLOAT32_WORK = 3e7  # repays a second, float64, projection
_HALF_WORK = 1e9  # repays converting to 16 bits
_INTEGER_WORK = 2e8  # and to integers
_WHOLE_TERM = 0.33
_REUSE_ENTRIES = 1e6
GRAM_BLOCK = 4
PROBE_WIDTH = 32


def expected_rank(goal: Goal) -> int:
    return goal.rank if goal.tol is None else min(goal.rank, _EXPECTED_RANK)


def _side(work: Workload) -> int:
    return work.shape[0 if work.is_wide else 1]


def is_trifle(work: Workload) -> bool:
    return max(work.shape) * _side(work) ** 2 + _ALL_EIGENPAIRS * _side(work) ** 3 <= _TRIFLE


def _product(work: Workload, width: int, itemsize: int) -> float:
    if not work.is_sparse:
        return work.entries * max(width + _CENTRING, _READING) * itemsize / 8
    term = _SPARSE_TERM if _side(work) * width <= _CACHED_ENTRIES else _UNCACHED_SPARSE_TERM
    loading = _SPARSE_LOADING * work.entries * work.has_sparse_blocks
    return (work.entries + max(work.shape)) * term * (width * itemsize / 8 + _CENTRING) + loading


def _lanczos_steps(rank: int, block: int) -> float:
    """On a spectrum whose squares fall as 1/j."""
    return 12 + 1.6 * rank / math.sqrt(block)


def lanczos_fits(side: int, rank: int, block: int) -> bool:
    return basis_width(rank, block) + 2 * block <= side


def _step_on_gram(side: int) -> float:
    return _STEP + _READING * side**2


def gram_budget(side: int) -> float:
    """Lanczos steps on a Gram matrix that cost as much as LAPACK's eigenpairs."""
    return _FEW_EIGENPAIRS * side**3 / _step_on_gram(side)


def lanczos_on_gram_pays(side: int, rank: int) -> bool:
    return 2 * _lanczos_steps(rank, GRAM_BLOCK) < gram_budget(side) and lanczos_fits(
        side, 4 * rank, GRAM_BLOCK
    )


def _gram(work: Workload, goal: Goal, rank: int) -> float:
    side, size = _side(work), _WHOLE_TERM if work.is_whole else work.dtype.itemsize / 8
    forming = max(work.shape) * side * (side * _GRAM_SHARE + _READING) * size
    if work.is_sparse:
        by_panels = work.entries * side * _GRAM_SHARE * _SPARSE_TERM * size
        forming = (
            min(forming, by_panels, _SPARSE_PAIR * work.entries**2 / max(work.shape))
            + _READING * side**2
        )
    if work.has_sparse_blocks:
        blocks = sparse_blocks_filled(work.entries, work.shape[0])
        forming += _SPARSE_LOADING * work.entries + _BLOCK_GRAM * blocks * side**2
    if goal.is_fixed and lanczos_on_gram_pays(side, rank):
        return forming + 2 * _lanczos_steps(rank, GRAM_BLOCK) * _step_on_gram(side)
    return forming + side**3 * (
        _FEW_EIGENPAIRS if goal.is_fixed and 6 * rank < side else _ALL_EIGENPAIRS
    )


def sketch_rows(shape: tuple[int, int], width: int) -> int:
    """Of a sketch to start an iteration on; none if it would be too small to help."""
    rows = min(shape[0] // 5, 170 * width)
    return rows if rows >= 40 * width else 0


def sparse_sketch_pays(shape: tuple[int, int], width: int) -> bool:
    """Half a step for a read, where that is much less than a product."""
    return width >= 40 and min(shape) >= max(512, 2 * width)


def _outgrows_blocks(work: Workload, width: int) -> bool:
    """Whether a file's Gram matrix would need far more memory than its blocks or a basis do."""
    return work.has_sparse_blocks and _side(work) > max(_LARGEST_BLOCK_GRAM, 8 * width)


def gram_is_cheapest(work: Workload, goal: Goal, width: int) -> bool:
    side = _side(work)
    if side > work.shape[0] or _outgrows_blocks(work, width):
        return False
    itemsize = 4 if float32_pays(work, width) else work.dtype.itemsize
    if goal.tol is not None:
        products = _TOLERANCE_PRODUCTS
    elif work.is_sparse:
        products = _SPARSE_PRODUCTS
    else:
        products = (
            _WARM_PRODUCTS
            if work.kind == "dense" and sketch_rows(work.shape, width)
            else _COLD_PRODUCTS
        )
    # Both end with a product in the data's own precision.
    iteration = (products - 1) * _product(work, width, itemsize) + _ITERATION
    iteration += (_ORTHONORMALISING * side + _CENTRING * max(work.shape)) * width**2 * itemsize / 8
    iteration += _ALL_EIGENPAIRS * min(3 * width, side) ** 3
    return is_trifle(work) or _gram(work, goal, width) <= iteration


def lanczos_block(work: Workload, rank: int) -> int:
    """Narrow blocks need fewer products in all, and wide ones fewer passes."""
    if work.kind == "blocks":
        return max(rank // 2, 16)
    return 4 if not work.is_sparse and work.dtype.itemsize == 8 and rank <= 20 else 8


def lanczos_budget(work: Workload, goal: Goal, rank: int, block: int, gram_may_do: bool) -> float:
    """The steps that cost as much as the Gram matrix, or as the triangle that sparse data needs in
    its place: none if that is cheaper from the start, and infinitely many if it is out of reach."""
    side = _side(work)
    if not lanczos_fits(min(work.shape), rank, block) or is_trifle(work):
        return 0
    if _outgrows_blocks(work, rank):
        return math.inf
    step = 2 * _product(work, block, work.dtype.itemsize)
    if work.kind == "dense" and not work.is_wide:  # both products in one read
        step = work.entries * (12 + 1.6 * block) * work.dtype.itemsize / 8
    step += _STEP + 2 * _READING * side * basis_width(rank, block) * work.dtype.itemsize / 8
    steps = _lanczos_steps(rank, block) * (_SPARSE_STEPS if work.is_sparse else 1)
    budget = _gram(work, goal, rank) / step
    if goal.tol is not None:  # an iteration has to find the rank first
        budget -= _TOLERANCE_PRODUCTS * _product(work, rank, work.dtype.itemsize) / step
    if budget > _AFFORDABLE_GRAM * steps:
        return math.inf
    if work.is_sparse and not gram_may_do:
        budget = _TRIANGLE * (max(work.shape) + _ALL_EIGENPAIRS * side) * side**2 / step
    return budget if budget > steps else 0


def probing_pays(work: Workload, goal: Goal) -> bool:
    """Whether the rank that a tolerance will need could tip the choice of a solver."""
    least = gram_is_cheapest(work, goal, min(goal.rank, PROBE_WIDTH))
    return work.kind != "blocks" and not least and gram_is_cheapest(work, goal, goal.rank)


def extrapolated_rank(squares: HostArray, total: float, goal: Goal) -> int:
    """From a power law through a probe's squared values, of which the last are too low."""
    known = squares[: 3 * len(squares) // 4]
    if not known[-1] > 0:
        return len(known)
    power = np.log2(known[len(known) // 2 - 1] / known[-1])
    later = known[-1] * (np.arange(len(known) + 1, goal.rank + 1) / len(known)) ** -power
    return min(
        int(np.searchsorted(np.cumsum(np.r_[known, later]), total - goal.enough(total))) + 1,
        goal.rank,
    )


def reuse_pays(shape: tuple[int, int], width: int) -> bool:
    """Rotating a projection that is at hand, over multiplying by the data again."""
    return shape[1] > 2 * width and shape[0] * shape[1] > _REUSE_ENTRIES


def float32_pays(work: Workload, width: int) -> bool:
    return work.kind in ("dense", "sparse") and work.entries * width > _FLOAT32_WORK


def half_pays(work: Workload, width: int) -> bool:
    return work.entries * width >= _HALF_WORK


def integers_pay(work: Workload, width: int, solver: str) -> bool:
    """A rounded Gram matrix has to be followed by a projection, which an exact one is spared."""
    if solver == "gram":
        return work.is_whole or (_side(work) >= 4 * width + 80 and not is_trifle(work))
    return work.entries * max(width, _READING) >= _INTEGER_WORK


def matrix_unit_pays(width: int, solver: str) -> bool:
    """Over integer vectors: where arithmetic is the limit, not memory."""
    return width >= 128 and solver != "gram"


def transpose_pays(work: Workload) -> bool:
    """For an iteration, which then orthonormalises on the short side."""
    return work.is_wide and work.shape[1] > 2 * work.shape[0]


def few_eigenpairs_pay(shape: tuple[int, int], rank: int) -> bool:
    """Rather than the whole SVD of a triangle."""
    return 6 * rank <= min(shape) and shape[1] <= 2 * shape[0] and shape[0] >= 128


def short_side_pays(shape: tuple[int, int], rank: int, by_gram: bool) -> bool:
    """Choosing among few long rows by way of a square factor, which costs about as much as
    pivoting on that many rows, or on a third as many by way of the Gram matrix."""
    count, length = shape
    limit = 6 * (rank + 40) if by_gram else 2 * (rank + 50)
    return length >= 4 * count and count <= limit


def summed_length(shape: tuple[int, int], rank: int) -> int:
    """Of short sums to choose long rows on; none where another way costs as little."""
    count, length = shape
    short = 50 * max(rank, 32)  # which gives each residual norm to about 2%
    return short if length >= 6 * short and count * _GRAM_SHARE > 2.5 * max(rank, 32) else 0


def copy_pays(work: Workload, goal: Goal) -> bool:
    """The right-looking QR, which updates all of a copy, over the left-looking one. That makes half
    the products, and its orthogonalising costs little if the rows to choose from are short."""
    count, length = work.shape
    least_rank = min(count, length) * (0.6 if count >= 16 * length else 0.25)
    return work.entries <= 1 << 20 or (goal.tol is None and goal.rank >= least_rank)


def hqrrp_block(rank: int, shape: tuple[int, int]) -> tuple[int, int]:
    """Pivots at a time, and spare candidates, which improve a narrow block but cost too much
    on a small matrix. The backend has no say, so that a seed gives the same pivots on each."""
    is_small_and_whole = rank == min(shape) and shape[0] * shape[1] <= 400**2
    size = 16 if is_small_and_whole else 32 if rank <= 1200 else 64 if rank <= 2500 else 96
    return size, 32 if 600 < rank <= 2500 else 0


def sketch_pays(columns: int) -> bool:
    """Else the Gram matrix of all columns orders them for less."""
    return columns > 128


def rbrp_block(rank: int) -> int:
    """Wide blocks multiply faster; narrow ones adapt to the residual more often."""
    return min(max(rank // 4, 8), 48)
