"""A kernel is used only after it has matched the reference on this machine."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_randla import RandomizedSVD
from sklearn_randla._backends import backend_of, cpu, machine, self_check
from sklearn_randla._backends.extension import native

from .cuda import stand_in
from .truth import decaying

KERNELS = {
    "gemm": "float32 product",
    "gram": "float32 Gram matrix",
    "sparse_product": "float32 sparse product",
    "column_moments": "column moments",
    "half_gemm": "bfloat16 product",
    "whole_gram": "int8 Gram matrix",
}


@pytest.fixture
def spoil(monkeypatch):
    """Makes one kernel of one instruction set wrong in the last column of its result."""
    real = native.Engine

    def spoil(instruction_set, kernel):
        class Wrong(real):
            pass

        def wrong(engine, *arguments):
            result = getattr(real, kernel)(engine, *arguments)
            out = [it for it in arguments if isinstance(it, np.ndarray) and it.ndim == 2][-1]
            out[:, -1] += 1
            return result

        setattr(Wrong, kernel, wrong)
        monkeypatch.setattr(
            native,
            "Engine",
            lambda name, *a: (Wrong if name == instruction_set else real)(name, *a),
        )
        forget()

    def forget():
        for function in (machine._is_right, machine._sets_up_to, cpu._cached_engine):
            function.cache_clear()

    yield spoil
    forget()


def test_every_set_of_this_machine_passes(instruction_set):
    engine = native.Engine(instruction_set, 1, None)
    assert self_check.first_mismatch(self_check.of_cpu(native, engine)) is None


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_wrong_kernel_warns_once_and_the_next_set_takes_over(spoil, kernel):
    *narrower, widest = machine.instruction_sets()
    if not narrower:
        pytest.skip("this machine has one set")
    spoil(widest, kernel)
    X = decaying(300, 40)
    with pytest.warns(
        UserWarning, match=f"{widest} kernels give a wrong {KERNELS[kernel]}"
    ) as seen:
        values = [RandomizedSVD(3).fit(X).singular_values_ for _ in range(2)][-1]
    assert len(seen) == 1 and machine.instruction_sets() == narrower
    assert_allclose(values, np.linalg.svd(X, compute_uv=False)[:3])


def test_behind_the_plainest_set_stands_the_reference_backend(spoil):
    spoil("generic", "gemm")
    with pytest.warns(UserWarning, match="generic kernels give a wrong"):
        assert not machine.has_kernels()
    assert machine.why_no_kernels() == "its kernels are wrong on this CPU"


def test_a_wrong_cuda_kernel_gives_way_to_cupys_functions(fake_cupy, monkeypatch):
    cuda = sys.modules[stand_in.BACKEND]
    launch = cuda._launch

    def wrong(kernel, *arguments):
        launch(kernel, *arguments)
        if kernel == "convert":
            arguments[-1][0, 0] += 1

    monkeypatch.setattr(cuda, "_launch", wrong)
    X = decaying(30, 8)
    with pytest.warns(UserWarning, match="CUDA kernels give a wrong conversion"):
        model = RandomizedSVD(3, center=True).fit(fake_cupy.asarray(X))
    assert not isinstance(backend_of(model.components_), cuda.CudaBackend)
    exact = np.linalg.svd(X - X.mean(axis=0), compute_uv=False)
    assert_allclose(model.singular_values_.get(), exact[:3])
