"""Sharing out a number of rows among classes."""

from typing import NamedTuple

import numpy as np

from ..._backends import HostArray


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
