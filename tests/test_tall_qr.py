"""The pivoted QR of tall matrices, by CQRRPT."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_randla._drivers.selection import routes
from sklearn_randla.linalg import pivoted_qr

from .truth import decaying, orthonormality

M, N = 2203, 131


@pytest.fixture
def succeeded(monkeypatch):
    """For each call of CQRRPT, whether its result stood."""
    outcomes, method = [], routes.cqrrpt

    def recording(*arguments):
        outcomes.append((qr := method(*arguments)) is not None)
        return qr

    monkeypatch.setattr(routes, "cqrrpt", recording)
    return outcomes


def _table(kind, dtype):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((M, N))
    if kind == "graded":
        A = decaying(M, N, 1e-12 if dtype == "float64" else 1e-4)
    elif kind == "unlike":
        A *= np.logspace(-8, 8, N)
    elif kind == "heavy rows":
        A[:N] += 1e3 * np.eye(N)
    elif kind == "indicators":
        A = np.eye(N)[np.arange(M) * N // M]
    elif kind == "dependent":
        A[:, 7], A[:, 90] = A[:, 3] + A[:, 5], 0
    return A.astype(dtype)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    "kind", ["Gaussian", "graded", "unlike", "heavy rows", "indicators", "dependent"]
)
def test_each_column_is_rebuilt_from_an_orthonormal_q(instruction_set, succeeded, kind, dtype):
    A, eps = _table(kind, dtype), np.finfo(dtype).eps
    Q, R, P = pivoted_qr(A, random_state=0)
    assert succeeded == [kind != "dependent"]
    assert Q.dtype == R.dtype == dtype and sorted(P) == list(range(N)) and not np.tril(R, -1).any()
    assert orthonormality(Q) < 50 * eps
    lost = np.linalg.norm(A[:, P] - Q.astype(float) @ R, axis=0)
    assert (lost <= 50 * eps * np.linalg.norm(A[:, P].astype(float), axis=0)).all()
    ours, classical = (
        np.cumsum(np.square(it, dtype=float).sum(axis=1)[::-1])[2:]
        for it in (R, scipy.linalg.qr(A, pivoting=True, mode="economic")[1])
    )
    assert (ours <= 2**2 * classical).all()


def test_r_alone_is_the_same_triangle(succeeded):
    A = np.asfortranarray(_table("graded", "float64"))
    _, R, P = pivoted_qr(A, random_state=0)
    alone, order = pivoted_qr(A, mode="r", random_state=0)
    assert succeeded == [True, True] and alone.shape == A.shape and not alone[N:].any()
    assert_array_equal(order, P)
    assert_allclose(alone[:N], R, atol=1e-15)
