"""partial_fit."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.exceptions import ConvergenceWarning

from sklearn_randla import QuicSVD, TallSkinnySVD

from .truth import assert_sound, best_error, decaying, host, least_rank, true_error

STREAMS = pytest.mark.parametrize("estimator", [QuicSVD, TallSkinnySVD])
# The mean drifts and the scale jumps, so that early batches mislead.
DRIFTING = (
    np.r_[decaying(300, 400, 1e-40), 40 * decaying(300, 400, 1e-40, seed=1)]
    + np.linspace(0, 1, 600)[:, None]
)


def streamed(model, X, size):
    for start in range(0, X.shape[0], size):
        model.partial_fit(X[start : min(start + size, X.shape[0]), :])
    return model


@pytest.mark.parametrize("solver", ["tsqr", "gram"])
@pytest.mark.parametrize("size", [1, 13, 150])
@pytest.mark.parametrize("center", [False, True])
def test_the_tall_skinny_stream_is_exact(solver, size, center):
    X = DRIFTING[:, :60]
    model = streamed(TallSkinnySVD(8, center=center, solver=solver), X, size)
    peer = (PCA(8, svd_solver="full") if center else TruncatedSVD(8, algorithm="arpack")).fit(X)
    for name in (
        "components_",
        "singular_values_",
        "explained_variance_",
        "explained_variance_ratio_",
    ):
        assert_allclose(getattr(model, name), getattr(peer, name), rtol=1e-9, atol=1e-10)
    assert_sound(model, X)


@STREAMS
@settings(max_examples=12)
@given(st.sampled_from([1, 70, 140, 250]), st.floats(-11, -0.3), st.booleans(), st.booleans())
def test_the_tolerance_holds_over_all_rows_seen(estimator, size, exponent, center, starts_with_fit):
    X, tol = DRIFTING[285:315] if size == 1 else DRIFTING, 10**exponent
    model = estimator(tol=tol, center=center, random_state=0)
    start = starts_with_fit * len(X) // 3
    if start:
        model.fit(X[:start])
    streamed(model, X[start:], size)
    assert assert_sound(model, X) <= tol
    assert model.n_components_ <= least_rank(X, tol, center) + 4


@STREAMS
@pytest.mark.parametrize("size", [9, 150])
def test_a_fixed_rank_stream_on_every_backend(to_backend, estimator, size):
    X = to_backend(DRIFTING[150:450].astype("float32"))
    model = streamed(estimator(10, center=True, random_state=0), X, size)
    assert host(model.components_).dtype == np.float32
    assert assert_sound(model, X) <= 1.01 * best_error(host(X), 10, center=True)


@STREAMS
@pytest.mark.parametrize("shift", [0, 1e9])
def test_sparse_batches_of_extreme_size_and_mean(estimator, shift):
    X = np.r_[1e-250 * DRIFTING[:100], 1e200 * DRIFTING] if not shift else DRIFTING + shift
    model = streamed(
        estimator(tol=0.01, center=True, random_state=0), scipy.sparse.csr_array(X), 100
    )
    assert assert_sound(model, X) <= 0.01


@STREAMS
def test_the_rank_is_kept_from_the_first_row(estimator):
    model = estimator(5).partial_fit(DRIFTING[:1])
    assert model.n_components_ == 5 and assert_sound(model, DRIFTING[:1]) < 1e-14
    with pytest.raises(ValueError, match="n_features=400"):
        estimator(401).partial_fit(DRIFTING)


@STREAMS
@pytest.mark.parametrize("bad", [np.full((3, 400), np.nan), np.ones((3, 4))])
def test_a_bad_batch_leaves_no_trace_and_a_pickle_goes_on(estimator, bad):
    model, reference = (
        estimator(4, center=True, random_state=0).partial_fit(DRIFTING[:100]) for _ in range(2)
    )
    with pytest.raises(ValueError):
        model.partial_fit(bad)
    model = pickle.loads(pickle.dumps(model))
    assert_array_equal(
        model.partial_fit(DRIFTING[100:]).components_,
        reference.partial_fit(DRIFTING[100:]).components_,
    )


@STREAMS
def test_results_follow_every_call(estimator):
    model = estimator(4, random_state=0)
    first = model.partial_fit(DRIFTING[:100]).singular_values_
    assert (
        model.partial_fit(DRIFTING[100:]).set_params(n_components=2).singular_values_[3] > first[3]
    )
    model.partial_fit(DRIFTING).fit(DRIFTING[:50])
    assert model.relative_error_ == pytest.approx(true_error(model, DRIFTING[:50]))
    assert not hasattr(estimator(), "components_")


def test_what_cannot_go_on_says_so():
    with pytest.raises(ValueError, match="center was False"):
        QuicSVD(3).fit(DRIFTING).set_params(center=True).partial_fit(DRIFTING)
    old = TallSkinnySVD(3).fit(wide := scipy.sparse.csr_array(DRIFTING[:20]))
    del old._host["rows"]  # as in format 2
    with pytest.raises(ValueError, match="Fit it again"):
        old.partial_fit(wide)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_timestamp_does_not_excuse_what_a_stream_drops_of_small_columns(dtype):
    rows = np.arange(3000)
    X = np.c_[1.7e9 + 3600.0 * rows, np.eye(750)[rows // 4], rows % 500 == 0].astype(dtype)
    model = QuicSVD(2, random_state=0)
    for start in range(0, 3000, 400):
        model.partial_fit(X[start : start + 400])
    with pytest.warns(ConvergenceWarning, match="more than 1% too low"):
        assert model.singular_values_[1] < np.linalg.norm(X[:, 1:].astype(float), 2)
