"""`truncated` gives the model that a smaller fit would, without the data."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import decomposition as theirs
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits, load_wine
from sklearn.exceptions import NotFittedError

import sklearn_randla as rl
from sklearn_randla.decomposition import PCA, TruncatedSVD

from .tables import BACKENDS, SELECTORS, SVDS, TRANSFORMERS
from .test_pickles import FOLDER
from .truth import decaying

DIGITS = load_digits().data[:400]
FRAME = pd.DataFrame(DIGITS).add_prefix("pixel")


def each(table):
    return pytest.mark.parametrize("make", table.values(), ids=table)


def rebuilt_error(model, X):
    shifted = X - (model.mean_ if model.center else 0)
    scale = model.scale_ if model.scale else 1
    residual = (X - model.inverse_transform(model.transform(X))) / scale
    return np.linalg.norm(residual) / np.linalg.norm(shifted / scale)


@each(SVDS)
@pytest.mark.parametrize("options", [{}, {"center": True, "scale": True, "whiten": True}])
def test_an_svd_has_the_attributes_of_a_smaller_fit(make, options):
    X = decaying(200, 40, 1e-6) + 0.01
    cut, own = make(20, **options).fit(X).truncated(6), make(6, **options).fit(X)
    assert cut.get_params() == own.get_params() and vars(cut).keys() == vars(own).keys()
    for name, value in vars(own).items():
        if name.endswith("_") and not isinstance(value, str | None):
            assert_allclose(getattr(cut, name), value, rtol=1e-3, atol=1e-3, err_msg=name)
    assert_allclose(cut.transform(X), own.transform(X), atol=1e-2)
    assert_array_equal(cut.get_feature_names_out(), own.get_feature_names_out())
    assert cut.relative_error_ == pytest.approx(rebuilt_error(cut, X))


@each(SELECTORS)
@pytest.mark.parametrize("options", [{}, {"center": True, "scale": True}])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_a_selector_solves_its_weights_again(make, options, form):
    whole = make(30, **options).fit(form(DIGITS))
    cut = whole.truncated(8)
    assert_array_equal(cut.indices_, whole.indices_[:8])
    A = (DIGITS - whole.mean_) / whole.scale_ if options else DIGITS
    A = A.T if cut.axis == "samples" else A
    weights = np.linalg.lstsq(A[:, cut.indices_], A)[0]
    best = np.linalg.norm(A - A[:, cut.indices_] @ weights) / np.linalg.norm(A)
    assert cut.relative_error_ == pytest.approx(best, rel=1e-6)
    assert rebuilt_error(cut, DIGITS) == pytest.approx(best, rel=1e-6)
    assert cut.n_components == cut.n_components_ == len(cut.error_curve_) == 8


def test_a_selector_keeps_names_and_included_columns():
    whole = rl.RandomizedPivotedQR(12, include=["pixel0", "pixel20"], random_state=0).fit(FRAME)
    cut = whole.set_output(transform="pandas").truncated(4)
    assert list(cut.transform(FRAME)) == list(FRAME.columns[np.sort(whole.indices_[:4])])
    assert cut.get_support().sum() == 4
    assert rebuilt_error(cut, FRAME) == pytest.approx(cut.relative_error_)
    assert whole.truncated(tol=0.99).n_components == 2
    with pytest.raises(ValueError, match="include holds 2"):
        whole.truncated(1)


@each(TRANSFORMERS)
def test_an_error_or_a_share_gives_the_least_rank(make):
    whole = make(tol=0.1).fit(DIGITS)
    rank = int(np.argmax(whole.error_curve_ <= 0.3)) + 1
    for cut in (whole.truncated(tol=0.3), whole.truncated(0.91), whole.truncated(60, tol=0.3)):
        assert (cut.n_components, cut.tol) == (rank, None)
        assert rebuilt_error(cut, DIGITS) <= 0.3
    assert whole.truncated(tol=0.1).n_components == whole.n_components_
    with pytest.warns(UserWarning, match="tol=0.3"):
        assert whole.truncated(2, tol=0.3).n_components == 2


@each(TRANSFORMERS | {"pca": PCA, "truncated-svd": TruncatedSVD})
def test_the_original_is_unchanged_and_bad_requests_are_named(make):
    with pytest.raises(NotFittedError):
        make(5).truncated(2)
    whole = make(5).fit(DIGITS)
    before = pickle.dumps(whole)
    for rank in (2, 5):
        cut = whole.truncated(rank)
        assert_allclose(pickle.loads(pickle.dumps(cut)).transform(DIGITS), cut.transform(DIGITS))
        cut.components_[...] = 0
        cut.fit(DIGITS[:100, :20])
    assert pickle.dumps(whole) == before
    for request in ({"n_components": 6}, {"tol": 1e-3}, {"n_components": 0.999}):
        with pytest.raises(ValueError, match="more than the 5 components"):
            whole.truncated(**request)
    for request in ({}, {"n_components": 0}, {"n_components": "mle"}, {"tol": -1}):
        with pytest.raises(ValueError, match=r"n_components|tol"):
            whole.truncated(**request)


@pytest.mark.parametrize("make", [rl.TallSkinnySVD, rl.QuicSVD])
def test_a_stream_goes_on_at_the_smaller_rank(make):
    X = decaying(300, 30, 1e-12) + 1e-3
    whole = make(12).partial_fit(X[:150])
    before = pickle.dumps(whole)
    found = whole.truncated(4).partial_fit(X[150:]).singular_values_
    assert_allclose(found, np.linalg.svd(X, compute_uv=False)[:4], rtol=1e-2)
    assert pickle.dumps(whole) == before


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", ["rsvd", "qr", "rbrp-samples"])
def test_arrays_stay_in_their_namespace(request, backend, name):
    X = BACKENDS[backend](request)(DIGITS)
    with sklearn.config_context(array_api_dispatch=True):
        cut = TRANSFORMERS[name](10).fit(X).truncated(4)
        assert type(cut.components_) is type(X) and cut.components_.device == X.device
        assert cut.score(X) == pytest.approx(-cut.relative_error_)


@pytest.mark.parametrize("solver", ["full", "covariance_eigh", "arpack", "randomized"])
@pytest.mark.parametrize(
    "X", [decaying(200, 30, 1e-3), decaying(25, 60, 1e-3)], ids=["tall", "wide"]
)
@pytest.mark.parametrize("asked", [4, 0.9])
def test_pca_becomes_scikit_learns_smaller_one(solver, X, asked):
    cut = PCA(15, svd_solver=solver, whiten=True, random_state=0).fit(X).truncated(asked)
    assert cut.n_components == theirs.PCA(asked, svd_solver="full").fit(X).n_components_
    own = theirs.PCA(**cut.get_params()).fit(X)
    for name, value in vars(own).items():
        if name.endswith("_"):
            assert_allclose(getattr(cut, name), value, rtol=1e-4, atol=1e-4, err_msg=name)
    assert cut.score(X) == pytest.approx(own.score(X), rel=1e-4)


def test_the_drop_ins_take_an_error():
    for whole, A in ((PCA(40), DIGITS - DIGITS.mean(axis=0)), (TruncatedSVD(40), DIGITS)):
        squares = np.linalg.svd(A, compute_uv=False) ** 2
        rank = np.count_nonzero(1 - np.cumsum(squares) / squares.sum() > 0.3**2) + 1
        cut = whole.fit(DIGITS).truncated(tol=0.3)
        assert cut.n_components == rank
        own = clone(cut).fit(DIGITS)
        assert_allclose(cut.explained_variance_ratio_, own.explained_variance_ratio_, rtol=1e-3)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pkl")), ids=lambda path: path.stem)
def test_an_old_pickle_can_be_cut_or_says_why_not(path):
    saved = pickle.loads(path.read_bytes())
    model, X = pickle.loads(saved["model"]), saved["X"]
    if not hasattr(model, "error_curve_"):  # no transformer of a given rank
        assert not hasattr(model, "truncated")
    elif getattr(model, "axis", None) == "features" and path.name < "format4":
        with pytest.raises(ValueError, match="Fit it again"):
            model.truncated(2)
    else:
        cut = model.truncated(2)
        assert rebuilt_error(cut, X) == pytest.approx(cut.relative_error_, rel=1e-2)


@pytest.mark.parametrize("load", [load_breast_cancer, load_wine, load_diabetes])
@pytest.mark.parametrize("name", SELECTORS)
def test_one_seed_gives_the_same_first_pivots_at_every_rank(name, load):
    table = load().data
    for seed in range(3):
        model = SELECTORS[name]().set_params(center=True, scale=True, random_state=seed)
        largest = clone(model).set_params(n_components=table.shape[1] - 1).fit(table)
        for rank in (1, 2, 3, 5, 9):
            own, cut = model.set_params(n_components=rank).fit(table), largest.truncated(rank)
            if name != "rbrp-oversampled":  # whose larger fit has more candidates to choose from
                assert own.indices_.tolist() == cut.indices_.tolist()
            assert cut.relative_error_ <= 1.05 * own.relative_error_
