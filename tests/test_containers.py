"""Containers and column types, against what scikit-learn's PCA makes of them."""

import pickle
import warnings
from contextlib import nullcontext
from decimal import Decimal
from fractions import Fraction

import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import torch
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA

import sklearn_randla as rl

from .tables import SELECTORS
from .truth import decaying

ROWS = 12
_COUNTS = np.arange(ROWS) ** 2 % 7
_FLAGS, _LARGE = _COUNTS > 1, 2**60 + _COUNTS * 2**50
# A column, and the numbers in it.
NUMERIC = {
    **{name: (pd.Series(_COUNTS, dtype=name), _COUNTS) for name in ["i1", "u8", "f4", "f8", "O"]},
    **{
        name: (pd.Series(_COUNTS, dtype=name), _COUNTS)
        for name in ["Int16", "Float32", "category", "int32[pyarrow]", "double[pyarrow]"]
    },
    **{name: (pd.Series(_FLAGS, dtype=name), _FLAGS) for name in ["?", "boolean", "bool[pyarrow]"]},
    "float categories": (pd.Series(_COUNTS / 4, dtype="category"), _COUNTS / 4),
    "large": (pd.Series(_LARGE), _LARGE),
    "large arrow": (pd.Series(_LARGE, dtype="int64[pyarrow]"), _LARGE),
    "decimals": (pd.Series([Decimal(int(it)) for it in _COUNTS]), _COUNTS),
    "mixed": (pd.Series([Decimal(0), Fraction(1), *map(int, _COUNTS[2:])]), _COUNTS),
    "sparse": (pd.Series(_COUNTS, dtype=pd.SparseDtype(float, 0)), _COUNTS),
    "sparse ones": (pd.Series(_COUNTS, dtype=pd.SparseDtype(int, 1)), _COUNTS),
    "dummies": (pd.get_dummies(_FLAGS, sparse=True)[True], _FLAGS),
}
OTHER = {
    "text": pd.Series(["a"] * ROWS),
    "text categories": pd.Series(["a"] * ROWS, dtype="category"),
    "lists": pd.Series([[1, 2]] * ROWS),
    "complex": pd.Series(_COUNTS * 1j),
    "intervals": pd.Series(pd.cut(_COUNTS, 2)),
    "none": pd.Series([None, *_COUNTS[1:]], dtype=object),
    "na": pd.Series([pd.NA, *_COUNTS[1:]], dtype=object),
    "null flag": pd.Series([None, *_FLAGS[1:]], dtype="boolean"),
    "null category": pd.Series([None, *_COUNTS[1:]], dtype="category"),
}
CONTAINERS = {
    "pandas": lambda frame: frame,
    "objects": lambda frame: frame.to_numpy(object),
    "lists": lambda frame: frame.to_numpy(object).tolist(),
    "arrow": pa.Table.from_pandas,
    "batch": pa.RecordBatch.from_pandas,
    "polars": pl.from_pandas,
}


def _contained(container, columns):
    """None where the container cannot hold such columns."""
    try:
        return CONTAINERS[container](pd.DataFrame(columns))
    except (TypeError, ValueError, pa.ArrowException, pl.exceptions.PolarsError):
        return None


def _accepted_by_pca(X):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return bool(PCA(1).fit(X))
        except Exception:
            return False


@settings(max_examples=200)
@given(
    st.sampled_from(list(CONTAINERS)),
    st.lists(st.sampled_from(list(NUMERIC)), min_size=1, max_size=3),
)
def test_numbers_give_the_result_of_the_clean_array(container, names):
    X = _contained(container, {f"c{j}": NUMERIC[name][0] for j, name in enumerate(names)})
    if X is None:
        return
    clean = np.stack([NUMERIC[name][1] for name in names], axis=1, dtype=float)
    model = rl.TallSkinnySVD(1, center=True, scale=True)
    assert_allclose(model.fit_transform(X) ** 2, model.fit_transform(clean) ** 2, atol=1e-4)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("name", OTHER)
