"""A pytest plugin that hands our drop-ins to scikit-learn's own tests."""

import sklearn.decomposition

from sklearn_randla import decomposition

sklearn.decomposition.PCA = decomposition.PCA
sklearn.decomposition.IncrementalPCA = decomposition.IncrementalPCA
sklearn.decomposition.TruncatedSVD = decomposition.TruncatedSVD
