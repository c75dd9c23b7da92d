from functools import partial
from typing import Any

import numpy as np
from scipy.linalg.interpolative import interp_decomp
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier

from sklearn_randla import RBRPSampler, datasets, linalg

from .data import factor_error, fashion_mnist, row_choice_error
from .harness import Contests, Run, case


@case("rbrp-rows")
def rows() -> Contests:
    """200 rows of Fashion-MNIST, with weights"""
    import librla

    X = fashion_mnist()[0]
    thin = np.random.default_rng(0).standard_normal((784, 200))

    def ours(extra: int) -> Run:
        call = partial(
            linalg.interpolative, X, 200, axis="samples", n_oversamples=extra, random_state=0
        )
        return Run(
            f"n_oversamples={extra}", call, lambda result: factor_error(X, result[1], X[result[0]])
        )

    def by_librla(target: float) -> Run:
        return Run(
            "librla.id_sketch",
            lambda: librla.id_sketch(X.T, 200, rng=np.random.default_rng(0))[1][:200],
            partial(row_choice_error, X),
            target,
        )

    yield [
        ours(0),
        by_librla(4),
        Run(
            "scipy interp_decomp",
            lambda: interp_decomp(X.T, 200, rng=0)[0][:200],
            partial(row_choice_error, X),
            50,
        ),
        Run("one product with 200 columns", lambda: X @ thin, None, 0.5),
    ]
    yield [ours(800), by_librla(1)]


@case("rbrp-columns")
def columns() -> Contests:
    """200 columns of Fashion-MNIST"""
    X = fashion_mnist()[0]
    call = partial(linalg.interpolative, X, 200, n_oversamples=584, random_state=0)
    yield [
        Run("n_oversamples=584", call, lambda result: factor_error(X, X[:, result[0]], result[1]))
    ]


@case("rbrp-mixture")
def mixture() -> Contests:
    """rows of the Gaussian mixture needed for a tolerance, mean of five seeds"""
    X = datasets.make_gaussian_mixture(random_state=0)

    def needed(tol: float, **options: Any) -> float:
        return float(
            np.mean(
                [
                    len(
                        linalg.interpolative(
                            X, tol=tol, axis="samples", random_state=seed, **options
                        )[0]
                    )
                    for seed in range(5)
                ]
            )
        )

    for tol in (0.3, 0.1, 0.06):
        sequential, robust = needed(tol, block_size=1), needed(tol, block_size=30)
        plain = needed(tol, block_size=30, filter_tol=0)
        yield f"tol={tol}: sequential {sequential}, block 30 {robust}, filter_tol=0 {plain}"


@case("rbrp-sampler")
def sampler() -> Contests:
    """test accuracy after training on a share of Fashion-MNIST, mean of three seeds"""
    X, y = fashion_mnist("float32")
    X_test, y_test = fashion_mnist("float32", "t10k")
    X, X_test = X / 255, X_test / 255
    for share in (0.01, 0.05, 0.2):
        samples = {
            "RBRP": [RBRPSampler(share, random_state=seed).fit_resample(X, y) for seed in range(3)],
            "random": [
                train_test_split(X, y, train_size=share, stratify=y, random_state=seed)[::2]
                for seed in range(3)
            ],
        }
        for model in (LogisticRegression(C=0.1, max_iter=1000), KNeighborsClassifier()):
            for name, drawn in samples.items():
                score = np.mean([model.fit(*sample).score(X_test, y_test) for sample in drawn])
                yield f"{share:.0%}, {type(model).__name__}, {name}: {score:.3f}"
