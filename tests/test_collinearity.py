import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer, load_diabetes
from statsmodels.stats.outliers_influence import variance_inflation_factor

from sklearn_randla import CollinearityFilter

from .truth import host

CANCER = load_breast_cancer().data


def by_statsmodels(X, limit, include=()):
    kept, dropped = list(range(X.shape[1])), []
    while True:
        table = np.c_[X[:, kept], np.ones(len(X))]
        factors = np.array([variance_inflation_factor(table, j) for j in range(len(kept))])
        open_factors = np.where(np.isin(kept, include), 0, factors)
        if open_factors.max() <= limit:
            return dropped, factors
        dropped.append(kept.pop(open_factors.argmax()))


def assert_regressions(model, X):
    kept, dropped = X[:, model.get_support()], X[:, model.dropped_]
    design = np.c_[kept - kept.mean(axis=0), np.ones(len(X))]
    design /= np.linalg.norm(design, axis=0)
    fitted, sizes = design @ np.linalg.lstsq(design, dropped)[0], abs(dropped).max(axis=0) + 1e-300
    assert_allclose((kept @ model.coef_.T + model.intercept_) / sizes, fitted / sizes, atol=1e-6)
    rebuilt = model.inverse_transform(model.transform(X))
    assert_array_equal(rebuilt[:, model.get_support()], kept)
    assert_allclose(rebuilt[:, model.dropped_] / sizes, fitted / sizes, atol=1e-6)


@pytest.mark.parametrize(
    ("X", "limit", "include"),
    [(CANCER, 10, ()), (CANCER, 2, (0, 2)), (load_diabetes().data, 1.3, ())],
)
def test_the_loop_over_statsmodels_drops_the_same(X, limit, include):
    model = CollinearityFilter(limit, include=list(include)).fit(X)
    dropped, factors = by_statsmodels(X, limit, include=include)
    assert model.dropped_.tolist() == dropped
    assert_allclose(model.vif_, factors, rtol=1e-7)
    assert_regressions(model, X)


def test_factors_over_many_orders_of_magnitude_keep_their_digits():
    rng = np.random.default_rng(0)
    base = rng.normal(size=(400, 70))
    X = np.c_[base, base[:, :40] + 0.3 * 0.65 ** np.arange(40) * rng.normal(size=(400, 40))]
    model = CollinearityFilter().fit(X)
    assert (model.dropped_ % 70).tolist() == list(range(39, -1, -1))
    correlations = np.corrcoef(model.transform(X), rowvar=False)
    assert_allclose(model.vif_, np.linalg.inv(correlations).diagonal())


@given(st.integers(0, 99), st.sampled_from(["float32", "float64"]))
def test_units_never_matter(seed, dtype):
    rng, span = np.random.default_rng(seed), 25 if dtype == "float32" else 250
    X = (CANCER * 10.0 ** rng.uniform(-span, span, 30) * rng.choice([-1, 1], 30)).astype(dtype)
    assert_array_equal(
        CollinearityFilter().fit(X).dropped_, CollinearityFilter().fit(CANCER).dropped_
    )


def untidy(m=3000):
    """Three and four levels, a constant, two timestamps with their difference, and a repeat."""
    rng = np.random.default_rng(0)
    start, duration = 1.7e9 + np.sort(rng.uniform(0, 1e6, m)), rng.uniform(0, 60, m)
    levels = [np.eye(count)[np.sort(rng.integers(count, size=m))] for count in (3, 4)]
    levels[1] = rng.permutation(levels[1])
    size = rng.normal(size=m)
    return np.c_[*levels, np.full(m, 0.1), duration, start, start + duration, size, 1.8 * size + 32]


def test_exact_dependence_loses_its_last_column():
    model = CollinearityFilter(np.inf).fit(X := untidy())
    assert model.dropped_.tolist() == [7, 12, 10, 6, 2] and np.isfinite(model.vif_).all()
    assert_regressions(model, X)
    assert CollinearityFilter(np.inf, include=[2, 12]).fit(X).dropped_.tolist() == [7, 11, 10, 6, 1]


