"""Sparse data with few of its columns in use, as hashed text is."""

import numpy as np
import pytest
import scipy.sparse
import sklearn.decomposition
from numpy.testing import assert_allclose

from sklearn_randla import QuicSVD, RandomizedSVD, decomposition

from .truth import assert_sound, peak_memory

USED = np.arange(30) * 17 + 5


def _hashed(container=scipy.sparse.csr_array, width=600):
    rng = np.random.default_rng(0)
    values = rng.random((80, 30)) * (rng.random((80, 30)) < 0.3) * 0.8 ** np.arange(30)
    rows, columns = values.nonzero()
    return container((values[rows, columns], (rows, USED[columns])), shape=(80, width))


@pytest.mark.parametrize("container", [scipy.sparse.csr_array, scipy.sparse.csc_matrix])
@pytest.mark.parametrize("options", [{}, {"center": True}, {"center": True, "scale": True}])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_fit_is_that_of_the_dense_table(container, options, weighted):
    X, weights = _hashed(container), np.arange(80) % 3 if weighted else None
    sparse, dense = (
        RandomizedSVD(6, solver="exact", **options).fit(it, sample_weight=weights)
        for it in (X, X.toarray())
    )
    assert abs(np.delete(sparse.components_, USED, axis=1)).max() < 1e-14
    for name in ("components_", "singular_values_", "mean_", "error_curve_"):
        assert_allclose(getattr(sparse, name), getattr(dense, name), atol=1e-9)
    for rows in (X[[3]], X[:2], 0 * X[[3]]):
        assert_allclose(sparse.transform(rows), dense.transform(rows.toarray()), atol=1e-9)


def test_more_components_than_columns_in_use(make_svd):
    assert_sound(make_svd(n_components=50).fit(_hashed()), _hashed())


def test_a_stream_goes_on_in_columns_that_were_empty():
    X = _hashed()
    later = scipy.sparse.csr_array(5 * np.roll(X.toarray(), 1, axis=1))
    model = QuicSVD(4, random_state=0).fit(X).partial_fit(later)
    exact = np.linalg.svd(np.r_[X.toarray(), later.toarray()], compute_uv=False)
    assert_allclose(model.singular_values_, exact[:4], rtol=0.01)


@pytest.mark.parametrize("name", ["PCA", "TruncatedSVD"])
def test_the_drop_ins_give_scikit_learns_result_in_less_memory(name):
    X = _hashed(width=2**16)
    ours, theirs = (
        getattr(it, name)(5, random_state=0) for it in (decomposition, sklearn.decomposition)
    )
    assert peak_memory(lambda: ours.fit(X)) < peak_memory(lambda: theirs.fit(X))
    for attribute in (it for it in vars(theirs) if it.endswith("_")):
        assert_allclose(getattr(ours, attribute), getattr(theirs, attribute), atol=1e-5)
    assert_allclose(ours.transform(X[[3]]), theirs.transform(X[[3]]), atol=1e-5)


@pytest.mark.parametrize("name", ["PCA", "TruncatedSVD"])
@pytest.mark.parametrize("fitted", ["float32", "float64"])
@pytest.mark.parametrize("given", ["bool", "int16", "int64", "float32", "float64"])
def test_one_sparse_row_gets_the_dtype_of_a_batch(name, fitted, given):
    X = 10 * _hashed()
    ours, theirs = (
        getattr(it, name)(3).fit(X.astype(fitted)) for it in (decomposition, sklearn.decomposition)
    )
    rows = X.astype(given)
    assert ours.transform(rows[[3]]).dtype == theirs.transform(rows).dtype
    assert_allclose(ours.transform(rows[[3]]), ours.transform(rows)[[3]], atol=1e-5)


def test_an_empty_row_of_one_column():
    model = RandomizedSVD(1, center=True).fit([[1.0], [3.0]])
    assert_allclose(model.transform(scipy.sparse.csr_array((1, 1))), [[-2]])
