import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_randla import RandomizedPivotedQR, RBRPInterpolativeDecomposition, datasets
from sklearn_randla.linalg import pivoted_qr

from .tables import SELECTORS
from .truth import decaying, host, orthonormality, peak_memory, relative, with_spectrum


def _parts(result):
    first, *rest = result
    return [*map(host, first if isinstance(first, tuple) else [first]), *map(host, rest)]


def _multiply_by_q(packed, tau, R):
    padded = np.zeros((len(packed), R.shape[1]), order="F")
    padded[: len(R)] = R
    return scipy.linalg.lapack.dormqr(
        "L", "N", packed[:, : len(tau)], tau, padded, 64 * R.shape[1]
    )[0]


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (7, 1), (40, 40), (70, 37), (37, 70)])
@pytest.mark.parametrize("mode", ["full", "economic", "r", "raw"])
@pytest.mark.parametrize("scale", [1, 1e200])
def test_every_mode_returns_what_scipy_does(to_backend, shape, mode, scale):
    A = scale * np.random.default_rng(0).standard_normal(shape)
    parts = _parts(pivoted_qr(to_backend(A), mode=mode, random_state=0))
    assert [part.shape for part in parts] == [
        part.shape for part in _parts(scipy.linalg.qr(A, pivoting=True, mode=mode))
    ]
    R, P = parts[-2:]
    assert sorted(P) == list(range(shape[1])) and not np.tril(R, -1).any()
    if mode == "r":
        assert relative(np.abs(R) - np.abs(scipy.linalg.qr(A[:, P], mode="r")[0]), R) < 1e-12
    elif mode == "raw":
        assert_array_equal(np.triu(parts[0])[: len(R)], R)
        assert relative(A[:, P] - _multiply_by_q(*parts[:3]), A) < 1e-14
    else:
        assert relative(A[:, P] - parts[0] @ R, A) < 1e-14 and orthonormality(parts[0]) < 1e-14


@given(
    st.integers(1, 200),
    st.integers(1, 200),
    st.integers(1, 70),
    st.integers(0, 12),
    st.sampled_from([1, 1e-8, 1e-40]),
    st.sampled_from(["float32", "float64"]),
)
def test_any_blocking_is_backward_stable(
    instruction_set, m, n, block_size, n_oversamples, smallest, dtype
):
    A = decaying(m, n, smallest).astype(dtype)
    Q, R, P = pivoted_qr(A, block_size=block_size, n_oversamples=n_oversamples, random_state=0)
    eps = np.finfo(dtype).eps
    assert (
        R.dtype == dtype
        and relative(A[:, P] - Q @ R, A) < 20 * eps
        and orthonormality(Q) < 40 * eps
    )
    diagonal = np.abs(R.diagonal())
    assert (
        diagonal[1:] < 30 * np.minimum.accumulate(diagonal)[:-1] + 10 * eps
    ).all() or n_oversamples < 5


@pytest.mark.parametrize(
    "A", [np.zeros((50, 40)), np.ones((150, 140)), np.diag(np.geomspace(1e-150, 1e150, 90))]
)
def test_matrices_that_starve_the_sketch(A):
    Q, R, P = pivoted_qr(A, random_state=0)
    assert relative(A[:, P] - Q @ R, A) < 1e-14 and orthonormality(Q) < 1e-13
    assert (np.diff(np.abs(R.diagonal())[:80]) <= 1e-13 * R.max(initial=0)).all()


def test_one_block_orders_its_pivots_as_geqp3_does():
    A = decaying(60, 25, 0.1)
    assert_array_equal(pivoted_qr(A, random_state=0)[2], scipy.linalg.qr(A, pivoting=True)[2])


@pytest.mark.parametrize(
    ("A", "allowed"),
    [
        (datasets.make_fast_decay(1000, random_state=0), 1.1),
        (datasets.make_s_shaped(1000, random_state=0), 1.25),
        (datasets.make_boundary_integral(1000), 1.1),
        (datasets.make_kahan(1000), 1.1),
    ],
)
def test_truncation_errors_on_the_papers_matrices_are_near_geqp3s(A, allowed):
    def errors(R):
        return np.sqrt(np.cumsum(np.square(R).sum(axis=1)[::-1])[::-1])[:900]

    classical = errors(scipy.linalg.qr(A, pivoting=True, mode="r")[0])
    assert (errors(pivoted_qr(A, mode="r", random_state=0)[0]) <= allowed * classical).all()


