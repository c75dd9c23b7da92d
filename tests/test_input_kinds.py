"""Every container gives the result of the plain array."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
import sklearn
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sklearn_randla as rl

from .truth import (
    assert_sound,
    best_error,
    decaying,
    host,
    is_selector,
    orthonormality,
    peak_memory,
    svd_error,
)

# Small whole numbers, which every dtype holds exactly.
DATA = np.round(400 * decaying(90, 24, 1e-2)).clip(0, 100)
NAMES = [f"c{j}" for j in range(24)]


def _read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def _unaligned(X):
    return np.frombuffer(b"x" + X.tobytes(), offset=1).reshape(X.shape)


def _scrambled(X):
    """Unsorted, with every entry stored as two halves, under 64-bit indices."""
    csr = scipy.sparse.csr_array(X[:, ::-1] / 2)
    parts = (
        csr.data.repeat(2),
        (X.shape[1] - 1 - csr.indices).repeat(2).astype("int64"),
        2 * csr.indptr.astype("int64"),
    )
    return scipy.sparse.csr_array(parts, shape=X.shape)


KINDS = {
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X[::-1], 2, axis=1)[::-1, ::2],
    "read-only": _read_only,
    "unaligned": _unaligned,
    "list": lambda X: X.tolist(),
    **{
        name: lambda X, name=name: X.astype(name)
        for name in (">f8", ">i2", "uint8", "int64", "longdouble", "object")
    },
    "pandas": lambda X: pd.DataFrame(X, columns=NAMES),
    "pandas-nullable": lambda X: pd.DataFrame(X, columns=NAMES).convert_dtypes(),
    "pandas-arrow": lambda X: pd.DataFrame(X, columns=NAMES).convert_dtypes(
        dtype_backend="pyarrow"
    ),
    "pandas-mixed": lambda X: pd.DataFrame(X, columns=NAMES).astype({"c0": "int8", "c1": object}),
    "pandas-sparse": lambda X: pd.DataFrame(X, columns=NAMES).astype(pd.SparseDtype(float, 0)),
    "polars": lambda X: pl.DataFrame(X, schema=NAMES).with_columns(pl.col("c3").cast(pl.Int32)),
    **{
        name: lambda X, name=name: scipy.sparse.csr_array(X).asformat(name)
        for name in ("csr", "csc", "coo", "lil", "dok", "bsr")
    },
    "csr-matrix-of-ints": lambda X: scipy.sparse.csr_matrix(X.astype(int)),
    "scrambled": _scrambled,
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_container_gives_the_same_model(make, kind):
    X, reference = KINDS[kind](DATA), make(6, center=True).fit(DATA)
    model = make(6, center=True).fit(X)
    Z = host(model.transform(X))
    assert Z.dtype == model.components_.dtype == np.float64
    assert_allclose(Z, reference.transform(DATA), atol=1e-6)
    assert model.score(X) == pytest.approx(reference.score(DATA))
    if "pandas" in kind or kind == "polars":
        assert list(model.feature_names_in_) == NAMES


def test_sparse_input_is_left_as_it_was(make):
    X = _scrambled(DATA)
    before = X.data.copy(), X.indices.copy(), X.indptr.copy()
    make(3, center=True).fit_transform(X)
    for was, now in zip(before, (X.data, X.indices, X.indptr), strict=True):
        assert_array_equal(was, now)


def test_malformed_sparse_input_is_refused(make):
    X = scipy.sparse.csr_array(DATA)
    X.indices[5] = 24
    with pytest.raises(ValueError, match="out of range"):
        make(2).fit(X)


@pytest.mark.parametrize(
    "X",
    [
        DATA.astype("float32"),
        DATA.astype("float16"),
        DATA.astype(">f4"),
        scipy.sparse.csc_array(DATA.astype("float32")),
        pd.DataFrame(DATA).astype("Float32"),
        pl.DataFrame(DATA.astype("float32")),
    ],
)
def test_short_floats_give_float32(make, X):
    model = make(4).fit(X)
    assert (
        model.components_.dtype == model.inverse_transform(model.transform(X)).dtype == np.float32
    )
    assert model.relative_error_ == pytest.approx(make(4).fit(DATA).relative_error_, rel=1e-3)


def test_bfloat16_tensors_give_float32(make):
    import sklearn
    import torch

    with sklearn.config_context(array_api_dispatch=True):
        model = make(4).fit(torch.tensor(DATA, dtype=torch.bfloat16, requires_grad=True))
    assert model.components_.dtype == torch.float32
    assert model.relative_error_ == pytest.approx(make(4).fit(DATA).relative_error_, rel=1e-3)


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (pd.DataFrame({"a": [1.0, 2], "b": [np.inf, 1]}), "infinity in column 'b'"),
        (pd.DataFrame({"a": [1, 2], "b": pd.array([1, None], "Int64")}), "NaN in column 'b'"),
        (pl.DataFrame({"a": [1, 2], "b": [1, None]}), "NaN in column 'b'"),
        (pd.DataFrame({"a": [1, 2], "b": ["1", "2"]}), "'b' is not numeric"),
        (pd.DataFrame({"a": [1, 2], "b": [1j, 2]}), "'b' is not numeric: it holds complex"),
        (pd.DataFrame({"a": [1, 2], "b": pd.to_datetime([0, 1])}), "'b' is not numeric"),
        (pl.DataFrame({"a": [1, 2], "b": ["x", "y"]}), "'b' is not numeric"),
        (pd.DataFrame({"a": [1.0]})[:0], "0 sample"),
    ],
)
def test_a_bad_column_is_named(make, frame, cause):
    with pytest.raises(ValueError, match=cause):
        make(1).fit(frame)


@pytest.mark.parametrize("transposed", [False, True])
def test_sparse_data_is_never_made_dense(make, transposed):
    X = scipy.sparse.random_array((60000, 400), density=0.002, format="csr", rng=0)
    X = X.T if transposed else X
    model = make(5, center=True)
    assert peak_memory(lambda: model.fit(X).score(X)) < 0.5 * 60000 * 400 * 8
    assert model.score(X) == pytest.approx(-model.relative_error_, rel=1e-6)


def test_dense_data_is_not_copied(make):
    X = np.random.default_rng(0).random((20000, 600), np.float32)
    assert peak_memory(lambda: make(5, center=True).fit(X)) < 0.5 * X.nbytes


def test_large_sparse_data_of_low_rank_meets_a_fine_tolerance(make, monkeypatch):
    monkeypatch.setattr("sklearn_randla._accuracy.residuals._LARGEST_DENSE_RESIDUAL", 0)
    factor = scipy.sparse.random_array((900, 20), density=0.05, rng=0)
    X = (factor @ factor.T).tocsr()
    model = make(tol=1e-10).fit(X)
    assert model.n_components_ == 20 and assert_sound(model, X) < 1e-10


def test_the_same_seed_chooses_the_same_pivots_on_every_backend(make, to_backend):
    X = decaying(150, 90)
    model, reference = make(40).fit(to_backend(X)), make(40).fit(X)
    if is_selector(model):
        assert_array_equal(host(model.indices_), reference.indices_)
    assert_allclose(host(model.components_), reference.components_, atol=1e-6)


@pytest.mark.parametrize("shape", [(150, 60), (40, 150)])
@pytest.mark.parametrize(
    "options",
    [{"rank": 8}, {"rank": 8, "n_iter": 5, "center": True}, {"tol": 1e-9, "center": True}],
)
def test_linear_operator(shape, options):
    A = 1e150 * decaying(*shape, 1e-12)
    operator = LinearOperator(shape, matvec=lambda x: A @ x, rmatvec=lambda y: A.T @ y)
    U, s, Vt = rl.linalg.randomized_svd(operator, random_state=0, **options)
    centred = A - A.mean(axis=0) * options.get("center", False)
    assert svd_error(centred, U, s, Vt) <= options.get("tol", 1.001 * best_error(centred, 8))
    assert max(orthonormality(U), orthonormality(Vt.T)) < 1e-13


def test_an_operator_needs_an_adjoint():
    class Forward(LinearOperator):
        def _matvec(self, x):
            return DATA @ x

    forward = LinearOperator(DATA.shape, DATA.dot)
    for operator in (forward, 2 * forward, Forward(float, DATA.shape)):
        with pytest.raises(TypeError, match="rmatvec"):
            rl.linalg.randomized_svd(operator, 2)
    rl.linalg.randomized_svd(LinearOperator(DATA.shape, DATA.dot, rmatmat=DATA.T.dot), 2)


def test_fitted_arrays_are_contiguous_and_own_their_data(make):
    for name, value in vars(make(3, center=True, scale=True).fit(DATA)).items():
        if name.endswith("_") and isinstance(value, np.ndarray):
            assert value.flags.c_contiguous and value.flags.owndata, name


def test_components_are_contiguous_on_a_device(make):
    with sklearn.config_context(array_api_dispatch=True):
        assert make(3).fit(torch.tensor(DATA)).components_.is_contiguous()


def test_output_names_follow_components_that_were_cut(make_svd):
    model = make_svd(4).set_output(transform="pandas").fit(DATA)
    model.components_ = model.components_[:2]
    assert model.transform(DATA).shape[1] == len(model.get_feature_names_out()) == 2


def test_operators_are_refused_elsewhere_and_checked_for_nan(make):
    with pytest.raises(TypeError, match=r"linalg\.randomized_svd"):
        make(1).fit(aslinearoperator(DATA))
    with pytest.raises(ValueError, match="NaN"):
        rl.linalg.randomized_svd(aslinearoperator(DATA * np.nan), 2)
