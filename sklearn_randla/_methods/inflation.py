"""Backward elimination by variance inflation factors, on a few rows with the data's Gram matrix.

The factors are the diagonal of the inverse correlation matrix, and removing a column is a rank-one
update of that inverse. So the whole elimination costs about one factorization.
"""

import numpy as np
import scipy.linalg

from .._backends import HOST, HostArray
from .._backends.operand import FLOAT64, epsilon, spans

_PANEL = 48  # columns that are examined one by one, between two blocked updates of the others
# Updates leave errors of a few roundings of the largest factor that they started from. The inverse
# is renewed once the largest has fallen to this share, which keeps those errors under `_LEAST_TIE`.
_RENEWED_SHARE, _LEAST_TIE = 1e-4, 1e-10
# The triangle's own errors move a factor f by this many roundings times the root of f.
_TIED_ROUNDINGS = 100


def _independent_in_panel(residuals: HostArray, weights: HostArray, most: int) -> list[int]:
    """`residuals` are what earlier columns leave of the panel's, with these `weights` on them."""
    length, width = residuals.shape
    # Below each residual stand its weights on all columns, which Gram-Schmidt updates with it.
    stack = np.concatenate([residuals, weights, np.eye(width)]).T.copy()
    found: list[int] = []
    for j in range(width):
        column, basis = stack[j], stack[: len(found)]
        for _ in range(2):
            column -= (basis[:, :length] @ column[:length]) @ basis
        size = np.linalg.norm(column[:length])
        if len(found) < most and size > np.linalg.norm(column[length:]):
            stack[len(found)] = column / size
            found.append(j)
    return found


def independent_in_order(rows: HostArray, most: int) -> HostArray:
    """The columns that add a direction to the earlier ones, given noise of unit norm in each.

    A residual holds the noise of all columns that it is made of, and must exceed that.
    """
    A, kept = np.array(rows, FLOAT64, order="F"), np.empty(0, np.int64)
    for start, stop in spans(A.shape[1], _PANEL):
        if (rank := len(kept)) >= min(most, len(A)):
            break
        panel, weights = A[:, start:stop], np.empty((0, stop - start))
        if rank:
            weights = HOST.divide_by_lower(panel[:rank].T.copy(), A[:rank, kept].T).T
        found = start + np.array(_independent_in_panel(panel[rank:], weights, most - rank), int)
        if len(found):
            reflectors, tau = HOST.reflectors(A[rank:, found])
            rest = A[rank:, start:]
            rest[...] = scipy.linalg.lapack.dormqr(
                "L", "T", reflectors, tau, rest, _PANEL * (rest.shape[1] + 128)
            )[0]
            for place, column in enumerate(found):
                A[rank + place + 1 :, column] = 0
        kept = np.concatenate([kept, found])
    return kept


def _inverse_root(columns: HostArray) -> HostArray:
    """T, such that ``T.T @ T`` is the inverse of the columns' Gram matrix."""
    triangle = HOST.triangle(columns, FLOAT64)
    return HOST.divide_by_lower(np.eye(len(triangle)), triangle.T)


def inflation_factors(columns: HostArray) -> HostArray:
    """Of independent columns of unit norm."""
    if columns.shape[1] == 0:
        return np.empty(0)
    return np.maximum(HOST.squared_row_norms(_inverse_root(columns).T), 1)


def eliminated(columns: HostArray, may_go: HostArray, limit: float, least_tie: float) -> list[int]:
    """Of independent columns of unit norm, those that go, in order. Of tied ones the last goes."""
    alive = np.arange(columns.shape[1])
    gone: list[int] = []
    while may_go[alive].any():
        inverse = HOST.gram(_inverse_root(columns[:, alive]), FLOAT64)
        factors = np.where(may_go[alive], inverse.diagonal(), -np.inf)
        first, updates = factors.max(), np.empty_like(inverse)
        removed: list[int] = []
        while (top := factors.max()) > _RENEWED_SHARE * first:
            tie = max(_LEAST_TIE, least_tie, _TIED_ROUNDINGS * epsilon(FLOAT64) * top**0.5)
            if top <= limit * (1 + tie):
                return gone
            j, earlier = np.flatnonzero(factors >= (1 - tie) * top)[-1], updates[: len(removed)]
            update = (inverse[j] - earlier[:, j] @ earlier) / factors[j] ** 0.5
            updates[len(removed)], factors = update, factors - update**2
            factors[j] = -np.inf
            removed.append(j)
            gone.append(int(alive[j]))
        alive = np.delete(alive, removed)
    return gone


def regression_weights(columns: HostArray, targets: HostArray) -> HostArray:
    """A row of least-squares weights on the independent columns for each target."""
    if 0 in (columns.shape[1], targets.shape[1]):
        return np.zeros((targets.shape[1], columns.shape[1]))
    q, triangle = HOST.qr(columns)
    return HOST.divide_by_lower(HOST.matmul(targets.T, q), triangle.T)
