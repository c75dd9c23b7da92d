"""
A search over the rank that fits once
=====================================

Both searches give the same scores. scikit-learn's decomposes each fold once per rank, and ours
once in all. Without the labels, ``press_score`` finds the rank that was planted.
"""

from time import perf_counter

import matplotlib.pyplot as plt
import numpy as np
import sklearn.decomposition
import sklearn.model_selection
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline

from sklearn_randla.decomposition import PCA
from sklearn_randla.model_selection import GridSearchCV, press_score

rng = np.random.default_rng(0)
factors = rng.standard_normal((4000, 20))
X = factors @ rng.standard_normal((20, 300)) + 6 * rng.standard_normal((4000, 300))
y = factors.sum(axis=1) > 0
ranks = [5, 10, 15, 20, 25, 30, 40, 60]

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for name, search, reducer, style in [
    ("scikit-learn", sklearn.model_selection.GridSearchCV, sklearn.decomposition.PCA(), "o-"),
    ("sklearn_randla", GridSearchCV, PCA(), "x--"),
]:
    start = perf_counter()
    found = search(make_pipeline(reducer, RidgeClassifier()), {"pca__n_components": ranks}).fit(
        X, y
    )
    label = f"{name}: {perf_counter() - start:.1f} s"
    left.plot(ranks, found.cv_results_["mean_test_score"], style, label=label)
left.set(xlabel="Rank", ylabel="Accuracy")
left.legend()

found = GridSearchCV(PCA(), {"n_components": ranks}, scoring=press_score).fit(X)
right.plot(ranks, found.cv_results_["mean_test_score"], "o-")
right.set(xlabel="Rank", ylabel="press_score")
plt.show()
