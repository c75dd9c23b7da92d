"""The door to dropping redundant columns: constant ones, exactly dependent ones, then inflated."""

from dataclasses import dataclass

import numpy as np

from ..._accuracy.rounding import ColumnSizes
from ..._backends import HostArray
from ..._backends.operand import epsilon
from ..._matrices import Matrix
from ..._methods import inflation
from ..summaries import summarise

__all__ = ["Redundancy", "redundant_columns"]

_STORED_TIE_ROUNDINGS = 8  # by which a change of units can move a factor, in the data's own dtype


@dataclass(frozen=True)
class Redundancy:
    kept: HostArray  # ascending
    dropped: HostArray  # in the order of going
    factors: HostArray  # of the kept columns
    weights: HostArray  # a row for each dropped column, in the original units
    intercepts: HostArray


def redundant_columns(
    stored: Matrix, limit: float, center: bool, included: HostArray
) -> Redundancy:
    """In one pass. Without centring, only a column of zeros counts as constant."""
    summary = summarise(stored.with_dtype(stored.backend.widest), "gram", True).about(center)
    statistics, n = summary.statistics, stored.shape[1]
    sizes = ColumnSizes.of(statistics, summary.center, summary.scale, stored.dtype)
    varies = (sizes.norms > 0) & (statistics.varies | (not center))
    norms = np.where(varies, sizes.norms, np.inf)
    columns, may_go = summary.rows / norms, ~np.isin(np.arange(n), included)

    # Dropping the last of every dependent set leaves what adds a direction to those before it.
    order = np.concatenate([np.flatnonzero(varies & it) for it in (~may_go, may_go)])
    in_noise = summary.rows[:, order] / sizes.levels[order]
    basis = np.sort(order[inflation.independent_in_order(in_noise, sizes.most_directions)])
    is_dependent = varies & ~np.isin(np.arange(n), basis)
    tie = _STORED_TIE_ROUNDINGS * epsilon(stored.dtype)
    inflated = basis[inflation.eliminated(columns[:, basis], may_go[basis], limit, tie)]
    dropped = np.concatenate(
        [*(np.flatnonzero(it & may_go)[::-1] for it in (~varies, is_dependent)), inflated]
    )
    basis, kept = np.setdiff1d(basis, inflated), np.setdiff1d(np.arange(n), dropped)

    factors = np.full(n, np.inf)
    factors[basis] = inflation.inflation_factors(columns[:, basis])
    # Included columns can depend on each other, and all that take part have no finite factor.
    shares = inflation.regression_weights(columns[:, basis], columns[:, is_dependent & ~may_go])
    factors[basis[(np.abs(shares) > sizes.precision**0.5).any(axis=0)]] = np.inf

    assert statistics.factors is not None
    units, weights = sizes.norms / statistics.factors, np.zeros((len(dropped), len(kept)))
    in_unit_norms = inflation.regression_weights(columns[:, basis], columns[:, dropped])
    mean = statistics.mean * center
    with np.errstate(over="ignore"):  # the ratio of two columns' units may not be a float
        weights[:, np.searchsorted(kept, basis)] = (
            in_unit_norms * units[dropped, None] / units[basis]
        )
        intercepts = mean[dropped] - in_unit_norms @ (mean[basis] / units[basis]) * units[dropped]
    return Redundancy(kept, dropped, factors[kept], weights, intercepts)
