"""
Chosen pixels and prototype samples
===================================

A selector on the features keeps pixels, and rebuilds whole images from them. On the
samples it keeps images, of which all others are nearly combinations.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

from sklearn_randla import (
    ErrorCurveDisplay,
    RandomizedPivotedQR,
    RandomizedSVD,
    RBRPInterpolativeDecomposition,
)

X = load_digits().data
pixels = RandomizedPivotedQR(24, center=True, random_state=0).fit(X)
prototypes = RBRPInterpolativeDecomposition(
    24, axis="samples", center=True, n_oversamples=200, random_state=0
).fit(X)

rows = {
    "digits": X[:10],
    "24 pixels": np.where(pixels.get_support(), X[:10], np.nan),
    "rebuilt": pixels.inverse_transform(pixels.transform(X[:10])),
    "prototypes": X[prototypes.indices_[:10]],
}
colors = plt.get_cmap("gray_r").with_extremes(bad="lightblue")
figure, axes = plt.subplots(4, 10, figsize=(9, 4), layout="constrained")
for row, (name, images) in zip(axes, rows.items(), strict=True):
    row[0].set_ylabel(name)
    for ax, image in zip(row, images, strict=True):
        ax.imshow(image.reshape(8, 8), cmap=colors, vmin=0, vmax=16)
        ax.set(xticks=[], yticks=[])

# %%
# Keeping real columns or rows costs some error beside the SVD, which is the least possible.
svd = RandomizedSVD(24, center=True).fit(X)
ErrorCurveDisplay.from_estimator({"pixels": pixels, "prototypes": prototypes, "SVD": svd})
plt.show()
