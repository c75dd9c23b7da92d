"""Sharing out a number of rows among classes, rounds and cells, and choosing them there."""

import math
from typing import NamedTuple

import numpy as np

from .. import _thresholds as limits
from .._accuracy.goal import Goal, error_floor
from .._accuracy.rounding import ColumnSizes
from .._backends import HOST, HostArray
from .._backends.operand import FLOAT64, epsilon, row_chunks
from .._matrices import DenseMatrix, LocalMatrix
from .._matrices.statistics import ColumnStatistics
from .._methods.herding import Points, cells, herded
from .._methods.rbrp import sequential_pivots
from .._progress import task
from .classes import ClassMeans
from .selection import SelectionOptions, by_rbrp

_WHOLE_ROUNDS = 12  # up to this many, each round draws from all rows that are left
# Classifiers learn more from typical rows. Regressions, and classes that share their mean, need a
# wider spread. On images, text and tables the gain is flat from 1 to 2, and from -2 to 0.
_CLASS_PULL, _SPREAD_PULL = 1.5, -0.7
_VISIBLE_DIGITS = 1 / 3  # the share of the arithmetic's digits by which columns may differ in size
_STACKED_TERMS = 1000  # rank times columns, under which a round is mostly overhead


class Population(NamedTuple):
    stored: LocalMatrix
    statistics: ColumnStatistics
    centred: LocalMatrix

    @classmethod
    def of(cls, stored: LocalMatrix) -> "Population":
        statistics = stored.statistics()
        centred = stored.standardized(statistics, statistics.mean)
        assert isinstance(centred, LocalMatrix)
        return cls(stored, statistics, centred)


class Stratum(NamedTuple):
    rows: HostArray
    quota: int


def _quotas(sizes: HostArray, count: int) -> HostArray:
    """Shares of `count` in proportion to the sizes by largest remainder, none of them 0."""
    exact = sizes * count / sizes.sum()
    quotas = np.maximum(np.floor(exact).astype(np.int64), 1)
    while (excess := quotas.sum() - count) > 0:
        reducible = np.flatnonzero(quotas > 1)
        quotas[reducible[np.argsort((exact - quotas)[reducible], kind="stable")[:excess]]] -= 1
    quotas[np.argsort(quotas - exact, kind="stable")[:-excess]] += 1
    return quotas


def strata(classes: HostArray, count: int) -> list[Stratum]:
    sizes = np.bincount(classes)
    pools = np.split(np.argsort(classes, kind="stable"), np.cumsum(sizes)[:-1])
    return [Stratum(*pair) for pair in zip(pools, _quotas(sizes, count).tolist(), strict=True)]


def _round(
    matrix: LocalMatrix,
    pool: HostArray,
    count: int,
    options: SelectionOptions,
    rng: np.random.Generator,
) -> HostArray:
    """At most `count` rows of the pool, and no more than their rank."""
    part = matrix if len(pool) == matrix.shape[0] else matrix.subset(pool)
    if part.squared_norm == 0:
        return pool[:count]
    # A tolerance at rounding level ends the round where the rank is used up.
    goal = Goal(min(count, *part.shape), part.dtype, limits.NEAR_FLOOR * error_floor(part.dtype))
    return pool[by_rbrp(part, goal, options, rng).indices]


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


def _in_rounds(
    matrix: LocalMatrix, stratum: Stratum, options: SelectionOptions, rng: np.random.Generator
) -> HostArray:
    """In as many rounds as the rank makes necessary."""
    (pool, count), rank, chosen = stratum, stratum.quota, []
    while 0 < count < len(pool):
        rounds = count // rank
        if rounds <= _WHOLE_ROUNDS:
            rows, rounds = _round(matrix, pool, count, options, rng), 1
        else:
            shuffled = np.append(rng.permutation(pool), [-1] * (-len(pool) % rounds)).astype(
                np.int64
            )
            parts = shuffled.reshape(-1, rounds).T
            if rank * matrix.shape[1] <= _STACKED_TERMS:
                rows = _rounds_side_by_side(matrix, parts, rank, rng)
            else:
                rows = np.concatenate(
                    [_round(matrix, it[it >= 0], rank, options, rng) for it in parts]
                )
        rows = rows if len(rows) else pool[:count]  # only zeros are left
        chosen.append(rows)
        pool, count = np.setdiff1d(pool, rows, True), count - len(rows)
        rank = -(-len(rows) // rounds)
    return np.concatenate([*chosen, pool[:count]])


def _fingerprints(
    matrix: LocalMatrix, column_norms: HostArray, rng: np.random.Generator
) -> HostArray:
    """A number for each row, which only rows that are equal to rounding share."""
    backend, m = matrix.backend, matrix.shape[0]
    weights = rng.uniform(1, 2, len(column_norms)) / np.where(column_norms > 0, column_norms, 1)
    pivot = backend.asarray(weights[None, :], backend.widest)
    return matrix.list_dots(np.arange(m), np.array([0, m]), pivot)


def spanning_rows(
    data: Population, groups: list[Stratum], options: SelectionOptions, rng: np.random.Generator
) -> list[HostArray]:
    """Of each group. Repeats of a row are taken only once the distinct rows have run out."""
    stored, statistics, _ = data

    def sizes(statistics: ColumnStatistics) -> ColumnSizes:
        return ColumnSizes.of(statistics, None, statistics.scale(None), stored.dtype)

    # Spanning does not depend on the columns' units, but what the arithmetic can see does.
    if (columns := sizes(statistics)).range > (span := epsilon(stored.dtype) ** -_VISIBLE_DIGITS):
        columns = sizes(statistics.with_factors(columns.factors_within(span)))
    matrix = stored.standardized(columns.statistics, None)
    assert isinstance(matrix, LocalMatrix)
    fingerprints, chosen = _fingerprints(matrix, columns.norms, rng), []
    for rows, quota in groups:
        firsts = np.sort(np.unique(fingerprints[rows], return_index=True)[1])
        if quota <= len(firsts):
            chosen.append(_in_rounds(matrix, Stratum(rows[firsts], quota), options, rng))
        else:
            repeats = rng.choice(np.delete(rows, firsts), quota - len(firsts), replace=False)
            chosen.append(np.concatenate([rows[firsts], repeats]))
    return chosen


def _pull(data: Population, classes: HostArray | None, quantities: HostArray | None) -> float:
    if classes is None or not classes.any():
        return 0 if quantities is None else _SPREAD_PULL
    means = ClassMeans.of(data.centred, classes)
    return _CLASS_PULL if means is None or means.differ else _SPREAD_PULL


def prototypes(
    data: Population,
    groups: list[Stratum],
    classes: HostArray | None,
    quantities: HostArray | None,
    rng: np.random.Generator,
) -> list[HostArray]:
    """Quantities count as further columns, which together vary as much as all of X's."""
    stored, statistics, centred = data
    mean, extra = statistics.mean, np.empty((stored.shape[0], 0))
    scale = statistics.scale(mean)
    if quantities is not None:
        of_y = DenseMatrix(quantities, HOST).statistics().standardizing()
        extra = (quantities - of_y.mean) * of_y.factors
        extra *= math.sqrt(
            (statistics.squared_norm(mean, scale) or 1) / (np.square(extra).sum() or 1)
        )
    points, pull = Points(stored, centred, scale, extra), _pull(data, classes, quantities)
    chosen = []
    with task("cell") as tick:
        for group in groups:
            for rows, count in cells(points, *group, rng):
                chosen.append(
                    rows if count == len(rows) else rows[herded(points.gram(rows), count, pull)]
                )
                tick()
    return chosen
