"""What each estimator and function must give on a table of the gallery."""

import numpy as np
import scipy.linalg
from numpy.testing import assert_allclose
from sklearn.utils.extmath import randomized_svd

import sklearn_randla as rl
from sklearn_randla import linalg

from .gallery import rank_of
from .truth import assert_components, host, orthonormality


def assert_triplets(table, values, components):
    """Each value to 1%, or as closely as scikit-learn; past the rank, none above rounding."""
    exact, live = table.svd[1], min(len(values), table.rank)
    allowed = 0.01
    if not np.allclose(values[:live], exact[:live], rtol=allowed, atol=0):
        peer = randomized_svd(table.centred, live, n_iter=5, random_state=0)[1]
        allowed = max(allowed, np.abs(peer / exact[:live] - 1).max())
    assert_components(values[:live], components[:live], table.svd, allowed)
    assert (values[live:] <= 100 * table.eps * np.linalg.norm(table.exact)).all()
    assert orthonormality(components.T) < 100 * table.eps


def check_svd(table, make, rank):
    model = make(rank, center=table.center, whiten=True)
    Z = model.fit_transform(table.X).astype(float)
    assert_triplets(table, model.singular_values_, model.components_)
    assert not Z[:, table.rank :].any()
    assert Z[:, : table.rank].any(axis=0).all()
    if table.center:
        assert_allclose(Z[:, : table.rank].std(axis=0, ddof=1), 1, rtol=0.02)


def check_svd_function(table, function, rank):
    U, s, Vt = function(table.X, rank, center=table.center, random_state=0)
    assert_triplets(table, s, Vt)
    assert orthonormality(U) < 100 * table.eps


def check_numerical_rank(table, make):
    assert make(center=table.center).fit(table.X).n_components_ == max(table.rank, 1)


def assert_rebuilds_every_column(table, rebuilt, digits=0.4):
    """Relative to that column's own stored values."""
    errors = np.linalg.norm(rebuilt - table.centred, axis=0)
    sizes = np.linalg.norm(table.exact, axis=0)
    typical = np.median(sizes[sizes > 0])
    assert (errors <= table.eps**digits * np.maximum(sizes, typical)).all()


def check_selector(table, make, spare):
    """As many as the rank span the table, and more are still distinct."""
    count = min(table.rank + spare, *table.exact.shape)
    model = make(count, center=table.center).fit(table.X)
    chosen = model.indices_
    assert len(set(chosen.tolist())) == count and np.isfinite(model.components_).all()
    spanning = table.ideal[:, chosen] if model.axis == "features" else table.ideal[chosen]
    assert rank_of(spanning) == table.rank
    rebuilt = model.inverse_transform(model.transform(table.X)).astype(float)
    assert_rebuilds_every_column(table, rebuilt - table.stored + table.centred)


def check_interpolative(table, axis):
    chosen, W = linalg.interpolative(
        table.X, table.rank, axis=axis, center=table.center, random_state=0
    )
    A = table.centred
    assert_rebuilds_every_column(table, A[:, chosen] @ W if axis == "features" else W @ A[chosen])


def check_cur(table, spare):
    count = min(table.rank + spare, *table.exact.shape)
    columns, U, rows = linalg.cur(table.X, count, center=table.center, random_state=0)
    assert len(set(columns.tolist())) == len(set(rows.tolist())) == count
    rebuilt = table.centred[:, columns] @ U @ table.centred[rows]
    assert_rebuilds_every_column(table, rebuilt, digits=0.25)  # it has two condition numbers


def check_pivoted_qr(table, mode, **options):
    *factors, R, P = linalg.pivoted_qr(table.X, mode=mode, center=table.center, **options)
    A = table.centred
    assert sorted(P) == list(range(A.shape[1])) and not np.tril(R, -1).any()
    if mode == "r":
        norms, expected = np.linalg.norm(R.astype(float), axis=0), np.linalg.norm(A[:, P], axis=0)
        assert_allclose(norms, expected, rtol=1000 * table.eps, atol=table.eps * expected.max())
        return
    Q = factors[0]
    if mode == "raw":
        (orgqr,) = scipy.linalg.get_lapack_funcs(["orgqr"], [Q[0]])
        Q = orgqr(Q[0][:, : len(R)], Q[1])[0]
    assert orthonormality(Q) < max(300, Q.shape[1]) * table.eps
    assert_rebuilds_every_column(table, (Q.astype(float) @ R)[:, np.argsort(P)])


def check_sampler(table, spare):
    """The rows span the table, and none repeats while a distinct one is left."""
    rank = rank_of(table.exact)
    count = min(rank + spare, len(table.exact))
    sampler = rl.RBRPSampler(count, random_state=0)
    rows = host(sampler.fit_resample(table.X)[0])
    assert len(set(sampler.sample_indices_.tolist())) == count
    assert rank_of(table.exact[sampler.sample_indices_]) == rank
    assert len(np.unique(rows, axis=0)) == min(count, len(np.unique(table.stored, axis=0)))
