"""
Choosing columns as SciPy does, in less time
============================================

SciPy's pivoted QR reads the whole matrix for every pivot, and cannot stop early.
``RandomizedPivotedQR`` chooses as well among the pixels of a photograph's patches, and stops at the
rank.
"""

from time import perf_counter

import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

from sklearn_randla import RandomizedPivotedQR

image = load_sample_image("flower.jpg").mean(axis=2)
X = extract_patches_2d(image, (36, 36), max_patches=4000, random_state=0).reshape(4000, -1)
ranks = np.arange(1, 201)

start = perf_counter()
ours = RandomizedPivotedQR(200, random_state=0).fit(X).error_curve_
middle = perf_counter()
R, _ = scipy.linalg.qr(X, mode="r", pivoting=True)
end = perf_counter()
left = np.cumsum(np.square(R).sum(axis=1)[::-1])[::-1]

_, ax = plt.subplots(layout="constrained")
ax.semilogy(ranks, np.sqrt(left[ranks] / left[0]), label=f"SciPy: {end - middle:.2f} s")
ax.semilogy(ranks, ours, "--", label=f"RandomizedPivotedQR: {middle - start:.2f} s")
ax.set(xlabel="Columns kept", ylabel="Relative error")
ax.legend()
plt.show()
