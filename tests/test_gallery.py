"""Every estimator and function on every structured table, against an independent truth."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_randla import linalg

from . import gallery_checks as checks
from .gallery import MAKERS, composed_tables, table
from .tables import SELECTORS, SVDS, TRANSFORMERS, VARIANTS

ALL_SVDS = SVDS | {name: VARIANTS[name] for name in ("int8-split", "bfloat16-split")}
SVD_FUNCTIONS = [
    linalg.randomized_svd,
    linalg.mixed_precision_svd,
    linalg.quic_svd,
    linalg.tall_skinny_svd,
]
# The dtype, centring and sparsity. Each half has every pair of their values.
_FORMS = list(itertools.product(["float32", "float64"], [False, True], [False, True]))
_HALVES = [_FORMS[i] for i in (0, 3, 5, 6)], [_FORMS[i] for i in (1, 2, 4, 7)]
TABLES = pytest.mark.parametrize(
    ("name", "shape", "form"),
    [
        (name, shape, form)
        for name in MAKERS
        for shape, half in zip([(400, 40), (30, 200)], _HALVES, strict=True)
        for form in half
    ],
    ids=str,
)


def check_svds(data, ranks):
    for rank in {min(rank, *data.exact.shape) for rank in ranks}:
        for make in ALL_SVDS.values():
            checks.check_svd(data, make, rank)
        for function in SVD_FUNCTIONS:
            checks.check_svd_function(data, function, rank)


def check_choices(data):
    for name in ("tsqr", "tall-gram", "qr", "qr-samples"):
        checks.check_numerical_rank(data, TRANSFORMERS[name])
    for spare in (0, 4):
        for make in SELECTORS.values():
            checks.check_selector(data, make, spare)
        checks.check_cur(data, spare)
        checks.check_sampler(data, 8 * spare)
    for axis in ("features", "samples"):
        checks.check_interpolative(data, axis)
    for seed, mode in enumerate(["economic", "r", "full", "raw"]):
        checks.check_pivoted_qr(data, mode, random_state=seed)
    checks.check_pivoted_qr(data, "economic", include=[0], random_state=0)


@TABLES
def test_every_value_and_component(name, shape, form):
    check_svds(table(name, shape, *form), [3, 12])


@TABLES
def test_ranks_and_chosen_sets(name, shape, form):
    check_choices(table(name, shape, *form))


@pytest.mark.parametrize(
    "name", ["equal_blocks", "unequal_blocks", "sorted_one_hot", "rare_rows", "fourier"]
)
@pytest.mark.parametrize(
    ("shape", "rank", "form"),
    [
        ((4000, 200), 5, ("float64", True, False)),  # starts on sums of the rows
        ((700, 560), 30, ("float32", False, False)),  # starts from a sparse sketch
        ((700, 560), 6, ("float64", True, True)),  # Lanczos iteration
    ],
    ids=str,
)
def test_sizes_that_reach_the_other_starts_and_solvers(name, shape, rank, form):
    data = table(name, shape, *form)
    for solver in ("rsvd", "rsvd-krylov", "rsvd-exact", "mixed", "int8-split", "quic"):
        checks.check_svd(data, ALL_SVDS[solver], rank)


@settings(max_examples=30)
@given(composed_tables(), st.integers(-5, 3))
def test_composed_tables(data, beyond_the_rank):
    check_svds(data, [max(data.rank + beyond_the_rank, 1)])
    check_choices(data)
