"""How fits gain from more cores: measured from one to two, and estimated beyond."""

import heapq
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from sklearn_randla import RandomizedSVD
from sklearn_randla._backends import machine
from sklearn_randla._backends.extension import native
from sklearn_randla.decomposition import PCA

from .data import fashion_mnist, unlike_columns, wordnet_tfidf
from .figures import Figure
from .harness import Contests, best_times, case


def _fits() -> Iterator[tuple[str, Callable[[], Any]]]:
    for name, model, load in [
        ("3000 x 3000, PCA(300)", PCA(300), partial(unlike_columns, (3000, 3000), "float64")),
        ("Fashion-MNIST, PCA(50)", PCA(50), lambda: fashion_mnist()[0]),
        ("WordNet, RandomizedSVD(100)", RandomizedSVD(100), wordnet_tfidf),
        ("50000 x 2000 float32, PCA(50)", PCA(50), partial(unlike_columns, (50_000, 2000), "f")),
    ]:
        yield name, partial(model.set_params(random_state=0).fit_transform, load())


def _on(threads: int, call: Callable[[], Any]) -> None:
    with threadpool_limits(threads):
        call()


def _makespan(tasks: list[float], cores: int) -> float:
    """Each core takes the next task as soon as it is free, as in the pool."""
    ends = [0.0] * cores
    for seconds in tasks:
        heapq.heapreplace(ends, ends[0] + seconds)
    return max(ends)


def _rehearsed(call: Callable[[], Any], cores: int) -> tuple[float, float]:
    """The seconds outside the pool, and those in it if the tasks for that many cores had them."""
    with threadpool_limits(1), mock.patch.object(machine, "thread_count", lambda: cores):
        start = time.perf_counter()
        loops = native.rehearse(call)
        seconds = time.perf_counter() - start
    return seconds - sum(map(sum, loops)), sum(_makespan(tasks, cores) for tasks in loops)


@case("cores")
def cores() -> Contests:
    """the gain of fit_transform from a second thread, over that of NumPy's product in the same run.
    The gains on more cores are estimates: the tasks for that many threads are timed one by one
    and shared out. They take LAPACK to be serial, and memory to keep up"""
    square = np.random.default_rng(0).random((2500, 2500))
    for name, fit in _fits():
        calls = fit, partial(np.matmul, square, square)
        one, two, peer_one, peer_two = best_times(
            [partial(_on, threads, call) for call in calls for threads in (1, 2)], 5
        )
        gain, peer_gain = one / two, peer_one / peer_two
        yield Figure(
            f"{name}: {gain:.2f}", f"NumPy: {peer_gain:.2f}", two, gain / peer_gain, target=0.88
        )
        eight, sixteen = (min((_rehearsed(fit, n) for _ in range(3)), key=sum) for n in (8, 16))
        yield (
            f"{name}: {eight[0] / one:.0%} serial; an estimated gain of {one / sum(eight):.1f} "
            f"on 8 cores and {one / sum(sixteen):.1f} on 16"
        )
