from functools import partial
from typing import Any

import numpy as np
from sklearn.decomposition import PCA
from sklearn.utils.extmath import randomized_svd

from sklearn_randla import MixedPrecisionLowRank, RandomizedSVD, datasets, linalg
from sklearn_randla._backends import HOST, Operand, integers, machine
from sklearn_randla._backends.cpu import engine

from .data import cpu_description, fashion_mnist, svd_error, unlike_columns
from .drop_ins import fit_transforming
from .figures import Figure
from .harness import Contests, Run, best_times, case
from .quic_svd import fixed_rank_tables
from .randomized_svd import fitting


def _with_hardware(target: float) -> float | None:
    """A target that assumes 16-bit units."""
    return target if "bfloat16" in HOST.fast_formats else None


def _by_hardware(avx2: float | None, vnni: float | None, amx: float | None = None) -> float | None:
    name = machine.instruction_set()
    if name == "amx":
        return amx or vnni
    has_vnni = name == "avxvnni" or (name == "avx512" and "avx512_vnni" in cpu_description("flags"))
    return vnni if has_vnni else avx2


def _papers_matrix() -> Any:
    return datasets.make_low_rank(16384, 16384, 256, dtype="float32", random_state=0)


@case("mixed-integers")
def integer_kernels() -> Contests:
    """the integer products of 20000 x 2000, as a share of their inner loop's peak rate"""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((20_000, 2000), np.float32)
    for name, size in integers.INTEGER_FORMATS.items():
        packed = integers.PackedIntegers.of(Operand(X), name, False)
        spin = partial(engine().spin_integer_tile, size, 100_000)
        calls = {"Gram": (partial(integers.rounded_gram, Operand(X), name), X.size * 1000)}
        for width in (64, 256):
            for label, transposed in (("X V", False), ("X'Y", True)):
                b = rng.standard_normal((X.shape[not transposed], width), np.float32)
                calls[f"{label}, width {width}"] = (
                    partial(packed.matmul, b, transposed),
                    X.size * width,
                )
        for label, (call, terms) in calls.items():
            ours, spun = best_times([call, spin], 5)
            rate, peak = 2e-9 * terms / ours, 2e-9 * spin() / spun
            yield Figure(
                f"{name} {label}, {rate:.0f} Gop/s",
                "the inner loop",
                ours,
                rate / peak,
                0.85,
                group=name,
            )


@case("mixed-kernels")
def kernels() -> Contests:
    """bfloat16 products of 16384 x 16384 with 256 columns"""
    import torch

    X = _papers_matrix()
    B = np.random.default_rng(0).standard_normal((16384, 256), np.float32)
    stored = HOST.store_half(Operand(X), "bfloat16")
    tensor, thin = torch.from_numpy(X).bfloat16(), torch.from_numpy(B).bfloat16()
    for name, ours, theirs, exact in (
        ("X @ B", stored, tensor, X @ B),
        ("X.T @ B", stored.T, tensor.T, X.T @ B),
    ):

        def error(product: Any, exact: Any = exact) -> float:
            return float(
                np.linalg.norm(torch.as_tensor(product).float().numpy() - exact)
                / np.linalg.norm(exact)
            )

        yield [
            Run(name, partial(HOST.half_matmul, ours, Operand(B), "bfloat16"), error),
            Run("torch.matmul", partial(torch.matmul, theirs, thin), error, _with_hardware(0.8)),
        ]


