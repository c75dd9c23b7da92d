"""The tables of Li, Kluger and Tygert, at a smaller size."""

from fractions import Fraction

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_randla import TallSkinnySVD, datasets, linalg
from sklearn_randla._accuracy.rounding import ColumnSizes
from sklearn_randla._backends import HOST
from sklearn_randla._matrices import DenseMatrix
from sklearn_randla._methods.left_vectors import left_vectors
from sklearn_randla._methods.tall_skinny import RandomRotation, by_gram_matrix, by_mixed_qr
from sklearn_randla._results import Decomposition
from sklearn_randla._routines.repeatable import repeatable_product

from .truth import assert_sound, decaying, orthonormality

CONTAINERS = pytest.mark.parametrize(
    "container", [np.asarray, lambda A: da.from_array(A, chunks=(700, 130))]
)


def errors(A, factors):
    U, s, Vt = map(np.asarray, factors)
    return np.linalg.norm(A - (U * s) @ Vt, 2), orthonormality(U), orthonormality(Vt.T)


def by_the_paper(A, algorithm, least):
    """Its own steps and nothing else, discarding the values under `least`."""
    matrix, rng = DenseMatrix(A, HOST), np.random.default_rng(0)
    if algorithm in (1, 2):
        values, V, _ = by_mixed_qr(A, 1, HOST, rng)
    else:
        values, V, _ = by_gram_matrix(A, A.shape[1], HOST)
    svd = Decomposition.of(matrix, values, V, "").leading(np.count_nonzero(values > least))
    sizes = ColumnSizes.of(matrix.statistics(), None, 1.0, A.dtype)
    return left_vectors(matrix, svd, sizes, rng, algorithm in (2, 4)), svd.values, svd.vectors.T


@pytest.mark.parametrize(
    ("algorithm", "least", "table"),
    [
        (1, 1e-11, (9.76e-12, 4.35e-6, 3.55e-15)),
        (2, 1e-11, (9.76e-12, 7.67e-12, 3.19e-15)),
        (3, 1e-6, (9.64e-7, 2.15e-4, 1.82e-14)),
        (4, 1e-6, (9.64e-7, 6.66e-15, 3.33e-15)),
    ],
)
def test_algorithms_1_to_4_give_table_5(algorithm, least, table):
    """Algorithm 3 is cut where Algorithm 4 is. The table has it a digit further."""
    A = datasets.make_dct_spectrum(2000, 300)
    residual, left, right = errors(A, by_the_paper(A, algorithm, least))
    assert residual == pytest.approx(table[0], rel=0.2)
    assert left < 10 * table[1] and right < 10 * table[2]
    assert (left > 1e-8) == (algorithm in (1, 3))


def test_algorithm_4_keeps_only_half_the_digits():
    A = datasets.make_dct_spectrum(2000, 300)
    by_qr, by_gram = (errors(A, by_the_paper(A, it, 1e-12))[0] for it in (2, 4))
    assert by_qr < 1e-12 and by_gram > 1e-10


@CONTAINERS
@pytest.mark.parametrize("values", [None, datasets.devils_staircase(300)])
@pytest.mark.parametrize("solver", ["tsqr", "gram"])
def test_both_solvers_keep_all_digits_of_dependent_columns(container, values, solver):
    A = datasets.make_dct_spectrum(2000, 300, values)
    found = errors(A, linalg.tall_skinny_svd(container(A), solver=solver))
    assert np.less(found, (2e-11, 1e-13, 1e-13)).all()
    assert TallSkinnySVD(solver=solver).fit(container(A)).solver_ == "tsqr"


def test_orthonormalising_once_loses_orthogonality():
    A = datasets.make_dct_spectrum(2000, 300)
    found = errors(A, linalg.tall_skinny_svd(A, orthonormalize="once", random_state=0))
    assert found[0] < 2e-11 and 1e-10 < found[1] < 1e-2


