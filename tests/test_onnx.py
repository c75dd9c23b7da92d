"""Exported models against `transform`, on onnxruntime."""

import subprocess
import sys

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skl2onnx import to_onnx
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.datasets import load_digits, load_wine
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_randla as rl
from sklearn_randla import decomposition, model_selection

from .truth import decaying

WINE, KINDS = load_wine(return_X_y=True)
DTYPES = pytest.mark.parametrize("dtype", ["float32", "float64"])


@pytest.fixture(autouse=True, scope="module")
def registered():
    rl.onnx.register()
    rl.onnx.register()


def exported(model, X, **options):
    graph = to_onnx(model, X[:1], **options).SerializeToString()
    session = onnxruntime.InferenceSession(graph, providers=["CPUExecutionProvider"])
    is_frame = isinstance(X, pd.DataFrame)
    return session.run(None, {it: X[[it]].to_numpy() for it in X} if is_frame else {"X": X})[0]


def assert_exports(model, X):
    found, expected = exported(model, X), model.transform(X)
    assert (found.dtype, found.shape) == (X.dtype, expected.shape)
    sizes = np.maximum(np.nanmax(abs(expected), axis=0), 1e-300, dtype=float)
    assert_allclose(found / sizes, expected / sizes, rtol=0, atol=2000 * np.finfo(X.dtype).eps)


@DTYPES
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("scale", [False, True])
def test_every_transformer(make, center, scale, dtype):
    X = (decaying(60, 12, 0.1) * np.arange(1, 13) + 0.1).astype(dtype)
    model = make(n_components=4, center=center, scale=scale).fit(X)
    assert_exports(model, X)
    assert_exports(model.truncated(2), X)


@pytest.mark.parametrize(("dtype", "mean"), [("float32", 1e5), ("float64", 1e13)])
def test_a_mean_that_dwarfs_the_spread(make, dtype, mean):
    X = (30 * decaying(200, 9, 0.1) + mean).astype(dtype)
    for model in (make(n_components=3, center=True), decomposition.PCA(3, whiten=True)):
        assert_exports(model.fit(X), X)


@DTYPES
def test_whitening_leaves_directions_at_rounding_level_at_zero(make_svd, dtype):
    X = decaying(5, 12, 0.1).astype(dtype)
    for model in (make_svd(n_components=5, center=True), decomposition.PCA(5)):
        assert_exports(model.set_params(whiten=True).fit(X), X)
        assert not exported(model, X)[:, -1].any()


@DTYPES
@pytest.mark.parametrize(
    "model",
    [
        decomposition.PCA(0.999),
        decomposition.PCA("mle", whiten=True),
        decomposition.TruncatedSVD(2),
    ],
    ids=str,
)
def test_the_drop_ins(model, dtype):
    X = (decaying(60, 12, 0.1) + 0.1).astype(dtype)
    assert_exports(clone(model).fit(X), X)


def test_attributes_that_the_user_has_replaced():
    model = rl.RandomizedSVD(4, center=True, scale=True).fit(WINE)
    model.components_, model.mean_ = model.components_[::-2], model.mean_ + 1
    assert_exports(model, WINE)


def test_integers_are_centred_before_they_are_rounded():
    X = load_digits().data.astype(np.int64) + 2**40
    model = decomposition.PCA(5).fit(X)
    assert_allclose(exported(model, X), model.transform(X), atol=1e-4)


@DTYPES
def test_inside_a_column_transformer_and_a_pipeline(dtype):
    frame = pd.DataFrame(WINE.astype(dtype)).add_prefix("x")
    names = list(frame)
    columns = ColumnTransformer(
        [
            ("svd", rl.RandomizedSVD(3, center=True, scale=True, whiten=True), names[:6]),
            ("chosen", rl.RandomizedPivotedQR(2, scale=True, random_state=0), names[6:10]),
            ("pca", make_pipeline(StandardScaler(), decomposition.PCA(2)), names[10:]),
        ]
    )
    model = make_pipeline(columns, Ridge()).fit(frame, KINDS)
    assert_allclose(exported(model, frame).ravel(), model.predict(frame), atol=1e-4)


def test_a_frame_of_mixed_dtypes():
    frame = pd.DataFrame(WINE).add_prefix("x").astype({"x4": "int64", "x0": "float32"})
    model = decomposition.PCA(3).fit(frame)
    assert_allclose(exported(model, frame), model.transform(frame), atol=1e-9)


@pytest.mark.parametrize("name", ["GridSearchCV", "RandomizedSearchCV"])
@pytest.mark.filterwarnings("ignore:The total space")
def test_a_search_is_exported_as_its_best_estimator(name):
    X = WINE.astype("float32")
    steps = make_pipeline(rl.RandomizedSVD(center=True, scale=True), LogisticRegression())
    search = getattr(model_selection, name)(steps, {"randomizedsvd__n_components": [2, 5]})
    assert_array_equal(exported(search.fit(X, KINDS), X), search.predict(X))


def test_the_wrong_number_of_columns_is_refused():
    with pytest.raises(ValueError, match=r"declared with 5 columns.* fitted on 13"):
        to_onnx(decomposition.PCA(2).fit(WINE), WINE[:1, :5])


def test_skl2onnx_is_needed_only_to_register():
    code = (
        "import sys; sys.modules['skl2onnx'] = None; import sklearn_randla as r; r.onnx.register()"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "Install sklearn_randla with its 'onnx' extra" in result.stderr


@DTYPES
def test_the_filter_and_incremental_pca(dtype):
    X = WINE.astype(dtype)
    assert_exports(rl.CollinearityFilter(2).fit(X), X)
    model = decomposition.IncrementalPCA(3, whiten=True).partial_fit(X)
    assert_exports(model, X)


@DTYPES
@pytest.mark.parametrize("marker", [np.nan, -0.1])
@pytest.mark.parametrize("noise", [0, 1e4])
@pytest.mark.filterwarnings("ignore:Skipping features")
def test_the_imputer(dtype, marker, noise):
    rng = np.random.default_rng(0)
    X = np.where(rng.random(WINE.shape) < 0.2, marker, WINE + noise * rng.random(WINE.shape))
    X[5], X[:, 7] = marker, marker
    model = rl.LowRankImputer(missing_values=marker, add_indicator=True, random_state=0)
    assert_exports(model.fit(X.astype(dtype)), X.astype(dtype))
    assert (model.n_components_ == 0) == bool(noise)


def test_a_selector_does_not_round_timestamps():
    X = (10 * WINE).astype(np.int64) + 1_700_000_000
    model = make_pipeline(rl.CollinearityFilter(), rl.RandomizedSVD(2, center=True)).fit(X)
    assert_allclose(exported(model, X), model.transform(X), atol=1e-4)
