"""The four SVD functions, and what is particular to RandomizedSVD."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import TruncatedSVD

import sklearn_randla as rl
from sklearn_randla import RandomizedSVD, linalg

from .truth import (
    assert_sound,
    best_error,
    decaying,
    host,
    least_rank,
    orthonormality,
    svd_error,
    with_spectrum,
)

FUNCTIONS = {
    linalg.randomized_svd: rl.RandomizedSVD,
    linalg.mixed_precision_svd: rl.MixedPrecisionLowRank,
    linalg.quic_svd: rl.QuicSVD,
    linalg.tall_skinny_svd: rl.TallSkinnySVD,
}


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize(
    ("A", "rank"),
    [
        (decaying(90, 50, 1e-14), 45),
        (decaying(30, 200, 1e-14), 30),
        (decaying(200, 40).astype("float32"), 7),
        (with_spectrum(40, 30, [3, 2, 1]), 5),
        (np.zeros((6, 5)), 3),
        (np.ones((1, 7)), 1),
    ],
)
def test_both_factors_are_orthonormal_and_the_estimators(to_backend, function, A, rank):
    X, eps = to_backend(A), np.finfo(A.dtype).eps
    U, s, Vt = function(X, rank, random_state=0)
    assert {(type(factor), factor.dtype) for factor in (U, s, Vt)} == {(type(X), X.dtype)}
    assert max(orthonormality(U), orthonormality(host(Vt).T)) < 50 * eps
    assert svd_error(A, U, s, Vt) <= (1.002 * best_error(A, rank) if A.any() else 0) + 30 * eps
    assert_array_equal(host(Vt), host(FUNCTIONS[function](rank, random_state=0).fit(X).components_))


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("tol", [0.1, 1e-6, 1e-12])
def test_functions_keep_a_tolerance_on_centred_sparse_input(function, tol):
    A = decaying(700, 500, 1e-60) + 1e-3
    factors = function(scipy.sparse.csr_array(A), tol=tol, center=True, random_state=0)
    assert svd_error(A - A.mean(axis=0), *factors) <= tol


J = np.arange(1.0, 601)
SPECTRA = {
    "slow": J**-0.5,
    "fast": 0.9**J,
    "flat": 1 - J / 1200,
    "spike": np.r_[1e3, J[1:] ** -0.5],
}


@pytest.mark.parametrize("solver", ["subspace", "krylov", "gram"])
@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("shape", [(1500, 600), (600, 1500)])
def test_the_error_is_no_more_than_truncated_svds(solver, spectrum, shape):
    X = with_spectrum(*shape, SPECTRA[spectrum])
    model = RandomizedSVD(40, solver=solver, random_state=0).fit(X)
    peer = TruncatedSVD(40, random_state=0).fit(X)
    assert assert_sound(model, X) <= 1.0002 * np.linalg.norm(
        X - peer.inverse_transform(peer.transform(X))
    ) / np.linalg.norm(X)
    assert_allclose(model.singular_values_, SPECTRA[spectrum][:40], rtol=0.01)
    assert model.solver_ == solver or spectrum in ("spike", "fast")


@pytest.mark.parametrize(
    ("X", "options", "solver"),
    [
        (decaying(2000, 50), {}, "gram"),
        (decaying(2000, 50), {"n_iter": 2}, "krylov"),
        (decaying(2000, 50, 1e-60), {}, "subspace"),
        (decaying(2000, 50, 1e-60), {"solver": "gram"}, "subspace"),
        (decaying(900, 800, 0.01), {}, "krylov"),
        (scipy.sparse.random_array((3000, 2000), density=0.01, rng=0), {}, "subspace"),
    ],
)
def test_the_solver_follows_shape_sparsity_and_accuracy(X, options, solver):
    assert RandomizedSVD(10, random_state=0, **options).fit(X).solver_ == solver


@pytest.mark.parametrize("solver", ["subspace", "krylov", "gram"])
def test_a_tolerance_on_a_slow_spectrum_takes_nearly_the_least_rank(solver):
    X = with_spectrum(1500, 600, SPECTRA["slow"])
    model = RandomizedSVD(tol=0.55, solver=solver, random_state=0).fit(X)
    assert assert_sound(model, X) <= 0.55 and model.n_components_ <= least_rank(X, 0.55) + 1


def test_iterations_and_oversampling_lower_the_error():
    X = with_spectrum(400, 300, SPECTRA["slow"][:300])
    none, oversampled, iterated = (
        RandomizedSVD(20, n_iter=n_iter, n_oversamples=extra, random_state=0).fit(X).relative_error_
        for n_iter, extra in ((0, 0), (0, 40), (4, 0))
    )
    assert max(oversampled, iterated) < 0.99 * none


def test_directions_that_converge_at_once_do_not_hide_slow_ones():
    X = (
        with_spectrum(900, 115, np.ones(76))
        + 1e-3 * np.random.default_rng(0).standard_normal((900, 115))
        + 0.1
    )
    assert RandomizedSVD(88, solver="subspace", random_state=0).fit(
        X
    ).relative_error_ < 1.001 * best_error(X, 88)
