"""The fitted models as ONNX graphs. Importing the modules here needs skl2onnx."""
