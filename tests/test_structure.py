"""Structure that passes for convergence, for a direction or for rounding, at the sizes it needs."""

import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

import sklearn_randla as rl
from sklearn_randla import linalg
from sklearn_randla._routines import starts

from .gallery import MAKERS, Table, rank_of, table
from .gallery_checks import assert_triplets, check_pivoted_qr
from .tables import SELECTORS, TRANSFORMERS
from .truth import least_rank, with_spectrum

CONTAINERS = pytest.mark.parametrize("container", [np.asarray, scipy.sparse.csr_array])
NUMERICAL = pytest.mark.parametrize("name", ["tsqr", "tall-gram", "qr", "qr-samples"])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", ["equal_blocks", "unequal_blocks", "sorted_one_hot"])
@pytest.mark.parametrize("limit", [None, 6])
def test_trees_to_a_tolerance_skip_no_large_component(name, limit):
    data = table(name, (900, 300))
    tol = np.linalg.norm(data.svd[1][6:]) / np.linalg.norm(data.svd[1]) * 1.002
    model = rl.QuicSVD(limit, tol=tol, random_state=0).fit(data.X)
    assert model.singular_values_[0] == pytest.approx(data.svd[1][0], rel=0.01)
    assert model.n_components_ <= least_rank(data.X, tol) + 2


@pytest.mark.parametrize("n_iter", ["auto", 0])
def test_a_sparse_sketch_that_lacks_a_direction_proves_nothing(monkeypatch, rng, n_iter):
    X = np.zeros((800, 600), "float32")
    X[:45] = with_spectrum(45, 600, np.geomspace(3, 1, 45))
    sketch = starts.sparse_sketch

    def unlucky(matrix, width, rng):
        columns = sketch(matrix, width, rng)
        columns[:, 30:] = 0
        return columns

    monkeypatch.setattr(starts, "sparse_sketch", unlucky)
    monkeypatch.setattr("sklearn_randla._drivers.svd.solvers.sketch.sparse_sketch", unlucky)
    _, s, Vt = linalg.mixed_precision_svd(X, 40, n_iter=n_iter, random_state=0)
    assert_triplets(Table(X, "float32"), s, Vt)


def test_rare_rows_that_fall_into_one_sum_are_all_found(rng):
    X = scipy.linalg.block_diag(rng.standard_normal((9000, 150)), 130 * np.eye(30))
    for seed in range(20):
        values = rl.RandomizedSVD(30, solver="krylov", random_state=seed).fit(X).singular_values_
        assert_allclose(values, 130, rtol=0.01)


@pytest.mark.parametrize("name", ["equal_blocks", "one_hot", "counts", "large_mean"])
@pytest.mark.parametrize("center", [False, True])
def test_most_weights_zero(make_svd, rng, name, center):
    X, weights = MAKERS[name](rng, 300, 60), np.zeros(300)
    weights[rng.choice(300, 9, replace=False)] = rng.integers(1, 4, 9)
    data = Table(X.repeat(weights.astype(int), axis=0), center=center)
    model = make_svd(12, center=center, whiten=True).fit(X, sample_weight=weights)
    assert_triplets(data, model.singular_values_, model.components_)
    assert not model.transform(X)[:, data.rank :].any()


@CONTAINERS
@pytest.mark.parametrize(
    ("dtype", "size"), [("float64", 1), ("float64", 1e-200), ("float32", 1e-9)]
)
@pytest.mark.parametrize("scale", [False, True])
def test_a_row_of_no_weight_may_hold_anything_finite(make_svd, rng, container, dtype, size, scale):
    X = (size * (1e3 + rng.standard_normal((60, 4)) * [9, 5, 2, 1])).astype(dtype)
    X[0], weights = np.finfo(dtype).max, np.r_[0, np.ones(59)]
    model = make_svd(4, center=True, scale=scale).fit(container(X), sample_weight=weights)
    reference = make_svd(4, center=True, scale=scale).fit(X[1:])
    for name in ("scale_", "mean_", "singular_values_"):
        assert_allclose(getattr(model, name), getattr(reference, name), rtol=1e-4)
    assert model.score(container(X), sample_weight=weights) > -1e-3


def streamed_values(X, rank, size, starts_with_fit=False):
    model = rl.QuicSVD(rank, random_state=0)
    for start in range(0, X.shape[0], size):
        step = model.fit if starts_with_fit and start == 0 else model.partial_fit
        step(X[start : start + size])
    return model.singular_values_


@pytest.mark.parametrize(("power", "rank", "size"), [(0.5, 20, 60), (0.5, 20, 400), (1, 50, 400)])
def test_a_stream_of_decaying_values_is_within_a_percent(power, rank, size):
    values = np.arange(1.0, 401) ** -power
    assert_allclose(
        streamed_values(with_spectrum(1200, 400, values), rank, size), values[:rank], 0.01
    )