def test_included_columns_stay_even_if_they_depend_on_each_other():
    model = CollinearityFilter(np.inf, include=[7, 11, 12]).fit(untidy())
    assert model.dropped_.tolist() == [10, 6, 2]
    assert model.get_support(indices=True)[np.isinf(model.vif_)].tolist() == [7, 11, 12]


def test_without_an_intercept_one_set_of_indicators_is_no_trap():
    X = untidy()[:, :3]
    assert len(CollinearityFilter(center=False).fit(X).dropped_) == 0
    model = CollinearityFilter(center=False).fit(np.c_[X, np.full(3000, 2), np.zeros(3000)])
    assert model.dropped_.tolist() == [4, 3] and not model.intercept_.any()
    assert_allclose(model.coef_, [[0, 0, 0], [2, 2, 2]])


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_many_sets_of_indicators(dtype):
    rng = np.random.default_rng(0)
    X = np.concatenate([np.eye(7)[rng.integers(7, size=5000)] for _ in range(25)], axis=1)
    assert CollinearityFilter().fit(X.astype(dtype)).dropped_.tolist() == list(range(174, 0, -7))


def test_more_columns_than_rows():
    X = np.random.default_rng(0).normal(size=(60, 200))
    assert CollinearityFilter(np.inf).fit(X).dropped_.tolist() == list(range(199, 58, -1))
    dropped = CollinearityFilter().fit(X).dropped_
    assert dropped[141:].tolist() == by_statsmodels(X[:, :59], 10)[0]


def test_of_two_columns_that_tie_the_last_goes():
    X = CANCER[:, [0, 2]]
    assert [CollinearityFilter().fit(it).dropped_.tolist() for it in (X, X[:, ::-1])] == [[1], [1]]
    orthogonal = scipy.linalg.hadamard(8)[:, 1:]
    assert len(CollinearityFilter(1).fit(orthogonal).dropped_) == 0


@pytest.mark.parametrize("X", [np.ones((5, 3)), np.arange(7.0)[None], np.arange(7.0)[:, None]])
def test_tables_with_next_to_nothing(X):
    model = CollinearityFilter().fit(X)
    assert model.transform(X).shape == (len(X), int(X.shape[1] == 1))


def test_every_kind_of_input(tmp_path, monkeypatch):
    monkeypatch.setattr("sklearn_randla._matrices.sliced.BLOCK_ENTRIES", 5000)
    expected = CollinearityFilter().fit(X := untidy())
    with h5py.File(tmp_path / "table.h5", "w") as file:
        for table in (
            scipy.sparse.csr_array(X),
            da.from_array(X, (700, 5)),
            file.create_dataset("X", data=X),
        ):
            model = CollinearityFilter().fit(table)
            assert_array_equal(model.dropped_, expected.dropped_)
            assert_allclose(model.vif_, expected.vif_)
            chosen = model.transform(table)
            chosen = chosen.toarray() if scipy.sparse.issparse(chosen) else chosen
            assert_array_equal(chosen, expected.transform(X))


def test_every_backend(to_backend):
    X = to_backend(CANCER[:100, :8])
    model, expected = CollinearityFilter().fit(X), CollinearityFilter().fit(CANCER[:100, :8])
    assert_array_equal(host(model.dropped_), expected.dropped_)
    rebuilt = expected.inverse_transform(expected.transform(CANCER[:100, :8]))
    assert_allclose(host(model.inverse_transform(model.transform(X))), rebuilt)


def test_a_frame_keeps_its_names_and_dtypes():
    frame = pd.DataFrame(untidy()[:, :3], columns=list("abc")).astype({"a": bool, "c": "int8"})
    model = CollinearityFilter(include=["c"]).set_output(transform="pandas")
    chosen = model.fit_transform(frame)
    pd.testing.assert_frame_equal(chosen, frame[["a", "c"]])
    assert_allclose(model.inverse_transform(chosen[["c", "a"]]), frame.astype(float), atol=1e-12)
    with pytest.raises(ValueError, match="NaN in column 'b'"):
        model.fit(frame.assign(b=np.nan))