@CONTAINERS
@pytest.mark.parametrize("values", [np.geomspace(1, 1e-20, 20), datasets.devils_staircase(20)])
@pytest.mark.parametrize(("orthogonalizer", "residual"), [("tsqr", 1e-11), ("gram", 1e-6)])
def test_algorithms_7_and_8(used, container, values, orthogonalizer, residual):
    A = datasets.make_dct_spectrum(2000, 300, values)
    options = {"n_iter": 2, "n_oversamples": 0, "orthogonalizer": orthogonalizer}
    factors = linalg.randomized_svd(container(A), 20, solver="subspace", random_state=0, **options)
    assert np.less(errors(A, factors), (residual, 1e-13, 1e-13)).all()
    assert used == ["subspace"]


@pytest.mark.parametrize("solver", ["subspace", "krylov"])
def test_algorithm_8_keeps_only_half_the_digits(solver):
    A = datasets.make_dct_spectrum(2000, 300, np.geomspace(1, 1e-20, 20))
    options = {"solver": solver, "n_iter": 0, "n_oversamples": 0, "random_state": 0}
    by_tsqr, by_gram = (
        errors(A, linalg.randomized_svd(A, 20, orthogonalizer=name, **options))[0]
        for name in ("tsqr", "gram")
    )
    assert by_tsqr < 1e-13 and 1e-11 < by_gram < 1e-6


@pytest.mark.parametrize("solver", ["subspace", "krylov"])
def test_algorithm_8_never_orthonormalises_the_long_side(monkeypatch, solver):
    monkeypatch.setattr("sklearn_randla._routines.passes._block_step", None)
    values = linalg.randomized_svd(
        decaying(300, 200), 9, solver=solver, orthogonalizer="gram", random_state=0
    )[1]
    assert_allclose(values, np.geomspace(1, 1e-3, 200)[:9], rtol=1e-3)


@pytest.mark.parametrize("solver", ["tsqr", "gram"])
@pytest.mark.parametrize("rank", [10, 100])
def test_jobs_change_the_result_by_rounding_only(solver, rank):
    X = decaying(1000, 150, 0.01) + 3
    alone, shared = (
        TallSkinnySVD(rank, center=True, solver=solver, n_jobs=n_jobs).fit(X)
        for n_jobs in (None, 3)
    )
    assert_allclose(shared.components_, alone.components_, atol=1e-9)
    assert_allclose(
        shared.singular_values_,
        np.linalg.svd(X - X.mean(axis=0), compute_uv=False)[:rank],
        rtol=1e-11,
    )
    assert_sound(shared, X)


@pytest.mark.parametrize("n", [1, 2, 7, 64])
def test_the_random_mixing_is_orthogonal_and_dense(n):
    rotation = RandomRotation(n, np.random.default_rng(0))
    mixed = rotation.mix(np.eye(n))
    assert orthonormality(mixed) < 1e-14 and np.abs(mixed).max() < 5 / np.sqrt(n)
    assert_allclose(rotation.unmix(mixed), np.eye(n), atol=1e-14)


@pytest.mark.parametrize(
    ("dtype", "least"), [("float64", 1e-14), ("float64", 1e-5), ("float32", 1e-6)]
)
@pytest.mark.parametrize("spread", [1, 1e12])
def test_a_repeatable_product_does_not_depend_on_the_order_of_its_sums(dtype, least, spread):
    X = datasets.make_spectrum(50, 320, np.geomspace(1, least, 30), random_state=0)
    _, s, Vt = np.linalg.svd(X)
    sizes = np.geomspace(1, spread, 320)
    X, W = (X * sizes).astype(dtype), (Vt[:30].T / s[:30] / sizes[:, None]).astype(dtype)
    whole = repeatable_product(X, W, 1 / least)
    by_rows = [repeatable_product(row[None, ::-1], W[::-1], 1 / least)[0] for row in X]
    assert np.abs(whole - by_rows).max() < 4 * np.finfo(dtype).eps
    exact = sum(
        Fraction(float(x)) * Fraction(float(w)) for x, w in zip(X[3], W[:, -1], strict=True)
    )
    assert whole[3, -1] == pytest.approx(float(exact), abs=1e-6 if dtype == "float32" else 1e-8)
