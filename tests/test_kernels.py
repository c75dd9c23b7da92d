"""Every fast primitive against the array API reference and NumPy, at awkward sizes."""

import platform
import sys

import array_api_compat.numpy
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_randla._backends import HOST, Backend, Operand, backend_of, blas, machine

from .tables import require_gpu
from .truth import host, orthonormality, peak_memory

REFERENCE = Backend(array_api_compat.numpy, "cpu")
F32, F64 = np.dtype("float32"), np.dtype("float64")
SIDES = st.sampled_from([1, 2, 3, 7, 16, 17, 33, 49, 100, 257, 530])
STORAGE = [
    "float64",
    "float32",
    "float16",
    "uint8",
    "int8",
    "int16",
    "uint16",
    "int32",
    "uint32",
    "int64",
    "uint64",
    "bool",
]


@pytest.fixture(
    params=[*machine.instruction_sets(), "cuda-shim", pytest.param("cuda", marks=pytest.mark.gpu)]
)
def upload(request, monkeypatch):
    if request.param == "cuda":
        return require_gpu().asarray
    if request.param == "cuda-shim":
        cupy = request.getfixturevalue("fake_cupy")
        monkeypatch.setattr(sys.modules["sklearn_randla._backends.cuda"], "THREADS", 8)
        return cupy.asarray
    monkeypatch.setenv("SKLEARN_RANDLA_ISA", request.param)
    return np.asarray


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    """An uneven split of the work, whatever the number of cores."""
    monkeypatch.setattr(machine, "thread_count", lambda: 3)


@st.composite
def operands(draw):
    """Makes the same operand from any way of moving an array to a device."""
    m = draw(SIDES)
    n = draw(SIDES)
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    dtype = np.dtype(draw(st.sampled_from(STORAGE)))
    stored = (
        rng.uniform(-100 * (dtype.kind in "fi"), 100, (2 * m, 2 * n))
        * (rng.random((2 * m, 2 * n)) < 0.8)
    ).astype(dtype)
    window = draw(st.sampled_from([np.s_[:m, :n], np.s_[::2, ::2], np.s_[: m - 1 : -1, n:]]))
    shift, scale = draw(
        st.sampled_from([(None, 1.0), (None, 0.25), (rng.random(n), 1.0), (rng.random(n), 4.0)])
    )
    transposed = draw(st.booleans())

    def make(upload):
        operand = Operand(upload(stored)[window], shift, scale)
        return operand.T if transposed else operand

    return make


def values_of(operand):
    shift = (
        0
        if operand.shift is None
        else operand.shift[:, None]
        if operand.shift_by_row
        else operand.shift
    )
    return (operand.array.astype(float) - shift) * operand.scale


def assert_close(actual, expected, dtype, roundings=50):
    assert_allclose(
        host(actual),
        expected,
        rtol=0,
        atol=roundings * np.finfo(dtype).eps * np.abs(expected).max(initial=1),
    )


@given(operands(), SIDES, st.sampled_from([F32, F64]))
def test_dense_products_and_passes(upload, operand, width, dtype):
    a, exact = operand(upload), values_of(operand(np.asarray))
    backend, rng = backend_of(a.array), np.random.default_rng(0)
    b, rows = rng.standard_normal((a.shape[1], width)), rng.integers(a.shape[0], size=5)
    for fast, given_a in ((backend, a), (REFERENCE, operand(np.asarray))):
        assert_close(fast.matmul(given_a, b, dtype), exact @ b, dtype)
        assert_close(fast.gram(given_a, dtype), exact.T @ exact, dtype)
        assert_close(fast.dense(given_a, dtype), exact, dtype, 1)
        assert_close(fast.take_rows(given_a, rows, dtype), exact[rows], dtype, 1)
        assert_close(fast.squared_row_norms(given_a), np.square(exact).sum(axis=1), F64)
        triangle = fast.triangle(given_a, dtype)
        assert_close(triangle.T @ triangle, exact.T @ exact, dtype)


