import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from sklearn_randla import MixedPrecisionLowRank, RandomizedSVD, datasets
from sklearn_randla._backends.cpu import CpuBackend
from sklearn_randla._methods import mixed_precision
from sklearn_randla.linalg import mixed_precision_svd

from .truth import (
    assert_sound,
    best_error,
    decaying,
    least_rank,
    orthonormality,
    peak_memory,
    svd_error,
    with_spectrum,
)

FORMATS = pytest.mark.parametrize("precision", ["bfloat16", "float16"])
REFINEMENTS = pytest.mark.parametrize("refinement", [None, "split", "residual"])
PAPER = datasets.make_low_rank(700, 600, 32, dtype="float32", random_state=0)


@pytest.fixture
def with_hardware(monkeypatch):
    """Makes "auto" act as it does on large problems with AMX; the arithmetic is the same."""
    monkeypatch.setattr(CpuBackend, "fast_formats", ("bfloat16",))
    monkeypatch.setattr("sklearn_randla._precision.halves._HALF_WORK", 0)


@FORMATS
@REFINEMENTS
@pytest.mark.parametrize("n_iter", [0, 4, "auto"])
def test_errors_on_the_papers_matrix(to_backend, precision, refinement, n_iter):
    options = {"precision": precision, "refinement": refinement, "n_iter": n_iter}
    assert MixedPrecisionLowRank(32, random_state=0, **options).fit(PAPER).precision_ == precision
    U, s, Vt = mixed_precision_svd(to_backend(PAPER), 32, random_state=0, **options)
    error = svd_error(PAPER, U, s, Vt)
    assert error < 1e-5 if refinement else 1e-5 < error < 1e-2  # the rounding is real
    assert max(orthonormality(U), orthonormality(Vt.T)) < 5e-6


@FORMATS
@pytest.mark.parametrize(("refinement", "widths"), [(None, [42]), ("residual", [42, 84])])
def test_algorithms_4_and_5_run_as_themselves(monkeypatch, used, precision, refinement, widths):
    """Algorithm 5 is Algorithm 4 on the data, and again on its error at twice the rank."""
    calls, first_step = [], mixed_precision.first_step

    def recorded(matrix, step):
        calls.append((matrix.noise.spacing > 0, step.image.shape[1]))
        return first_step(matrix, step)

    monkeypatch.setattr(mixed_precision, "first_step", recorded)
    mixed_precision_svd(PAPER, 32, precision=precision, refinement=refinement, n_iter=0)
    assert calls == [(True, width) for width in widths] and len(used) == 1


@FORMATS
@REFINEMENTS
@pytest.mark.parametrize("dtype", ["float64", "float32", "float16", "uint8"])
@pytest.mark.parametrize("shape", [(900, 60), (150, 700)])
def test_pca_of_noisy_data_is_as_good_as_the_exact(precision, refinement, dtype, shape):
    X = (120 + 900 * decaying(*shape, 0.01)).clip(0, 255).astype(dtype)
    model = MixedPrecisionLowRank(
        12, center=True, precision=precision, refinement=refinement, random_state=0
    ).fit(X)
    assert model.precision_ == precision
    assert assert_sound(model, X) <= 1.002 * best_error(X, 12, center=True)
    assert_allclose(
        model.explained_variance_,
        model.transform(X).var(axis=0, ddof=1),
        rtol=1e-4 if refinement else 1e-2,
    )


@FORMATS
@REFINEMENTS
@pytest.mark.parametrize(
    "X",
    [
        PAPER[:90, :70] * 1e30,
        PAPER[:90, :70] * 1e-30,
        decaying(smallest=1e-20),
        np.zeros((20, 12)),
        np.ones((12, 12)),
        decaying(12, 90),
        decaying(90, 12),
    ],
)
def test_hard_input_in_every_format(precision, refinement, X):
    model = MixedPrecisionLowRank(
        12, precision=precision, refinement=refinement, random_state=0
    ).fit(X)
    best = best_error(X, 12) if X.any() else 0
    assert assert_sound(model, X) <= 1.01 * best + (1e-5 if refinement else 1e-2)


