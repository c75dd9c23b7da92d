"""scikit-learn's side: parameters, validation, fitted attributes and tags."""