@pytest.mark.parametrize(
    "shape", [(9001, 70, 50), (70, 9001, 50), (50, 300, 2100), (2100, 300, 700)]
)
def test_products_split_over_each_dimension(instruction_set, shape):
    rng = np.random.default_rng(0)
    a, b, c = (rng.standard_normal((shape[i], shape[j])) for i, j in ((0, 1), (1, 2), (0, 2)))
    expected = c - a @ b
    HOST.subtract_product(c, a, b)
    assert_close(c, expected, F64)
    assert_close(HOST.gram(b[:, :900], F64), b[:, :900].T @ b[:, :900], F64)
    triangle = HOST.triangle(a, F64)
    assert_close(triangle.T[:99] @ triangle[:, :99], a.T[:99] @ a[:, :99], F64)


@pytest.mark.parametrize("dtype", [F32, F64])
@pytest.mark.parametrize("shape", [(4099, 1031), (1031, 4099), (9001, 130), (515, 1024)])
def test_every_blocking_of_a_product(instruction_set, shape, dtype):
    rng = np.random.default_rng(0)
    stored, shift = rng.standard_normal(shape, dtype) + 3, np.full(shape[1], 3.1)
    for operand in (Operand(stored), Operand(stored, shift, 0.5)):
        for a in (operand, operand.T):
            exact = values_of(a)
            for width in (1, 2, 3, 5, 8, 9, 31, 161, 300):
                b = rng.standard_normal((a.shape[1], width), dtype)
                b = b if width % 2 else np.asfortranarray(b)
                assert_close(HOST.matmul(a, b), exact @ b, dtype)
        exact = values_of(operand)[:, :1100]
        part = Operand(stored[:, :1100], shift[:1100] if operand.is_affine else None, operand.scale)
        assert_close(HOST.gram(part, dtype), exact.T @ exact, dtype)


@pytest.mark.parametrize("dtype", [F32, F64])
@pytest.mark.parametrize("shape", [(1, 193), (129, 241), (1301, 529), (2051, 1023), (2051, 1025)])
def test_gram_matrices_with_ragged_panels(instruction_set, shape, dtype):
    rng = np.random.default_rng(0)
    stored = rng.standard_normal((shape[0], 2 * shape[1]), dtype) + 3
    for array in (stored[:, : shape[1]], stored[::-1, ::2]):
        for a in (Operand(array), Operand(array, rng.uniform(2, 4, shape[1]), 0.5)):
            exact = values_of(a)
            assert_close(HOST.gram(a, dtype), exact.T @ exact, dtype)


@given(operands(), st.integers(1, 14), st.sampled_from([F32, F64]))
def test_both_products_in_one_read(instruction_set, operand, width, dtype):
    a = operand(np.asarray)
    exact, b = values_of(a), np.random.default_rng(0).standard_normal((a.shape[1], width))
    assert_close(HOST.normal_product(a, b, dtype), exact.T @ (exact @ b), dtype)


@pytest.mark.parametrize("dtype", [F32, F64])
@pytest.mark.parametrize("shape", [(1, 1), (5, 70), (7001, 33), (2100, 259)])
def test_sparse_gram(instruction_set, shape, dtype):
    csr = scipy.sparse.random_array(
        shape, density=0.15, format="csr", dtype=dtype, rng=np.random.default_rng(0)
    )
    exact = csr.toarray().astype(float)
    assert_close(HOST.sparse_gram(csr, dtype), exact.T @ exact, dtype)


@pytest.mark.parametrize("width", [2, 8, 40])
def test_long_dense_sums_of_equal_values_keep_their_digits(instruction_set, width):
    a = np.broadcast_to(np.full(1100, 0.7, F32), (40_001, 1100)).copy()
    assert_allclose(HOST.matmul(a.T, np.full((40_001, width), 0.1, F32)), 2800.07, rtol=1e-5)


