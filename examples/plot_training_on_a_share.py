"""
Accuracy against the share of rows kept
=======================================

An SVM trained on prototypes needs fewer of the digits than one trained on a random sample. Rows
that span the data lean towards its unusual ones, and gain little at small shares.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.svm import SVC

from sklearn_randla import PrototypeSampler, RBRPSampler


def random_sample(X, y, share, seed):
    return train_test_split(X, y, train_size=share, stratify=y, random_state=seed)[::2]


def by_sampler(sampler):
    return lambda X, y, share, seed: sampler(share, random_state=seed).fit_resample(X, y)


shares, seeds = np.array([0.02, 0.03, 0.05, 0.1, 0.2, 0.4]), range(5)
splits = [train_test_split(*load_digits(return_X_y=True), random_state=seed) for seed in seeds]
_, ax = plt.subplots(layout="constrained")
for name, choose in [
    ("PrototypeSampler", by_sampler(PrototypeSampler)),
    ("stratified random sample", random_sample),
    ("RBRPSampler", by_sampler(RBRPSampler)),
]:
    scores = np.array(
        [
            [SVC().fit(*choose(X, y, share, seed)).score(X_test, y_test) for share in shares]
            for seed, (X, X_test, y, y_test) in enumerate(splits)
        ]
    )
    ax.plot(shares, scores.mean(axis=0), "o-", label=name)
    ax.fill_between(shares, scores.min(axis=0), scores.max(axis=0), alpha=0.15)
ax.set(xscale="log", xlabel="share of the training rows kept", ylabel="test accuracy")
ax.set_xticks(shares, [f"{share:.0%}" for share in shares])
ax.minorticks_off()
ax.legend()
plt.show()
