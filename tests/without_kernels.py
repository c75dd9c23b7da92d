"""Run as a program, on the reference backend, with what Windows lacks hidden from us."""

import contextlib
import io
import mmap
import os
import sys
import warnings

import numpy as np
import scipy.sparse
import sklearn.decomposition
import sklearn.model_selection  # these have other code for Windows, and load before the hiding
from numpy.testing import assert_allclose

sys.modules["resource"] = sys.modules["fcntl"] = None
for module, prefixes in ((os, ("sysconf", "register_at_fork", "fork", "sched_")), (mmap, "MADV_")):
    for name in [it for it in vars(module) if it.startswith(prefixes)]:
        delattr(module, name)

import sklearn_randla as rl  # noqa: E402
from sklearn_randla._backends import machine  # noqa: E402

assert machine.memory_limit() > 0 and machine.thread_count() > 0
with contextlib.redirect_stdout(io.StringIO()) as printed:
    rl.show_versions()
assert "the reference backend" in printed.getvalue()

rng = np.random.default_rng(0)
large = rng.standard_normal((2000, 600)) * 0.9 ** np.arange(600)
small = large[:300, :40] * (rng.random((300, 40)) < 0.3)
mapped = np.memmap(sys.argv[1], float, "w+", shape=small.shape)
mapped[:] = small
exact = np.linalg.svd(small - small.mean(axis=0), compute_uv=False)
svds = (rl.RandomizedSVD, rl.MixedPrecisionLowRank, rl.QuicSVD, rl.TallSkinnySVD)
with warnings.catch_warnings(action="error"):
    for X in (small, scipy.sparse.csr_array(small), mapped):
        for kind in svds:
            assert_allclose(kind(5, center=True).fit(X).singular_values_, exact[:5], rtol=0.01)
        for kind in (rl.RandomizedPivotedQR, rl.RBRPInterpolativeDecomposition):
            assert -kind(tol=0.3).fit(X).score(X) <= 0.3
    assert rl.MixedPrecisionLowRank(5, precision="int8").fit(small).precision_ == "float64"
    cut = rl.decomposition.TruncatedSVD(30).fit(small).truncated(tol=0.5)
    assert (
        0.4
        < np.linalg.norm(small - cut.inverse_transform(cut.transform(small)))
        / np.linalg.norm(small)
        <= 0.5
    )
    # scikit-learn's covariance is faster here, but would lose these digits and whiten this noise.
    far = rl.decomposition.PCA(5).fit(small[:, :20] + 1e8)
    assert_allclose(
        far.components_, sklearn.decomposition.PCA(5).fit(small[:, :20]).components_, atol=1e-6
    )
    assert not rl.decomposition.PCA(whiten=True).fit_transform(small[:, [0, 1, 1]])[:, 2].any()

with warnings.catch_warnings(record=True, action="always") as seen:
    values = [
        kind(5).fit(large).singular_values_ for kind in (rl.decomposition.TruncatedSVD, *svds)
    ]
assert_allclose(values, [np.linalg.svd(large, compute_uv=False)[:5]] * 5, rtol=0.01)
assert len(seen) == 1 and seen[0].filename == __file__
print(seen[0].message)

# With the kernels, a large table of whole numbers is multiplied in integers.
counts = rng.integers(9, size=(6000, 150))
exact = np.linalg.svd(counts - counts.mean(axis=0), compute_uv=False)[:5]
for model in (*(kind(5, center=True) for kind in svds), rl.decomposition.IncrementalPCA(5)):
    assert_allclose(model.fit(counts).singular_values_, exact, rtol=0.01)
assert len(rl.CollinearityFilter().fit(counts).dropped_) == 0

# scikit-learn's code would sum these badly, overflow, refuse them, or take the noise for rounding.
PCA, TruncatedSVD = rl.decomposition.PCA, rl.decomposition.TruncatedSVD
long = (0.1 * (rng.random((1_000_000, 3)) < [0.8, 0.5, 0.1])).astype("float32")
for X in (long, small.astype("float32") * 1e18, small.astype("float32") * 1e-25, small > 0):
    values = X.astype(float)
    found = TruncatedSVD(2, algorithm="arpack").fit(scipy.sparse.csr_array(X))
    assert_allclose(found.singular_values_, np.linalg.svd(values, compute_uv=False)[:2], rtol=1e-4)
    assert np.isfinite(found.explained_variance_ratio_).all()
    exact = np.linalg.svd(values - values.mean(axis=0), compute_uv=False)
    assert_allclose(PCA(2).fit(X).singular_values_, exact[:2], rtol=1e-4)
quiet = large[:500, :3] @ large[:3, :8] + 1e-4 * rng.standard_normal((500, 8))
assert_allclose(PCA(3).fit(quiet.astype("float32")).noise_variance_, 1e-8, rtol=0.1)
