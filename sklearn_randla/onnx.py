"""Export to ONNX, by way of skl2onnx."""

__all__ = ["register"]


def register() -> None:
    """Make our transformers, selectors and drop-ins known to skl2onnx.

    A converted model computes what `transform` does, in the dtype of its input. Integers give
    float32, or float64 from a selector of features or the imputer.
    It centres before it multiplies, and so keeps its digits under a large mean. It does
    not check for NaN or infinity. Calling this again does no harm.

    Examples
    --------
    >>> import skl2onnx
    >>> import sklearn_randla
    >>> from sklearn.datasets import load_wine
    >>> X = load_wine().data
    >>> pca = sklearn_randla.RandomizedSVD(3, center=True, scale=True).fit(X)
    >>> sklearn_randla.onnx.register()
    >>> exported = skl2onnx.to_onnx(pca, X[:1]).SerializeToString()
    """
    try:
        from ._export.converters import register_all
    except ModuleNotFoundError as error:
        raise ImportError(
            "Export to ONNX needs skl2onnx. Install sklearn_randla with its 'onnx' extra."
        ) from error
    register_all()
