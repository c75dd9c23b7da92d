"""
PCA by one changed import
=========================

The principal components of patches of a photograph, from scikit-learn's ``PCA`` and from ours. The
photograph comes with scikit-learn, whose ``load_sample_images`` gives its credit and licence.
"""

from time import perf_counter

import matplotlib.pyplot as plt
import sklearn.decomposition
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

import sklearn_randla.decomposition

image = load_sample_image("china.jpg").mean(axis=2)
X = extract_patches_2d(image, (36, 36), max_patches=12_000, random_state=0).reshape(12_000, -1)

figure = plt.figure(figsize=(9, 3), layout="constrained")
for row, library in zip(figure.subfigures(2), (sklearn, sklearn_randla), strict=True):
    start = perf_counter()
    pca = library.decomposition.PCA(50, random_state=0).fit(X)
    seconds, kept = perf_counter() - start, pca.explained_variance_ratio_.sum()
    row.suptitle(f"{library.__name__}: {seconds:.2f} s, {kept:.2%} of the variance")
    for ax, component in zip(row.subplots(1, 8), pca.components_, strict=False):
        ax.imshow(component.reshape(36, 36), cmap="gray")
        ax.set(xticks=[], yticks=[])
plt.show()