@FORMATS
@REFINEMENTS
@pytest.mark.parametrize("tol", [0.3, 0.01])
@pytest.mark.parametrize("shape", [(900, 60), (900, 800)])
def test_tolerance_in_every_format(precision, refinement, tol, shape):
    X = with_spectrum(*shape, np.geomspace(1, 1e-4, 60)).astype("float32")
    model = MixedPrecisionLowRank(
        tol=tol, precision=precision, refinement=refinement, random_state=0
    ).fit(X)
    assert assert_sound(model, X) <= tol and model.n_components_ <= least_rank(X, tol) + 1


@FORMATS
def test_the_residual_refinement_runs_on_noisy_data_too(precision):
    X = with_spectrum(400, 300, np.arange(1.0, 301) ** -0.5)

    def excess(refinement, n_iter):
        options = {"precision": precision, "refinement": refinement, "n_iter": n_iter}
        model = MixedPrecisionLowRank(20, random_state=0, **options).fit(X)
        return assert_sound(model, X) / best_error(X, 20) - 1

    assert excess("residual", 0) < excess("split", 0) / 2
    X = X[:, :90]  # three times the basis spans all of these columns
    assert excess("residual", "auto") < 1e-12 < excess("split", "auto")


def test_a_format_that_cannot_reach_the_tolerance_warns():
    with pytest.warns(ConvergenceWarning, match="error reached"):
        MixedPrecisionLowRank(tol=1e-10, precision="bfloat16", random_state=0).fit(
            decaying(400, 300, 1e-14)
        )


@pytest.mark.parametrize(
    ("X", "options", "precision"),
    [
        (decaying(smallest=0.1), {"n_components": 10}, "bfloat16"),
        (decaying(smallest=0.1), {"tol": 0.3}, "bfloat16"),
        (PAPER, {"n_components": 32, "n_iter": 0}, "bfloat16"),
        (decaying(smallest=1e-18).astype("float32"), {"n_components": 10}, "float32"),
        (decaying(smallest=1e-14), {"tol": 1e-10}, "float64"),
        (scipy.sparse.csr_array(PAPER), {"n_components": 10}, "float32"),
    ],
)
def test_auto_steps_up_where_it_must(with_hardware, X, options, precision):
    model = MixedPrecisionLowRank(random_state=0, **options).fit(X)
    assert model.precision_ == precision
    assert (
        assert_sound(model, X)
        <= 1.002 * RandomizedSVD(random_state=0, **options).fit(X).relative_error_ + 1e-5
    )


@pytest.mark.parametrize("precision", ["auto", "bfloat16", "float16", "float32"])
@pytest.mark.parametrize("rank", [3, 12, 25])
def test_ill_scaled_columns(with_hardware, precision, rank):
    X = (np.random.default_rng(0).standard_normal((300, 60)) * np.geomspace(1e7, 1e-7, 60)).astype(
        "float32"
    )
    model = MixedPrecisionLowRank(rank, precision=precision, random_state=0).fit(X)
    assert assert_sound(model, X) <= 1.002 * best_error(X, rank) + 1e-5


def test_auto_without_hardware_is_randomized_svd(monkeypatch):
    monkeypatch.setenv("SKLEARN_RANDLA_ISA", "generic")
    model = MixedPrecisionLowRank(20, random_state=0).fit(PAPER)
    assert model.precision_ == "float32"
    assert_array_equal(model.components_, RandomizedSVD(20, random_state=0).fit(PAPER).components_)


@pytest.mark.parametrize("refinement", ["split", "residual"])
def test_no_second_float_matrix_is_made(monkeypatch, refinement):
    monkeypatch.setattr("sklearn_randla._matrices.sliced.BLOCK_ENTRIES", 1 << 19)
    X = datasets.make_low_rank(3000, 3000, 8, dtype="float32", random_state=0)
    model = MixedPrecisionLowRank(8, precision="bfloat16", refinement=refinement, n_iter=3)
    assert peak_memory(lambda: model.fit(X)) < 0.6 * X.nbytes
