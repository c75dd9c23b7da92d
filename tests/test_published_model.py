"""`tol` and `relative_error_` hold for the model as published: weights, whitening and mean."""

import warnings

import dask.array as da
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

import sklearn_randla as rl
from sklearn_randla import datasets, linalg

from .tables import TRANSFORMERS, VARIANTS
from .test_rank_and_error import matrices
from .truth import (
    assert_sound,
    best_error,
    decaying,
    least_rank,
    relative,
    svd_error,
    with_spectrum,
)

KAHAN = (datasets.make_kahan(200, zeta=0.99) * (1 - 1e-4) ** np.arange(200)).astype("float32")
SHIFTED = (3e5 + 60 * decaying(400, 60, 1e-4)).astype("float32")


@pytest.mark.parametrize("axis", ["features", "samples"])
@pytest.mark.parametrize("goal", [{"tol": 0.05}, {"n_components": 150}])
@pytest.mark.parametrize("name", ["rbrp-greedy", "qr"])
def test_kahans_matrix_gets_usable_weights(name, axis, goal):
    X = KAHAN if axis == "features" else KAHAN.T
    model = TRANSFORMERS[name](axis=axis, **goal).fit(X)
    assert assert_sound(model, X) <= goal.get("tol", 2 * best_error(X, 150))


def test_the_function_gets_usable_weights_too():
    indices, W = linalg.interpolative(KAHAN, tol=0.05, pivoting="greedy", random_state=0)
    assert relative(KAHAN - KAHAN[:, indices] @ W, KAHAN) <= 0.05 and np.abs(W).max() < 100


