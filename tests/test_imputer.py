import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer

from sklearn_randla import LowRankImputer, RandomizedSVD

from .truth import host, peak_memory


def planted(m=400, n=30, rank=4, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(m, rank)) @ rng.normal(size=(rank, n)) + rng.normal(5, noise, (m, n))


def holed(X, share=0.2, seed=1):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def error(filled, X, holes):
    return np.sqrt(np.mean(((filled - X) / X.std(axis=0))[np.isnan(holes)] ** 2))


def imputer(*arguments, **options):
    return LowRankImputer(*arguments, random_state=0, **options)


X = planted()
HOLES = holed(X)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    ("m", "n", "rank", "noise", "share"),
    [(1000, 60, 13, 0.1, 0.4), (200, 1000, 5, 1, 0.2), (800, 50, 1, 0.5, 0.6)],
)
def test_a_planted_rank_is_found_and_filled_as_well_as_by_the_true_model(
    m, n, rank, noise, share, dtype
):
    X = planted(2 * m, n, rank, noise)
    holes = holed(X, share).astype(dtype)
    model = imputer().fit(holes[:m])
    filled, missing = model.transform(holes), np.isnan(holes)
    assert model.n_components_ == rank and filled.dtype == dtype
    assert_array_equal(filled[~missing], holes[~missing])
    _, values, Vt = np.linalg.svd(X - 5, full_matrices=False)
    W, best = Vt[:rank].T * values[:rank] / np.sqrt(2 * m), np.empty_like(X)
    for i, seen in enumerate(~missing):
        system = W[seen].T @ W[seen] + noise**2 * np.eye(rank)
        best[i] = 5 + W @ np.linalg.solve(system, W[seen].T @ (X[i, seen] - 5))
    old, new = (error(filled[it], X[it], holes[it]) for it in (slice(m), slice(m, None)))
    assert max(old, new) < 1.08 * error(best, X, holes) and new < 1.1 * old
    assert model.imputation_error_ == pytest.approx(old, rel=0.25)
    assert (
        np.linalg.svd(np.linalg.qr((model.components_ * model.scale_).T)[0].T @ Vt[:rank].T)[
            1
        ].min()
        > 0.95
    )


@pytest.mark.parametrize("load", [load_wine, load_breast_cancer])
@pytest.mark.parametrize("share", [0.1, 0.6])
def test_real_tables_are_filled_as_well_as_by_iterative_imputer(load, share):
    X = load().data
    holes = holed(X, share)
    with warnings.catch_warnings(action="ignore"):
        theirs = IterativeImputer(random_state=0).fit_transform(holes)
    assert error(imputer().fit_transform(holes), X, holes) < 1.05 * error(theirs, X, holes)


@pytest.mark.parametrize("shape", [(500, 30), (40, 300), (60, 4)])
@pytest.mark.parametrize("seed", [0, 2, 3])
def test_pure_noise_gets_the_means(shape, seed):
    holes = holed(np.random.default_rng(seed).normal(size=shape))
    model = imputer()
    assert_allclose(model.fit_transform(holes), SimpleImputer().fit_transform(holes))
    assert (model.n_components_, model.imputation_error_) == (0, 1)


def test_a_missing_block_an_almost_empty_column_and_a_constant():
    table, holes = X.copy(), HOLES.copy()
    holes[:150, :10] = holes[3:, 10] = np.nan
    holes[:, 11] = np.where(np.isnan(holes[:, 11]), np.nan, 0.1)
    filled = imputer().fit_transform(holes)
    assert error(filled[:150, :10], table[:150, :10], holes[:150, :10]) < 0.15
    assert error(filled[:, 10], table[:, 10], holes[:, 10]) < 1.5
    assert (filled[:, 11] == 0.1).all()


@pytest.mark.parametrize("extreme", [1e-300, 1e-8, 1e300])
def test_units_and_timestamps_do_not_matter(extreme):
    units, origins = np.where(np.arange(30) % 2, extreme, 1), np.r_[1.7e9, np.zeros(29)]
    filled = imputer().fit_transform(HOLES * units + origins)
    assert_allclose((filled - origins) / units, imputer().fit_transform(HOLES), atol=1e-4)


