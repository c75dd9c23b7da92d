"""Plans are pure functions of a shape, and one driver tries them."""

import numpy as np
import pytest

from sklearn_randla._accuracy.goal import Goal
from sklearn_randla._planning.costs import copy_pays
from sklearn_randla._planning.driver import first_accepted
from sklearn_randla._planning.selection import SelectionOptions, plan_routes
from sklearn_randla._planning.svd_plan import SvdOptions, plan_svd
from sklearn_randla._planning.workload import Machine, Workload

F32, F64 = np.dtype("float32"), np.dtype("float64")


def plan(work, goal, machine=None, **options):
    attempts = plan_svd(work, goal, SvdOptions(**options), machine or Machine())
    return [f"{attempt.solver} {attempt.precision}" for attempt in attempts]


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
            Workload((10**4, 5000), F32, "dense", 1, False, 1e-9),
            "subspace float64",
            "graded float64",
        ),
        (
            Workload((10**4, 5000), F64, "dense", 1, False, 1e-17),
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
    work, amx = Workload((10**5, 5000), F32), Machine(fast_formats=("bfloat16",))
    assert plan(work, Goal(20, F32), amx, precision="auto")[0] == "krylov bfloat16"
    assert plan(work, Goal(20, F32), precision="auto") == plan(work, Goal(20, F32), amx)
    assert plan(work, Goal(5000, F32, 1e-3), amx, precision="auto")[0] == "krylov float32"


def test_few_long_rows_are_chosen_through_a_square_factor():
    def routes(shape, goal, **options):
        return plan_routes(Workload(shape), goal, SelectionOptions(**options))

    assert routes((100, 10**5), Goal(20, F64)) == ["gram", "triangle"]
    assert routes((100, 10**5), Goal(100, F64, 1e-9)) == ["triangle"]
    assert routes((800, 10**5), Goal(20, F64)) == ["sums", "rows"]
    assert routes((800, 10**5), Goal(20, F64), n_oversamples=780) == ["gram", "rows"]
    assert routes((10**5, 100), Goal(20, F64)) == ["rows"]


def test_the_driver_hands_results_on_and_does_not_question_the_last():
    def run(attempt, previous):
        return (previous or "") + attempt

    assert first_accepted("abc", run, lambda attempt, result: len(result) == 2) == ("b", "ab")
    assert first_accepted("abc", run, lambda attempt, result: False) == ("c", "abc")
