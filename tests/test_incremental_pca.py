"""scikit-learn's own tests of the class run in test_drop_ins.py."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sklearn.decomposition as theirs
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_randla.decomposition import IncrementalPCA, _stream

from .truth import decaying, peak_memory, with_spectrum

X = decaying(300, 20, 1e-2) + np.linspace(0, 0.05, 300)[:, None]
WIDE = with_spectrum(500, 1100, np.arange(1.0, 501) ** -0.5) + np.linspace(0, 0.01, 500)[:, None]
SHARED = ("components_", "singular_values_", "explained_variance_", "explained_variance_ratio_")


def streamed(model, X, size):
    for start in range(0, len(X), size):
        model.partial_fit(X[start : start + size])
    return model


def error(model, X):
    return np.linalg.norm(X - model.inverse_transform(model.transform(X)))


def assert_is_pca(model, X, rtol=1e-7):
    exact = theirs.PCA(model.n_components_, svd_solver="full").fit(X)
    for name in (*SHARED, "mean_", "noise_variance_"):
        assert_allclose(getattr(model, name), getattr(exact, name), rtol, 1e-9, err_msg=name)
    assert_allclose(model.var_, X.var(axis=0), rtol)
    assert model.n_samples_seen_ == len(X)


@given(st.lists(st.integers(5, 299), max_size=6, unique=True), st.booleans())
def test_it_is_the_exact_pca_whenever_it_is_read(cuts, reads):
    model, start = IncrementalPCA(4), 0
    for stop in [*sorted(cuts), 300]:
        batch, start = X[start:stop].copy(), stop
        model.partial_fit(batch)
        batch[:] = np.nan  # as a reader that reuses its buffer would
        if reads:
            assert_is_pca(model := pickle.loads(pickle.dumps(model)), X[:stop])
    assert_is_pca(model, X)


def test_the_solve_waits_until_an_attribute_is_read(monkeypatch):
    solves, solve = [], _stream.svd_of_stream
    monkeypatch.setattr(_stream, "svd_of_stream", lambda *a: solves.append(1) or solve(*a))
    model = streamed(IncrementalPCA(4), X, 10)
    assert (model.n_samples_seen_, model.n_components_, solves) == (300, 4, [])
    assert model.transform(X).shape == (300, len(model.singular_values_)) and solves == [1]


@pytest.mark.parametrize("container", [np.asarray, scipy.sparse.lil_matrix, pd.DataFrame])
def test_partial_fit_goes_on_from_fit(container):
    assert_is_pca(IncrementalPCA(4, batch_size=7).fit(container(X[:200])).partial_fit(X[200:]), X)


def test_timestamps_and_indicators():
    rng = np.random.default_rng(0)
    table = np.c_[
        1.7e9 + 60 * np.arange(9e4), np.eye(3)[np.arange(90_000) // 40_000], rng.random(90_000)
    ]
    model = streamed(IncrementalPCA(5, whiten=True), table, 7000)
    exact = np.linalg.svd(table - table.mean(axis=0), compute_uv=False)
    assert_allclose(model.singular_values_[:4], exact[:4], rtol=1e-7)
    assert not model.transform(table[:9])[:, 4].any()


@pytest.mark.parametrize("size", [12, 260])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_wide_data_has_no_larger_error(size, dtype):
    data = WIDE.astype(dtype)
    expected = error(theirs.IncrementalPCA(10, batch_size=size).fit(data), data)
    for model in (
        streamed(IncrementalPCA(10), data, size),
        IncrementalPCA(10, batch_size=size).fit(data),
    ):
        assert error(model, data) <= expected
        assert_allclose(model.var_, WIDE.var(axis=0), rtol=1e-4)
        assert_allclose(
            model.singular_values_, theirs.PCA(10).fit(WIDE).singular_values_, rtol=0.01
        )


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_one_wide_batch_is_exact_and_can_be_added_to(unit):
    model = IncrementalPCA(10).fit(unit * WIDE)
    assert_is_pca(model, unit * WIDE, rtol=1e-6)
    exact = theirs.PCA(10, svd_solver="full").fit(unit * np.r_[WIDE, WIDE[:300] * 2])
    assert_allclose(
        model.partial_fit(unit * WIDE[:300] * 2).singular_values_, exact.singular_values_, 1e-2
    )


@pytest.mark.parametrize("width", [100, 6000])
def test_memory_grows_neither_with_the_rows_nor_with_the_square_of_the_columns(width):
    batch = np.random.default_rng(0).random((300_000 // width, width)) * 0.99 ** np.arange(width)

    def run(count):
        model = IncrementalPCA(5)
        return [model.partial_fit(batch + step) for step in range(count)][-1].components_

    few, many = (peak_memory(lambda count=count: run(count)) for count in (6, 24))
    assert many < min(1.2 * few, 50e6)


@pytest.mark.parametrize("dtype", ["float32", "float64", "int64"])
@pytest.mark.parametrize("size", [100, 299, 300])
def test_dtypes_and_attributes_are_scikit_learns(dtype, size):
    data = (1e4 * X).astype(dtype)
    for run in (lambda it: it.fit(data), lambda it: streamed(it, data, size)):
        ours, expected = (
            run(it(3, batch_size=size)) for it in (IncrementalPCA, theirs.IncrementalPCA)
        )
        assert ours.transform(data).dtype == expected.transform(data).dtype
        assert {it for it in vars(ours) if it[0] != "_"} == vars(expected).keys()
        for name in (*SHARED, "mean_", "var_"):
            assert getattr(ours, name).dtype == getattr(expected, name).dtype, name


def test_it_goes_on_from_attributes_that_the_user_has_changed():
    ours, expected = (it(20).partial_fit(X[:100]) for it in (IncrementalPCA, theirs.IncrementalPCA))
    for model in (ours, expected):  # which forgets three quarters of the past
        model.singular_values_ *= 0.5
        model.n_samples_seen_ = 25
        model.partial_fit(X[100:])
    for name in (*SHARED, "mean_", "var_"):
        assert_allclose(getattr(ours, name), getattr(expected, name), atol=1e-9, err_msg=name)


def test_without_its_summary_it_is_small_and_goes_on_as_scikit_learns():
    data = WIDE[:, :200]
    ours, expected = (
        it(3).partial_fit(data[:300]) for it in (IncrementalPCA, theirs.IncrementalPCA)
    )
    assert len(pickle.dumps(ours.drop_summary())) < 1.2 * len(pickle.dumps(expected))
    assert_allclose(*(it.partial_fit(data[300:]).components_ for it in (ours, expected)), atol=1e-9)


def test_a_truncated_model_is_that_of_its_rank():
    model = streamed(IncrementalPCA(9), X[:200], 50).truncated(3)
    assert_is_pca(model, X[:200])
    assert_is_pca(model.partial_fit(X[200:]), X)
    assert model.truncated(0.5).n_components_ == theirs.PCA(0.5).fit(X).n_components_


@pytest.mark.parametrize("bad", [X[:9, :5], X[:9] * np.nan, scipy.sparse.csr_array(X), X[:0]])
def test_a_bad_batch_gets_scikit_learns_error_and_loses_nothing(bad):
    model, raised = streamed(IncrementalPCA(4), X[:200], 50), []
    for each in (model, theirs.IncrementalPCA(4).fit(X)):
        with pytest.raises((ValueError, TypeError)) as caught:
            each.partial_fit(bad)
        raised.append((caught.type, str(caught.value)))
    assert raised[0] == raised[1]
    assert_is_pca(model.partial_fit(X[200:]), X)
