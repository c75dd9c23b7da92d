"""The backend of an install without a compiler. `.ci/installs` runs more tests on such a one."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from sklearn_randla._backends import HOST, Operand, lapack
from sklearn_randla._backends.host import HostBackend

F64 = np.dtype(float)


def test_everything_works_without_kernels_and_without_posix(tmp_path):
    result = subprocess.run(
        [sys.executable, Path(__file__).with_name("without_kernels.py"), tmp_path / "table"],
        env={**os.environ, "SKLEARN_RANDLA_ISA": "reference"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    assert "reference backend, because SKLEARN_RANDLA_ISA says so" in result.stdout


@pytest.mark.parametrize("dtype", ["float32", "float64", "int16"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(131, 17), (9, 70), (1, 1)])
def test_its_primitives_give_what_the_kernels_do(monkeypatch, dtype, order, shape):
    monkeypatch.setattr(HostBackend, "chunk_entries", 100)
    monkeypatch.setattr("sklearn_randla._backends.host._CACHED_ENTRIES", 100)
    rng, (m, n) = np.random.default_rng(0), shape
    array = np.asarray(20 * rng.random(shape) + 1e4, dtype, order=order)
    a, working = Operand(array, array.mean(axis=0, dtype=float) + 0.3), HOST.working_dtype(array)
    csr = scipy.sparse.csr_array((array * (rng.random(shape) < 0.4)).astype(working))
    b, c = rng.random((n, 2)).astype(working), rng.random((m, 3)).astype(working)
    rows, offsets = rng.integers(m, size=m + 1), np.array([0, 1, m + 1])
    weights = rng.random(m + 1).astype(working)

    def results(backend):
        triangle = backend.triangle(a, working)
        yield from (backend.matmul(a, b), backend.matmul(a.T, c), backend.gram(a, working))
        yield from (triangle.T @ triangle, backend.squared_row_norms(a))
        yield from backend.column_moments(array, np.full(n, 0.5))
        for matrix in (a, csr):
            yield backend.list_dots(matrix, rows, offsets, b.T.copy())
            yield backend.list_sums(matrix, rows, offsets, weights)
        for of_columns in (False, True):
            yield from backend.sparse_moments(csr, of_columns, np.ones(shape[of_columns]))

    for found, expected in zip(results(HostBackend()), results(HOST), strict=True):
        assert_allclose(found, expected, atol=100 * np.finfo(working).eps * abs(expected).max())


def test_lapack_through_ctypes(monkeypatch):
    a = np.random.default_rng(0).random((30, 12))

    def results():
        gram = a.T @ a
        yield from (*lapack.svd(a), *lapack.jacobi_svd(a), *lapack.top_eigenpairs(gram, 1))
        yield from lapack.pivoted_cholesky(gram, 1e-9)

    expected = list(results())
    monkeypatch.setattr(lapack, "native", None)
    for found, right in zip(results(), expected, strict=True):
        assert_allclose(found, right, atol=1e-13)
    assert lapack.cholesky_and_inverse(-np.eye(3)) is None