def test_the_generic_set_multiplies_by_blas_without_a_copy(monkeypatch):
    monkeypatch.setenv("SKLEARN_RANDLA_ISA", "generic")
    rng = np.random.default_rng(0)
    a, b = rng.integers(255, size=(3000, 200), dtype=np.uint8), rng.standard_normal((200, 48))
    by_blas = HOST.matmul(a, b)
    assert peak_memory(lambda: HOST.matmul(a, b)) < 1.1 * by_blas.nbytes
    monkeypatch.setattr(blas, "products", lambda: None)
    by_our_tiles = HOST.matmul(a, b)
    assert_close(by_blas, by_our_tiles, F64)
    if platform.machine() == "x86_64" and len(machine._sets_up_to("avx2")) > 1:
        assert (by_blas != by_our_tiles).any()  # only BLAS has FMA here


def test_a_blas_with_wide_integers_is_left_alone(monkeypatch):
    capsules = dict(blas.cython_blas.__pyx_capi__)
    assert blas.products.__wrapped__() is not None
    capsules["dgemm"] = repr(capsules["dgemm"]).replace("int *", "int64_t *")
    monkeypatch.setattr(blas.cython_blas, "__pyx_capi__", capsules)
    assert blas.products.__wrapped__() is None


@given(operands())
def test_column_moments(upload, operand):
    array, stored = operand(upload).array, operand(np.asarray).array.astype(float)
    origin, offset, squares, peak = backend_of(array).column_moments(
        array, np.full(array.shape[1], 0.5)
    )
    assert_close(origin + 2 * offset, stored.mean(axis=0), F64, 1000)
    assert_close(4 * squares, stored.var(axis=0) * len(stored), F64, 1000)
    assert_array_equal(peak, np.abs(stored).max(axis=0))


@settings(max_examples=40)
@given(operands(), SIDES, st.sampled_from(["bfloat16", "float16"]), st.booleans(), st.booleans())
def test_half_products_round_as_the_reference_does(
    upload, operand, width, half_format, split_a, split_b
):
    a, on_host = operand(upload), operand(np.asarray)
    backend = backend_of(a.array)
    b = np.random.default_rng(0).standard_normal((a.shape[1], width), F32)
    expected = REFERENCE.half_matmul(on_host, Operand(b), half_format, split_a, split_b)
    assert_close(
        backend.half_matmul(a, Operand(upload(b)), half_format, split_a, split_b), expected, F32
    )
    stored = backend.store_half(a, half_format)
    assert_close(
        backend.half_matmul(stored, Operand(upload(b)), half_format),
        REFERENCE.half_matmul(on_host, Operand(b), half_format),
        F32,
    )
    assert_close(backend.gram(a, F32, half_format), REFERENCE.gram(on_host, F32, half_format), F32)


@pytest.mark.parametrize("half_format", ["bfloat16", "float16"])
def test_rounding_is_pytorchs_bit_for_bit(upload, half_format):
    import torch

    every_half = np.arange(0x7BFF, dtype=np.uint16).view(np.float16).astype(F32)
    ties = (every_half[1:] + every_half[:-1]) / 2
    values = np.r_[every_half, ties, -ties, np.nextafter(ties, F32.type(0))][None, :]
    expected = torch.from_numpy(values).to(getattr(torch, half_format)).float().numpy()
    backend = backend_of(upload(values))
    assert_array_equal(
        host(backend.dense(backend.store_half(Operand(upload(values)), half_format), F32)), expected
    )
    assert_array_equal(REFERENCE.round_to(values, half_format), expected)


@given(operands(), st.integers(1, 9), st.sampled_from([F32, F64]))
def test_products_and_sums_over_lists(upload, operand, lists, dtype):
    a = operand(upload)
    exact = values_of(operand(np.asarray))
    rng = np.random.default_rng(0)
    sizes = rng.integers(1, 30, lists)
    rows, offsets = rng.integers(len(exact), size=sizes.sum()), np.r_[0, sizes.cumsum()]
    pivots = rng.random((lists, exact.shape[1]), dtype)
    weights = rng.random(len(rows), dtype)
    cases = [(backend_of(a.array), a, upload), (REFERENCE, operand(np.asarray), np.asarray)]
    if cases[0][0] is HOST:
        cases.append((HOST, scipy.sparse.csr_array(exact), np.asarray))
    for backend, given_a, move in cases:
        dots = (exact[rows] * np.repeat(pivots, sizes, axis=0)).sum(axis=1)
        assert_close(backend.list_dots(given_a, rows, offsets, move(pivots)), dots, dtype, 500)
        assert_close(
            backend.list_sums(given_a, rows, offsets, weights),
            np.add.reduceat(exact[rows] * weights[:, None], offsets[:-1]),
            dtype,
        )