def test_what_pca_refuses_gets_its_cause(container, name):
    X = _contained(container, {"good": _COUNTS, "bad": OTHER[name]})
    if X is None:
        return
    assert name == "null category" or not _accepted_by_pca(X)  # which casts that null to -2**63
    cause = (
        "NaN|text|Complex|sequence|real number" if container in ("objects", "lists") else "'bad'"
    )
    with pytest.raises((ValueError, TypeError), match=cause):
        rl.RandomizedSVD(1).fit(X)


DATA = np.round(40 * decaying(30, 6)).clip(0, 7)  # which even four bits hold


@pytest.mark.parametrize(
    ("X", "dtype"),
    [
        (DATA.astype(ml_dtypes.bfloat16), "float32"),
        (DATA.astype(ml_dtypes.float8_e5m2), "float32"),
        (DATA.astype(ml_dtypes.float8_e4m3fn), "float32"),
        (DATA.astype(ml_dtypes.int4), "float64"),
        (DATA.astype("timedelta64[s]"), "float64"),
        (torch.tensor(DATA, dtype=torch.bfloat16, requires_grad=True), "float32"),
        (xarray.DataArray(DATA), "float64"),
        (np.ma.array(DATA, mask=False), "float64"),
    ],
)
def test_unusual_arrays(make, X, dtype):
    model = make(3).fit(X)
    assert model.components_.dtype == dtype
    assert_allclose(model.transform(X), make(3).fit_transform(DATA.astype(dtype)), atol=1e-5)


@pytest.mark.parametrize("form", ["coo", "csr"])
@pytest.mark.parametrize("dtype", [bool, "int16", "float64"])
def test_repeated_entries_mean_what_toarray_gives(form, dtype):
    rng = np.random.default_rng(0)
    rows, columns = np.sort(rng.integers(30, size=600)), rng.integers(8, size=600)
    X = scipy.sparse.coo_array((np.ones(600, dtype), (rows, columns)))
    if form == "csr":
        X = scipy.sparse.csr_array((X.data, columns, np.searchsorted(rows, np.arange(31))))
    expected = np.linalg.svd(X.toarray().astype(float))[1][:2]
    assert_allclose(rl.RandomizedSVD(2).fit(X).singular_values_, expected)
    assert_array_equal(rl.RandomizedPivotedQR(8).fit_transform(X).toarray(), X.toarray())


