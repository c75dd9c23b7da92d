"""The cosine tree of QUIC-SVD, as in Foster, Mahadevan and Wang, "A GPU-based approximate
SVD algorithm", after Holmes, Gray and Isbell.

Departures: many leaves split in a round, so that orthogonalisation and error estimates
are matrix products; rows are aligned with their pivot before they are averaged, since
opposite rows would cancel; and a parent's mean stays in the basis.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from .. import _thresholds as limits
from .._backends import Array, HostArray
from .._backends.operand import epsilon
from .._matrices import LocalMatrix
from .._routines.orthonormal import Columns, orthonormal_complement, remove_span

FEWEST_SPLITS = 16  # in a round, to keep its products wide
_LEAST_CHILD_SHARE = 1 / 16
_TREE_ROUNDINGS = 64  # an error at which a tree stops, whatever the tolerance
_PARALLEL_ROUNDINGS = 32  # rows whose cosine is this close to one count as parallel
_FEWEST_TREE_SAMPLES = 32  # from which the normal approximation of their mean holds
_ADMITTED_SHARE = 0.01  # a mean joins the basis if its new part is this share of the tolerance
_MOST_IDLE_ROUNDS = 3  # without a new direction, after which a tree has found all that it can


class CosineTree:
    """The leaves over one partition's rows. Rows never move: a leaf is a list of them."""

    def __init__(self, rows: LocalMatrix, delta: float, rng: np.random.Generator) -> None:
        self.matrix, self.backend, self.rng = rows, rows.backend, rng
        self.squares = rows.squared_row_norms()
        self.total = float(self.squares.sum())
        self.cumulative = np.cumsum(self.squares)
        self.leaves = [np.flatnonzero(self.squares)]
        self.confidence = -float(ndtri(delta))
        self.samples = max(_FEWEST_TREE_SAMPLES, math.ceil(-4 * math.log(delta)))

    def _sample_errors(self, basis: Array) -> tuple[HostArray, HostArray]:
        """Rows drawn by squared length, and the share of each that the basis misses."""
        drawn = np.searchsorted(
            self.cumulative, self.rng.random(self.samples) * self.cumulative[-1], "right"
        )
        distinct, positions = np.unique(drawn, return_inverse=True)
        rows = self.matrix.take(distinct)
        if basis.shape[1]:
            self.backend.subtract_product(rows, self.backend.matmul(rows, basis), basis.T)
        return drawn, self.backend.squared_row_norms(rows)[positions] / self.squares[drawn]

    def _worst_leaves(self, drawn: HostArray, shares: HostArray, count: int) -> list[HostArray]:
        """Take the leaves of largest estimated error out of the queue."""
        leaves, size = self.leaves, len(self.leaves)
        owner = np.full(len(self.squares), size)
        owner[np.concatenate(leaves)] = np.repeat(np.arange(size), [len(leaf) for leaf in leaves])
        # The overall mean counts as one more sample, which covers leaves that got none.
        hits = np.bincount(owner[drawn], minlength=size + 1) + 1
        missed = (np.bincount(owner[drawn], shares, size + 1) + shares.mean()) / hits
        order = np.argsort(
            -(missed * np.bincount(owner, self.squares, size + 1))[:size], kind="stable"
        )
        self.leaves = [leaves[i] for i in order[count:]]
        return [leaves[i] for i in order[:count]]

    def _split(self, leaves: list[HostArray]) -> Array:
        """Queue the leaves' children, and return the children's mean directions as rows."""
        rows, offsets = np.concatenate(leaves), _offsets(leaves)
        keys = self.rng.standard_exponential(len(rows)) / self.squares[rows]
        places = [start + np.argmin(keys[start:stop]) for start, stop in pairwise(offsets)]
        pivots, lengths = rows[places], np.sqrt(self.squares[rows])
        dots = self.matrix.list_dots(rows, offsets, self.matrix.take(pivots))
        cosines = np.abs(dots) / lengths / np.repeat(lengths[places], np.diff(offsets))
        children = []
        for start, stop in pairwise(offsets):
            near = _near_pivot(
                cosines[start:stop], 1 - _PARALLEL_ROUNDINGS * epsilon(self.matrix.dtype)
            )
            sides = [start + np.flatnonzero(side) for side in (near, ~near) if side.any()]
            children += sides
            # A leaf of parallel rows is spanned by its mean, and is done with.
            self.leaves += [rows[side] for side in sides if len(sides) == 2 and len(side) > 1]
        listed, offsets = np.concatenate(children), _offsets(children)
        norms = np.sqrt(np.add.reduceat(self.squares[rows[listed]], offsets[:-1]))
        weights = np.where(dots[listed] < 0, -1.0, 1.0) / np.repeat(norms, np.diff(offsets))
        return self.matrix.list_sums(rows[listed], offsets, weights)

    def _admit(self, basis: Columns, means: Array, least: float, room: int) -> int:
        """Blocked Gram-Schmidt, which keeps the means that bring a new direction."""
        backend, dtype = self.backend, self.matrix.dtype
        block = backend.dense(means.T, dtype)
        longest = backend.squared_row_norms(means).max()
        remove_span(backend, basis.array, block)
        gram = backend.gram(block, backend.widest)
        floor = max(
            least**2 * longest,
            limits.PIVOT_ROUNDINGS * epsilon(backend.widest) * gram.diagonal().max(),
        )
        chosen = backend.pivoted_cholesky(gram, floor)[0][:room]
        if len(chosen):
            block = backend.take_rows(block.T, chosen, dtype).T
            basis.append(orthonormal_complement(backend, basis.array, block, self.rng))
        return len(chosen)

    def grow(self, basis: Columns, tol: float, widest: int) -> float:
        """Extend the basis until the Monte Carlo bound on the partition's error is under
        `tol`, or it has `widest` columns. Returns the estimated squared norm left."""
        if self.total == 0:
            return 0.0
        floor = _TREE_ROUNDINGS * epsilon(self.matrix.dtype)
        idle_rounds = 0
        while True:
            drawn, shares = self._sample_errors(basis.array)
            bound = shares.mean() + self.confidence * shares.std(ddof=1) / math.sqrt(len(shares))
            room = widest - basis.count
            if (
                bound <= max(tol, floor) ** 2
                or room <= 0
                or not self.leaves
                or idle_rounds > _MOST_IDLE_ROUNDS
            ):
                return float(shares.mean()) * self.total
            count = min(max(FEWEST_SPLITS, basis.count // 4), -(-room // 2))
            means = self._split(self._worst_leaves(drawn, shares, count))
            admitted = self._admit(basis, means, max(tol * _ADMITTED_SHARE, floor), room)
            idle_rounds = 0 if admitted else idle_rounds + 1


def _offsets(lists: list[HostArray]) -> HostArray:
    return np.cumsum([0] + [len(rows) for rows in lists])


def _near_pivot(cosines: HostArray, parallel: float) -> HostArray:
    """Which rows are nearer the largest cosine than the smallest, apart from the rows
    that are parallel to the pivot. All of them, if there are no others."""
    others = cosines[cosines < parallel]
    if len(others) == 0:
        return np.ones(len(cosines), bool)
    near = cosines > (others.max() + others.min()) / 2
    tiny = min(np.count_nonzero(near), np.count_nonzero(~near)) < max(
        1, len(near) * _LEAST_CHILD_SHARE
    )
    if tiny:  # ties and outliers would make the tree as deep as the leaf is large
        near[:] = False
        near[np.argsort(-cosines, kind="stable")[: len(near) // 2]] = True
    return near
