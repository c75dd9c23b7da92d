"""The real data sets, read from where Debian installs them, and the measures of error."""

import gzip
import os
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from sklearn.feature_extraction.text import TfidfVectorizer


class MissingData(Exception):
    pass


def _folder(variable: str, default: str, package: str) -> Path:
    folder = Path(os.environ.get(variable, default))
    if not folder.is_dir():
        raise MissingData(f"run 'apt-get install {package}', or set {variable} to its folder")
    return folder


def fashion_mnist(dtype: str = "float64", part: str = "train") -> tuple[NDArray[Any], NDArray[Any]]:
    """Zalando Research's images, 60000 x 784 for training, and their labels."""
    folder = _folder("FASHION_MNIST", "/usr/share/datasets/fashion-mnist", "dataset-fashion-mnist")

    def read(name: str, header: int) -> NDArray[Any]:
        return np.frombuffer(
            gzip.decompress((folder / f"{part}-{name}-ubyte.gz").read_bytes()),
            np.uint8,
            offset=header,
        )

    return read("images-idx3", 16).reshape(-1, 784).astype(dtype), read("labels-idx1", 8)


def wordnet_tfidf() -> Any:
    """TF-IDF of the 117,659 glosses in Princeton University's WordNet."""
    folder = _folder("WORDNET", "/usr/share/wordnet", "wordnet-base")
    glosses = [
        line.partition("|")[2]
        for part in ("noun", "verb", "adj", "adv")
        for line in (folder / f"data.{part}").read_text().splitlines()
        if not line.startswith(" ")
    ]
    return TfidfVectorizer().fit_transform(glosses)


def factor_error(X: Any, left: Any, right: Any, mean: Any = 0.0) -> float:
    """Of ``X - mean ~ left @ right``, in float64, a few rows at a time."""
    right, lost, total = np.asarray(right, np.float64), 0.0, 0.0
    for start in range(0, X.shape[0], 2048):
        rows = np.asarray(X[start : start + 2048], np.float64) - mean
        total += np.vdot(rows, rows)
        rows -= np.asarray(left[start : start + 2048], np.float64) @ right
        lost += np.vdot(rows, rows)
    return float(np.sqrt(lost / total))


def svd_error(X: Any, factors: Any) -> float:
    U, s, Vt = map(np.asarray, factors)
    return factor_error(X, U * s, Vt)


def model_error(X: Any, model: Any) -> float:
    """Of projecting on a fitted model's orthonormal components."""
    basis = model.components_.astype(np.float64)
    mean = getattr(model, "mean_", np.zeros(X.shape[1]))
    coordinates = X @ basis.T - mean @ basis.T
    if not scipy.sparse.issparse(X):
        return factor_error(X, coordinates, basis, mean)
    total = X.data @ X.data - X.shape[0] * mean @ mean
    return float(np.sqrt(1 - np.vdot(coordinates, coordinates) / total))


def row_choice_error(X: Any, rows: Any) -> float:
    """Of the chosen rows with least-squares weights."""
    basis = np.linalg.qr(X[rows].T)[0]
    return factor_error(X, X @ basis, basis.T)


def orthonormality(Q: Any) -> float:
    return float(np.abs(Q.T @ Q - np.eye(Q.shape[1])).max())