@pytest.mark.parametrize(
    ("X", "cause"),
    [
        (lambda: (row for row in DATA), "generator.*partial_fit"),
        (lambda: pl.DataFrame(DATA).lazy(), "Collect it"),
        (lambda: xarray.Dataset(), "one of its variables"),
        (lambda: torch.tensor(DATA).to_sparse(), "SciPy sparse"),
        (lambda: torch.empty(3, 3, device="meta"), "array_api_dispatch"),
        (lambda: list(np.ma.masked_equal(DATA, 0)), "masked values in column 0"),
        (lambda: pd.DataFrame({"a": [1], "t": pd.Categorical(pd.to_datetime([0]))}), "'t' is not"),
        (lambda: [[10**400]], "too large"),
        (lambda: pd.DataFrame({"t": pd.to_datetime([0, None])}), "NaN in column 't'"),
    ],
)
def test_a_refusal_says_what_to_do(X, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        rl.RandomizedSVD(1).fit(X())


@pytest.mark.parametrize("container", ["arrow", "polars"])
def test_times_count_as_for_pca(container):
    X = _contained(container, {"a": _COUNTS**2, "t": pd.to_timedelta(_COUNTS)})
    assert_allclose(
        rl.RandomizedSVD(2, center=True).fit_transform(X), PCA(2).fit_transform(X), atol=1e-9
    )


TABLE = pd.DataFrame(
    {
        "stamp": 1_700_000_000_000_000_000 + np.arange(ROWS),
        "flag": _FLAGS,
        "size": _COUNTS.astype("float32"),
    }
)


@pytest.mark.parametrize("name", ["qr", "rbrp"])
@pytest.mark.parametrize("container", ["pandas", "polars", "arrow", "batch"])
@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_chosen_columns_keep_their_dtypes(name, container, output):
    model, X = SELECTORS[name](3).set_output(transform=output), CONTAINERS[container](TABLE)
    for chosen in (model.fit_transform(X), model.transform(X)):
        pd.testing.assert_frame_equal(chosen.to_pandas() if output == "polars" else chosen, TABLE)


@pytest.mark.parametrize("container", ["arrow", "batch"])
def test_what_was_a_pandas_index_is_a_column_like_any_other(container):
    X = CONTAINERS[container](pd.DataFrame(DATA[:ROWS, :2], _COUNTS, ["a", "b"]))
    model = rl.RandomizedPivotedQR(3).set_output(transform="pandas")
    assert_array_equal(model.fit_transform(X), np.c_[DATA[:ROWS, :2], _COUNTS])
    assert list(model.feature_names_in_) == X.column_names


@pytest.mark.parametrize("holder", [lambda it: it, lambda it: pa.chunked_array([it])])
def test_a_null_in_an_arrow_dictionary_is_missing(holder):
    values = holder(pa.array([1.0, 2.0] * 14 + [None, 1.0]).dictionary_encode())
    with pytest.raises(ValueError, match="sample_weight contains NaN"):
        rl.RandomizedSVD(2).fit(DATA, sample_weight=values)
    with pytest.raises(ValueError, match="y contains NaN"):
        rl.RBRPSampler(4).fit(DATA, values)


def test_a_sparse_frame_stays_one():
    frame = pd.DataFrame({name: NUMERIC[name][0] for name in ("sparse", "dummies")})
    frame.index += 5
    model = rl.RandomizedPivotedQR(1).set_output(transform="pandas")
    pd.testing.assert_frame_equal(model.fit_transform(frame), frame[["sparse"]])


@pytest.mark.parametrize("columns", [list("abcdef"), [5, 9, 1, 0, 3, 2], None])
def test_inverse_transform_goes_by_the_names(columns):
    frame = pd.DataFrame(DATA, columns=columns)
    model = rl.RandomizedPivotedQR(3, center=True, random_state=0).fit(frame)
    expected = model.inverse_transform(model.transform(frame))
    shuffled = frame.iloc[:, np.roll(np.sort(model.indices_), 1)]
    assert_array_equal(model.inverse_transform(shuffled), expected)


@pytest.mark.parametrize("columns", [list("abcdef"), range(10, 16)])
def test_inverse_transform_refuses_other_columns(columns):
    frame = pd.DataFrame(DATA, columns=columns)
    model = rl.RandomizedPivotedQR(3, random_state=0).fit(frame)
    with pytest.raises(ValueError, match="but the chosen ones are"):
        model.inverse_transform(frame.loc[:, ~model.get_support()])


def test_a_mask_with_the_names_in_another_order_is_refused():
    frame = pd.DataFrame(DATA, columns=list("abcdef"))
    with pytest.raises(ValueError, match="include is a mask whose index"):
        rl.RandomizedPivotedQR(3, include=pd.Series(np.arange(6) < 2, list("fedcba"))).fit(frame)


def _field(labels, across="lat", values=DATA):
    return xarray.DataArray(values, dims=("time", across), coords={across: labels})


GRID, BACKWARDS = np.linspace(0.1, 0.6, 6), np.arange(6)[::-1]
FIELD = _field(GRID)
STACKED = xarray.DataArray(
    DATA.reshape(30, 2, 3), {"lat": [1, 2], "lon": [4, 5, 6]}, ("time", "lat", "lon")
).stack(cell=("lat", "lon"))
LABELLED = {
    "floats": FIELD,
    "lazy": FIELD.chunk(time=10),
    "text": _field(list("abcdef")),
    "dates": _field(pd.date_range("2000", periods=6)),
    "intervals": _field(pd.interval_range(0, 6)),
    "with NaN": _field([np.nan, *GRID[1:]]),
    "no index": FIELD.drop_vars("lat").assign_coords(height=("lat", GRID)),
    "stacked": STACKED,
    "counted columns": pd.DataFrame(DATA),
    "tuples": STACKED.to_pandas(),
}


@pytest.mark.parametrize("name", LABELLED)
def test_labels_in_another_order_are_refused(name):
    X = LABELLED[name]
    reordered = X.iloc[:, BACKWARDS] if isinstance(X, pd.DataFrame) else X[:, BACKWARDS]
    for model in (rl.TallSkinnySVD(2).fit(X), rl.TallSkinnySVD(2).partial_fit(X)):
        saved = pickle.dumps(model)
        assert b"xarray" not in saved and b"pandas" not in saved
        model = pickle.loads(saved)
        for method in (model.transform, model.score, model.partial_fit):
            method(X[:20]), method(DATA)
            with pytest.raises(ValueError, match="must have the same order"):
                method(reordered)


def test_every_transformer_heeds_coordinates_until_it_is_fitted_again(make):
    model = make(2).fit(FIELD)
    with pytest.raises(ValueError, match="coordinate 'lat'"):
        model.transform(FIELD[:, ::-1])
    model.fit(DATA).transform(FIELD[:, ::-1])


@pytest.mark.parametrize(
    ("fitted", "given", "cause"),
    [
        (FIELD, _field(GRID + 1e-6), "'lat' of X must have the same values"),
        (_field(np.arange(6)), _field(np.arange(6) + 1), "same values"),
        (FIELD, _field(GRID, "lon"), "along 'lon'"),
        (FIELD, FIELD.T, "Transpose"),
        (xarray.DataArray(DATA[:6]), xarray.DataArray(DATA[:6]).T, "Transpose"),
        (STACKED, STACKED.unstack().stack(cell=("lon", "lat")), "same order"),
        (FIELD, FIELD.to_pandas().iloc[:, ::-1], "same order"),
        (LABELLED["text"].to_pandas(), LABELLED["text"][:, ::-1], "same order"),
        (FIELD.to_pandas(), _field(GRID + 1).to_pandas(), "same values"),
        (FIELD, _field(GRID.astype("f4")), None),
        (FIELD, _field(np.arange(1, 7) * 0.1), None),
        (FIELD, FIELD.rename(time="member").assign_coords(member=np.arange(30)), None),
        (FIELD, xarray.DataArray(DATA), None),
        (FIELD, pd.DataFrame(DATA), None),
        (LABELLED["dates"], LABELLED["dates"].to_pandas(), None),
    ],
)
def test_only_labels_that_contradict_the_fit_are_refused(fitted, given, cause):
    model = rl.RandomizedSVD(2).fit(fitted)
    with pytest.raises(ValueError, match=cause) if cause else nullcontext():
        model.transform(given)


def test_inverse_transform_heeds_coordinates():
    selector, svd = rl.RandomizedPivotedQR(3).fit(FIELD), rl.RandomizedSVD(3).fit(FIELD)
    chosen = FIELD[:, selector.get_support()]
    for same in (chosen, _field(range(3), "mode", chosen.values)):
        assert_allclose(selector.inverse_transform(same), selector.inverse_transform(chosen.values))
    for other in (chosen[:, ::-1], chosen.to_pandas().iloc[:, ::-1], chosen[:3].T):
        with pytest.raises(ValueError, match=r"same order|Transpose"):
            selector.inverse_transform(other)
    Z = _field(svd.get_feature_names_out(), "mode", svd.transform(FIELD))
    assert_allclose(svd.inverse_transform(Z[:, ::-1]), svd.inverse_transform(Z.values))