@pytest.mark.parametrize("dtype", [F32, F64])
@pytest.mark.parametrize(("lists", "columns"), [(3, 1031), (101, 513), (9001, 257)])
def test_sums_over_many_lists_of_long_rows(instruction_set, lists, columns, dtype):
    rng = np.random.default_rng(0)
    stored = rng.standard_normal((300, columns), dtype)
    offsets = np.r_[0, rng.integers(4, size=lists).cumsum()]  # some lists are empty
    rows, weights = rng.integers(300, size=offsets[-1]), rng.random(offsets[-1], dtype)
    mixer = scipy.sparse.csr_array((weights, rows, offsets), shape=(lists, 300))
    for a in (Operand(stored), Operand(np.asfortranarray(stored), rng.random(columns), 0.5)):
        assert_close(HOST.list_sums(a, rows, offsets, weights), mixer @ values_of(a), dtype)


@pytest.mark.parametrize("threads", [8, 256])
@pytest.mark.parametrize("shape", [(1, 5), (31, 12), (33, 17), (1000, 42), (5, 40)])
def test_pivot_search_is_geqp3s(upload, monkeypatch, shape, threads):
    sketch = np.random.default_rng(0).standard_normal(shape) / 8
    backend = backend_of(upload(sketch))
    if backend is not HOST:
        monkeypatch.setattr(sys.modules[type(backend).__module__], "THREADS", threads)
    expected = scipy.linalg.qr(sketch.T, pivoting=True)[2][: min(shape)]
    assert_array_equal(backend.search_pivots(Operand(upload(sketch)), 99), expected)
    assert_array_equal(REFERENCE.search_pivots(Operand(sketch), 99), expected)
    assert len(backend.search_pivots(Operand(upload(0 * sketch)), 99)) == 0
    assert_close(backend.squared_row_norms(upload(sketch.T)), np.square(sketch).sum(axis=0), F64)


@given(
    SIDES,
    SIDES,
    SIDES,
    st.sampled_from([F32, F64]),
    st.sampled_from([F32, F64]),
    st.sampled_from(["int32", "int64"]),
    st.booleans(),
)
def test_sparse_products(instruction_set, m, n, width, stored, dtype, index, transposed):
    rng = np.random.default_rng(0)
    csr = scipy.sparse.random_array((m, n), density=0.2, format="csr", dtype=stored, rng=rng)
    csr.indices, csr.indptr = csr.indices.astype(index), csr.indptr.astype(index)
    exact = csr.toarray().T if transposed else csr.toarray()
    b = rng.random((exact.shape[1], width))
    u = rng.random(len(exact))
    v = rng.random(width)
    assert_close(
        HOST.sparse_matmul(csr, transposed, b, dtype, (u, v)), exact @ b - np.outer(u, v), dtype
    )


@pytest.mark.parametrize(
    "shape, density", [((3000, 90), 0.7), ((300, 9000), 0.1), ((9000, 9000), 1e-3)]
)
@pytest.mark.parametrize("width", [1, 3, 7, 8, 65, 131])
def test_sparse_products_split_over_threads(instruction_set, shape, density, width):
    rng = np.random.default_rng(0)
    csr = scipy.sparse.random_array(shape, density=density, format="csr", rng=rng)
    for transposed, a in enumerate((csr, csr.T)):
        b = rng.standard_normal((a.shape[1], width))
        for dtype in (F32, F64):
            assert_close(HOST.sparse_matmul(csr, bool(transposed), b, dtype, None), a @ b, dtype)


