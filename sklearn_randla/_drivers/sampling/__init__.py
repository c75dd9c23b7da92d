"""The door to samples of the rows, for both samplers."""

import math
from typing import NamedTuple

import numpy as np

from ..._accuracy.rounding import ColumnSizes
from ..._backends import HOST, HostArray
from ..._backends.operand import epsilon
from ..._matrices import ColumnStatistics, DenseMatrix, LocalMatrix
from ..._methods.herding import Points, cells, herded
from ..._methods.spanning import fingerprints, spanning_rounds
from ..._progress import task
from ..._routines.class_means import ClassMeans
from .quotas import Stratum, strata

__all__ = ["Population", "Stratum", "prototypes", "spanning_rows", "strata"]

# Classifiers learn more from typical rows. Regressions, and classes that share their mean, need a
# wider spread. On images, text and tables the gain is flat from 1 to 2, and from -2 to 0.
_CLASS_PULL, _SPREAD_PULL = 1.5, -0.7
_VISIBLE_DIGITS = 1 / 3  # the share of the arithmetic's digits by which columns may differ in size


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


def spanning_rows(
    data: Population, groups: list[Stratum], n_oversamples: int, rng: np.random.Generator
) -> list[HostArray]:
    """Rows that span each group. Repeats are taken only once the distinct rows have run out."""
    stored, statistics, _ = data

    def sizes(statistics: ColumnStatistics) -> ColumnSizes:
        return ColumnSizes.of(statistics, None, statistics.scale(None), stored.dtype)

    # Spanning does not depend on the columns' units, but what the arithmetic can see does.
    if (columns := sizes(statistics)).range > (span := epsilon(stored.dtype) ** -_VISIBLE_DIGITS):
        columns = sizes(statistics.with_factors(columns.factors_within(span)))
    matrix = stored.standardized(columns.statistics, None)
    assert isinstance(matrix, LocalMatrix)
    marks, chosen = fingerprints(matrix, columns.norms, rng), []
    for rows, quota in groups:
        firsts = np.sort(np.unique(marks[rows], return_index=True)[1])
        if quota <= len(firsts):
            chosen.append(spanning_rounds(matrix, rows[firsts], quota, n_oversamples, rng))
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
    """Rows that represent each group. Quantities count as further columns, which together vary
    as much as all of X's."""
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
