"""Fits in 8- and 16-bit integers: right component by component, or in a wider format."""

import h5py
import numpy as np
import pytest
import scipy.sparse
import sklearn.decomposition
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_randla import MixedPrecisionLowRank, RandomizedSVD, datasets, decomposition, linalg
from sklearn_randla._backends import integers
from sklearn_randla._backends.cpu import CpuBackend
from sklearn_randla._matrices import DenseMatrix, dense
from sklearn_randla._precision.integers import Integer

from .truth import (
    assert_components,
    assert_sound,
    best_error,
    least_rank,
    orthonormality,
    peak_memory,
    svd_error,
    with_spectrum,
)

FORMATS = pytest.mark.parametrize("precision", ["int8", "int16"])
REFINEMENTS = pytest.mark.parametrize("refinement", [None, "split", "residual"])
PAPER = datasets.make_low_rank(700, 600, 32, dtype="float32", random_state=0)


@pytest.fixture(autouse=True)
def integers_always_pay(monkeypatch):
    monkeypatch.setattr(CpuBackend, "fast_formats", ("int8", "int16"))
    monkeypatch.setattr(Integer, "pays", lambda *_: True)
    monkeypatch.setattr(dense, "_WHOLE_TERMS", 0)


def truth(X, center=True):
    X = X.astype(float)
    U, s, Vt = np.linalg.svd(X - X.mean(axis=0) * center, full_matrices=False)
    return U, s, Vt.T


def assert_right(model, X):
    exact = truth(X, model.center)
    assert_components(model.singular_values_, model.components_, exact)
    best = np.linalg.norm(exact[1][model.n_components_ :]) / np.linalg.norm(exact[1])
    assert assert_sound(model, X) <= 1.001 * best + 1e-5


def signal_and_noise(shape, rng):
    values = 0.85 ** np.arange(12) * 8 * sum(shape) ** 0.5
    return with_spectrum(*shape, values, rng.integers(99)) + rng.standard_normal(shape)


@FORMATS
@REFINEMENTS
@pytest.mark.parametrize("n_iter", [0, 3, "auto"])
def test_errors_on_the_papers_matrix(precision, refinement, n_iter):
    options = {"precision": precision, "refinement": refinement, "n_iter": n_iter}
    U, s, Vt = linalg.mixed_precision_svd(PAPER, 32, random_state=0, **options)
    error, rough = svd_error(PAPER, U, s, Vt), {"int8": 3e-2, "int16": 1.5e-3}[precision]
    assert error < 1e-5 if refinement else rough / 10 < error < rough
    assert max(orthonormality(U), orthonormality(Vt.T)) < 5e-6
    assert MixedPrecisionLowRank(32, random_state=0, **options).fit(PAPER).precision_ == precision