@pytest.mark.parametrize("container", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("tol", [0.1, 0.02, 0.015])
def test_rounding_beside_a_large_mean_counts(make, container, tol):
    X = container(SHIFTED)
    model = make(tol=tol, center=True).fit(X)
    error = assert_sound(model, X)
    assert error <= tol and model.n_components_ < 60
    assert model.relative_error_ == pytest.approx(error, rel=0.01)
    assert model.score(X) == pytest.approx(-error, rel=0.01)


@pytest.mark.parametrize("estimator", [rl.TallSkinnySVD, rl.QuicSVD])
def test_it_counts_in_a_stream_too(estimator):
    model = estimator(tol=0.02, center=True, random_state=0)
    for batch in np.array_split(SHIFTED, 4):
        model.partial_fit(batch)
    assert assert_sound(model, SHIFTED) <= 0.02


def test_a_centred_float32_operator_keeps_the_tolerance_or_warns():
    centred = SHIFTED - SHIFTED.mean(axis=0, dtype=float)
    factors = linalg.randomized_svd(
        aslinearoperator(SHIFTED), tol=0.02, center=True, random_state=0
    )
    assert svd_error(centred, *factors) <= 0.02
    assert len(factors[1]) <= least_rank(centred, 0.02) + 1
    stubborn = LinearOperator(
        SHIFTED.shape,
        lambda x: SHIFTED @ x.astype("f4"),
        lambda y: SHIFTED.T @ y.astype("f4"),
        dtype="f4",
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        factors = linalg.randomized_svd(stubborn, tol=0.02, center=True, random_state=0)
    assert caught or svd_error(centred, *factors) <= 0.02


def test_partial_fit_after_a_gram_fit_reports_its_true_error():
    X = decaying(600, 40, 1e-12)
    model = rl.TallSkinnySVD(solver="gram").fit(X[:500]).partial_fit(X[500:])
    assert assert_sound(model, X) < 1e-6
    model = rl.TallSkinnySVD(30, solver="gram").fit(X[:500]).partial_fit(X[500:])
    assert_allclose(model.singular_values_, np.geomspace(1, 1e-12, 40)[:30], rtol=1e-6)
    assert_sound(model, X)


def test_what_whitening_leaves_at_zero_counts_as_error(make_svd):
    X = with_spectrum(20000, 6, [1, 1, 1, 1, 1, 5e-13])
    assert assert_sound(make_svd(tol=1e-13).fit(X), X) <= 1e-13
    with pytest.warns(ConvergenceWarning, match="rounding errors"):
        model = make_svd(tol=1e-13, whiten=True).fit(X)
    assert assert_sound(model, X) > 1e-13


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_transform_uses_an_assigned_mean_and_components(make_svd, center, dtype):
    X = (decaying() + 1).astype(dtype)
    model = make_svd(4, center=center).fit(X)
    model.mean_ = mean = np.linspace(1, 2, 60, dtype=dtype)
    model.components_ = components = -model.components_[:2]
    Z = model.transform(X)
    assert_allclose(Z, (X - mean) @ components.T, atol=1e-5)
    assert_allclose(model.inverse_transform(Z), Z @ components + mean, atol=1e-5)


def assert_score_is_that_of_the_round_trip(model, X):
    rebuilt = model.inverse_transform(model.transform(X))
    assert model.score(X) == pytest.approx(-relative(X - rebuilt, X - model.mean_), abs=1e-5)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("kept", [[3, 2, 1, 0], [0, 1], [2], [1, 1, 0, 3, 2]])
@pytest.mark.parametrize("factor", [1, 9])
def test_whitening_uses_the_assigned_variances(make_svd, center, kept, factor):
    X = decaying() + 0.01
    model = make_svd(4, center=center, whiten=True).fit(X)
    model.components_ = components = model.components_[kept]
    model.explained_variance_ = variances = factor * model.explained_variance_[kept]
    Z = model.transform(X)
    assert_allclose(Z, (X - model.mean_) @ components.T / np.sqrt(variances), atol=1e-9)
    rebuilt = Z * np.sqrt(variances) @ components + model.mean_
    assert_allclose(model.inverse_transform(Z), rebuilt, atol=1e-12)
    assert_score_is_that_of_the_round_trip(model, X)


# Without centring, the first output is constant. The last two directions are rounding errors.
BALANCED = np.tile(np.eye(4)[np.arange(48) % 4], 2)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("kept", [[5, 4, 3, 2, 1, 0], [4, 0, 2]])
@pytest.mark.parametrize(
    ("dtype", "size"), [("float64", 1), ("float32", 1), ("float32", 1e25), ("float32", 1e-25)]
)
def test_spreads_that_the_variances_do_not_show_follow_their_components(
    make_svd, center, kept, dtype, size
):
    X = (size * BALANCED).astype(dtype)
    model = make_svd(6, center=center, whiten=True).fit(X)
    rows = (size * np.random.default_rng(0).random((9, 8))).astype(dtype)
    expected = model.transform(rows)[:, kept]
    model.components_ = -model.components_[kept]
    model.explained_variance_ = model.explained_variance_[kept]
    assert_allclose(model.transform(rows), -expected, atol=1e-4)


def test_a_variance_given_to_a_direction_at_rounding_level_is_used(make_svd):
    model = make_svd(6, whiten=True).fit(BALANCED)
    model.explained_variance_ = model.explained_variance_ + 0.01
    expected = model.components_.T / np.sqrt(model.explained_variance_)
    assert_allclose(model.transform(np.eye(8)), expected, atol=1e-12)


def test_whitening_refuses_variances_that_were_not_cut_with_the_components(make_svd):
    model = make_svd(4, whiten=True).fit(decaying())
    model.components_ = model.components_[:2]
    with pytest.raises(ValueError, match=r"2 rows of components_.*explained_variance_"):
        model.transform(decaying())


def test_warnings_point_at_the_caller(make):
    X, model = decaying(), make(2, tol=1e-3)
    with pytest.warns(ConvergenceWarning) as caught:
        model.fit(X)
        make_pipeline(model).fit_transform(X)
        linalg.cur(X, 2, tol=1e-3)
        linalg.quic_svd(X, 2, tol=1e-3)
    assert [warning.filename for warning in caught] == [__file__] * 4


@pytest.mark.parametrize("name", VARIANTS)
@given(matrices(), st.floats(0, 1), st.floats(-16, 0), st.booleans())
def test_every_variant_keeps_its_promises(name, X, share, exponent, center):
    assert_sound(VARIANTS[name](max(1, round(share * min(X.shape))), center=center).fit(X), X)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        model = VARIANTS[name](tol=10**exponent, center=center).fit(X)
    assert assert_sound(model, X) <= 10**exponent or caught


@pytest.mark.parametrize("estimator", [rl.TallSkinnySVD, rl.QuicSVD])
def test_a_mean_assigned_after_partial_fit_stays(estimator):
    X = decaying()
    model = estimator(2, center=True).partial_fit(X)
    model.mean_ = np.ones(60)
    assert_allclose(model.transform(X), (X - 1) @ model.components_.T)


def test_a_stream_is_not_charged_for_a_column_that_rounds_back():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1500, 100)) * np.geomspace(30, 1, 100)
    X[:, 0] = 1.7e9 + 3e7 * rng.random(1500)
    X = X.astype("float32")
    whole, stream = (rl.TallSkinnySVD(tol=6e-6, center=True) for _ in range(2))
    stream.partial_fit(X[:700]).partial_fit(X[700:])
    assert stream.n_components_ <= whole.fit(X).n_components_ + 1


@pytest.mark.parametrize("seed", range(5))
def test_weights_stay_finite_over_the_whole_range_of_float32(seed):
    X = np.random.default_rng(seed).standard_normal((10, 30)) * np.geomspace(1e-17, 1e17, 30)
    X = X.astype("float32")
    assert_sound(rl.RBRPInterpolativeDecomposition(10, center=True, random_state=0).fit(X), X)


def test_an_exact_fit_of_wide_blocks_reports_no_error():
    X = decaying(20, 200).astype("float32")
    model = rl.RandomizedSVD(20, solver="gram").fit(da.from_array(X, (10, -1)))
    assert assert_sound(model, X) < 1e-6 and model.relative_error_ < 1e-6