def test_a_stream_warns_where_it_may_have_dropped_too_much(rng):
    flat = with_spectrum(1200, 400, np.arange(1.0, 401) ** -0.2)
    # The last category is the largest, but each of its batches is smaller than any other one.
    late = np.eye(200)[np.r_[np.arange(199).repeat(12), np.full(100, 199)]]
    for X, arguments in [(flat, (40, 100)), (flat, (40, 600, True)), (late, (3, 10))]:
        with pytest.warns(ConvergenceWarning, match="1% too low"):
            streamed_values(X, *arguments)


@NUMERICAL
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("distinct", [20, 6])
def test_centring_takes_one_direction_from_the_rows(rng, name, dtype, distinct):
    X = 1000 * (1 + rng.random(2000)) + rng.standard_normal((distinct, 2000))
    model = TRANSFORMERS[name](center=True).fit(X[np.arange(20) % distinct].astype(dtype))
    assert model.n_components_ == distinct - 1


@NUMERICAL
def test_the_rounding_of_many_short_columns_adds_no_direction(rng, name):
    X = 1000 + rng.standard_normal((20, 3)) @ rng.standard_normal((3, 5000))
    assert TRANSFORMERS[name](center=True).fit(X.astype("float32")).n_components_ == 3


@NUMERICAL
def test_the_rounding_of_the_columns_that_rebuild_one_adds_no_direction(rng, name):
    parts = rng.standard_normal((500, 60))
    X = 3000 + parts - parts.mean(axis=1, keepdims=True)
    assert TRANSFORMERS[name](center=True).fit(X.astype("float32")).n_components_ == 59


@NUMERICAL
def test_long_sorted_sums_add_no_direction(rng, name):
    X = np.eye(12, dtype="float32")[np.sort(rng.integers(0, 11, 2_000_000))]
    assert TRANSFORMERS[name](center=True).fit(X).n_components_ == 10


@NUMERICAL
@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize(("width", "most"), [(50, 2000), (300, 400), (600, 100)])
def test_sorted_repeats_in_float32_add_no_direction(name, scale, width, most):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X = rng.integers(0, 5, (3, width)).repeat(rng.integers(1, most, 3), axis=0)
        model = TRANSFORMERS[name](center=True, scale=scale).fit(X.astype("float32"))
        assert model.n_components_ == 2


@NUMERICAL
@pytest.mark.parametrize(
    ("mean", "shape", "rank"), [(1e13, (20, 900), 19), (1e14, (300, 200), 200)]
)
def test_the_rounding_of_a_huge_mean_neither_adds_nor_hides_directions(
    rng, name, mean, shape, rank
):
    assert (
        TRANSFORMERS[name](center=True).fit(mean + rng.standard_normal(shape)).n_components_ == rank
    )


def test_the_noise_of_large_columns_is_no_direction_of_small_ones(rng):
    blocks = MAKERS["large_mean"](rng, 32, 40), MAKERS["repeated_rows"](rng, 32, 40)
    data = Table(scipy.linalg.block_diag(*blocks), center=True, is_sparse=True)
    for seed in range(4):
        assert (
            rl.TallSkinnySVD(center=True, random_state=seed).fit(data.X).n_components_ == data.rank
        )


@CONTAINERS
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_sampler_finds_rare_rows_beside_a_timestamp(rng, container, dtype):
    X = np.c_[1.7e12 + 3e10 * rng.random(3000), rng.standard_normal((3000, 5)), np.eye(3000, 10)]
    chosen = rl.RBRPSampler(16, random_state=0).fit(container(X.astype(dtype))).sample_indices_
    assert set(range(10)) <= set(chosen)


@pytest.mark.parametrize("count", [30, 41, 100])
def test_the_sampler_takes_distinct_rows_first(rng, count):
    X = np.r_[np.full((3000, 3), 50.0), rng.random((40, 3))]
    sampler = rl.RBRPSampler(count, random_state=0)
    rows = sampler.fit_resample(X)[0]
    assert len(np.unique(rows, axis=0)) == min(count, 41)
    assert len(set(sampler.sample_indices_)) == count


@pytest.mark.parametrize("name", [name for name in SELECTORS if "samples" not in name])
def test_small_columns_come_before_the_noise_of_dependent_ones(rng, name):
    parts = MAKERS["sorted_one_hot"](rng, 2400, 20), MAKERS["timestamp"](rng, 2400, 20)
    data = Table(np.hstack(parts), "float32", center=True)
    for seed in range(3):
        model = SELECTORS[name](data.rank, center=True, random_state=seed).fit(data.X)
        assert rank_of(data.ideal[:, model.indices_]) == data.rank


@pytest.mark.parametrize("mode", ["economic", "r", "full", "raw"])
def test_a_wide_factorization_is_complete_after_an_included_zero(rng, mode):
    check_pivoted_qr(Table(np.c_[np.zeros(6), rng.random((6, 9))]), mode, include=[0])


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("count", range(1, 16, 3))
def test_a_share_that_is_met_exactly_is_no_miss(make, dtype, count):
    X = scipy.linalg.hadamard(32)[:, 1:17].astype(dtype)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = make(count / 16, center=True).fit(X)
    assert count <= model.n_components_ <= count + 1
