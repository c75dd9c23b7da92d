"""What the drop-ins and the SVD transformers store: after a fit, a refit, a failure and a load."""

import copy
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn.decomposition as theirs
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_randla import QuicSVD, TallSkinnySVD
from sklearn_randla.decomposition import PCA, TruncatedSVD

X = np.random.default_rng(0).standard_normal((100, 5)) * [9, 5, 3, 2, 0]
FRAME = pd.DataFrame(X, columns=list("abcde"))
DROP_INS = [
    PCA(1),
    PCA(3, whiten=True),
    PCA(3, svd_solver="arpack", tol=1e-9),
    PCA(3, svd_solver="randomized", power_iteration_normalizer="QR"),
    TruncatedSVD(1),
    TruncatedSVD(3),
    TruncatedSVD(3, algorithm="arpack", tol=1e-9),
]


def assert_arrays_own_their_data(model):
    for name, value in vars(model).items():
        if isinstance(value, np.ndarray):
            assert value.flags.owndata and value.flags.c_contiguous, name


@pytest.mark.parametrize("model", DROP_INS, ids=repr)
@pytest.mark.parametrize("method", ["fit", "fit_transform"])
def test_a_drop_ins_arrays_own_their_data(model, method):
    for data in (X, X.T, FRAME):
        getattr(model := clone(model), method)(data)
        assert_arrays_own_their_data(model)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("rank", [1, 5, 0.9])
def test_an_svds_arrays_own_their_data(make_svd, rank, center):
    for data in (X, X.T.astype("float32")):
        assert_arrays_own_their_data(make_svd(rank, center=center).fit(data))


def test_a_refit_by_either_route_leaves_nothing_of_the_last():
    model = PCA(2, whiten=True)
    for options, data in [
        ({"svd_solver": "arpack", "tol": 1e-9}, FRAME),
        ({"svd_solver": "auto"}, X),
        ({"n_components": "mle"}, X[:20, :4]),
        ({"n_components": 2}, FRAME),
        ({"svd_solver": "randomized", "whiten": False}, X[:, :4]),
    ]:
        model.set_params(**options).fit(data)
        assert vars(model).keys() == vars(clone(model).fit(data)).keys()
        reference = theirs.PCA(**model.get_params()).fit(data)
        assert vars(model).keys() >= vars(reference).keys()
        assert model._fit_svd_solver == reference._fit_svd_solver


@pytest.mark.parametrize("model", [PCA(3, whiten=True), TruncatedSVD(3)], ids=repr)
@pytest.mark.parametrize("method", ["fit", "fit_transform"])
@pytest.mark.parametrize(
    "refused",
    [np.full((9, 4), np.nan), X[:, :2], FRAME.rename(columns={"a": 0})],
    ids=["missing", "too narrow", "mixed names"],
)
def test_a_failed_refit_leaves_the_old_model_whole(model, method, refused):
    before = dict(vars(model.fit(FRAME)))
    with pytest.raises((ValueError, TypeError)):
        getattr(model, method)(refused)
    assert vars(model).keys() == before.keys()
    assert all(getattr(model, name) is value for name, value in before.items())


def memory_mapped(model, folder):
    joblib.dump(model, folder / "model.joblib")
    return joblib.load(folder / "model.joblib", mmap_mode="r")


@pytest.mark.parametrize("whiten", [False, True])
def test_a_memory_mapped_pca_gives_the_same(tmp_path, whiten):
    data = (X[:, :4] * [2e4, 1, 0.1, 0.01]).astype("float32")
    model = PCA(2, whiten=whiten).fit(data)
    loaded = memory_mapped(model, tmp_path)
    assert_array_equal(loaded.get_precision(), model.get_precision())
    assert_array_equal(loaded.score_samples(data), model.score_samples(data))
    assert_allclose(loaded.transform(data), model.transform(data), atol=1e-5)


def test_a_memory_mapped_svd_gives_the_same(make_svd, tmp_path):
    model = make_svd(5, center=True, whiten=True).fit(X)
    loaded, Z = memory_mapped(model, tmp_path), model.transform(X)
    assert_array_equal(loaded.transform(X), Z)
    assert_array_equal(loaded.inverse_transform(Z), model.inverse_transform(Z))
    assert loaded.score(X) == model.score(X)


@pytest.mark.parametrize(
    ("shape", "dtype", "kept_bytes"),
    [((900, 300), "float64", 4 * 300**2), ((40, 3000), "float64", 8 * 40 * 3000)]
    + [((40, 3000), it, np.dtype(it).itemsize * 40 * 3000) for it in ("float32", "uint8")],
)
def test_a_stream_keeps_no_more_than_it_needs_and_goes_on_exactly(shape, dtype, kept_bytes):
    X = np.random.default_rng(0).integers(0, 200, shape).astype(dtype)
    weights = np.arange(len(X)) % 3 + 1
    model = TallSkinnySVD(3, center=True).fit(X, sample_weight=weights)
    pickled = pickle.dumps(model)
    assert len(pickled) < 1.05 * kept_bytes + 100 * shape[1] + 5000
    rows = np.r_[X.repeat(weights, axis=0), X[:7, ::-1]].astype(float)
    exact = np.linalg.svd(rows - rows.mean(axis=0), compute_uv=False)[:3]
    found = pickle.loads(pickled).partial_fit(X[:7, ::-1]).singular_values_
    np.testing.assert_allclose(found, exact, rtol=1e-6 if dtype == "float32" else 1e-12)


@pytest.mark.parametrize("kind", [TallSkinnySVD, QuicSVD])
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_without_its_summary_a_model_is_small_and_only_refuses_more_rows(kind, method, dtype):
    X = np.random.default_rng(0).random((60, 2000), dtype)
    model = getattr(kind(3, center=True, whiten=True, random_state=0), method)(X)
    pickled = pickle.dumps(copy.deepcopy(model).drop_summary())
    public = sum(getattr(it, "nbytes", 0) for name, it in vars(model).items() if name[-1] == "_")
    assert len(pickled) < 1.5 * public + 3000
    small = pickle.loads(pickled)
    np.testing.assert_array_equal(small.transform(X), model.transform(X))
    with pytest.raises(ValueError, match="drop_summary was called"):
        small.partial_fit(X)
    assert small.fit(X).partial_fit(X).n_samples_seen_ == 120
