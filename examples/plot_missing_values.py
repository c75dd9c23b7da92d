"""
Filling the holes in a medical table
====================================

Entries of scikit-learn's breast cancer table are hidden at random, and filled in again.
"""

import warnings
from time import perf_counter

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer

from sklearn_randla import LowRankImputer

X, shares = load_breast_cancer().data, [0.1, 0.25, 0.4, 0.6]
draws = np.random.default_rng(0).random(X.shape)

_, ax = plt.subplots(layout="constrained")
for imputer in (SimpleImputer(), IterativeImputer(), LowRankImputer(random_state=0)):
    errors, start = [], perf_counter()
    for share in shares:
        with warnings.catch_warnings(action="ignore"):  # IterativeImputer seldom converges
            filled = imputer.fit_transform(np.where(draws < share, np.nan, X))
        errors.append(np.sqrt(np.mean(((filled - X) / X.std(axis=0))[draws < share] ** 2)))
    ax.plot(shares, errors, "o-", label=f"{type(imputer).__name__}: {perf_counter() - start:.1f} s")
ax.set(xlabel="Share hidden", ylabel="Error, in standard deviations", ylim=(0, None))
ax.legend()
plt.show()
