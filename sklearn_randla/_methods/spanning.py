"""Our extension of RBRP to more rows than the rank: once the chosen rows span the data, a further
round runs on the rows that are left. If there are many rounds, each takes a random part of those.
"""

import numpy as np

from .. import _thresholds as limits
from .._backends import HostArray
from .._backends.operand import FLOAT64, row_chunks
from .._matrices import LocalMatrix
from .._results import Constraints
from .._results.goal import Goal, error_floor
from .greedy import oversampled_rbrp
from .rbrp import BlockPivoting, sequential_pivots

_WHOLE_ROUNDS = 12  # up to this many, each round draws from all rows that are left
_STACKED_TERMS = 1000  # rank times columns, under which a round is mostly overhead


def _round(
    matrix: LocalMatrix,
    pool: HostArray,
    count: int,
    n_oversamples: int,
    rng: np.random.Generator,
) -> HostArray:
    """At most `count` rows of the pool, and no more than their rank."""
    part = matrix if len(pool) == matrix.shape[0] else matrix.subset(pool)
    if part.squared_norm == 0:
        return pool[:count]
    # A tolerance at rounding level ends the round where the rank is used up.
    goal = Goal(min(count, *part.shape), part.dtype, limits.NEAR_FLOOR * error_floor(part.dtype))
    return pool[
        oversampled_rbrp(part, goal, BlockPivoting(), n_oversamples, Constraints(), rng).indices
    ]


def _rounds_side_by_side(
    matrix: LocalMatrix, parts: HostArray, rank: int, rng: np.random.Generator
) -> HostArray:
    """Each row of `parts` lists the rows for one round, filled up with -1."""
    backend, chosen = matrix.backend, []
    for at in row_chunks((len(parts), parts.shape[1] * matrix.shape[1]), 1 << 17):
        some = parts[slice(*at)]
        values = backend.to_host(matrix.take(np.maximum(some, 0).ravel())).astype(FLOAT64)
        stack = values.reshape(*some.shape, -1) * (some >= 0)[..., None]
        places = sequential_pivots(stack, rank, limits.NEAR_FLOOR * error_floor(matrix.dtype), rng)
        chosen.append(np.take_along_axis(some, places, 1)[places >= 0])
    return np.concatenate(chosen)


def spanning_rounds(
    matrix: LocalMatrix, pool: HostArray, count: int, n_oversamples: int, rng: np.random.Generator
) -> HostArray:
    """`count` rows of the pool, in as many rounds as the rank makes necessary."""
    rank, chosen = count, []
    while 0 < count < len(pool):
        rounds = count // rank
        if rounds <= _WHOLE_ROUNDS:
            rows, rounds = _round(matrix, pool, count, n_oversamples, rng), 1
        else:
            shuffled = np.append(rng.permutation(pool), [-1] * (-len(pool) % rounds)).astype(
                np.int64
            )
            parts = shuffled.reshape(-1, rounds).T
            if rank * matrix.shape[1] <= _STACKED_TERMS:
                rows = _rounds_side_by_side(matrix, parts, rank, rng)
            else:
                rows = np.concatenate(
                    [_round(matrix, it[it >= 0], rank, n_oversamples, rng) for it in parts]
                )
        rows = rows if len(rows) else pool[:count]  # only zeros are left
        chosen.append(rows)
        pool, count = np.setdiff1d(pool, rows, True), count - len(rows)
        rank = -(-len(rows) // rounds)
    return np.concatenate([*chosen, pool[:count]])


def fingerprints(
    matrix: LocalMatrix, column_norms: HostArray, rng: np.random.Generator
) -> HostArray:
    """A number for each row, which only rows that are equal to rounding share."""
    backend, m = matrix.backend, matrix.shape[0]
    weights = rng.uniform(1, 2, len(column_norms)) / np.where(column_norms > 0, column_norms, 1)
    pivot = backend.asarray(weights[None, :], backend.widest)
    return matrix.list_dots(np.arange(m), np.array([0, m]), pivot)
