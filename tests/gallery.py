"""Tables with the structure that users' data has and Gaussian data lacks, and the truth about them.

Each maker takes a generator and a rough shape.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse
from hypothesis import assume
from hypothesis import strategies as st

from .truth import exact_svd, with_spectrum

# Between the rounding errors of float64 and the least real direction of any table here.
_RANK_GAP = 1e-9


def equal_blocks(rng, m, n):
    return np.kron(np.eye(10), rng.random((m // 10, n // 10)))


def unequal_blocks(rng, m, n):
    """The smallest block has the largest value."""
    rows, columns = max(m // 30, 2), max(n // 30, 2)
    height = 2 * (m**0.5 + n**0.5) / (rows * columns) ** 0.5
    small = height * (1 + 0.3 * rng.standard_normal((rows, columns)))
    return scipy.linalg.block_diag(rng.standard_normal((m - rows, n - columns)), small)


def blocks_of_low_rank(rng, m, n):
    shapes = [(m // 2, n // 2), (m // 3, n // 3), (m // 30 + 2, n // 30 + 2)]
    values = [[9, 8, 2, 1], [7, 5, 1.5], [10]]
    blocks = [with_spectrum(*it, own, rng) for it, own in zip(shapes, values, strict=True)]
    return scipy.linalg.block_diag(*blocks)


def one_hot(rng, m, n):
    shares = 1 / np.arange(1, n + 1)
    return np.eye(n)[rng.choice(n, m, p=shares / shares.sum())]


def sorted_one_hot(rng, m, n):
    """With a column that never occurs."""
    return np.eye(n)[np.sort(rng.integers(0, n - 1, m))]


def crossed_design(rng, m, n):
    """An intercept and the indicators of two factors, each pair of levels equally often."""
    levels = min(n // 2, int(m**0.5))
    a, b = np.divmod(np.arange(m // levels**2 * levels**2) % levels**2, levels)
    return np.column_stack([np.ones(len(a)), np.eye(levels)[a], np.eye(levels)[b]])


def repeated_rows(rng, m, n):
    return rng.standard_normal((9, n))[np.sort(rng.integers(0, 9, m))] + 3


def repeated_columns(rng, m, n):
    return np.ascontiguousarray(repeated_rows(rng, n, m).T)


def rare_rows(rng, m, n):
    """Five rows alone have a flag each, and outweigh all others."""
    X = np.zeros((m, n))
    X[:, 5:] = rng.standard_normal((m, 3)) @ rng.standard_normal((3, n - 5))
    rows = rng.choice(m, 5, replace=False)
    X[rows] = 2 * (m * n) ** 0.5 * np.eye(5, n)
    return X


def hadamard(rng, m, n):
    side = 1 << (max(m, n) - 1).bit_length() - 1
    return scipy.linalg.hadamard(side, float)[:m, :n]


def fourier(rng, m, n):
    """Cosines, whose singular values tie in fours."""
    cosines = scipy.fft.idct(np.eye(max(m, n), min(m, n)), axis=0, norm="ortho")
    X = cosines / (1 + np.arange(min(m, n)) // 4)
    return X if m >= n else np.ascontiguousarray(X.T)


def counts(rng, m, n):
    rates = rng.gamma(0.3, 1, (4, n))[rng.integers(0, 4, m)]
    return rng.poisson(rates).astype(float)


def timestamp(rng, m, n):
    """Milliseconds, among small columns of rank five."""
    X = 1e-3 * with_spectrum(m, n, [9, 7, 5, 3, 2], rng)
    X[:, n // 2] = 1.7e12 + 3e10 * rng.random(m)
    return X


def timestamp_and_flags(rng, m, n):
    X = np.zeros((m, n))
    X[:, :3], X[:4, 3:7] = rng.standard_normal((m, 3)) * [5, 2, 1], np.diag([1, 2, 3, 4])
    X[:, -1] = 1.7e9 + 3e7 * np.sort(rng.random(m))
    return X


def large_mean(rng, m, n):
    return 300 * (1 + rng.random(n)) + rng.standard_normal((m, 4)) @ rng.standard_normal((4, n))


MAKERS = {
    maker.__name__: maker
    for maker in (
        equal_blocks, unequal_blocks, blocks_of_low_rank, one_hot, sorted_one_hot, crossed_design,
        repeated_rows, repeated_columns, rare_rows, hadamard, fourier, counts, timestamp,
        timestamp_and_flags, large_mean,
    )
}  # fmt: skip


def rank_of(X, gap=_RANK_GAP):
    """Whatever the units of the columns."""
    norms = np.linalg.norm(X, axis=0)
    values = scipy.linalg.svdvals(X / np.where(norms > 0, norms, 1))
    return int(np.count_nonzero(values > gap * values[0]))


@dataclass(frozen=True)
class Table:
    exact: np.ndarray
    dtype: str = "float64"
    center: bool = False
    is_sparse: bool = False

    @cached_property
    def stored(self):
        return self.exact.astype(self.dtype)

    @cached_property
    def X(self):
        return scipy.sparse.csr_array(self.stored) if self.is_sparse else self.stored

    def _centred(self, X):
        X = X.astype(float)
        return (X - X[0]) - (X - X[0]).mean(axis=0) if self.center else X

    @cached_property
    def centred(self):
        """The stored values as a method should see them."""
        return self._centred(self.stored)

    @cached_property
    def ideal(self):
        """The same without the rounding errors of storage."""
        return self._centred(self.exact)

    @cached_property
    def rank(self):
        return rank_of(self.ideal)

    @cached_property
    def svd(self):
        norms = np.linalg.norm(self.centred, axis=0)
        if norms.max() > 1e6 * norms[norms > 0].min(initial=np.inf):
            return exact_svd(self.stored, self.center)
        U, s, Vt = np.linalg.svd(self.centred, full_matrices=False)
        return U, s, Vt.T

    @property
    def eps(self):
        return float(np.finfo(self.dtype).eps)


@cache
def table(name, shape, dtype="float64", center=False, is_sparse=False, seed=0):
    return Table(MAKERS[name](np.random.default_rng(seed), *shape), dtype, center, is_sparse)


@st.composite
def composed_tables(draw):
    """Tables of the gallery side by side or on a diagonal, with rows repeated or shuffled."""
    rng = np.random.default_rng(draw(st.integers(0, 9999)))
    m, n = draw(st.sampled_from([(64, 10), (256, 20), (32, 40)]))
    names = draw(st.lists(st.sampled_from(list(MAKERS)), min_size=1, max_size=3, unique=True))
    parts = [MAKERS[name](rng, m, n) for name in names]
    if draw(st.booleans()):
        X = scipy.linalg.block_diag(*parts)
    else:
        X = np.hstack([part[: min(map(len, parts))] for part in parts])
    X = X.repeat(draw(st.sampled_from([1, 1, 3])), axis=0)
    if draw(st.booleans()):
        X = rng.permutation(rng.permutation(X), axis=1)
    dtype = draw(st.sampled_from(["float32", "float64"]))
    composed = Table(X, dtype, center=draw(st.booleans()), is_sparse=draw(st.booleans()))
    # Halves of two tables can be nearly dependent, and then have no clear rank.
    assume(all(rank_of(it, composed.eps**0.4) == rank_of(it) for it in (X, composed.ideal)))
    return composed