@FORMATS
@pytest.mark.parametrize("refinement", ["split", "residual"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("shape", [(4000, 70), (1500, 1100), (900, 2100)])
def test_ordinary_data_keeps_the_format(precision, refinement, dtype, shape):
    X = (signal_and_noise(shape, np.random.default_rng(0)) + 1000).astype(dtype)
    options = {"precision": precision, "refinement": refinement, "random_state": 0}
    model = MixedPrecisionLowRank(8, center=True, **options).fit(X)
    assert_right(model, X)
    assert model.precision_ == precision


def _spoil(X, kind, size, rng):
    m, n = X.shape
    if kind == "tails":
        X += rng.standard_t(1 + 2 / size**0.3, X.shape)
    elif kind == "rows":
        X[rng.integers(m, size=3)] *= size
    elif kind == "column":
        X[:, n // 2] *= size
    elif kind == "constant":
        X[: m // 2, : n // 2] = size
    elif kind == "repeated":
        X[:] = X[rng.integers(30, size=m)]
    else:  # a direction that is under half a step in every entry
        X[:] = 0.01 * X + 0.2 * np.sign(rng.standard_normal((m, 1)))
        X[:, ::100] += size * rng.standard_normal(X[:, ::100].shape)


@pytest.mark.parametrize("kind", ["tails", "rows", "column", "constant", "repeated", "faint"])
@given(
    st.sampled_from([(3000, 90), (700, 600), (300, 900)]),
    st.sampled_from([3, 30, 1e3, 1e5]),
    st.sampled_from([2, 9]),
    st.integers(0, 99),
)
def test_auto_is_right_on_untidy_data(kind, shape, size, rank, seed):
    rng = np.random.default_rng(seed)
    X = signal_and_noise(shape, rng)
    _spoil(X, kind, size, rng)
    assert_right(MixedPrecisionLowRank(rank, center=True, random_state=seed).fit(X), X)


@pytest.mark.parametrize(("size", "precision"), [(1, "int8"), (100, "int16"), (1e6, "float64")])
def test_auto_widens_as_far_as_a_large_column_needs(size, precision):
    X = signal_and_noise((1500, 1100), np.random.default_rng(0))
    X[:, 5] *= size
    assert MixedPrecisionLowRank(8, random_state=0).fit(X).precision_ == precision


@FORMATS
@pytest.mark.parametrize("tol", [0.5, 0.05, 1e-4])
@pytest.mark.parametrize("shape", [(900, 60), (900, 800), (300, 900)])
def test_a_tolerance_holds(precision, tol, shape):
    X = with_spectrum(*shape, np.geomspace(1, 1e-5, 60))
    model = MixedPrecisionLowRank(tol=tol, precision=precision, random_state=0).fit(X)
    assert assert_sound(model, X) <= tol and model.n_components_ <= least_rank(X, tol) + 1


@FORMATS
@REFINEMENTS
@pytest.mark.parametrize(
    "X",
    [PAPER[:90, :70] * 1e30, PAPER[:90, :70] * 1e-30, np.zeros((20, 12)), np.ones((12, 12))],
)
def test_hard_input(precision, refinement, X):
    model = MixedPrecisionLowRank(12, precision=precision, refinement=refinement, random_state=0)
    best = best_error(X, 12) if X.any() else 0
    assert assert_sound(model.fit(X), X) <= 1.01 * best + (1e-5 if refinement else 3e-2)


@pytest.mark.parametrize("dtype", ["uint8", "float64"])
@pytest.mark.parametrize(("largest", "precision"), [(2, "int8"), (255, "int16")])
@pytest.mark.parametrize("shape", [(3000, 100), (80, 3000)])
def test_small_integers_are_multiplied_exactly(monkeypatch, dtype, largest, precision, shape):
    X = signal_and_noise(shape, np.random.default_rng(0))
    X = np.rint((X.clip(-3, 3) + 3) / 6 * largest).astype(dtype)
    calls, whole_gram = [], integers.whole_gram
    monkeypatch.setattr(integers, "whole_gram", lambda *a: calls.append(1) or whole_gram(*a))
    exact = sklearn.decomposition.PCA(9, svd_solver="full").fit(X)
    mixed = MixedPrecisionLowRank(9, center=True)
    for model in (mixed, RandomizedSVD(9, center=True), decomposition.PCA(9, svd_solver="full")):
        assert_allclose(model.fit(X).singular_values_, exact.singular_values_, rtol=1e-12)
        assert_allclose(model.components_, exact.components_, atol=1e-10)
    assert (len(calls), mixed.precision_) == (3, precision)


@pytest.mark.parametrize("shape", [(1500, 1400), (1100, 2400)])
def test_randomized_svd_iterates_on_small_integers(monkeypatch, shape):
    X = (signal_and_noise(shape, np.random.default_rng(0)) > 0.5).astype("uint8")
    packs, pack = [], integers.PackedIntegers.of
    monkeypatch.setattr(integers.PackedIntegers, "of", lambda *a: packs.append(a[1:]) or pack(*a))
    assert_right(RandomizedSVD(5, center=True, solver="krylov", random_state=0).fit(X), X)
    assert packs[-1] == ("int16", True)


@pytest.mark.parametrize("shape", [(3000, 70), (1500, 1100)])
def test_files_are_multiplied_in_integers(monkeypatch, tmp_path, shape):
    monkeypatch.setattr("sklearn_randla._matrices.sliced.BLOCK_ENTRIES", 400 * shape[1])
    X = signal_and_noise(shape, np.random.default_rng(0))
    with h5py.File(tmp_path / "X.h5", "w") as file:
        stored = file.create_dataset("X", data=X)
        model = MixedPrecisionLowRank(8, center=True, random_state=0).fit(stored)
    assert_right(model, X)
    assert model.precision_ == "int8"


def test_a_sketch_spares_packing_a_format_that_would_fail(monkeypatch):
    X = np.random.default_rng(0).standard_normal((9000, 1000)) * np.arange(1, 1001) ** -0.5
    packs, pack = [], integers.PackedIntegers.of
    monkeypatch.setattr(
        integers.PackedIntegers, "of", lambda *a: packs.append((len(a[0].array), a[1])) or pack(*a)
    )
    assert MixedPrecisionLowRank(30, random_state=0).fit(X).precision_ == "int16"
    assert packs == [(1800, "int16"), (9000, "int16")]


@pytest.mark.parametrize(
    ("function", "n_iter"),
    [(linalg.randomized_svd, 0), (linalg.mixed_precision_svd, 0), (linalg.mixed_precision_svd, 4)],
)
def test_data_of_low_rank_takes_a_sketch_and_one_product(monkeypatch, function, n_iter):
    products, matmul = [], DenseMatrix.matmul
    monkeypatch.setattr(DenseMatrix, "matmul", lambda *a: products.append(1) or matmul(*a))
    factors = function(PAPER, 32, n_iter=n_iter, random_state=0)
    assert svd_error(PAPER, *factors) < 1e-5 and len(products) == 1


@pytest.mark.parametrize(("precision", "share"), [("int8", 0.4), ("int16", 0.65)])
def test_the_stored_copy_is_a_quarter_or_a_half(monkeypatch, precision, share):
    monkeypatch.setattr(CpuBackend, "chunk_entries", 1 << 16)
    X = datasets.make_low_rank(3000, 3000, 8, dtype="float32", random_state=0)
    model = MixedPrecisionLowRank(8, precision=precision, refinement=None, random_state=0)
    assert peak_memory(lambda: model.fit(X)) < share * X.nbytes


def test_sparse_data_is_left_in_floats():
    model = MixedPrecisionLowRank(5, precision="int8").fit(scipy.sparse.csr_array(PAPER))
    assert model.precision_ == "float32"


def test_other_backends_refuse_integers_by_name(fake_cupy):
    with pytest.raises(ValueError, match="precision='int8' needs NumPy data"):
        MixedPrecisionLowRank(5, precision="int8").fit(fake_cupy.asarray(PAPER))


@pytest.mark.parametrize("last", [1.12, 1.2, 1.4])
@pytest.mark.parametrize("shape", [(2400, 900), (900, 2400)])
def test_a_component_just_above_a_flat_tail_is_not_turned(last, shape):
    X = with_spectrum(*shape, np.r_[np.linspace(3, 1.6, 9), last, np.ones(890)]).astype("float32")
    assert_right(MixedPrecisionLowRank(10, precision="int8", random_state=0).fit(X), X)
