"""Plans are pure functions of a shape, and one driver tries them."""

from dataclasses import replace

import numpy as np
import pytest

from sklearn_randla import RandomizedSVD, linalg
from sklearn_randla._drivers.selection.routes import Pivoter, copy_pays
from sklearn_randla._drivers.svd import SvdOptions
from sklearn_randla._drivers.svd.plan import plan as plan_svd
from sklearn_randla._matrices.workload import Workload
from sklearn_randla._methods import subspace_iteration
from sklearn_randla._results.goal import Goal

from .truth import with_spectrum

F32, F64 = np.dtype("float32"), np.dtype("float64")


def plan(work, goal, **options):
    work = replace(work, rank=goal.rank if goal.tol is None else min(goal.rank, 100))
    attempts = plan_svd(work, goal, SvdOptions(**options))
    return [f"{solver.name} {precision.name}" for solver, precision in attempts]


@pytest.mark.parametrize(
    ("work", "first", "last"),
    [
        (Workload((10**6, 30)), "gram float64", "subspace float64"),
        (Workload((10**4, 5000)), "krylov float32", "subspace float64"),
        (
            Workload((10**5, 10**5), kind="sparse", density=1e-3),
            "subspace float32",
            "subspace float64",
        ),
        (Workload((10**4, 5000), F32, columns_are_alike=False), "krylov float32", "graded float64"),
        (
            Workload((10**4, 5000), F32, columns_are_alike=False, value_range=1e-9),
            "subspace float64",
            "graded float64",
        ),
        (
            Workload((10**4, 5000), F64, columns_are_alike=False, value_range=1e-17),
            "graded float64",
            "graded float64",
        ),
    ],
)
def test_the_cheapest_that_can_succeed_comes_first_and_the_safest_last(work, first, last):
    attempts = plan(work, Goal(20, work.dtype))
    assert (attempts[0], attempts[-1]) == (first, last)


def test_a_sparse_file_is_read_once_for_a_gram_matrix_that_is_small():
    def first(columns, kind):
        work = Workload((10**6, columns), F32, kind, 0.1, has_sparse_blocks=kind == "blocks")
        return plan(work, Goal(50, F32))[0]

    assert first(2000, "blocks") == "gram float32"
    assert first(2000, "sparse") == first(3200, "blocks") == "subspace float32"


def test_lanczos_pays_for_each_read_of_a_sparse_file():
    def first(columns):
        work = Workload((10**6, columns), F32, "blocks", 0.1, has_sparse_blocks=True)
        return plan(work, Goal(5, F32), solver="exact")[0]

    assert first(4000) == "gram float32"
    assert first(30_000) == "lanczos float32"


@pytest.mark.parametrize("shape", [(10**6, 5000), (50_000, 20_000), (10_000, 12_000)])
@pytest.mark.parametrize("goal", [Goal(100, F32), Goal(500, F32), Goal(5000, F32, 0.5)])
@pytest.mark.parametrize("solver", ["auto", "exact"])
def test_a_sparse_file_of_many_columns_gets_no_square_matrix(shape, goal, solver):
    work = Workload(shape, F32, "blocks", 0.1, has_sparse_blocks=True)
    solvers = {attempt.split()[0] for attempt in plan(work, goal, solver=solver)}
    assert solvers <= {"lanczos", "subspace"}


def test_many_short_columns_are_pivoted_without_a_copy():
    assert not copy_pays(Workload((60_000, 800)), Goal(300, F64))
    assert copy_pays(Workload((60_000, 800)), Goal(800, F64))
    assert copy_pays(Workload((800, 60_000)), Goal(300, F64))


def test_16_bits_are_planned_only_where_they_are_fast_and_enough():
    work = Workload((10**5, 5000), F32)
    amx = replace(work, fast_formats=("bfloat16",))
    assert plan(amx, Goal(20, F32), precision="auto")[0] == "krylov bfloat16"
    assert plan(work, Goal(20, F32), precision="auto") == plan(amx, Goal(20, F32))
    assert plan(amx, Goal(5000, F32, 1e-3), precision="auto")[0] == "krylov float32"


@pytest.mark.parametrize(
    ("shape", "options", "route"),
    [
        ((1000, 100), {"rank": 20}, "_on_gram"),
        ((1000, 100), {"tol": 1e-9}, "_on_factor"),
        ((10_000, 400), {"rank": 20}, "_on_sums"),
        ((10_000, 400), {"rank": 20, "n_oversamples": 380}, "_on_gram"),
        ((100, 1000), {"rank": 20}, "_on_rows"),
    ],
)
def test_few_long_columns_are_chosen_on_something_smaller(monkeypatch, shape, options, route):
    entered = []
    for name in ("_on_sums", "_on_gram", "_on_factor", "_on_rows"):
        method = getattr(Pivoter, name)
        monkeypatch.setattr(
            Pivoter, name, lambda *a, name=name, method=method: entered.append(name) or method(*a)
        )
    linalg.interpolative(np.random.default_rng(0).random(shape), **options)
    assert entered[0] == route and entered.count("_on_rows") == 1


def test_two_exact_components_of_sparse_data_need_no_gram_matrix():
    work = Workload((20_000, 1000), F32, "sparse", 0.1)
    assert plan(work, Goal(2, F32), solver="exact")[0] == "lanczos float32"
    assert plan(work, Goal(50, F32), solver="exact")[0] == "gram float32"


def test_paired_power_steps_reach_the_values_in_no_more_products(monkeypatch):
    values = np.arange(1.0, 401) ** -0.25
    X, products, shift = with_spectrum(600, 400, values), [], subspace_iteration._shift
    monkeypatch.setattr(subspace_iteration, "_shift", lambda *a: products.append(1) or shift(*a))
    pair = subspace_iteration.normal_product
    monkeypatch.setattr(
        subspace_iteration, "normal_product", lambda *a: products.append(2) or pair(*a)
    )

    def steps():
        products.clear()
        found = RandomizedSVD(20, solver="subspace", random_state=0).fit(X).singular_values_
        np.testing.assert_allclose(found, values[:20], rtol=0.01)
        return list(products)

    paired = steps()
    monkeypatch.setattr(subspace_iteration, "_can_pair", lambda *a: False)
    single = steps()
    assert 2 in paired and 2 not in single and len(paired) <= len(single)
