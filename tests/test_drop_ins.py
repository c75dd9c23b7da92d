"""PCA and TruncatedSVD against scikit-learn's, and against scikit-learn's tests."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import sklearn.decomposition as theirs
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import LinAlgWarning
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.datasets import load_digits, make_classification
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_randla import decomposition as ours
from sklearn_randla._compat import PCA_FIT_STEPS

from .tables import require_gpu
from .truth import decaying, peak_memory, with_spectrum

OUR_RECORDS = {
    "_host",
    "_whitening",
    "_errors",
}  # all that a drop-in stores beyond scikit-learn's attributes


@pytest.mark.parametrize("module", ["test_pca", "test_incremental_pca", "test_truncated_svd"])
def test_scikit_learns_own_tests_pass_with_ours_in_their_place(module, tmp_path):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "tests.in_their_place",
        "-p",
        "no:cacheprovider",
    ]
    selection = "not cupy"  # these need a GPU, and run scikit-learn's code
    result = subprocess.run(
        [
            *command,
            "-k",
            selection,
            "--pyargs",
            f"sklearn.decomposition.tests.{module}",
        ],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(Path(__file__).parents[1])},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0 and " passed" in result.stdout, result.stdout[-3000:]


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")  # their data is collinear
@parametrize_with_checks(
    [ours.PCA(), ours.PCA(2, whiten=True), ours.TruncatedSVD(1), ours.IncrementalPCA()]
)
def test_estimator_checks(estimator, check):
    if "cupy" in repr(check):
        require_gpu()
    check(estimator)


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_collinear_columns_are_always_scored(dtype):
    # A plain inverse meets a zero pivot or a negative determinant for most seeds.
    for seed in range(20):
        X = make_classification(30, 10, random_state=seed)[0].astype(dtype)
        for rank in (8, 9, 10):
            model = ours.PCA(rank).fit(X)
            assert np.isfinite(model.get_precision()).all() and np.isfinite(model.score(X))


@pytest.mark.parametrize(("dtype", "size"), [(np.float32, 1e5), (np.float64, 1e9)])
def test_a_large_column_leaves_the_precision_of_the_others(dtype, size):
    X = (np.random.default_rng(0).standard_normal((100, 3)) * [1, 1, size]).astype(dtype)
    exact = X / np.array([1, 1, size])
    covariance, units = np.cov(exact.T), np.outer([1, 1, size], [1, 1, size])
    expected = multivariate_normal(exact.mean(axis=0), covariance).logpdf(exact) - np.log(size)
    assert_allclose(ours.PCA().fit(X).score_samples(X), expected, rtol=1e-4)
    with pytest.warns(LinAlgWarning, match="singular"):
        precision = ours.PCA().fit(np.c_[X, np.ones(100, dtype)]).get_precision()
    assert_allclose(precision[:3, :3] * units, np.linalg.inv(covariance), atol=1e-4)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("width", [10, 50])
def test_a_constant_column_shifts_all_scores_alike(dtype, width):
    for seed in range(6):
        X = np.random.default_rng(seed).standard_normal((1000, width)).astype(dtype)
        expected = multivariate_normal(X.mean(axis=0), np.cov(X.T)).logpdf(X)
        X = np.insert(X, seed, 0.1 * seed, axis=1)
        with pytest.warns(LinAlgWarning, match="singular"):
            shifts = ours.PCA().fit(X).score_samples(X) - expected
        assert np.ptp(shifts) < 1e-3 and 20 < shifts[0] < 40


@pytest.mark.parametrize(
    ("rank", "noise", "sizes"),
    [(3, 1e-4, 1), (None, 1, np.logspace(-18, -14, 8)), (3, 1, np.logspace(8, 12, 8))],
)
def test_float32_scores_are_those_of_float64(rank, noise, sizes):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 3)) @ rng.standard_normal((3, 8))
    X = ((X + noise * rng.standard_normal(X.shape)) * sizes).astype(np.float32)
    model = theirs.PCA(rank, svd_solver="full").fit(X.astype(float))
    expected = model.score_samples(X.astype(float))
    assert_allclose(ours.PCA(rank).fit(X).score_samples(X), expected, atol=0.05)


def test_a_refit_by_scikit_learn_forgets_the_constant_columns():
    X = np.random.default_rng(0).standard_normal((100, 3)) * [1, 1, 1e9]
    model = ours.PCA(power_iteration_normalizer="QR", svd_solver="full")
    refitted = ours.PCA().fit(X * [0, 1, 1]).set_params(**model.get_params()).fit(X)
    assert refitted.score(X) == model.fit(X).score(X)


@pytest.mark.parametrize("whiten", [False, True])
@pytest.mark.parametrize("rank", [2, 4])
def test_the_careful_inverse_is_that_of_their_model(monkeypatch, whiten, rank):
    X = np.random.default_rng(0).standard_normal((50, 4)) * [1, 2, 3, 4] + 5
    reference = theirs.PCA(rank, whiten=whiten).fit(X)
    monkeypatch.setattr("sklearn_randla.decomposition._pca.is_ill_conditioned", lambda *_: True)
    model = ours.PCA(rank, whiten=whiten).fit(X)
    assert_allclose(model.get_precision(), reference.get_precision(), atol=1e-13)
    assert_allclose(model.score_samples(X), reference.score_samples(X))


def test_a_subclass_may_leave_a_parameter_unchecked():
    class Unchecked(ours.PCA):
        _parameter_constraints = {**ours.PCA._parameter_constraints, "whiten": "no_validation"}

    assert Unchecked(2, whiten=1).fit_transform(decaying()).std(ddof=1, axis=0) == pytest.approx(1)


def test_a_singular_covariance_warns_and_is_inverted_on_its_range():
    X = np.array([[1.0, 0, 7], [-1, 0, 7], [0, 2, 7], [0, -2, 7]])
    with pytest.warns(LinAlgWarning, match="singular.*fewer components"):
        precision = ours.PCA().fit(X).get_precision()
    np.testing.assert_allclose(precision[:2, :2], np.diag([3 / 2, 3 / 8]), atol=1e-12)
    assert precision[2, 2] > 1e14
    with pytest.warns(LinAlgWarning, match="singular") as caught:
        assert np.isfinite(ours.PCA().fit(X).score(X))
    assert caught[0].filename == __file__


@pytest.fixture
def without_their_fit(monkeypatch):
    """Call it once the reference is fitted."""

    def forbid():
        monkeypatch.setattr(theirs.PCA, "_fit", None)
        monkeypatch.setattr(theirs.TruncatedSVD, "fit_transform", None)

    return forbid


X = decaying(300, 40) + 0.01
SPARSE = scipy.sparse.random_array((400, 90), density=0.1, format="csr", random_state=0)
EXACT = [
    ("PCA", {}, X),
    ("PCA", {"n_components": 0.9, "whiten": True}, X),
    ("PCA", {"n_components": 5}, decaying(900, 30)),
    ("PCA", {"n_components": 5}, np.asfortranarray(X.T)),
    ("PCA", {"n_components": 5, "svd_solver": "covariance_eigh"}, X.T),
    ("PCA", {"n_components": 5}, (1000 * X).astype("int32")),
    ("PCA", {"n_components": 5}, 1e9 * X),
    ("PCA", {"n_components": 5}, pd.DataFrame(X).add_prefix("x")),
    ("PCA", {"n_components": 5}, X.tolist()),
    ("PCA", {"n_components": 7}, SPARSE),
    ("PCA", {"n_components": 7}, SPARSE.T),
    ("TruncatedSVD", {"n_components": 7, "algorithm": "arpack"}, SPARSE),
    ("TruncatedSVD", {"n_components": 7, "algorithm": "arpack"}, X + 5),
]


@pytest.mark.parametrize(("name", "options", "X"), EXACT)
def test_every_attribute_is_scikit_learns_where_that_is_exact(without_their_fit, name, options, X):
    reference = getattr(theirs, name)(**options)
    expected = reference.fit_transform(X)
    without_their_fit()
    model = getattr(ours, name)(**options)
    assert_allclose(model.fit_transform(X), expected, atol=1e-9 * np.abs(expected).max())
    assert vars(model).keys() - OUR_RECORDS == vars(reference).keys()
    for key, value in vars(reference).items():
        if key in ("feature_names_in_", "_fit_svd_solver"):
            assert_array_equal(getattr(model, key), value)
        elif key.endswith("_"):
            assert_allclose(
                getattr(model, key), value, rtol=1e-8, atol=1e-9 * np.abs(value).max(), err_msg=key
            )
    assert_array_equal(pickle.loads(pickle.dumps(model)).transform(X), model.transform(X))


J = np.arange(1.0, 701)


@pytest.mark.parametrize("name", ["PCA", "TruncatedSVD"])
@pytest.mark.parametrize(
    "values", [J**-0.5, 1 / J, 0.97**J, 1 - J / 1400], ids=["root", "inverse", "geometric", "flat"]
)
@pytest.mark.parametrize(
    ("shape", "rank"), [((1500, 700), 20), ((700, 1800), 90), ((6500, 700), 10)]
)
def test_randomized_fits_are_as_accurate(monkeypatch, without_their_fit, name, values, shape, rank):
    X = with_spectrum(*shape, values)
    exact = np.linalg.svd(X - X.mean(axis=0) * (name == "PCA"), compute_uv=False)[:rank]
    peer = getattr(theirs, name)(rank, random_state=0).fit(X).singular_values_
    without_their_fit()
    monkeypatch.setattr("sklearn_randla._drivers.svd.solvers.gram.Gram.cost", lambda *_: np.inf)
    found = getattr(ours, name)(rank, random_state=0).fit(X).singular_values_
    assert (1 - found / exact).max() <= max((1 - peer / exact).max(), 0.004)
    error = np.sum(values**2) - np.sum(exact**2)
    assert np.sum(peer**2) - np.sum(found**2) <= 2e-4 * error


def test_explicit_steps_are_made():
    X = with_spectrum(600, 550, J[:550] ** -0.5)
    for make in (
        lambda steps: ours.PCA(20, iterated_power=steps, random_state=0),
        lambda steps: ours.TruncatedSVD(20, n_iter=steps, random_state=0),
    ):
        none, some = (make(steps).fit(X).singular_values_[-1] for steps in (0, 3))
        assert none < 0.95 * some


@pytest.mark.parametrize(
    ("name", "options", "X"),
    [
        ("PCA", {"n_components": 41}, X),
        ("PCA", {"n_components": -1}, X),
        ("PCA", {"n_components": 0.5}, SPARSE),
        ("PCA", {"svd_solver": "full"}, SPARSE),
        ("PCA", {}, np.where(X.max() - 1e-9 < X, np.nan, X)),
        ("PCA", {}, X[0]),
        ("PCA", {}, X + 0j),
        ("TruncatedSVD", {"n_components": 41}, X),
        ("TruncatedSVD", {}, SPARSE * np.inf),
    ],
)
def test_errors_are_scikit_learns(name, options, X):
    errors = []
    for module in (theirs, ours):
        with pytest.raises((ValueError, TypeError)) as raised:
            getattr(module, name)(**options).fit(X)
        errors.append((raised.type, str(raised.value)))
    assert errors[0] == errors[1]


@pytest.mark.parametrize("shape", [(20000, 300), (3000, 1500)])
def test_no_copy_of_x_is_made(shape):
    X = np.random.default_rng(0).standard_normal(shape) / np.arange(1, shape[1] + 1)
    X.flags.writeable = False
    assert peak_memory(lambda: ours.PCA(5, random_state=0).fit_transform(X)) < X.nbytes / 4


def test_small_float32_data_is_whitened_as_by_scikit_learn():
    small = (1e-9 * X).astype("float32")
    expected = theirs.PCA(3, whiten=True).fit_transform(small)
    model = ours.PCA(3, whiten=True)
    assert_allclose(model.fit_transform(small), expected, atol=1e-3)
    assert_allclose(model.transform(small), expected, atol=1e-3)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    ("X", "rank"),
    [
        (np.random.default_rng(0).integers(0, 256, (30, 400)), 29),
        (1000 * np.eye(6)[np.arange(300) % 6], 5),
        (np.tile(np.random.default_rng(0).integers(900, 999, (40, 3)), 3), 3),
    ],
    ids=["wide", "indicators", "repeated columns"],
)
def test_whitening_leaves_rounding_errors_at_zero(X, rank, dtype):
    X, model = X.astype(dtype), ours.PCA(whiten=True)
    Z = model.fit_transform(X)
    assert_allclose(Z[:, :rank].std(axis=0, ddof=1), 1, rtol=1e-4)
    assert not Z[:, rank:].any()
    assert_allclose(model.transform(X), Z, atol=1e-4)
    assert_allclose(model.inverse_transform(Z), X, atol=0.01)
    model.components_ = model.components_[::-1]
    model.explained_variance_ = 4 * model.explained_variance_[::-1]
    assert_allclose(model.transform(X), Z[:, ::-1] / 2, atol=1e-4)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("rows", [40, 1797])
def test_a_share_at_a_cumulative_ratio_keeps_as_many_as_scikit_learn(rows, dtype):
    X = load_digits().data[:rows].astype(dtype)
    for ratio in np.cumsum(theirs.PCA().fit(X).explained_variance_ratio_)[:38:3]:
        for share in (float(ratio), float(ratio - 12 * np.finfo(dtype).eps)):
            expected = theirs.PCA(share).fit(X).components_.shape
            assert ours.PCA(share).fit(X).components_.shape == expected
    ratios = np.cumsum(ours.PCA().fit(X).explained_variance_ratio_)
    for place in range(0, 38, 3):
        assert ours.PCA(float(ratios[place])).fit(X).n_components_ == place + 2


SINGLE = (1000 * X[:, :6]).astype("float32")
CONTAINERS = {
    "polars": pl.DataFrame(SINGLE),
    "pandas": pd.DataFrame(SINGLE),
    "nullable": pd.DataFrame(SINGLE).astype("Float32"),
    "mixed": pd.DataFrame(SINGLE).astype({0: "int8"}),
    "arrow": pa.table(dict(zip("abcdef", SINGLE.T, strict=True))),
    "rows": list(SINGLE),
    "buffer": memoryview(SINGLE),
    "coo": scipy.sparse.coo_array(SINGLE),
}


@pytest.mark.parametrize("name", ["PCA", "TruncatedSVD"])
@pytest.mark.parametrize("container", CONTAINERS)
def test_dtypes_are_scikit_learns(without_their_fit, name, container):
    def dtypes(model):
        outputs = model.fit_transform(CONTAINERS[container]), model.transform(CONTAINERS[container])
        names = vars(model).keys() - OUR_RECORDS
        fitted = {name: getattr(vars(model)[name], "dtype", None) for name in names}
        return [output.dtype for output in outputs], fitted

    expected = dtypes(getattr(theirs, name)(2))
    without_their_fit()
    assert dtypes(getattr(ours, name)(2)) == expected


def with_repeated_entries(form, dtype):
    rng = np.random.default_rng(0)
    values, columns = rng.integers(90, 120, 120).astype(dtype), rng.integers(0, 5, 120)
    if form == "coo":
        return scipy.sparse.coo_array((values, (np.arange(120) // 6, columns)))
    values = values.reshape(-1, 1, 1) if form == "bsr" else values
    parts = values, columns, np.arange(0, 121, 6)
    return getattr(scipy.sparse, f"{form}_array")(parts)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr"])
@pytest.mark.parametrize("dtype", ["bool", "int8", "uint8", "int64", "float64"])
@pytest.mark.parametrize(
    "model",
    [
        ours.PCA(2),
        ours.PCA(2, tol=1e-14),
        ours.TruncatedSVD(2),
        ours.TruncatedSVD(2, power_iteration_normalizer="LU"),
    ],
    ids=repr,
)
def test_repeated_sparse_entries_are_read_as_by_toarray(model, dtype, form):
    X = with_repeated_entries(form, dtype)
    stored, reference = X.data.copy(), clone(model)
    expected = reference.fit_transform(X.toarray().astype(float))
    assert_allclose(model.fit_transform(X), expected, atol=1e-8)
    assert_allclose(model.fit(X).transform(X), expected, atol=1e-8)
    assert_allclose(model.explained_variance_ratio_, reference.explained_variance_ratio_)
    assert_array_equal(X.data, stored)


@pytest.mark.parametrize("method", ["get_precision", "get_covariance"])
def test_scores_use_a_subclasss_matrix(method):
    X = np.random.default_rng(0).standard_normal((100, 3)) * [1e6, 1, 1e-6]
    models = [
        type("Spherical", (base,), {method: lambda self: 2 * np.eye(3)})().fit(X)
        for base in (ours.PCA, theirs.PCA)
    ]
    assert_allclose(*(model.score_samples(X) for model in models))
    assert_allclose(*(model.get_precision() for model in models))


@pytest.mark.parametrize("method", PCA_FIT_STEPS)
def test_a_fit_calls_the_private_methods_of_a_subclass(method):
    def calls(base):
        seen = []

        def spy(self, *arguments, **options):
            seen.append(self.svd_solver)
            return getattr(base, method)(self, *arguments, **options)

        for solver in ("full", "covariance_eigh", "arpack"):
            type("Spy", (base,), {method: spy})(2, svd_solver=solver).fit_transform(X)
        return seen

    assert calls(ours.PCA) == calls(theirs.PCA) != []


def test_fit_calls_a_subclasss_fit_transform():
    class OfSquares(ours.TruncatedSVD):
        def fit_transform(self, X, y=None):
            return super().fit_transform(X**2)

    expected = np.linalg.svd(X**2, compute_uv=False)[:2]
    assert_allclose(OfSquares().fit(X).singular_values_, expected)


@pytest.mark.parametrize("whiten", [False, True])
def test_transform_keeps_its_digits_under_a_huge_mean(whiten):
    X = (load_digits().data + 1e6).astype(np.float32)
    model = ours.PCA(10, whiten=whiten).fit(X)
    exact = (X - X.mean(axis=0, dtype=float)) @ model.components_.T
    exact /= np.sqrt(model.explained_variance_) if whiten else 1
    assert_allclose(model.transform(X), exact, atol=1e-5 * np.abs(exact).max())
    model.mean_ = np.zeros(64, np.float32)
    assert_allclose(model.transform(np.zeros((2, 64))), 0)


@pytest.mark.parametrize("name", ["PCA", "TruncatedSVD"])
@pytest.mark.parametrize("fitted", ["float32", "float64"])
@pytest.mark.parametrize("container", [np.asarray, scipy.sparse.csr_array, pd.DataFrame])
def test_transform_gives_scikit_learns_dtype_values_and_errors(name, fitted, container):
    X = load_digits().data[:200]
    model, peer = (getattr(it, name)(3).fit(X.astype(fitted)) for it in (ours, theirs))
    for dtype in ("float32", "float64", "uint8", "int64", "bool"):
        rows = container(X[:5].astype(dtype))
        reduced, expected = model.transform(rows), peer.transform(rows)
        assert reduced.dtype == expected.dtype
        assert_allclose(reduced, expected, atol=0.05)
    for rows, cause in [(X[:, 1:], "63 features"), (X * np.nan, "NaN"), (X[:0], "0 sample")]:
        with pytest.raises(ValueError, match=cause):
            model.transform(container(rows))
