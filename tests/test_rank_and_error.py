"""One meaning of rank and error, for every transformer on every backend."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from .truth import (
    assert_sound,
    best_error,
    decaying,
    host,
    is_selector,
    least_rank,
    true_error,
    with_spectrum,
)


@pytest.mark.parametrize(("center", "dtype"), [(False, "float32"), (True, "float64")])
def test_fixed_rank_is_near_the_best_and_stays_on_the_device(make, to_backend, center, dtype):
    data = (decaying() + 0.01).astype(dtype)
    X = to_backend(data)
    model = make(12, center=center).fit(X)
    error = assert_sound(model, X)
    assert model.n_components_ == 12
    assert error <= (2 if is_selector(model) else 1.002) * best_error(data, 12, center)
    assert model.score(X) == pytest.approx(-error, rel=1e-4)
    assert_allclose(host(model.mean_), data.mean(axis=0) * center, rtol=1e-6)
    for result in (model.transform(X), model.components_, model.mean_, model.error_curve_):
        assert (type(result), result.device, result.dtype) == (type(X), X.device, X.dtype)
    assert_array_equal(host(X), data)


@pytest.mark.parametrize("tol", [0.5, 1e-3, 1e-10])
def test_tolerance_is_kept_with_few_components(make, to_backend, tol):
    data = decaying(smallest=1e-14)
    X = to_backend(data)
    model = make(tol=tol).fit(X)
    assert assert_sound(model, X) <= tol
    assert model.n_components_ <= least_rank(data, tol) + (5 if is_selector(model) else 1)


@pytest.mark.parametrize(
    ("dtype", "tol"), [("float64", 1e-13), ("float64", 1e-7), ("float32", 2e-5), ("float32", 0.03)]
)
@pytest.mark.parametrize("shape", [(2600, 500), (450, 2500)])
def test_tolerance_on_sizes_that_take_the_blocked_paths(make, shape, dtype, tol):
    X = with_spectrum(*shape, np.geomspace(1, 1e-15, 300)).astype(dtype)
    model = make(tol=tol).fit(X)
    assert assert_sound(model, X) <= tol
    assert model.n_components_ <= least_rank(X, tol) + (35 if is_selector(model) else 5)


def test_share_of_the_squared_norm_is_a_tolerance(make):
    X = decaying()
    assert_array_equal(make(0.9).fit(X).components_, make(tol=np.sqrt(1 - 0.9)).fit(X).components_)


def test_rank_and_tolerance_stop_at_the_first(make):
    X = decaying()
    assert make(50, tol=0.5).fit(X).n_components_ < 20
    with pytest.warns(ConvergenceWarning, match="error reached with 3 components is 0.[78]"):
        assert make(3, tol=1e-3).fit(X).n_components_ == 3


def test_tolerance_beyond_the_dtype_warns_and_stops_at_the_rank(make):
    X = with_spectrum(200, 100, np.ones(5)).astype("float32")
    with pytest.warns(ConvergenceWarning, match="error reached"):
        model = make(tol=1e-12).fit(X)
    assert model.n_components_ <= 8
    assert true_error(model, X) < 1e-5


def test_a_tolerance_of_zero_gives_all_that_rounding_allows(make):
    X = decaying(40, 30)
    with pytest.warns(ConvergenceWarning):
        assert assert_sound(make(tol=0).fit(X), X) < 1e-14


def test_default_rank(make):
    model = make().fit(with_spectrum(150, 120, np.ones(7)))
    numerical = type(model).__name__ in ("RandomizedPivotedQR", "TallSkinnySVD")
    assert model.n_components_ == (7 if numerical else 100)


def test_a_loose_tolerance_still_gives_one_component(make):
    assert make(tol=2).fit(decaying()).n_components_ == 1


def test_too_many_components_names_the_limit(make):
    with pytest.raises(ValueError, match=r"at most min\(n_samples, n_features\)=60"):
        make(61).fit(decaying())


def test_error_curve_shows_every_smaller_rank(make):
    X = decaying()
    model = make(15).fit(X)
    for rank in (1, 6, 15):
        data = X.T if getattr(model, "axis", "") == "features" else X
        rows = data[model.indices_[:rank]] if is_selector(model) else model.components_[:rank]
        expected = np.linalg.norm(data - data @ np.linalg.pinv(rows) @ rows) / np.linalg.norm(X)
        assert model.error_curve_[rank - 1] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("level", [1e-3, 1e-8, 1e-12])
@pytest.mark.parametrize("shape", [(90, 70), (3000, 1500)])
def test_reported_error_is_right_at_every_scale(make, shape, level):
    if shape[1] > 1000 and type(make()).__name__ == "TallSkinnySVD":
        shape = (3000, 300)
    X = with_spectrum(*shape, np.r_[np.ones(50), np.full(10, level)])
    assert assert_sound(make(50).fit(X), X) < 30 * level


def test_score_on_new_data_drives_a_grid_search(make):
    X = decaying()
    model = make(10, center=True).fit(X[:80])
    assert model.score(X[80:]) == pytest.approx(-true_error(model, X[80:]))
    assert GridSearchCV(make(), {"n_components": [2, 20, 5]}, cv=3).fit(X).best_params_ == {
        "n_components": 20
    }


@pytest.mark.parametrize("center", [False, True])
def test_values_signs_and_variances_are_scikit_learns(make_svd, center):
    X = decaying(smallest=1e-9) + 0.02
    peer = (PCA(6, svd_solver="full") if center else TruncatedSVD(6, algorithm="arpack")).fit(X)
    model = make_svd(6, center=center).fit(X)
    for name in ("singular_values_", "explained_variance_", "explained_variance_ratio_"):
        assert_allclose(getattr(model, name), getattr(peer, name), rtol=1e-6)
    assert_allclose(model.transform(X), peer.transform(X), atol=1e-6)


@pytest.mark.parametrize("center", [False, True])
def test_whitening_gives_unit_variance_and_leaves_noise_at_zero(make_svd, to_backend, center):
    X = to_backend(with_spectrum(80, 20, [3, 2, 1]))
    model = make_svd(5, center=center, whiten=True).fit(X)
    Z = host(model.transform(X))
    assert_allclose(Z[:, :3].std(axis=0, ddof=int(center)), 1)
    assert not Z[:, 3:].any()
    assert true_error(model, X) < 1e-13


def test_one_seed_gives_one_result_and_pickles_whole(make):
    X = decaying()
    model = make(9, center=True).fit(X)
    assert_array_equal(model.transform(X), make(9, center=True).fit_transform(X))
    assert_array_equal(model.transform(X), pickle.loads(pickle.dumps(model)).transform(X))


@st.composite
def matrices(draw):
    m, n = draw(st.integers(1, 70)), draw(st.integers(1, 70))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    smallest = draw(st.sampled_from([1, 1e-3, 1e-18]))
    X = with_spectrum(m, n, np.geomspace(1, smallest, draw(st.integers(1, min(m, n)))), rng)
    if draw(st.booleans()):
        X = X[rng.integers(m, size=m)][:, rng.integers(n, size=n)]
    if draw(st.booleans()):
        X = X * (rng.random((m, n)) < 0.3)
    if draw(st.booleans()):
        X = X * 10.0 ** rng.integers(-6, 6, n)
    X = X.astype(draw(st.sampled_from(["float32", "float64"])))
    return draw(
        st.sampled_from(
            [np.array, np.asfortranarray, scipy.sparse.csr_array, scipy.sparse.csc_array]
        )
    )(X)


@given(matrices(), st.floats(0, 1), st.booleans())
def test_any_rank_on_any_matrix_is_sound(make, X, share, center):
    rank = max(1, round(share * min(X.shape)))
    model = make(rank, center=center).fit(X)
    assert model.n_components_ == rank
    assert_sound(model, X)


@given(matrices(), st.floats(-16, 0), st.booleans())
def test_any_tolerance_is_kept_or_warned_of(make, X, exponent, center):
    tol = 10**exponent
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        model = make(tol=tol, center=center).fit(X)
    error = assert_sound(model, X)
    assert tol < 100 * np.finfo(X.dtype).eps if caught else error <= tol
