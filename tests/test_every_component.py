"""Every value and every separated component, however unlike the columns are in size."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator
from sklearn.datasets import load_breast_cancer
from sklearn.decomposition import PCA, TruncatedSVD

import sklearn_randla as rl
from sklearn_randla import linalg

from .tables import SVDS
from .truth import assert_components, exact_svd, host, orthonormality, with_spectrum

CENTER = pytest.mark.parametrize("center", [False, True])


def with_a_timestamp(dtype, unit=1, shape=(1500, 700)):
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape) + with_spectrum(*shape, np.linspace(200, 100, 5))
    X[:, 0] = (1.7e9 + 3e7 * rng.random(shape[0])) * unit
    return X.astype(dtype)


def customers(dtype="float32", rows=400):
    rng = np.random.default_rng(0)
    price, age = rng.normal(4e5, 1e5, rows), rng.normal(40, 12, rows)
    return np.c_[price, age, rng.random(rows), rng.random(rows) < 0.3].astype(dtype)


@CENTER
@pytest.mark.parametrize(("dtype", "unit"), [("float32", 1), ("float64", 1e9)])
def test_a_timestamp_hides_nothing(make_svd, dtype, unit, center):
    X = with_a_timestamp(dtype, unit, (900, 300))
    model = make_svd(6, center=center, whiten=True).fit(X)
    assert_components(model.singular_values_, model.components_, exact_svd(X, center), 1e-3)
    assert_allclose(model.transform(X).astype(float).std(axis=0, ddof=center), 1, rtol=0.01)


@CENTER
@pytest.mark.parametrize(("dtype", "unit"), [("float32", 1), ("float64", 1e9)])
@pytest.mark.parametrize("shape", [(500, 120), (90, 400)])
@pytest.mark.parametrize(
    "container", [scipy.sparse.csr_array, aslinearoperator, lambda X: da.from_array(X, (40, -1))]
)
def test_a_timestamp_in_every_kind_of_input(container, shape, dtype, unit, center):
    X = with_a_timestamp(dtype, unit, shape)
    truth, A = exact_svd(X, center), container(X)
    functions = [linalg.randomized_svd, linalg.tall_skinny_svd][
        : 1 + (container is not aslinearoperator)
    ]
    for function in functions:
        U, s, Vt = function(A, 6, center=center, random_state=0)
        assert_components(s, Vt, truth, 1e-3)
        assert orthonormality(U) < 100 * np.finfo(dtype).eps
        assert_allclose(np.abs(np.sum(host(U) * truth[0][:, :6], axis=0)), 1, atol=1e-3)


def test_a_timestamp_on_every_backend(make_svd, to_backend):
    X = with_a_timestamp("float32", shape=(200, 60))
    model = make_svd(6, center=True).fit(to_backend(X))
    assert_components(host(model.singular_values_), host(model.components_), exact_svd(X, True))


@pytest.mark.parametrize("estimator", [rl.QuicSVD, rl.TallSkinnySVD])
@pytest.mark.parametrize(("dtype", "unit"), [("float32", 1), ("float64", 1e9)])
@pytest.mark.parametrize("batches", [2, 30])
def test_a_timestamp_in_a_stream(estimator, dtype, unit, batches):
    X = with_a_timestamp(dtype, unit, (600, 200))
    first, *rest = np.array_split(X, batches)
    model = estimator(6, center=True, random_state=0).fit(first)
    for batch in rest:
        model.partial_fit(batch)
    assert_components(model.singular_values_, model.components_, exact_svd(X, True))
    assert model.n_samples_seen_ == 600


def test_a_repeated_timestamp_makes_up_no_direction(make_svd):
    X = with_a_timestamp("float32", shape=(400, 100))
    X[:, 50] = X[:, 0]
    model = make_svd(6, center=True).fit(X)
    assert_components(model.singular_values_, model.components_, exact_svd(X, True))


@pytest.mark.parametrize("n_iter", [2, 50])
def test_explicit_steps_are_made_beside_a_timestamp(n_iter):
    X = with_a_timestamp("float32", shape=(900, 300))
    model = rl.RandomizedSVD(6, n_iter=n_iter, random_state=0).fit(X)
    assert_components(
        model.singular_values_, model.components_, exact_svd(X, False), 1e-2 / n_iter**2
    )


@pytest.mark.parametrize("precision", ["bfloat16", "float16"])
@pytest.mark.parametrize("refinement", [None, "split", "residual"])
@pytest.mark.parametrize("mean", [20, 1000])
def test_16_bits_on_a_large_mean(precision, refinement, mean):
    X = with_a_timestamp("float32", shape=(600, 300))[:, 1:] + np.float32(mean)
    model = rl.MixedPrecisionLowRank(
        6, precision=precision, refinement=refinement, random_state=0
    ).fit(X)
    assert_components(model.singular_values_, model.components_, exact_svd(X, False))
    assert_allclose(
        model.explained_variance_, (X.astype(float) @ model.components_.T).var(axis=0), rtol=0.01
    )


@CENTER
@pytest.mark.parametrize("X", [customers(), load_breast_cancer().data.astype("float32")])
def test_whitening_keeps_small_columns(make_svd, X, center):
    Z = make_svd(X.shape[1], center=center, whiten=True).fit_transform(X)
    assert_allclose(Z.astype(float).std(axis=0, ddof=center), 1, rtol=0.01)


NUMERICAL = {
    "tsqr": rl.TallSkinnySVD,
    "gram": lambda **options: rl.TallSkinnySVD(solver="gram", **options),
    "columns": rl.RandomizedPivotedQR,
    "rows": lambda **options: rl.RandomizedPivotedQR(axis="samples", **options),
}


@CENTER
@pytest.mark.parametrize("name", NUMERICAL)
@pytest.mark.parametrize(("dtype", "price"), [("float32", 1), ("float32", 1e4), ("float64", 1e13)])
def test_the_numerical_rank_is_relative_to_each_column(name, dtype, price, center):
    X = customers(dtype) * np.array([price, 1, 1, 1], dtype)
    assert NUMERICAL[name](center=center, random_state=0).fit(X).n_components_ == 4
    # The rounding errors of the large sum are larger than the flag, and are no direction.
    X = np.c_[X, X[:, 0] * np.dtype(dtype).type(1.19), X[:, 2] + X[:, 3]]
    model = NUMERICAL[name](center=center, random_state=0).fit(X)
    assert model.n_components_ == 4
    if name == "columns":
        assert 1 in model.indices_ and len({0, 4} & set(model.indices_)) == 1


def test_what_storage_rounded_is_no_direction_after_centring():
    X = (1000 + np.random.default_rng(0).standard_normal((300, 2))).astype("float32")
    X = np.c_[X, X.sum(axis=1)]
    assert {make(center=True).fit(X).n_components_ for make in NUMERICAL.values()} == {2}
    assert not rl.RandomizedSVD(3, center=True, whiten=True).fit_transform(X)[:, 2].any()


def test_quic_svd_at_a_fixed_rank_is_as_close_as_truncated_svd():
    values = np.arange(1.0, 601) ** -0.5
    X = with_spectrum(1500, 600, values)
    ours, peer = (make(40, random_state=0).fit(X) for make in (rl.QuicSVD, TruncatedSVD))
    assert np.abs(ours.singular_values_ / values[:40] - 1).max() <= max(
        np.abs(peer.singular_values_ / values[:40] - 1).max(), 3e-3
    )


@st.composite
def tables(draw):
    """Columns of any sizes and means over a spectrum that they all share."""
    rng = np.random.default_rng(draw(st.integers(0, 9999)))
    m, n = draw(st.sampled_from([(40, 9), (500, 60), (50, 300), (330, 260)]))
    j = np.arange(1.0, min(m, n) + 1)
    values = draw(st.sampled_from([j**-0.5, 1 / j, 0.8**j + 1e-3, 1 + 9 * 0.7**j]))
    dtype = draw(st.sampled_from(["float32", "float64"]))
    digits = draw(st.sampled_from([0, 2, 5, 9, 18]))
    sizes = 10 ** (
        digits * rng.random(n) * (rng.random(n) < draw(st.sampled_from([3 / n, 0.3, 1])))
    )
    X = with_spectrum(m, n, values, rng)
    X = X / X.std() + draw(st.sampled_from([0, 3, 300])) * rng.random(n)
    return (X * sizes).astype(dtype), draw(st.integers(1, min(m, n, 20) - 1))


@pytest.mark.parametrize("name", SVDS)
@settings(max_examples=30)
@given(tables(), st.booleans(), st.sampled_from([np.asarray, scipy.sparse.csr_array]))
def test_every_value_and_component_of_any_table(name, table, center, container):
    X, rank = table
    model = SVDS[name](rank, center=center).fit(container(X))
    assert_components(model.singular_values_, model.components_, exact_svd(X, center))


@pytest.mark.parametrize("name", NUMERICAL)
def test_a_column_of_few_distinct_values_is_a_direction(name):
    rng = np.random.default_rng(0)
    X = np.c_[1.7e9 + 1000 * rng.random(600), rng.standard_normal((600, 3))].astype("float32")
    assert NUMERICAL[name](center=True).fit(X).n_components_ == 4
    Z = rl.RandomizedSVD(4, center=True, whiten=True).fit_transform(X)
    assert_allclose(Z.std(axis=0, ddof=1), 1, rtol=0.01)


@pytest.mark.parametrize("name", NUMERICAL)
def test_the_time_between_two_timestamps_is_a_direction(name):
    rng = np.random.default_rng(0)
    start = 1.7e9 + 3e7 * rng.random(600)
    X = np.c_[start, start + 4e4 * rng.random(600)].astype("float32")
    assert NUMERICAL[name]().fit(X).n_components_ == 2


@CENTER
def test_whitening_at_the_numerical_rank_leaves_no_column_at_zero(center):
    X = customers(rows=2000)
    time = 1.7e9 + 3e7 * np.random.default_rng(1).random(2000)
    X = np.c_[X, time, time + X[:, 0]].astype("float32")
    Z = rl.TallSkinnySVD(whiten=True, center=center).fit_transform(X)
    assert Z.shape[1] == 5 and Z.astype(float).std(axis=0).min() > 0.9


def test_whitening_sees_a_small_spread_beside_a_large_mean():
    X = np.c_[customers()[:, 1:], 1.7e9 + 3600 * np.random.default_rng(1).random(400)]
    Z = rl.RandomizedSVD(2, whiten=True).fit_transform(X.astype("float32"))
    assert_allclose(Z.astype(float).std(axis=0), 1, rtol=0.05)


@pytest.mark.parametrize("make", [rl.RandomizedSVD, rl.QuicSVD])
def test_slow_first_gains_on_a_flat_spectrum_are_not_convergence(make):
    X = scipy.sparse.diags_array(np.r_[1.3, np.ones(4999)]).tocsr()
    assert make(1, random_state=0).fit(X).singular_values_[0] == pytest.approx(1.3, rel=0.01)


@pytest.mark.parametrize("name", ["rsvd-krylov", "rsvd-subspace", "quic"])
def test_a_value_at_the_edge_of_the_noise(name):
    X = with_a_timestamp("float32", shape=(900, 300))[:, 1:]
    truth = exact_svd(X, True)
    for seed in range(5):
        model = SVDS[name](6, center=True, random_state=seed).fit(X)
        peer = PCA(6, svd_solver="randomized", random_state=seed).fit(X).singular_values_
        allowed = max(0.01, 1 - peer[5] / truth[1][5])
        assert_components(model.singular_values_, model.components_, truth, allowed)


@pytest.mark.parametrize("estimator", [rl.RandomizedSVD, rl.MixedPrecisionLowRank, rl.QuicSVD])
def test_a_value_emerges_from_a_flat_tail_that_float32_barely_resolves(estimator):
    X = with_spectrum(900, 700, np.r_[5000, 100, 1.11, np.ones(697)]).astype("float32")
    U, s, Vt = np.linalg.svd(X.astype(float), full_matrices=False)
    solvers = [{}, {"solver": "subspace"}] if estimator is rl.RandomizedSVD else [{}]
    for options in solvers:
        for seed in range(12):
            model = estimator(10, random_state=seed, **options).fit(X)
            assert_components(model.singular_values_, model.components_, (U, s, Vt.T))


@pytest.mark.parametrize("size", [1e7, 1e9])
def test_the_noise_of_a_rejected_attempt_does_not_steer_the_next(make_svd, size):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = (rng.random((1500, 60)) < 0.003) * rng.uniform(0.5, 1.5, (1500, 60))
        X[:, 3] = size + rng.normal(0, 3, 1500)
        X[:750] = 0
        values = make_svd(8).fit(X).singular_values_
        assert_allclose(values, np.linalg.svd(X, compute_uv=False)[:8], rtol=0.01)


@pytest.mark.parametrize(
    ("leading", "emerging", "cluster", "tail"),
    [
        (0, 1.08, np.ones(500), 0.001),
        (0, 1.2, np.ones(840), 0.5),
        (20, 1.115, np.linspace(1, 0.9, 500), 0.001),
        (125, 1.115, np.linspace(1, 0.9, 500), 0.1),
    ],
)
def test_krylov_finds_a_value_above_a_cluster_that_is_wider_than_its_basis(
    leading, emerging, cluster, tail
):
    values = np.r_[np.geomspace(3, 1.5, leading), emerging, cluster]
    values = np.r_[values, np.linspace(tail, tail / 10, 1200 - len(values))]
    for seed in range(8):
        model = rl.RandomizedSVD(leading + 1, solver="krylov", random_state=seed)
        assert_allclose(model.fit(np.diag(values)).singular_values_, values[: leading + 1], 0.01)
        assert model.components_[leading, leading] > 0.999


@pytest.mark.parametrize("counts", [[16, 5] + [4] * 50_000, [20] + [16] * 7500 + [4] * 40_000])
def test_one_level_that_is_a_little_more_frequent_than_thousands_is_found(counts):
    levels, place = np.repeat(np.arange(len(counts)), counts), int(counts[0] == 16)
    X = scipy.sparse.csr_array((np.ones(len(levels)), (np.arange(len(levels)), levels)))
    for seed in range(3):
        model = rl.RandomizedSVD(place + 1, random_state=seed).fit(X)
        assert_allclose(model.singular_values_**2, counts[: place + 1], 0.02)
        assert model.components_[place, place] > 0.999
