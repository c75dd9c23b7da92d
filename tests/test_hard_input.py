"""The kinds of input that users report faults on in other tools."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

import sklearn_randla as rl
from sklearn_randla._backends import lapack

from .truth import (
    assert_sound,
    best_error,
    decaying,
    exact_svd,
    host,
    is_selector,
    peak_memory,
    true_error,
    with_spectrum,
)

CONTAINERS = pytest.mark.parametrize("container", [np.asarray, scipy.sparse.csr_array])


@pytest.mark.parametrize("shape", [(1, 7), (7, 1), (1, 1), (6, 6), (9, 4), (4, 9)])
@pytest.mark.parametrize("center", [False, True])
def test_degenerate_shapes_at_full_rank_are_exact(make, to_backend, shape, center):
    X = to_backend(np.random.default_rng(0).standard_normal(shape))
    model = make(min(shape), center=center).fit(X)
    assert model.transform(X).shape == (shape[0], min(shape))
    assert assert_sound(model, X) < 1e-13


DEFICIENT = {
    "zeros": np.zeros((30, 12)),
    "constant": np.full((30, 12), 0.1) * np.arange(12),
    "rank 3": with_spectrum(30, 12, [3, 2, 1]),
    "repeated columns": np.tile(decaying(30, 3), 4),
    "repeated rows": np.tile(decaying(3, 12), (10, 1)),
    "opposite rows": np.kron([[1.0], [-1.0]] * 5, decaying(3, 12)),
    "one entry": np.eye(30, 12) * (np.arange(12) == 7),
}


@pytest.mark.parametrize("name", DEFICIENT)
@pytest.mark.parametrize("center", [False, True])
def test_rank_deficient_data(make, to_backend, name, center):
    X = to_backend(DEFICIENT[name])
    fixed = make(5, center=center).fit(X)
    adaptive = make(tol=1e-9, center=center).fit(X)
    assert fixed.n_components_ == 5 and adaptive.n_components_ <= 3
    assert max(assert_sound(fixed, X), assert_sound(adaptive, X)) < 1e-13


@pytest.mark.parametrize("name", DEFICIENT)
def test_rank_deficient_sparse_data(make, name):
    X = scipy.sparse.csr_array(DEFICIENT[name])
    assert assert_sound(make(5, center=True).fit(X), X) < 1e-13
    assert assert_sound(make().fit(X), X) < 1e-12


def test_equal_singular_values(make):
    model = make(tol=0.5).fit(np.eye(150))
    assert model.n_components_ == 113
    assert_sound(model, np.eye(150))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_non_finite_values_are_refused_everywhere(make, to_backend, bad):
    clean = decaying(40, 9)
    spoiled = clean.copy()
    spoiled[-1, 4] = bad
    model = make(2).fit(to_backend(clean))
    for method in (make(2).fit, model.transform, model.score):
        with (
            np.errstate(invalid="ignore"),
            pytest.raises(ValueError, match=r"(NaN|infinity) in column 4"),
        ):
            method(to_backend(spoiled))


@pytest.mark.parametrize(
    ("X", "cause"),
    [
        (np.ones((4, 3), complex), "Complex"),
        (scipy.sparse.eye_array(3, dtype=complex), "Complex"),
        (scipy.sparse.csc_array([[1, 0], [2, np.nan]]), "NaN in column 1"),
        (np.array([["1", "2"], ["3", "4"]]), "text"),
        (np.array([[1, "a"], [3, 4]], object), "text"),
        (np.zeros((3, 2), "f8, i4"), "numeric"),
        (np.full((3, 2), "NaT", "datetime64[s]"), "NaN"),
        (np.ma.masked_equal(np.eye(3), 0), "masked"),
        (np.empty((0, 3)), "0 sample"),
        (np.ones(3), "2D"),
    ],
)
def test_bad_input_names_the_cause(make, X, cause):
    with pytest.raises(ValueError, match=cause):
        make(1).fit(X)


@CONTAINERS
@pytest.mark.parametrize(("dtype", "mean"), [("float64", 1e10), ("float32", 1e4)])
def test_a_mean_that_dwarfs_the_spread(make, container, dtype, mean):
    stored = (30 * decaying(300, 30) + mean).astype(dtype)
    centred = stored.astype(float) - mean
    centred -= centred.mean(axis=0)
    model = make(6, center=True).fit(container(stored))
    reference = make(6).fit(centred.astype(dtype))
    assert_allclose(model.error_curve_, reference.error_curve_, rtol=1e-3)
    if not is_selector(model):
        assert_allclose(model.transform(container(stored)), reference.transform(centred), atol=0.02)


def test_variances_survive_a_large_mean_without_centring(make_svd):
    X = 30 * decaying(300, 30) + 1e7
    model = make_svd(4).fit(X)
    expected = ((X - 1e7) @ model.components_.T).var(axis=0)
    assert_allclose(model.explained_variance_, expected, rtol=1e-6)
    assert_allclose(
        model.explained_variance_ratio_, expected / (X - 1e7).var(axis=0).sum(), rtol=1e-6
    )


EXTREMES = [("float64", 1000), ("float64", -1000), ("float32", 120), ("float32", -110)]


@pytest.mark.parametrize(("dtype", "exponent"), EXTREMES)
@pytest.mark.parametrize("center", [False, True])
def test_extreme_magnitudes_give_the_rescaled_result(make, to_backend, dtype, exponent, center):
    data = decaying(60, 30).astype(dtype)
    X = to_backend(np.ldexp(data, exponent))
    model = make(8, center=center).fit(X)
    reference = make(8, center=center).fit(to_backend(data))
    assert_allclose(host(model.error_curve_), host(reference.error_curve_), rtol=1e-3)
    assert model.score(X) == pytest.approx(-assert_sound(model, X), rel=1e-3)


@CONTAINERS
@pytest.mark.parametrize("peak", [1.7e308, 1e-315])
def test_the_very_ends_of_the_range(make, container, peak):
    data = decaying(60, 30)
    data /= np.abs(data).max()
    model = make(8, center=True).fit(container(data * peak))
    assert model.relative_error_ == pytest.approx(
        make(8, center=True).fit(data).relative_error_, rel=0.3
    )


def test_a_huge_constant_column_does_not_hide_the_others(make):
    X = decaying(60, 30)
    X[:, 3] = 1e200
    plain = np.delete(X, 3, axis=1)
    model, best = make(8, center=True).fit(X), best_error(plain, 8, True)
    # Eight of the data's own rows or columns cannot reach the SVD's error.
    assert 0.999 * best <= model.relative_error_ <= best * (1.8 if hasattr(model, "axis") else 1.01)


@CONTAINERS
def test_columns_on_very_different_scales(make, container):
    X = np.random.default_rng(0).standard_normal((200, 24)) * np.geomspace(1e12, 1e-11, 24)
    model = make(10).fit(container(X))
    allowed = {"features": 1.1, "samples": 1.5, None: 1.001}[getattr(model, "axis", None)]
    best = np.linalg.norm(exact_svd(X, False)[1][10:]) / np.linalg.norm(X)
    assert assert_sound(model, container(X)) < allowed * best
    if getattr(model, "axis", "") == "features":
        assert set(model.indices_[:8]) <= set(range(10))


@pytest.mark.parametrize("solver", ["subspace", "krylov"])
def test_more_iterations_never_make_it_worse(solver):
    X = decaying(200, 150, 1e-14)
    errors = [
        assert_sound(rl.RandomizedSVD(rank, solver=solver, n_iter=n_iter, random_state=0).fit(X), X)
        / best_error(X, rank)
        for rank in (20, 120)
        for n_iter in (0, 1, 4, 60)
    ]
    assert (np.diff(np.reshape(errors, (2, 4))) < 1e-6).all()
    assert max(errors[3], errors[7]) < 1 + 1e-6


@CONTAINERS
@pytest.mark.parametrize("shape", [(8, 40000), (40000, 8)])
def test_no_square_matrix_of_the_long_side(make, container, shape):
    X = container(np.random.default_rng(0).standard_normal(shape))
    model = make(3, center=True)
    assert peak_memory(lambda: model.fit(X)) < 50e6
    assert_sound(model, X)


@pytest.mark.parametrize("failure", ["reports it", "returns NaN"])
def test_a_stabler_routine_takes_over_when_lapack_fails(make, monkeypatch, failure):
    real = lapack._call

    def broken(name, shape, *arguments):
        if name not in ("dgesdd", "dsyevd", "dsyevr", "dpotrf", "dgejsv"):
            return real(name, shape, *arguments)
        for array in arguments:
            if isinstance(array, np.ndarray) and array.dtype == float:
                array[...] = 1 if failure == "reports it" else np.nan
        return int(failure == "reports it")

    X = decaying()
    expected = make(10).fit(X).relative_error_
    monkeypatch.setattr(lapack, "_call", broken)
    assert assert_sound(make(10).fit(X), X) == pytest.approx(expected, rel=1e-3)


def test_impossible_sizes_are_refused_at_once(make):
    with pytest.raises(ValueError, match="2147483648"):
        make(1).fit(np.broadcast_to(1.0, (2**31, 2)))
    with pytest.raises(MemoryError, match=r"14,901\.2 GiB"):
        make(10**5).fit(np.broadcast_to(1.0, (10**7, 10**7)))


def test_a_failed_fit_leaves_the_model_as_it_was(make):
    X, spoiled = decaying(), np.full((9, 5), np.nan)
    model = make(3)
    with pytest.raises(ValueError):
        model.fit(spoiled)
    with pytest.raises(NotFittedError):
        model.transform(X)
    before = model.fit_transform(X)
    with pytest.raises(ValueError):
        model.fit(spoiled)
    assert_array_equal(model.transform(X), before)
    assert true_error(model, X) == pytest.approx(model.relative_error_)


@pytest.mark.parametrize(
    ("container", "dtype"), [(np.asarray, "float64"), (scipy.sparse.csr_array, "float32")]
)
def test_rounding_errors_do_not_pile_up_over_many_repeated_rows(make, container, dtype):
    patterns = np.random.default_rng(0).integers(1, 100, (3, 6)).astype(dtype)
    X = container(np.repeat(patterns, [700_000, 700_000, 5000], axis=0))
    model = make(3).fit(X)
    assert max(model.relative_error_, -model.score(patterns)) < 1000 * np.finfo(dtype).eps


def test_narrow_numpy_integers_mean_what_pythons_do(make):
    X, counts = decaying(300, 140), ("n_iter", "n_oversamples", "block_size", "partition_size")
    for name in ("n_components", *(make(3).get_params().keys() & counts)):
        if (name, make(3).get_params().get("solver")) == ("n_iter", "exact"):
            continue  # which takes none
        narrow, plain = (make(3).set_params(**{name: it}).fit(X) for it in (np.int8(127), 127))
        np.testing.assert_array_equal(narrow.components_, plain.components_)


@pytest.mark.parametrize("jobs", [np.int8(2), np.uint8(2)])
def test_a_narrow_numpy_integer_counts_jobs(jobs):
    narrow, plain = (
        rl.TallSkinnySVD(3, n_jobs=it, random_state=0).fit(decaying(400, 9)) for it in (jobs, 2)
    )
    np.testing.assert_array_equal(narrow.components_, plain.components_)
