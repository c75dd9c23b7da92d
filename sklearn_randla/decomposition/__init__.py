"""scikit-learn's ``PCA``, ``IncrementalPCA`` and ``TruncatedSVD`` on our solvers, by one import.

All are subclasses that replace the fit. An unusual call, or one that a fit refuses, goes to
scikit-learn's own code.
"""

from ._incremental_pca import IncrementalPCA
from ._pca import PCA
from ._truncated_svd import TruncatedSVD

__all__ = ["PCA", "IncrementalPCA", "TruncatedSVD"]

# Pickles name the public place of a class, which leaves the private layout free to change.
for _name in __all__:
    globals()[_name].__module__ = __name__
del _name
