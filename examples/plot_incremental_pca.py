"""
An exact PCA of a stream
========================

Patches of a photograph arrive row by row, so the stream drifts from sky to trees. scikit-learn's
``IncrementalPCA`` forgets all but ten directions after each batch. Ours, like ``TallSkinnySVD``,
gives the PCA of all patches.
"""

from time import perf_counter

import matplotlib.pyplot as plt
import numpy as np
import sklearn.decomposition
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

from sklearn_randla import TallSkinnySVD
from sklearn_randla.decomposition import IncrementalPCA

X = extract_patches_2d(load_sample_image("china.jpg").mean(axis=2), (14, 14))[::5].reshape(-1, 196)
exact = np.linalg.eigvalsh(np.cov(X.T))[::-1][:10]

_, ax = plt.subplots(layout="constrained")
for name, model, style in [
    ("scikit-learn's IncrementalPCA", sklearn.decomposition.IncrementalPCA(10), "o-"),
    ("our IncrementalPCA", IncrementalPCA(10), "s-"),
    ("TallSkinnySVD", TallSkinnySVD(10, center=True), "x--"),
]:
    start = perf_counter()
    for batch in np.array_split(X, 100):
        model.partial_fit(batch)
    missed = 100 * (1 - model.explained_variance_ / exact)
    ax.plot(range(1, 11), missed, style, label=f"{name}: {perf_counter() - start:.2f} s")
ax.set(xlabel="Component", ylabel="Variance missed, in per cent")
ax.legend()
plt.show()