def rows_of_every_length(stored, index):
    rng = np.random.default_rng(0)
    dense = rng.standard_normal((700, 400)) + 3
    dense *= rng.random(dense.shape) < np.linspace(0, 1, 700)[:, None] ** 3
    dense[:, [0, 200, 399]] = 0
    csr = scipy.sparse.csr_array(dense.astype(stored))
    csr.indices, csr.indptr = csr.indices.astype(index), csr.indptr.astype(index)
    return csr


@pytest.mark.parametrize("stored, index", [(F32, "int64"), (F64, "int32")])
def test_narrow_sparse_products_mix_short_and_long_rows(instruction_set, stored, index):
    csr, rng = rows_of_every_length(stored, index), np.random.default_rng(1)
    for transposed, a in enumerate((csr, csr.T)):
        b, u, v = rng.random((a.shape[1], 8)), rng.random(a.shape[0]), rng.random(8)
        for dtype in (F32, F64):
            product = HOST.sparse_matmul(csr, bool(transposed), b, dtype, (u, v))
            assert_close(product, a @ b - np.outer(u, v), dtype)


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("of_columns", [False, True])
def test_sparse_moments_on_any_number_of_threads(monkeypatch, threads, of_columns):
    monkeypatch.setattr(machine, "thread_count", lambda: threads)
    csr = rows_of_every_length(F64, "int32")
    lines = csr.toarray().T if of_columns else csr.toarray()
    scale = 2.0 ** (np.arange(len(lines)) % 3)
    expected = np.zeros((5, len(lines)))
    for j, line in enumerate(lines):
        if len(x := line[line != 0]):
            mean, squares = (x - x[0]).mean() * scale[j], len(x) * x.var() * scale[j] ** 2
            expected[:, j] = len(x), x[0], mean, squares, np.abs(x).max()
    assert_allclose(HOST.sparse_moments(csr, of_columns, scale), expected, atol=1e-11)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("width", [8, 17])
def test_long_sparse_sums_of_equal_values_keep_their_digits(transposed, width):
    lines = scipy.sparse.csr_array(np.array([[1], [0], [3]], F32).repeat(300_001, axis=1))
    csr, b = lines.T.tocsr() if transposed else lines, np.full((300_001, width), 0.1, F32)
    product = HOST.sparse_matmul(csr, transposed, b, F32, (np.ones(3), np.ones(width)))
    assert_allclose(
        product, np.array([[30000.1], [0], [90000.3]]).repeat(width, axis=1) - 1, rtol=2e-5
    )


@given(SIDES, SIDES, st.sampled_from([F32, F64]))
def test_householder_qr_is_lapacks(instruction_set, m, n, dtype):
    a = np.random.default_rng(0).standard_normal((m, n), dtype)
    (packed, tau), _ = scipy.linalg.qr(a, mode="raw")
    ours, our_tau = HOST.reflectors(a)
    assert_close(ours, packed, dtype, 5000)
    assert_close(our_tau, tau, dtype, 5000)
    assert orthonormality(HOST.form_q(ours, our_tau, m)) < 50 * np.finfo(dtype).eps


@given(SIDES, SIDES)
def test_substitution(upload, m, n):
    rng = np.random.default_rng(0)
    a, lower = rng.standard_normal((m, n)), np.tril(rng.random((n, n))) + n * np.eye(n)
    assert_close(
        host(backend_of(upload(a)).divide_by_lower(upload(a.copy()), lower)) @ lower, a, F64
    )


@given(SIDES, st.integers(1, 40))
def test_filter_and_sampling(n, count):
    rng = np.random.default_rng(n)
    block = rng.standard_normal((count, min(n, 200)))
    ours, theirs = (
        backend.pivoted_cholesky(block.T @ block, 1e-9) for backend in (HOST, REFERENCE)
    )
    assert_array_equal(ours[0], theirs[0])
    assert_allclose(ours[1], theirs[1], atol=1e-8)
    weights, uniforms = rng.random(n) * (rng.random(n) < 0.5), rng.random(count)
    assert_array_equal(
        HOST.draw_indices(weights, uniforms), REFERENCE.draw_indices(weights, uniforms)
    )


