"""Threads, forks, signals and the limits of size."""

import multiprocessing
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

import sklearn_randla as rl
from sklearn_randla._backends import machine

from .tables import TRANSFORMERS
from .truth import decaying

X = decaying(3000, 200)
NAMES = ["rsvd-krylov", "mixed", "quic", "tsqr", "qr", "rbrp-samples"]


def components(name):
    return TRANSFORMERS[name](30).fit(X).components_


def test_fits_in_threads_and_after_a_fork_give_the_same_bits(monkeypatch):
    monkeypatch.setattr(machine, "thread_count", lambda: 3)
    expected = [components(name) for name in NAMES]
    with ThreadPoolExecutor(6) as threads:
        in_threads = list(threads.map(components, NAMES))
    with multiprocessing.get_context("fork").Pool(2) as children:
        forked = children.map_async(components, NAMES).get(120)
    for alone, *others in zip(expected, in_threads, forked, strict=True):
        for other in others:
            assert_array_equal(other, alone)


def test_loky_workers_and_thread_limits():
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        results = joblib.Parallel(2)(
            [joblib.delayed(machine.thread_count)(), *map(joblib.delayed(components), NAMES)]
        )
    assert results[0] == 1
    for name, result in zip(NAMES, results[1:], strict=True):
        assert_allclose(result, components(name), atol=1e-7)
    with threadpool_limits(1):
        assert machine.thread_count() == 1


def _large(m, n):
    """Takes no memory: its rows overlap."""
    return np.lib.stride_tricks.sliding_window_view(
        np.random.default_rng(0).standard_normal(m + n - 1), n
    )


@pytest.mark.parametrize(
    "long_call",
    [
        lambda: rl.linalg.pivoted_qr(_large(7000, 7000)),
        lambda: rl.RandomizedSVD(300, n_iter=50).fit(_large(20000, 20000)),
        lambda: rl.TallSkinnySVD().fit(_large(10**6, 1500)),
        lambda: rl.QuicSVD(tol=0.1).fit(_large(20000, 9000)),
        lambda: rl.RBRPInterpolativeDecomposition(tol=0.1).fit(_large(20000, 9000)),
    ],
)
def test_ctrl_c_stops_a_long_fit(long_call):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals go to the main thread")
    sent = []
    timer = threading.Timer(
        1, lambda: (sent.append(time.monotonic()), signal.raise_signal(signal.SIGINT))
    )
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            long_call()
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert time.monotonic() - sent[0] < 3  # about a second, with room for a busy machine


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_a_request_beyond_a_memory_cap_is_refused():
    result = run_python(
        "import resource, numpy, sklearn_randla\n"
        "resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))\n"
        "sklearn_randla.RandomizedSVD(5000).fit(numpy.broadcast_to(1.0, (10**5, 10**5)))"
    )
    assert (
        "MemoryError: Factors of rank 5000" in result.stderr and "can have 4.0 GiB" in result.stderr
    )


def test_no_extra_is_imported_until_it_is_used():
    result = run_python(
        "import sys, numpy, sklearn_randla\n"
        "sklearn_randla.RandomizedSVD(1).fit(numpy.eye(3))\n"
        "print({'cupy', 'dask', 'pyspark', 'matplotlib', 'torch', 'zarr'} & set(sys.modules))"
    )
    assert result.stdout == "set()\n"


@pytest.mark.large
@pytest.mark.parametrize("name", ["rsvd-krylov", "mixed", "quic", "tsqr", "qr-samples", "rbrp"])
def test_more_entries_than_a_32_bit_offset_reaches(name):
    rng = np.random.default_rng(0)
    patterns = rng.integers(0, 100, (3, 512), np.uint8)
    huge = np.empty((2**22 + 2**14, 512), np.uint8)
    huge[::2], huge[1::2], huge[2**22 :] = patterns  # the third direction lies past 2**31
    model = TRANSFORMERS[name](3).fit(huge)
    assert model.relative_error_ < 1e-10 < model.error_curve_[1]
    assert_allclose(model.inverse_transform(model.transform(patterns)), patterns, atol=1e-6)