def test_without_scaling_the_large_columns_decide():
    holes = holed(np.c_[100 * planted(n=10, rank=1), planted(n=20, rank=1, seed=2)])
    scaled, plain = (imputer(1, scale=it).fit(holes) for it in (True, False))
    assert (
        np.linalg.norm(plain.components_[0, :10])
        > 0.99
        > np.linalg.norm(scaled.components_[0, :10])
    )
    assert_allclose(scaled.scale_, np.nanstd(holes, axis=0))
    assert (plain.scale_ == 1).all()


def test_each_row_is_filled_on_its_own():
    model = pickle.loads(pickle.dumps(imputer(7).fit(HOLES)))
    assert model.components_.shape == (7, 30)
    assert_allclose(
        np.r_[*(model.transform(row[None]) for row in HOLES[:9])], model.transform(HOLES)[:9]
    )
    assert_allclose(model.transform(np.full((1, 30), np.nan))[0], np.nanmean(HOLES, axis=0))


@pytest.mark.parametrize(
    ("convert", "marker"),
    [
        (lambda holes: np.ma.array(np.nan_to_num(holes), mask=np.isnan(holes)), np.nan),
        (lambda holes: np.where(np.isnan(holes), None, holes).tolist(), None),
        (lambda holes: pd.DataFrame(holes).astype("Float64"), pd.NA),
        (lambda holes: pl.DataFrame(holes).fill_nan(None), np.nan),
        (lambda holes: pa.Table.from_pandas(pd.DataFrame(holes)), np.nan),
        (lambda holes: np.nan_to_num(holes, nan=-999), -999),
        (np.asfortranarray, np.nan),
        (scipy.sparse.csc_array, np.nan),
    ],
)
def test_every_way_to_be_missing(convert, marker):
    filled = imputer(missing_values=marker).fit_transform(given := convert(HOLES))
    assert scipy.sparse.issparse(filled) == scipy.sparse.issparse(given)
    filled = filled.toarray() if scipy.sparse.issparse(filled) else filled
    assert_allclose(filled, imputer().fit_transform(HOLES))


@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.filterwarnings("ignore:Skipping features")
def test_empty_columns_indicators_and_names_are_simple_imputers(keep):
    frame = pd.DataFrame(np.c_[HOLES[:, :3], X[:, 3], np.full(400, np.nan)], columns=list("abcde"))
    options = {"add_indicator": True, "keep_empty_features": keep}
    ours, theirs = (
        it.set_output(transform="pandas").fit_transform(frame)
        for it in (imputer(**options), SimpleImputer(**options))
    )
    pd.testing.assert_frame_equal(ours.iloc[:, 3:], theirs.iloc[:, 3:])
    if not keep:
        with pytest.warns(UserWarning, match=r"without any observed values: \['e'\]"):
            imputer().fit_transform(frame)


@given(st.integers(1, 12), st.integers(1, 8), st.floats(0, 1), st.integers(0, 99), st.booleans())
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_any_small_table_of_repeats_is_filled(m, n, share, seed, is_auto):
    holes = holed(np.random.default_rng(seed).integers(0, 3, (m, n)), share, seed)
    model = imputer("auto" if is_auto else min(m, n), keep_empty_features=True)
    filled, seen = model.fit_transform(holes), ~np.isnan(holes)
    assert abs(filled).max() < 30 and np.isfinite(model.components_).all()
    assert_array_equal(filled[seen], holes[seen])


def test_the_rounds_follow_tol_and_max_iter():
    assert imputer(tol=1e-7).fit(HOLES).n_iter_ > imputer().fit(HOLES).n_iter_
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        assert imputer(tol=0, max_iter=2).fit(HOLES).n_iter_ == 2


@pytest.mark.parametrize("shape", [(30_000, 50), (150, 10_000)])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_memory_stays_within_three_times_the_table(shape, dtype):
    holes = holed(planted(*shape)).astype(dtype)
    assert peak_memory(lambda: imputer().fit_transform(holes)) < 3 * holes.nbytes


