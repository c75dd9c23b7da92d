import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal
from sklearn.datasets import load_diabetes, load_digits, make_friedman1
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor

from sklearn_randla import PrototypeSampler, RBRPSampler

from .truth import host, peak_memory, with_spectrum

DIGITS, LABELS = load_digits(return_X_y=True)


@pytest.fixture(params=[RBRPSampler, PrototypeSampler])
def sampler_class(request):
    return request.param


@pytest.mark.parametrize(
    ("wrap_X", "wrap_y"),
    [
        (np.asarray, np.asarray),
        (pd.DataFrame, pd.Series),
        (pl.DataFrame, pl.Series),
        (scipy.sparse.coo_array, list),
        (np.ndarray.tolist, lambda y: pd.Series(y.astype(str), dtype="category")),
    ],
)
def test_the_sampler_returns_rows_in_their_own_containers(sampler_class, wrap_X, wrap_y):
    X, y, sampler = wrap_X(DIGITS), wrap_y(LABELS), sampler_class(40, random_state=0)
    X_kept, y_kept = sampler.fit_resample(X, y)
    assert (type(X_kept), type(y_kept)) == (type(X), type(y))
    assert_array_equal(host(X_kept), DIGITS[sampler.sample_indices_])
    assert_array_equal(np.bincount(np.asarray(y_kept, int)), [4] * 10)


def test_the_sampler_stays_on_the_device(sampler_class, to_backend):
    sampler, X = sampler_class(30, random_state=0), to_backend(DIGITS[:700])
    X_kept, y_kept = sampler.fit_resample(X, to_backend(LABELS[:700] % 2))
    assert type(X_kept) is type(y_kept) is type(X)
    assert_array_equal(host(y_kept), LABELS[host(sampler.sample_indices_)] % 2)


@pytest.mark.parametrize(
    ("n_samples", "expected"),
    [(40, [34, 5, 1]), (0.001, [1, 1, 1]), (1.0, [170, 29, 1]), (4, [2, 1, 1])],
)
def test_stratification_keeps_proportions_and_every_class(sampler_class, n_samples, expected):
    y = np.repeat([0, 1, 2], [170, 29, 1])
    assert_array_equal(
        np.bincount(sampler_class(n_samples, random_state=0).fit_resample(DIGITS[:200], y)[1]),
        expected,
    )


@pytest.mark.parametrize("y", [None, np.linspace(0, 1, 1797), np.eye(10)[LABELS]])
def test_stratification_is_skipped_without_classes(y):
    plain = RBRPSampler(20, stratify=False, random_state=0).fit(DIGITS, LABELS)
    assert_array_equal(
        RBRPSampler(20, random_state=0).fit(DIGITS, y).sample_indices_, plain.sample_indices_
    )


def test_rows_beyond_the_rank_come_from_further_rounds():
    X = with_spectrum(60, 10, [1, 1, 1])
    indices = RBRPSampler(30, random_state=0).fit(np.r_[X, np.zeros((20, 10))]).sample_indices_
    assert len(set(indices)) == 30 and indices.max() < 60
    assert all(np.linalg.matrix_rank(X[part]) == 3 for part in np.split(indices, 10))
    assert len(set(RBRPSampler(7).fit(np.zeros((9, 2))).sample_indices_)) == 7


@pytest.mark.parametrize(
    ("n_samples", "y", "cause"),
    [(5, LABELS, "all 10 classes"), (2000, None, "1797 rows"), (20, LABELS[:9], "y has shape")],
)
def test_the_sampler_refuses_the_impossible(sampler_class, n_samples, y, cause):
    with pytest.raises(ValueError, match=cause):
        sampler_class(n_samples).fit_resample(DIGITS, y)


def test_the_sampler_in_imbalanced_learns_pipeline():
    from imblearn.pipeline import make_pipeline

    pipeline = make_pipeline(
        RBRPSampler(0.1, n_oversamples=20, random_state=0), KNeighborsClassifier(1)
    ).fit(DIGITS, LABELS)
    assert pipeline[-1].n_samples_fit_ == 180 and pipeline.score(DIGITS, LABELS) > 0.93


def test_whole_numbers_with_many_values_are_no_classes(sampler_class):
    X, y = load_diabetes(return_X_y=True)
    assert len(sampler_class(0.1).fit_resample(X, y)[1]) == 44
    labels = np.arange(442) % 40
    assert len(set(sampler_class(40).fit_resample(X, labels)[1])) == 40
    assert len(sampler_class(0.1).fit_resample(X, pd.Series(y, dtype="category"))[1]) == len(set(y))


@pytest.mark.parametrize("n", [4, 40])
def test_many_rounds_each_span_their_part(n):
    X = np.random.default_rng(0).standard_normal((3000, n))
    X[1000:] = 0
    X[[10, 500, 900]] *= 100
    indices = RBRPSampler(700, random_state=0).fit(X).sample_indices_
    assert len(set(indices)) == 700 and indices.max() < 1000 and {10, 500, 900} <= set(indices)
    assert len(set(RBRPSampler(2900, random_state=0).fit(X).sample_indices_)) == 2900


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, scipy.sparse.csc_array])
def test_prototypes_match_the_distribution_better_than_random_rows(form):
    K = rbf_kernel(DIGITS, gamma=1 / DIGITS.var(axis=0).sum())

    def discrepancy(rows):
        gap = np.bincount(rows, minlength=len(K)) / len(rows) - 1 / len(K)
        return gap @ K @ gap

    ours = PrototypeSampler(90, random_state=0).fit(form(DIGITS)).sample_indices_
    drawn = [np.random.default_rng(seed).permutation(len(K))[:90] for seed in range(9)]
    assert len(set(ours)) == 90 and discrepancy(ours) < 0.4 * np.mean(list(map(discrepancy, drawn)))


