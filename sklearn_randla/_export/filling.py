"""The imputer's graph. ONNX has no solver, so each row's small system is eliminated in place."""

from typing import Any

import numpy as np

from .._backends.operand import FLOAT64
from .._routines.filling import Filling
from .graph import Graph

_OLDEST_OPSET = 11  # which can compare floats


def _places(*values: int) -> Any:
    return np.array(values, np.int64)


def _solved(graph: Graph, systems: str, rank: int) -> str:
    """Gauss-Jordan on a stack of rank x (rank + 1) matrices, which are positive definite."""
    for j in range(rank):
        row = graph.node("Gather", systems, _places(j), axis=1)
        row = graph.node("Div", row, graph.node("Gather", row, _places(j), axis=2))
        cleared = graph.node("Mul", graph.node("Gather", systems, _places(j), axis=2), row)
        is_pivot = (np.arange(rank) == j)[:, None]
        systems = graph.node("Where", is_pivot, row, graph.node("Sub", systems, cleared))
    return graph.node("Gather", systems, np.array(rank, np.int64), axis=2)


def _expected(graph: Graph, model: Filling, values: str, weights: str) -> str:
    """In the standardised units, of rows that have the mean in their holes."""
    W, (n, rank) = model.loadings, model.loadings.shape
    rows = graph.node("Div", graph.node("Sub", values, model.mean), model.scale)
    rows = graph.node("Reshape", graph.node("Sub", rows, model.offset), _places(-1, n, 1))
    observed = graph.node("Mul", graph.node("Reshape", weights, _places(-1, 1, n)), W.T)
    normal = graph.node("Add", graph.node("MatMul", observed, W), model.noise * np.eye(rank))
    systems = graph.node("Concat", normal, graph.node("MatMul", observed, rows), axis=2)
    fits = graph.node("Add", graph.node("MatMul", _solved(graph, systems, rank), W.T), model.offset)
    has_any = graph.node("Sign", graph.node("MatMul", weights, np.ones((n, 1))))
    return graph.node("Mul", fits, has_any)


def convert_imputer(scope: Any, operator: Any, container: Any) -> None:
    if container.target_opset < _OLDEST_OPSET:
        raise ValueError(f"LowRankImputer needs a target_opset of {_OLDEST_OPSET} or more.")
    graph, imputer = Graph(scope, operator, container), operator.raw_operator
    model, values = imputer._model(), graph.rows(FLOAT64)
    missing = graph.node("Not", graph.node("Equal", values, values))
    if not np.isnan(imputer._marker):
        stored, marker = graph.rows(graph.dtype), np.array(imputer._marker, graph.dtype)
        missing = graph.node("Or", missing, graph.node("Equal", stored, marker))
    filled = graph.node("Where", missing, model.mean, values)
    if model.loadings.size:
        weights = graph.cast(graph.node("Not", missing), FLOAT64)
        moves = graph.node(
            "Mul", _expected(graph, model, filled, weights), model.scale * model.trust
        )
        filled = graph.node("Where", missing, graph.node("Add", moves, model.mean), values)
    both = graph.node("Concat", filled, graph.cast(missing, FLOAT64), axis=1)
    places = np.r_[imputer._host["support"], len(model.mean) + imputer._indicated]
    graph.finish(graph.node("Gather", both, places.astype(np.int64), axis=1))
