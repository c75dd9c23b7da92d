"""What is particular to CuPy input, on the stand-in and, with -m gpu, on a device."""

import sys
from importlib import import_module

import ml_dtypes
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import sklearn_randla as rl
from sklearn_randla._backends import backend_of
from sklearn_randla._inputs.reading import Reader, read_input
from sklearn_randla._matrices import DenseMatrix, LowPrecisionMatrix
from sklearn_randla._matrices.low_precision import TWO_WORDS

from ..tables import require_gpu
from ..test_scaling import table
from ..truth import (
    assert_sound,
    decaying,
    host,
    is_selector,
    orthonormality,
    svd_error,
    with_spectrum,
)
from . import cublas, stand_in
from .arrays import state


@pytest.fixture(params=["stand-in", pytest.param("cupy", marks=pytest.mark.gpu)])
def cupy(request):
    return require_gpu() if request.param == "cupy" else request.getfixturevalue("fake_cupy")


@pytest.mark.parametrize("center", [False, True])
def test_sparse_input_matches_the_cpu(make, cupy, center):
    data = scipy.sparse.random(70, 40, 0.2, "lil", rng=0)
    data[:, 3] = 100 + np.random.default_rng(0).random((70, 1))
    X = import_module("cupyx.scipy.sparse").csr_matrix(data.tocsr())
    model = make(6, center=center).fit(X)
    assert isinstance(model.components_, cupy.ndarray)
    assert assert_sound(model, X) == pytest.approx(
        make(6, center=center).fit(data).relative_error_, rel=0.05
    )


@pytest.mark.parametrize("refinement", [None, "split", "residual"])
@pytest.mark.parametrize("precision", ["bfloat16", "float16"])
def test_tensor_core_products_reach_the_documented_error(cupy, precision, refinement):
    X = rl.datasets.make_low_rank(300, 200, 12, dtype="float32", random_state=0)
    factors = rl.linalg.mixed_precision_svd(
        cupy.asarray(X), 12, precision=precision, refinement=refinement, n_iter=2, random_state=0
    )
    assert svd_error(X, *factors) < (1e-5 if refinement else 1e-2)


@pytest.mark.parametrize(
    ("capability", "precision", "kinds"),
    [
        ("61", "float32", set()),
        ("70", "float16", {"CUDA_R_16F"}),
        ("80", "bfloat16", {"CUDA_R_16BF", "CUDA_R_32F"}),
    ],
)
def test_the_format_follows_the_compute_capability(
    fake_cupy, monkeypatch, capability, precision, kinds
):
    monkeypatch.setattr("sklearn_randla._precision.halves._HALF_WORK", 0)
    state.capability = capability
    X = fake_cupy.asarray(decaying(smallest=0.1).astype("float32"))
    backend_of(X)  # whose first use tries every format
    state.gemm_calls.clear()
    assert rl.MixedPrecisionLowRank(5, n_iter=0, random_state=0).fit(X).precision_ == precision
    assert {kind for kind, _ in state.gemm_calls} == {cublas.TYPES[name] for name in kinds}
    assert state.pointer_mode == 1
    assert rl.MixedPrecisionLowRank(5, precision="bfloat16").fit(X).precision_ == "bfloat16"


def test_a_split_product_with_long_sums(cupy):
    X = np.random.default_rng(0).random((4, 16384), np.float32)
    matrix = LowPrecisionMatrix(
        DenseMatrix(array := cupy.asarray(X), backend_of(array)), "float16", TWO_WORDS
    )
    assert_allclose(host(matrix @ array.T), X.astype(float) @ X.T, rtol=3e-6)


@pytest.mark.parametrize("n_iter", [0, 1])
def test_the_residual_refinement_does_not_rely_on_how_cublas_rounds(cupy, n_iter):
    X = rl.datasets.make_low_rank(900, 700, 140, dtype="float32", random_state=0)
    options = {"precision": "bfloat16", "refinement": "residual", "n_iter": n_iter}
    assert (
        svd_error(
            X, *rl.linalg.mixed_precision_svd(cupy.asarray(X), 140, random_state=0, **options)
        )
        < 1e-5
    )


