"""How many threads the kernels and BLAS get, and what a fork or the exit does to them."""

import ctypes
import os
import sys
import threading
import time

import numpy as np
import pytest
import scipy.sparse
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from sklearn_randla import RandomizedSVD
from sklearn_randla._backends import blas, lapack, machine

from .test_process import run_python

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc or sets the affinity")


def blas_counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@on_linux
def test_affinity_and_quota_bound_the_threads(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(6)))
    with threadpool_limits(16):
        monkeypatch.setattr(machine, "_cpu_quota", lambda: np.inf)
        assert machine.thread_count() == 6
        monkeypatch.setattr(machine, "_cpu_quota", lambda: 2.5)
        assert machine.thread_count() == 3


def test_a_large_factorization_gets_the_usable_cpus_and_gives_them_back(monkeypatch):
    monkeypatch.setattr(machine, "usable_cpus", lambda: 1)
    seen, gram = set(), np.diag(np.arange(1100) + 1.0) + 1
    with threadpool_limits(3):
        thread = threading.Thread(target=lapack.top_eigenpairs, args=(gram, 3))
        thread.start()
        while thread.is_alive():
            seen |= {(count, blas.thread_limit()) for count in blas_counts()}
        assert (1, 3) in seen and {limit for _, limit in seen} == {3} and blas_counts() == {3}


def test_a_bundled_blas_without_threads_does_not_limit_ours():
    result = run_python(
        "import threadpoolctl, types, sklearn_randla._backends.machine as machine\n"
        "threadpoolctl.threadpool_limits(3)\n"
        "found = threadpoolctl.ThreadpoolController().select(user_api='blas')\n"
        "found.lib_controllers.append(types.SimpleNamespace(user_api='blas', num_threads=1,\n"
        "    internal_api='blis', threading_layer='disabled'))\n"
        "machine.blas.ThreadpoolController = lambda: found\n"
        "machine.usable_cpus = lambda: 8\n"
        "print(machine.thread_count())"
    )
    assert (result.stdout, result.stderr) == ("3\n", "")


def test_small_factorizations_get_one_thread(monkeypatch):
    asked, call = [], lapack.native.call_lapack
    monkeypatch.setattr(lapack.native, "call_lapack", lambda *a: asked.append(a[1]) or call(*a))
    monkeypatch.setattr(machine, "thread_count", lambda: 16)
    RandomizedSVD(20, n_iter=3).fit(np.random.default_rng(0).random((900, 800)))
    assert set(asked) == {1}


@pytest.mark.parametrize(
    ("shape", "density", "rank"),
    [
        ((30_000, 300), 1, 20),
        ((3000, 1500), 1, 20),
        ((900, 900), 1, 200),
        ((20_000,) * 2, 2e-3, 30),
    ],
)
def test_the_work_is_cut_into_enough_tasks_for_sixteen_threads(monkeypatch, shape, density, rank):
    rng = np.random.default_rng(0)
    X = (
        rng.random(shape)
        if density == 1
        else scipy.sparse.random_array(shape, density=density, rng=0)
    )
    monkeypatch.setattr(machine, "thread_count", lambda: 16)
    loops = lapack.native.rehearse(lambda: RandomizedSVD(rank, center=True).fit_transform(X))
    # Seconds only weigh the loops here, since one that is short needs few tasks.
    seconds = np.array([np.median(tasks) * len(tasks) for tasks in loops])
    assert np.average([min(len(tasks), 16) for tasks in loops], weights=seconds) > 12


def test_another_thread_never_sees_the_limit_of_a_factorization():
    gram, seen, stop = np.eye(200) + 1, set(), threading.Event()
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers

    def factor():
        while not stop.is_set():
            lapack.top_eigenpairs(gram, 200)

    with threadpool_limits(2):
        thread = threading.Thread(target=factor)
        thread.start()
        getters = [
            ctypes.PYFUNCTYPE(ctypes.c_int)(blas._count_functions(it)[0]) for it in libraries
        ]
        for _ in range(50):
            time.sleep(0.001)
            seen.update(get() for get in getters)
        stop.set()
        thread.join()
    assert seen == {2}


BUSY_DAEMON = """
import os, threading, threadpoolctl, time, numpy as np, sklearn_randla as rl
from sklearn_randla._backends import HOST, lapack, machine
threadpoolctl.threadpool_limits(2)
machine.thread_count = lambda: 2
A = np.random.default_rng(0).random((1200, 1200))
def work():
    while True:
        {call}
threading.Thread(target=work, daemon=True).start()
time.sleep(0.3)
"""


@pytest.mark.parametrize("call", ["HOST.matmul(A, A)", "rl.linalg.pivoted_qr(A)", "lapack.svd(A)"])
def test_exit_while_a_daemon_thread_is_in_a_kernel(instruction_set, call):
    result = run_python(BUSY_DAEMON.format(call=call))
    assert (result.returncode, result.stderr) == (0, "")


@on_linux
def test_a_child_forked_during_a_kernel_has_all_its_threads(instruction_set):
    result = run_python(
        BUSY_DAEMON.format(call="HOST.matmul(A, A)") + "before = machine.blas.thread_limit()\n"
        "if os.fork() == 0:\n"
        "    limits = {it['num_threads'] for it in threadpoolctl.threadpool_info()}\n"
        "    count = lambda: len(os.listdir('/proc/self/task'))\n"
        "    before_kernel = count()\n"
        "    HOST.dense(A, A.dtype)\n"
        "    print(count() - before_kernel, limits == {before}, flush=True)\n"
        "    os._exit(0)\n"
        "os.wait()"
    )
    assert result.stdout == "1 True\n"


def test_a_fork_does_not_stall_another_threads_factorization():
    result = run_python(
        BUSY_DAEMON.format(call="lapack.svd(A); print('done', flush=True); os._exit(0)")
        + "for _ in range(200):\n"
        "    if os.fork() == 0:\n"
        "        os._exit(0)\n"
        "    time.sleep(0.1)\n"
        "os._exit(1)"
    )
    assert result.stdout == "done\n"
