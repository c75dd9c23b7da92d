"""A converter for each kind of model, and their registration."""

from typing import Any

import numpy as np
import sklearn.model_selection
from skl2onnx import update_registered_converter
from skl2onnx._parse import sklearn_parsers_map
from skl2onnx.common._registration import get_converter, get_shape_calculator
from skl2onnx.common.data_types import FloatTensorType

from .. import decomposition, model_selection
from .._backends import HOST
from .._backends.operand import FLOAT64
from .._estimators.collinearity import CollinearityFilter
from .._estimators.imputer import LowRankImputer
from .._estimators.mixed_precision import MixedPrecisionLowRank
from .._estimators.pivoted_qr import RandomizedPivotedQR
from .._estimators.quic_svd import QuicSVD
from .._estimators.randomized_svd import RandomizedSVD
from .._estimators.rbrp import RBRPInterpolativeDecomposition
from .._estimators.tall_skinny import TallSkinnySVD
from .._routines.models import (
    ColumnInterpolation,
    Model,
    Projection,
    RowInterpolation,
    least_squares_weights,
    on_host,
)
from .filling import convert_imputer
from .graph import Graph, output_type

_TRANSFORMERS = (
    CollinearityFilter,
    MixedPrecisionLowRank,
    QuicSVD,
    RandomizedPivotedQR,
    RandomizedSVD,
    RBRPInterpolativeDecomposition,
    TallSkinnySVD,
    decomposition.IncrementalPCA,
    decomposition.PCA,
    decomposition.TruncatedSVD,
)


def _standardized(graph: Graph, model: Model, dtype: np.dtype) -> str:
    rows = graph.rows(dtype)
    if model.mean is not None:
        high = model.mean.astype(dtype)  # in two parts, since float32 would round the mean
        for part in (high, model.mean - high):
            if part.any():
                rows = graph.node("Sub", rows, part.astype(dtype))
    if model.factors is not None:
        rows = graph.node("Div", rows, (1 / model.factors).astype(dtype))
    return rows


def _projected(graph: Graph, model: Projection, dtype: np.dtype) -> str:
    rows = _standardized(graph, model, dtype)
    reduced = graph.node("MatMul", rows, on_host(model.components).T.astype(dtype))
    if model.spreads is None:
        return reduced
    divisors = np.where(model.spreads > 0, model.spreads, np.inf)
    return graph.node("Div", reduced, divisors.astype(dtype))


def _interpolated(graph: Graph, model: RowInterpolation) -> str:
    """ONNX cannot solve by substitution. The inverse needs float64 to be as accurate."""
    live = model.lower.diagonal() != 0
    weights = least_squares_weights(
        HOST, on_host(model.basis).astype(FLOAT64) * model.scale, model.lower, live
    )
    return graph.node("MatMul", _standardized(graph, model, FLOAT64), weights)


def _convert(scope: Any, operator: Any, container: Any) -> None:
    graph, model = Graph(scope, operator, container), operator.raw_operator._model()
    if isinstance(model, ColumnInterpolation):
        support = model.support.astype(np.int64)
        graph.finish(graph.node("Gather", graph.rows(graph.dtype), support, axis=1))
    elif isinstance(model, RowInterpolation):
        graph.finish(_interpolated(graph, model))
    else:
        are_floats = all(isinstance(it.type, FloatTensorType) for it in operator.inputs)
        graph.finish(_projected(graph, model, graph.dtype if are_floats else FLOAT64))


def _set_output_type(operator: Any) -> None:
    estimator = operator.raw_operator
    width = len(estimator.get_feature_names_out())
    given: list[Any] = [
        it.type.shape[1] if len(it.type.shape) == 2 else None for it in operator.inputs
    ]
    if None not in given and sum(given) != estimator.n_features_in_:
        raise ValueError(
            f"The input is declared with {sum(given)} columns, but {type(estimator).__name__} "
            f"was fitted on {estimator.n_features_in_}."
        )
    rows = operator.inputs[0].get_first_dimension()
    operator.outputs[0].type = output_type(operator)([rows, width])


def register_all() -> None:
    for kind in _TRANSFORMERS:
        update_registered_converter(kind, f"Randla{kind.__name__}", _set_output_type, _convert)
    update_registered_converter(LowRankImputer, "RandlaImputer", _set_output_type, convert_imputer)
    # A fitted search is its best estimator, as scikit-learn's is.
    theirs, parser = (
        "SklearnGridSearchCV",
        sklearn_parsers_map[sklearn.model_selection.GridSearchCV],
    )
    for search in (model_selection.GridSearchCV, model_selection.RandomizedSearchCV):
        converter = get_converter(theirs)
        update_registered_converter(
            search,
            f"Randla{search.__name__}",
            get_shape_calculator(theirs),
            converter._fct,
            parser=parser,
            options=converter.get_allowed_options(),
        )