def _on_device(X, index_dtype="int32"):
    X = scipy.sparse.csr_array(X)
    X.indices, X.indptr = X.indices.astype(index_dtype), X.indptr.astype(index_dtype)
    return import_module("cupyx.scipy.sparse").csr_matrix(X)


def test_a_sparse_gram_matrix_stays_within_cusparses_limit(fake_cupy, monkeypatch):
    X = scipy.sparse.random_array((3000, 200), density=0.02, rng=0).toarray()
    X[7] = 1  # a row that is over the limit on its own
    state.most_sparse_terms = 10_000
    monkeypatch.setattr(sys.modules[stand_in.BACKEND].CudaBackend, "sparse_product_terms", 10_000)
    model = rl.RandomizedSVD(3, solver="gram").fit(_on_device(X))
    assert_allclose(host(model.singular_values_), np.linalg.svd(X, compute_uv=False)[:3])


@pytest.mark.parametrize("index_dtype", ["int32", "int64"])
@pytest.mark.parametrize("size", [1, 1e30])
def test_sparse_indices_of_either_width_with_every_option(make, cupy, index_dtype, size):
    X = size * table(70, 24)
    model, reference = (make(14, center=True, scale=True) for _ in range(2))
    weights = {} if is_selector(model) else {"sample_weight": np.arange(70) % 3}
    for each, data in ((model, _on_device(X, index_dtype)), (reference, scipy.sparse.csr_array(X))):
        each.set_params(**({"include": [5], "exclude": [6]} if is_selector(each) else {}))
        each.fit(data, **weights)
    assert_allclose(host(model.components_), reference.components_, atol=1e-6)


@pytest.mark.parametrize("sampler", [rl.RBRPSampler, rl.PrototypeSampler])
def test_samplers_on_sparse_input(cupy, sampler):
    X = scipy.sparse.random_array((600, 2000), density=0.004, rng=0).tocsr()
    assert len(set(host(sampler(20, random_state=0).fit(_on_device(X)).sample_indices_))) == 20


@pytest.mark.parametrize("sparse", [False, True])
def test_no_thread_walks_a_long_list_or_column(fake_cupy, sparse):
    X = scipy.sparse.random_array((9000, 5), density=0.8, rng=0).toarray() + np.eye(9000, 5)
    X[:, 2] = 0
    matrix = read_input(_on_device(X) if sparse else fake_cupy.asarray(X), Reader("")).matrix
    rows, offsets, weights = (
        np.arange(9000)[::-1].copy(),
        np.array([0, 1, 8000, 9000]),
        np.cos(np.arange(9000)),
    )
    expected = np.add.reduceat(X[rows] * weights[:, None], offsets[:-1])
    assert_allclose(host(matrix.list_sums(rows, offsets, weights)), expected, atol=1e-11)
    assert_allclose(matrix.statistics().squares, 9000 * X.var(axis=0))
    for name, _, arguments in state.launches:
        if "list_sums" in name or "moments" in name:
            starts = arguments[1] if "moments" in name else arguments[-4]
            assert np.diff(host(starts)).max() <= 1024


@pytest.mark.parametrize("sparse", [False, True])
def test_subnormal_float32_is_not_flushed(cupy, sparse):
    X = np.ldexp(decaying(40, 9, 0.1), -126).astype("float32")
    model = rl.RandomizedSVD(3).fit(_on_device(X) if sparse else cupy.asarray(X))
    assert_allclose(host(model.components_), rl.RandomizedSVD(3).fit(X).components_, atol=1e-4)


def test_bfloat16_gives_float32(make, fake_cupy):
    X = decaying().astype(ml_dtypes.bfloat16)
    model = make(3).fit(fake_cupy.asarray(X))
    assert model.components_.dtype == np.float32
    assert model.relative_error_ == pytest.approx(make(3).fit(X).relative_error_, rel=0.05)