@pytest.mark.parametrize(
    ("data", "model"),
    [
        ((DIGITS, LABELS), KNeighborsClassifier()),
        (make_friedman1(3000, random_state=0), KNeighborsRegressor()),
    ],
)
def test_prototypes_train_a_better_model(data, model):
    X, X_test, y, y_test = train_test_split(*data, random_state=0)

    def score(sample):
        return model.fit(*sample).score(X_test, y_test)

    drawn = [train_test_split(X, y, train_size=0.05, random_state=s)[::2] for s in range(5)]
    ours = [PrototypeSampler(0.05, random_state=s).fit_resample(X, y) for s in range(5)]
    assert np.mean(list(map(score, ours))) > np.mean(list(map(score, drawn))) + 0.03


def test_a_quantity_is_represented_unless_y_is_ignored():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((2000, 5)), rng.standard_normal(2000)

    def kept(y, **options):
        return PrototypeSampler(100, random_state=0, **options).fit(X, y).sample_indices_

    assert_array_equal(kept(y, stratify=False), kept(None))
    assert np.abs(np.sort(y[kept(y)]) - np.sort(y)[10::20]).mean() < 0.08


@pytest.mark.parametrize(
    "change", [lambda X: X * 2.0**600, lambda X: X * 2.0**-600, lambda X: X + 2.0**40]
)
def test_prototypes_ignore_the_units(change):
    X = DIGITS + np.random.default_rng(0).integers(256, size=DIGITS.shape) / 256
    sampler = PrototypeSampler(50, random_state=0)
    assert_array_equal(
        sampler.fit(change(X), LABELS).sample_indices_, sampler.fit(X, LABELS).sample_indices_
    )


@pytest.mark.parametrize(
    "X", [np.zeros((900, 3)), np.ones((1, 7)), np.eye(3).repeat(300, 0), np.arange(700.0)[:, None]]
)
@pytest.mark.parametrize("share", [0.001, 0.5, 1.0])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_degenerate_data(sampler_class, X, share, form):
    indices = sampler_class(share, random_state=0).fit(form(X)).sample_indices_
    assert len(indices) == len(set(indices)) == max(1, round(share * len(X)))


def test_prototypes_of_wide_sparse_data_stay_sparse():
    X = scipy.sparse.random_array((3000, 200_000), density=5e-5, format="csr", rng=0)
    assert peak_memory(lambda: PrototypeSampler(0.02).fit(X)) < 60e6


@pytest.mark.parametrize(
    "rate", [lambda x: 30 + 3 * x, lambda x: np.exp(1 + x), lambda x: 30 + 0 * x]
)
def test_counts_are_no_classes(sampler_class, rate):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((6000, 5))
    y = rng.poisson(rate(X[:, 0]))
    kept = sampler_class(20, random_state=0).fit_resample(X, y)[1]
    assert len(set(y)) > len(kept) == 20


@pytest.mark.parametrize(("separation", "step"), [(0, 1), (2, 1), (2, 10)])
def test_a_long_tail_of_classes_is_kept(sampler_class, separation, step):
    rng = np.random.default_rng(0)
    y = np.repeat(np.arange(25), [400] * 5 + [4] * 20)
    X = rng.standard_normal((len(y), 4)) + separation * rng.standard_normal((25, 4))[y]
    assert len(set(sampler_class(0.05).fit_resample(X, step * y)[1])) == 25


def test_any_categories_are_classes(sampler_class):
    values = pd.Series(np.repeat([0.5, 1.5, 2.5], [480, 18, 2]))
    X = np.random.default_rng(0).standard_normal((500, 3))
    for y in (
        values.astype("category"),
        pd.cut(values, 3),
        np.array(values.astype(str).tolist(), "T"),
    ):
        assert len(set(sampler_class(10).fit_resample(X, y)[1])) == 3


@pytest.mark.parametrize(
    "y",
    [
        ["a", None, "b"],
        ["a", np.nan, "b"],
        pd.Series(["a", None, "b"], dtype="string"),
        pd.Series(["a", None, "b"], dtype="category"),
        pd.Series([1, None, 2], dtype="category"),
        np.ma.array([1, 2, 1], mask=[0, 1, 0]),
    ],
)
def test_a_missing_label_is_named(sampler_class, y):
    with pytest.raises(ValueError, match="y contains NaN"):
        sampler_class(3).fit(np.eye(3), y)


@pytest.mark.parametrize("outlier", [999, 1e8])
def test_an_outlier_leaves_the_other_prototypes_spread(outlier):
    X = np.sort(np.random.default_rng(0).standard_normal((250, 1)), axis=0)
    X[-1] = outlier
    kept = PrototypeSampler(20, random_state=0).fit_resample(X)[0]
    assert abs(kept.mean()) < 0.15 and 0.85 < kept.std() < 1.15


def test_classes_that_differ_in_spread_alone_keep_it():
    X = np.random.default_rng(0).standard_normal((4000, 10))
    kept = PrototypeSampler(0.03, random_state=0).fit_resample(X, np.square(X).sum(1) > 9.34)[0]
    assert kept.var() > 0.85


@pytest.mark.parametrize("container", [pa.table, pa.record_batch])
def test_arrow_containers_come_back_as_they_are(sampler_class, container):
    X, model = np.random.default_rng(0).random((40, 2)), sampler_class(9, random_state=0)
    kept = model.fit_resample(container({"a": X[:, 0], "b": X[:, 1]}), np.arange(40) % 2)[0]
    assert kept.equals(container(dict(zip("ab", X[model.sample_indices_].T, strict=True))))
