import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import svdvals

from sklearn_randla import datasets


def test_prescribed_spectra():
    assert_allclose(svdvals(datasets.make_spectrum(9, 5, [3, 2])), [3, 2, 0, 0, 0], atol=1e-14)
    assert_allclose(svdvals(datasets.make_fast_decay(11)), 1e-5 ** (np.arange(11) / 10))
    assert_allclose(
        svdvals(datasets.make_s_shaped(101))[[0, 10, 50, 90, 100]],
        [1, 1, 1e-3, 1e-6, 1e-6],
        rtol=1e-2,
    )
    assert_allclose(svdvals(datasets.make_dct_spectrum(50, 21)), 10.0 ** -np.arange(21), atol=1e-15)
    with pytest.raises(ValueError, match="1 to 2 singular values"):
        datasets.make_spectrum(2, 5, [3, 2, 1])


def test_kahans_columns_have_equal_norms():
    A = datasets.make_kahan(30, zeta=0.9)
    assert_allclose(np.linalg.norm(A, axis=0), 1)
    assert not np.tril(A, -1).any()


def test_the_quadrature_converges():
    coarse, fine = (datasets.make_boundary_integral(n).sum(axis=1) for n in (200, 400))
    assert_allclose(coarse, fine[::2], atol=1e-4)


def test_the_staircase_follows_the_papers_code():
    digits = [format(round(j * 8**6 / 200), "o") for j in range(200)]
    expected = [
        int("".join("0" if digit == "0" else "1" for digit in number), 2) / 63 for number in digits
    ]
    assert_allclose(datasets.devils_staircase(200), sorted(expected, reverse=True))


def test_random_generators():
    assert np.linalg.matrix_rank(datasets.make_low_rank(30, 20, 4, distribution="uniform")) == 4
    X = datasets.make_gaussian_mixture(3000, 5, 3, random_state=0)
    assert_allclose(
        X.reshape(3, 1000, 5).mean(axis=1), np.eye(3, 5) * [[10], [20], [30]], atol=0.15
    )
