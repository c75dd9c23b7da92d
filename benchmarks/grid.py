"""The drop-in PCA over shapes, ranks, dtypes and densities: its plan, its best plan, its peer."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import sklearn.decomposition

from sklearn_randla._drivers.svd import search
from sklearn_randla._drivers.svd.plan import Attempt, plan
from sklearn_randla._drivers.svd.solvers.gram import Gram
from sklearn_randla._drivers.svd.solvers.lanczos import Lanczos, block_for
from sklearn_randla._methods.block_lanczos import fits
from sklearn_randla._precision import Float
from sklearn_randla.decomposition import PCA

from .data import cell_counts, model_error, unlike_columns
from .figures import Figure
from .harness import Contests, best_times, case
from .pictures import draw_grid

_FOLDER = Path(__file__).parents[1] / "build"  # for the map; the report draws the manual's
_SHAPES = [(400, 300), (20_000, 100), (20_000, 1000), (2000, 1000), (10_000, 2000), (500, 20_000)]
_SPARSE = [((20_000, 1000), 0.1), ((20_000, 3000), 0.01), ((3000, 20_000), 0.01)]
_RANKS = (2, 10, 50, 200)


def _matrices() -> Iterator[tuple[str, Any]]:
    for shape in _SHAPES:
        for dtype in ("float32", "float64"):
            yield f"{shape[0]} x {shape[1]} {dtype}", unlike_columns(shape, dtype)
    for (shape, density), dtype in zip(_SPARSE, ("float32", "float64", "float32"), strict=True):
        yield (
            f"{shape[0]} x {shape[1]} {dtype}, {density:.0%} filled",
            cell_counts(*shape, density, dtype),
        )


def _plans(X: Any, rank: int) -> dict[str, list[Attempt]]:
    """The plan that is chosen, first, and the others that would give as good a result."""
    with mock.patch.object(search, "plan", side_effect=plan) as spy:
        PCA(rank).fit(X)
    work, goal, options = spy.call_args.args
    chosen, own = plan(work, goal, options), Float(X.dtype.name, options)
    plans = {chosen[0].solver.name: chosen}
    if not options.is_exact:
        plans.setdefault("krylov", plan(work, goal, replace(options, solver="krylov")))
    elif fits(min(X.shape), rank, block := block_for(work)):
        plans.setdefault("lanczos", [Attempt(Lanczos(options, block), own)])
    plans.setdefault("gram", [Attempt(Gram(options), own), *chosen])
    return plans


def _following(attempts: list[Attempt], model: Any, X: Any) -> Any:
    with mock.patch.object(search, "plan", lambda *_: attempts):
        return model.fit_transform(X)


def _figures() -> Iterator[Figure]:
    for name, X in _matrices():
        for rank in (rank for rank in _RANKS if rank < min(X.shape)):
            ours, peer = PCA(rank, random_state=0), sklearn.decomposition.PCA(rank, random_state=0)
            (chosen, _), *others = _plans(X, rank).items()
            calls = [partial(_following, it, PCA(rank, random_state=0), X) for _, it in others]
            own, theirs, *times = best_times(
                [partial(ours.fit_transform, X), partial(peer.fit_transform, X), *calls], 2
            )
            best_time, best = min([(own, chosen), *zip(times, dict(others), strict=True)])
            label, error = f"{name}, k={rank}", f"{model_error(X, ours):.6g}"
            yield Figure(
                label,
                "PCA",
                own,
                theirs / own,
                0.95,
                error,
                f"{model_error(X, peer):.6g}",
                group="all",
            )
            yield Figure(
                f"  by {chosen}, where {best} is best",
                "our best plan",
                ratio=best_time / own,
                target=1 / 1.3,
                group="the plan chosen",
            )


@case("grid")
def grid() -> Contests:
    """PCA(k).fit_transform with the defaults, over the shapes and ranks of the map"""
    figures = []
    for figure in _figures():
        figures.append(figure)
        yield figure
    _FOLDER.mkdir(exist_ok=True)
    draw_grid(figures, _FOLDER)
