"""Randomized linear algebra as scikit-learn transformers."""

from importlib.metadata import version

from . import datasets, decomposition, linalg, model_selection, onnx
from ._estimators.collinearity import CollinearityFilter
from ._estimators.display import ErrorCurveDisplay
from ._estimators.imputer import LowRankImputer
from ._estimators.mixed_precision import MixedPrecisionLowRank
from ._estimators.pivoted_qr import RandomizedPivotedQR
from ._estimators.prototype_sampler import PrototypeSampler
from ._estimators.quic_svd import QuicSVD
from ._estimators.randomized_svd import RandomizedSVD
from ._estimators.rbrp import RBRPInterpolativeDecomposition
from ._estimators.rbrp_sampler import RBRPSampler
from ._estimators.tall_skinny import TallSkinnySVD
from ._versions import show_versions

__version__ = version("sklearn-randla")

__all__ = [
    "CollinearityFilter",
    "ErrorCurveDisplay",
    "LowRankImputer",
    "MixedPrecisionLowRank",
    "PrototypeSampler",
    "QuicSVD",
    "RBRPInterpolativeDecomposition",
    "RBRPSampler",
    "RandomizedPivotedQR",
    "RandomizedSVD",
    "TallSkinnySVD",
    "__version__",
    "datasets",
    "decomposition",
    "linalg",
    "model_selection",
    "onnx",
    "show_versions",
]

# Pickles name the public place of a class, which leaves the private layout free to change.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
del _name