@pytest.mark.parametrize("container", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.parametrize("shape", [(90, 70), (1300, 900)])
def test_cut_short_by_rank_or_tolerance(container, shape):
    A = with_spectrum(*shape, np.geomspace(1, 1e-12, 60))
    Q, R, P = pivoted_qr(container(A), tol=1e-9, random_state=0)
    assert relative(A[:, P] - Q @ R, A) <= 1e-9 < relative(A[:, P] - Q[:, :-1] @ R[:-1], A)
    (packed, tau), R, P = pivoted_qr(container(A), 20, mode="raw", random_state=0)
    assert packed.shape == (shape[0], 20) and R.shape == (20, shape[1])
    assert relative(A[:, P] - _multiply_by_q(packed, tau, R), A) < 1e-3
    Q, R, P = pivoted_qr(container(A), 20, mode="full", random_state=0)
    assert orthonormality(Q) < 1e-13 and relative(A[:, P] - Q @ R, A) < 1e-3


def test_arguments_are_checked_under_their_own_names():
    with pytest.raises(ValueError, match="'mode' parameter of pivoted_qr"):
        pivoted_qr(np.eye(3), mode="thin")
    with pytest.raises(ValueError, match="rank=4 must be at most"):
        pivoted_qr(np.eye(3), 4)
    with pytest.raises(MemoryError, match="GiB"):
        pivoted_qr(np.ones((10**6, 1)), mode="full")


@pytest.mark.parametrize("change", [{"block_size": 5}, {"n_oversamples": 0}, {"random_state": 1}])
def test_every_parameter_matters(change):
    X = np.random.default_rng(0).standard_normal((900, 150))
    model = RandomizedPivotedQR(60, random_state=0)
    assert list(model.fit(X).indices_) != list(model.set_params(**change).fit(X).indices_)


@pytest.mark.parametrize("name", ["qr", "rbrp"])
@pytest.mark.parametrize(("rows", "smallest"), [(60, 1e-3), (3000, 0.1), (3000, 1e-12)])
def test_a_feature_selector_keeps_columns_and_fits_the_rest(name, rows, smallest):
    frame = pd.DataFrame(decaying(rows, 30, smallest) + 1, columns=[f"c{j}" for j in range(30)])
    model = SELECTORS[name](20, center=True).set_output(transform="pandas").fit(frame)
    support = np.sort(model.indices_)
    assert_array_equal(model.get_support(indices=True), support)
    pd.testing.assert_frame_equal(model.transform(frame), frame.iloc[:, support])
    centred = (frame - frame.mean()).to_numpy()
    assert_allclose(
        model.components_,
        np.linalg.lstsq(centred[:, support], centred)[0],
        atol=max(1e-11, 1e-18 / smallest),
    )


@pytest.mark.parametrize("name", ["qr", "rbrp"])
def test_selected_sparse_columns_stay_sparse(name):
    X = scipy.sparse.random(50, 20, 0.3, "csc", rng=0)
    model = SELECTORS[name](5).fit(X)
    assert type(model.transform(X)) is type(X)
    assert (model.transform(X) != X[:, model.get_support()]).nnz == 0


@pytest.mark.parametrize("name", ["qr-samples", "rbrp-samples"])
def test_a_sample_selector_gives_least_squares_weights_for_new_rows(name):
    X, new = decaying(), np.random.default_rng(0).random((7, 60))
    model = SELECTORS[name](10, center=True).fit(X)
    assert_allclose(model.components_, X[model.indices_] - X.mean(axis=0), atol=1e-16)
    assert_allclose(
        model.transform(new), np.linalg.lstsq(model.components_.T, (new - model.mean_).T)[0].T
    )
    assert not hasattr(model, "get_support")


@pytest.mark.parametrize(
    ("mode", "shape"), [("raw", (3000, 300)), ("economic", (3000, 300)), ("r", (1000, 1000))]
)
def test_the_full_factorization_takes_one_copy(mode, shape):
    A = np.random.default_rng(0).random(shape)
    assert peak_memory(lambda: pivoted_qr(A, mode=mode)) < 1.6 * A.nbytes


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("points", "terms"), [(2000, 121), (700, 21), (5000, 241)])
def test_sensors_for_a_fourier_basis_are_as_well_placed_as_scipys(points, terms, dtype):
    angles = np.outer(np.arange(points), np.arange(1, terms // 2 + 1)) * 2 * np.pi / points
    basis = np.linalg.qr(np.c_[np.ones(points), np.cos(angles), np.sin(angles)])[0].T

    def inverse_norm(pivots):
        return 1 / np.linalg.svd(basis[:, pivots[:terms]], compute_uv=False)[-1]

    A, allowed = basis.astype(dtype), 1.5 * inverse_norm(scipy.linalg.qr(basis, pivoting=True)[2])
    assert inverse_norm(pivoted_qr(A, random_state=0)[2]) <= allowed
    assert inverse_norm(RandomizedPivotedQR(terms, random_state=0).fit(A).indices_) <= allowed
    by_rows = RandomizedPivotedQR(terms, axis="samples", random_state=0).fit(A.T)
    assert inverse_norm(by_rows.indices_) <= allowed


@pytest.mark.parametrize("shape", [(300, 200), (500, 1500), (4000, 600)])
def test_spike_columns_do_not_mislead_a_low_rank(shape):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        A = rng.normal(size=(shape[0], 5)) @ rng.normal(size=(5, shape[1]))
        A += 0.05 * rng.normal(size=shape)
        typical = np.median(np.linalg.norm(A, axis=0))
        for column in rng.choice(shape[1], 4, replace=False):
            A[:, column] *= 0.01
            A[rng.integers(shape[0]), column] = typical
        classical = RBRPInterpolativeDecomposition(7, pivoting="greedy", block_size=1).fit(A)
        for rank in (5, 7):
            model = RandomizedPivotedQR(rank, random_state=seed).fit(A)
            assert model.relative_error_ <= 1.5 * classical.error_curve_[rank - 1]
