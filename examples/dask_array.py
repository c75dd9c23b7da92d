"""
A Dask array
============

The fit makes one pass, and the left vectors stay lazy. They are orthonormal although the
singular values span twelve orders of magnitude.
"""

import dask.array as da
import numpy as np

from sklearn_randla import TallSkinnySVD, linalg
from sklearn_randla.datasets import make_spectrum

X = da.from_array(
    make_spectrum(20000, 100, np.geomspace(1, 1e-12, 100), random_state=0), chunks=(4000, 100)
)

pca = TallSkinnySVD(0.99, center=True).fit(X)
print("components for 99% of the variance:", pca.n_components_)
print(pca.transform(X))

U, s, Vt = linalg.tall_skinny_svd(X, 100)
print(f"largest entry of U.T @ U - I: {abs((U.T @ U).compute() - np.eye(100)).max():.1e}")
