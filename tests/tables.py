"""The estimators and backends that the shared tests run on. Add a row to join them."""

from functools import partial

import numpy as np
import pytest

import sklearn_randla as rl


def _seeded(estimator, **parameters):
    return partial(estimator, random_state=0, **parameters)


SVDS = {
    "rsvd": _seeded(rl.RandomizedSVD),
    "rsvd-subspace": _seeded(rl.RandomizedSVD, solver="subspace"),
    "rsvd-krylov": _seeded(rl.RandomizedSVD, solver="krylov"),
    "rsvd-exact": _seeded(rl.RandomizedSVD, solver="exact"),
    "mixed": _seeded(rl.MixedPrecisionLowRank),
    "quic": _seeded(rl.QuicSVD),
    "tsqr": _seeded(rl.TallSkinnySVD),
    "tall-gram": _seeded(rl.TallSkinnySVD, solver="gram"),
}
SELECTORS = {
    "qr": _seeded(rl.RandomizedPivotedQR),
    "qr-samples": _seeded(rl.RandomizedPivotedQR, axis="samples"),
    "rbrp": _seeded(rl.RBRPInterpolativeDecomposition),
    "rbrp-samples": _seeded(rl.RBRPInterpolativeDecomposition, axis="samples"),
    "rbrp-greedy": _seeded(rl.RBRPInterpolativeDecomposition, pivoting="greedy"),
    "rbrp-oversampled": _seeded(rl.RBRPInterpolativeDecomposition, n_oversamples=15),
}
TRANSFORMERS = SVDS | SELECTORS
# These leave noise at zero, or have errors of their own, and join the tests of what is promised.
VARIANTS = {
    "whitened": _seeded(rl.RandomizedSVD, whiten=True),
    "whitened-quic": _seeded(rl.QuicSVD, whiten=True),
    "whitened-tsqr": _seeded(rl.TallSkinnySVD, whiten=True),
    "greedy-samples": _seeded(rl.RBRPInterpolativeDecomposition, axis="samples", pivoting="greedy"),
    **{
        f"{precision}-{refinement}": _seeded(
            rl.MixedPrecisionLowRank, precision=precision, refinement=refinement
        )
        for precision, refinement in [
            ("bfloat16", None),
            ("bfloat16", "split"),
            ("float16", "residual"),
            ("float32", None),
            ("int8", "split"),
            ("int16", "residual"),
        ]
    },
}


def _torch(request):
    import torch

    return lambda X: torch.asarray(np.array(X))


def _strict(device):
    def backend(request):
        import array_api_strict as xp

        return lambda X: xp.asarray(X, device=xp.Device(device))

    return backend


def require_gpu():
    cupy = pytest.importorskip("cupy")
    try:
        cupy.zeros(1)
    except Exception as error:
        pytest.skip(f"no usable CUDA device: {type(error).__name__}")
    return cupy


BACKENDS = {
    "cupy-stand-in": lambda request: request.getfixturevalue("fake_cupy").asarray,
    "numpy": lambda request: np.asarray,
    "torch": _torch,
    "strict-device1": _strict("device1"),
    "cupy": lambda request: require_gpu().asarray,
}