@case("mixed-paper")
def paper() -> Contests:
    """16384 x 16384 float32 of rank 256, precision="auto". Each row names what ran: at exactly
    low rank that is a sparse sketch, and not the paper's Algorithms 4 and 5, which `mixed-formats`
    times"""
    import torch

    X = _papers_matrix()
    error = partial(svd_error, X)

    def by_torch() -> Any:
        U, s, V = torch.svd_lowrank(torch.from_numpy(X), q=266, niter=0)
        return U[:, :256], s[:256], V.T[:256]

    for n_iter, refinement, target in (
        (0, None, _by_hardware(2, 3, 5)),
        (0, "split", _by_hardware(1.4, 1.4, 3.5)),
        (4, "split", _with_hardware(4)),
    ):
        if n_iter and target is None:
            continue
        shared = {"n_iter": n_iter, "random_state": 0}
        model = MixedPrecisionLowRank(256, refinement=refinement, **shared).fit(X)
        runs = [
            Run(
                f"n_iter={n_iter}, refinement={refinement}: {model.solver_}, {model.precision_}",
                partial(linalg.mixed_precision_svd, X, 256, refinement=refinement, **shared),
                error,
            ),
            Run(
                "scikit-learn's randomized_svd",
                partial(randomized_svd, X, 256, **shared),
                error,
                target,
            ),
            Run("our randomized_svd", partial(linalg.randomized_svd, X, 256, **shared), error),
        ]
        if (n_iter, refinement) == (0, "split"):
            runs.append(Run("torch.svd_lowrank", by_torch, error, _by_hardware(1, 1, 2)))
        yield runs


@case("mixed-formats")
def formats() -> Contests:
    """the same matrix in each format, n_iter=0; in 16-bit floats, None is the paper's Algorithm 4
    and "residual" its Algorithm 5"""
    X = _papers_matrix()
    for precision in ("int8", "int16", "bfloat16", "float16"):
        for refinement in (None, "split", "residual"):
            call = partial(
                linalg.mixed_precision_svd,
                X,
                256,
                precision=precision,
                refinement=refinement,
                n_iter=0,
                random_state=0,
            )
            yield [Run(f"{precision}, refinement={refinement}", call, partial(svd_error, X))]
    call = partial(
        linalg.mixed_precision_svd, X, 256, precision="bfloat16", n_iter=4, random_state=0
    )
    yield [Run("bfloat16, n_iter=4 (keeps a 16-bit copy)", call, partial(svd_error, X))]


@case("mixed-pca")
def pca() -> Contests:
    """fit_transform of 50000 x 2000 with columns of sizes j^-0.5, centred, rank 50"""
    for dtype, own, peer in (("float32", (1.3, 2), (7, 10)), ("float64", (None, None), (10, 10))):
        X = unlike_columns((50_000, 2000), dtype)
        yield [
            fit_transforming(dtype, MixedPrecisionLowRank(50, center=True, random_state=0), X),
            fit_transforming(
                "RandomizedSVD",
                RandomizedSVD(50, center=True, random_state=0),
                X,
                _by_hardware(*own),
            ),
            fit_transforming("PCA", PCA(50, random_state=0), X, _by_hardware(*peer)),
        ]


@case("mixed-images")
def images() -> Contests:
    """fit_transform of Fashion-MNIST, centred, rank 50"""
    for dtype, targets in (("uint8", (3, 4)), ("float32", (1.3, 2))):
        X = fashion_mnist(dtype)[0]
        yield [
            fit_transforming(dtype, MixedPrecisionLowRank(50, center=True, random_state=0), X),
            fit_transforming("PCA", PCA(50), X, _by_hardware(*targets)),
        ]
    X = fashion_mnist("float32")[0] / 255
    yield [
        fit_transforming(
            "float32, divided by 255", MixedPrecisionLowRank(50, center=True, random_state=0), X
        ),
        fit_transforming("PCA", PCA(50), X, _by_hardware(1.3, 2)),
    ]


@case("mixed-rank")
def fixed_rank() -> Contests:
    """rank 50, of real data and of Gaussian columns of sizes j^-0.5"""
    for name, X in fixed_rank_tables():
        default = MixedPrecisionLowRank(50, random_state=0)
        unrefined = MixedPrecisionLowRank(50, refinement=None, random_state=0)
        yield [fitting(default, X, name=name), fitting(RandomizedSVD(50, random_state=0), X, 0.92)]
        yield [
            fitting(unrefined, X, name=f"{name}, refinement=None"),
            fitting(default, X, 0.95, "the default"),
        ]
