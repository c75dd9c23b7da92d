"""Writing one estimator's nodes into skl2onnx's graph."""

from typing import Any

import numpy as np
from onnx.helper import np_dtype_to_tensor_dtype
from skl2onnx.common.data_types import DoubleTensorType, FloatTensorType

from .._backends import HostArray
from .._backends.operand import FLOAT32, FLOAT64


def output_type(operator: Any) -> Any:
    """Integers give float32, as with skl2onnx's own converters. A step that passes values on must
    not round them, and gives float64."""
    kinds, estimator = {type(it.type) for it in operator.inputs}, operator.raw_operator
    passes_on = hasattr(estimator, "get_support") or hasattr(estimator, "missing_values")
    is_wide = DoubleTensorType in kinds or (passes_on and kinds != {FloatTensorType})
    return DoubleTensorType if is_wide else FloatTensorType


class Graph:
    """Values are known by their names. NumPy arrays among a node's inputs become constants."""

    def __init__(self, scope: Any, operator: Any, container: Any) -> None:
        self._scope, self._operator, self._container = scope, operator, container
        self.dtype = FLOAT64 if output_type(operator) is DoubleTensorType else FLOAT32

    def node(self, kind: str, *inputs: str | HostArray, **attributes: Any) -> str:
        names = [it if isinstance(it, str) else self._constant(it) for it in inputs]
        output = self._scope.get_unique_variable_name(kind.lower())
        self._add(kind, names, output, **attributes)
        return output

    def _add(self, kind: str, inputs: list[str], output: str, **attributes: Any) -> None:
        name = self._scope.get_unique_operator_name(kind)
        self._container.add_node(kind, inputs, [output], name=name, **attributes)

    def _constant(self, array: HostArray) -> str:
        name, kind = self._scope.get_unique_variable_name("constant"), array.dtype
        self._container.add_initializer(name, np_dtype_to_tensor_dtype(kind), array.shape, array)
        return name

    def cast(self, value: str, dtype: np.dtype) -> str:
        return self.node("Cast", value, to=np_dtype_to_tensor_dtype(dtype))

    def rows(self, dtype: np.dtype) -> str:
        """The input. A frame may come as a tensor for each column."""
        parts = [self.cast(it.full_name, dtype) for it in self._operator.inputs]
        return parts[0] if len(parts) == 1 else self.node("Concat", *parts, axis=1)

    def finish(self, value: str) -> None:
        output = self._operator.outputs[0].full_name
        self._add("Cast", [value], output, to=np_dtype_to_tensor_dtype(self.dtype))
