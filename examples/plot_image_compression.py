"""
Compressing an image to a tolerance
===================================

Give the error, and the rank follows. The photograph comes with scikit-learn, whose
``load_sample_images`` gives its credit and licence.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_sample_image

from sklearn_randla import ErrorCurveDisplay, RandomizedSVD

image = load_sample_image("china.jpg").mean(axis=2)

figure, axes = plt.subplots(1, 3, figsize=(10, 2.8), layout="constrained")
for ax, tol in zip(axes, (0.15, 0.1, 0.05), strict=True):
    model = RandomizedSVD(tol=tol, random_state=0)
    ax.imshow(model.inverse_transform(model.fit_transform(image)), cmap="gray", vmin=0, vmax=255)
    size = model.n_components_ * sum(image.shape) / image.size
    ax.set(
        title=f"tol={tol}: rank {model.n_components_}, {size:.0%} of the size", xticks=[], yticks=[]
    )

# %%
# The last fit also shows the error at every smaller rank.
ErrorCurveDisplay.from_estimator(model)
plt.show()