def test_bad_input_names_its_cause():
    with pytest.raises(ValueError, match="infinity in column 'b'"):
        imputer().fit(pd.DataFrame({"a": [1, np.nan], "b": [2, np.inf]}))
    with pytest.raises(ValueError, match="n_features=30"):
        imputer(31).fit(HOLES)
    with pytest.raises(ValueError, match="Pass a dense array"):
        imputer(missing_values=0).fit(scipy.sparse.csr_array(X))
    with pytest.raises(ValueError, match="LowRankImputer"):
        RandomizedSVD().fit(HOLES)


@pytest.mark.parametrize("rank", ["auto", 4])
@pytest.mark.parametrize("seed", range(3))
def test_a_mostly_missing_column_that_nothing_predicts_gets_about_its_mean(rank, seed):
    X = planted(500, 12, 3, seed=seed)
    X[:, 0] = np.random.default_rng(seed + 9).normal(size=500)
    holes = X.copy()
    holes[100:, 0] = np.nan
    assert error(imputer(rank).fit_transform(holes), X, holes) < 1.2


def test_four_observed_entries_in_a_row_are_enough():
    holes = holed(X := planted(1000, 40, 3), 0.9)
    assert error(imputer().fit_transform(holes), X, holes) < 0.5


@pytest.mark.parametrize("seed", range(3))
def test_a_huge_row_does_not_hide_the_gain(seed):
    X = planted(500, 12, 3) - 5
    X[0] *= 300
    filled = LowRankImputer(random_state=seed).fit_transform(holes := holed(X))
    assert error(filled[1:], X[1:], holes[1:]) < 0.8


@pytest.mark.parametrize("rank", ["auto", 3])
@pytest.mark.parametrize(
    ("library", "dtype"),
    [("array_api_strict", "float64"), ("torch", "float32"), ("torch", "bfloat16")],
)
def test_array_api_arrays_are_filled_in_their_own_namespace(library, dtype, rank):
    xp = pytest.importorskip(library)
    device = xp.Device("device1") if library == "array_api_strict" else "cpu"
    given = xp.asarray(HOLES, dtype=getattr(xp, dtype), device=device)
    expected = imputer(rank).fit_transform(host(given.float() if library == "torch" else given))
    with config_context(array_api_dispatch=True):
        model = imputer(rank).fit(given)
        filled = model.transform(given)
    for result in (filled, model.components_, model.mean_, model.scale_):
        assert type(result) is type(given) and result.device == given.device
    assert_array_equal(host(filled), expected)


def test_the_rank_is_judged_by_the_fills_that_are_published():
    X = planted(100, 50, 10, 0.03)
    holes = holed(X, 0.6)
    model = imputer().fit(holes)
    assert model.n_components_ < 20 and error(model.transform(holes), X, holes) < 0.3


def test_columns_that_go_missing_together_do_not_vouch_for_each_other():
    ones = np.random.default_rng(0).integers(2, size=(1000, 10))
    holes = holed(ones, 0.3)
    X, holes = np.c_[ones, 1 - ones], np.c_[holes, 1 - holes]
    model = imputer().fit(holes)
    assert model.imputation_error_ > 0.98 and error(model.transform(holes), X, holes) < 1.02


def test_one_outlying_row_does_not_decide_the_rank():
    X = planted(1000, 20, 3, 0.5)
    holes = holed(X)
    holes[0] = 50 * np.random.default_rng(2).normal(size=20)
    for seed in range(5):
        filled = LowRankImputer(random_state=seed).fit_transform(holes)
        assert error(filled[1:], X[1:], holes[1:]) < 0.5


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_model_that_interpolates_its_training_rows_still_fills_new_ones():
    X = planted(400, 100, 20, 0.45)
    holes = holed(X, 0.7)
    model = imputer(20, tol=0, max_iter=500).fit(holes[:200])
    assert error(model.transform(holes[200:]), X[200:], holes[200:]) < 0.85


@pytest.mark.parametrize("kept_columns", [0, 1])
def test_empty_rows_in_a_complete_table_do_not_turn_imputation_off(kept_columns):
    holes = X.copy()
    holes[:5, kept_columns:] = np.nan
    model = imputer().fit(holes)
    assert model.n_components_ == 4 and model.imputation_error_ < 0.1