def test_work_is_done_on_the_arrays_device(make, fake_cupy):
    with fake_cupy.cuda.Device(1):
        X = fake_cupy.asarray(decaying())
    model = make(5, center=True).fit(X)
    assert model.inverse_transform(model.transform(X)).device.id == 1
    assert model.score(X) < 0 and state.device == 0
    with pytest.raises(ValueError, match="same device"):
        model.transform(fake_cupy.asarray(decaying()))


def test_the_host_is_visited_per_block_not_per_column_or_leaf(make, fake_cupy):
    def downloads(rank):
        state.downloads = 0
        make(rank).fit(fake_cupy.asarray(with_spectrum(640, 400, np.ones(rank))))
        return state.downloads

    assert downloads(256) - downloads(64) < (256 - 64) / 2


def test_host_data_streams_through_the_device(cupy, monkeypatch):
    monkeypatch.setattr("sklearn_randla._matrices.sliced.BLOCK_ENTRIES", 3000)
    X = decaying(400, 60) + 1
    model = rl.QuicSVD(
        tol=0.05, center=True, partition_size=100, device="cuda", random_state=0
    ).fit(X)
    assert type(model.components_) is np.ndarray and assert_sound(model, X) <= 0.05
    assert assert_sound(model.partial_fit(X), X) <= 0.05
    U, s, Vt = rl.linalg.quic_svd(X, tol=1e-3, device="cuda:0", random_state=0)
    assert type(U) is type(Vt) is np.ndarray
    assert svd_error(X, U, s, Vt) <= 1e-3 and orthonormality(U) < 1e-13


def test_large_factorizations_run_on_the_device_with_the_host_behind(cupy, monkeypatch):
    X, expected = cupy.asarray(decaying()), np.geomspace(1, 1e-3, 60)[:9]
    rl.RandomizedSVD(1).fit(X)
    monkeypatch.setattr(sys.modules[stand_in.BACKEND], "_DEVICE_FACTORIZATION_SIDE", 1)
    for _ in range(2):
        for model in (rl.RandomizedSVD(9, solver="gram"), rl.TallSkinnySVD(9)):
            assert_allclose(host(model.fit(X).singular_values_), expected)
        monkeypatch.setattr(cupy.linalg, "svd", lambda a, full_matrices: [a * np.nan] * 3)
        monkeypatch.setattr(cupy.linalg, "eigh", lambda a: [a * np.nan] * 2)


def test_running_out_of_memory_says_what_to_do(fake_cupy, monkeypatch):
    def refuse(*args):
        raise stand_in.OutOfMemoryError("Out of memory allocating 8 bytes.")

    X = fake_cupy.asarray(decaying())
    monkeypatch.setattr(fake_cupy, "empty", refuse)
    with pytest.raises(MemoryError, match=r"GPU 0 is out of memory.*QuicSVD\(device='cuda'\)"):
        rl.RandomizedSVD(3).fit(X)


@pytest.mark.parametrize(
    ("device", "cause"), [("cuda:7", "no device 'cuda:7'"), ("tpu", "must be None")]
)
def test_an_unknown_device_is_refused(fake_cupy, device, cause):
    with pytest.raises(ValueError, match=cause):
        rl.QuicSVD(1, device=device).fit(np.eye(3))


@pytest.mark.parametrize("form", ["dense", "csr", "csc"])
def test_the_imputer_leaves_its_results_on_the_device(cupy, form):
    data = rl.datasets.make_low_rank(80, 12, 2, dtype="float32", random_state=0)
    data[np.random.default_rng(0).random(data.shape) < 0.2] = np.nan
    X = cupy.asarray(data)
    if form != "dense":
        X = import_module("cupyx.scipy.sparse").csr_matrix(scipy.sparse.csr_matrix(data))
        X = X.asformat(form)
    model = rl.LowRankImputer(2, random_state=0)
    filled = model.fit_transform(X)
    assert type(filled) is type(X) and isinstance(model.components_, cupy.ndarray)
    assert form == "dense" or filled.format == form
    expected = rl.LowRankImputer(2, random_state=0).fit_transform(data)
    assert_allclose(host(filled if form == "dense" else filled.toarray()), expected, atol=1e-6)
    with pytest.raises(ValueError, match="same namespace"):
        model.transform(data)