def test_an_unknown_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("SKLEARN_RANDLA_ISA", "sse9")
    with pytest.raises(ValueError, match="generic, avx2, avxvnni, avx512, amx"):
        machine.instruction_set()


@pytest.mark.parametrize("cap", ["generic", "avx2", "avxvnni", "avx512", "amx"])
def test_amx_is_asked_for_only_if_the_cap_allows_it(monkeypatch, cap):
    asked, sets = [], ["generic", "avx2", "avxvnni", "avx512", "amx"]
    monkeypatch.setattr(
        machine.native, "instruction_sets", lambda with_amx: asked.append(with_amx) or sets
    )
    monkeypatch.setattr(machine, "_is_right", lambda name: True)
    assert machine._sets_up_to.__wrapped__(cap)[-1] == cap
    assert asked == [cap == "amx"]


@given(operands(), st.sampled_from([1, 9, 70, 600]), st.sampled_from([F32, F64]))
def test_mixing_rows(instruction_set, operand, width, dtype):
    a = operand(np.asarray)
    mixer = scipy.sparse.random_array((a.shape[0], width), density=0.2, random_state=0).tocsr()
    expected = mixer.T @ REFERENCE.dense(a, F64)
    allowed = 100 * np.finfo(dtype).eps * np.abs(expected).max()
    assert_allclose(HOST.mix_rows(mixer, a, dtype), expected, atol=allowed)


@given(SIDES, SIDES, st.sampled_from([F32, F64]), st.booleans())
def test_subtract_scaled(instruction_set, m, n, dtype, each):
    rng = np.random.default_rng(0)
    a, b = rng.random((2, m, n), dtype)
    shifts = rng.random(n) if each else 0.7
    expected = 3 * (a - b * shifts)
    HOST.subtract_scaled(a, b, shifts, 3.0)
    assert_allclose(a, expected, atol=20 * np.finfo(dtype).eps)


@given(SIDES, SIDES, st.sampled_from([F32, F64]), st.booleans())
def test_solve_lower(instruction_set, n, width, dtype, in_place):
    rng = np.random.default_rng(0)
    lower, order = np.tril(rng.random((n, n))) / n + np.eye(n), rng.permutation(n)
    b = np.asarray(rng.random((n, width), dtype), order="C" if in_place else "F")
    expected = scipy.linalg.solve_triangular(lower, b[order], lower=True)
    out = b if in_place else np.empty(b.shape, dtype)
    HOST.solve_lower(lower, Operand(b), order, out)
    assert_allclose(out, expected, atol=50 * np.finfo(dtype).eps)


@pytest.mark.parametrize("dtype", [F32, F64])
@pytest.mark.parametrize(("n", "count"), [(160, 160), (161, 3), (257, 100), (333, 20)])
@pytest.mark.parametrize("kind", ["graded", "low rank", "blocks", "diagonal", "zero"])
def test_top_eigenpairs(instruction_set, dtype, n, count, kind):
    rng = np.random.default_rng(0)
    factor = {
        "graded": rng.standard_normal((n, n)) * np.logspace(0, -6, n),
        "low rank": rng.standard_normal((5, n)),
        "blocks": np.eye(7)[np.arange(n) % 7].T,
        "diagonal": np.diag(np.arange(n) // 4),
        "zero": np.zeros((1, n)),
    }[kind]
    gram = (factor.T @ factor).astype(dtype)
    values, vectors = HOST.top_eigenpairs(gram, count)
    exact = np.linalg.eigvalsh(gram.astype(float))[::-1]
    eps = np.finfo(dtype).eps
    assert_allclose(values, exact[:count], atol=100 * eps * exact[0])
    assert_allclose(gram @ vectors, vectors * values, atol=100 * eps * exact[0])
    assert orthonormality(vectors) < 200 * eps
