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


def cpu_description(field: str) -> str:
    """Empty where Linux does not give that field."""
    path = Path("/proc/cpuinfo")
    lines = path.read_text().splitlines() if path.exists() else []
    return next((line.partition(": ")[2] for line in lines if line.startswith(field)), "")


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


def _wordnet_lines() -> list[str]:
    folder = _folder("WORDNET", "/usr/share/wordnet", "wordnet-base")
    return [
        line
        for part in ("noun", "verb", "adj", "adv")
        for line in (folder / f"data.{part}").read_text().splitlines()
        if not line.startswith(" ")
    ]


def wordnet_glosses() -> list[str]:
    """The 117,659 definitions in Princeton University's WordNet."""
    return [line.partition("|")[2] for line in _wordnet_lines()]


def wordnet_tfidf() -> Any:
    return TfidfVectorizer().fit_transform(wordnet_glosses())


def wordnet_topics() -> NDArray[Any]:
    """Each gloss's lexicographer file, such as animals or verbs of motion."""
    return np.array([int(line.split()[1]) for line in _wordnet_lines()])


def unlike_columns(shape: tuple[int, int], dtype: str) -> NDArray[Any]:
    """Gaussian columns of sizes j^-0.5, in random order."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape, dtype)
    X *= rng.permutation(np.arange(1, shape[1] + 1) ** -0.5).astype(dtype)
    return X


def cell_counts(cells: int, genes: int, density: float = 0.1, dtype: str = "float32") -> Any:
    """Poisson counts of 25 cell types, log-normalised, with about that share not zero."""
    rng = np.random.default_rng(0)
    markers = rng.normal(0, 1, (25, genes)) * (rng.random((25, genes)) < 0.2)
    rates = np.exp(rng.normal(0, 1, genes) + markers)
    rates *= 1.2 * density / rates.mean()
    parts = []
    for start in range(0, cells, 5000):
        rows = min(5000, cells - start)
        counts = rng.poisson(rates[rng.integers(25, size=rows)] * rng.lognormal(0, 0.3, (rows, 1)))
        part = scipy.sparse.csr_matrix(counts, dtype=dtype)
        totals = np.repeat(counts.sum(axis=1), np.diff(part.indptr))
        part.data = np.log1p(part.data * (1e4 / totals)).astype(dtype)
        parts.append(part)
    return scipy.sparse.vstack(parts, format="csr")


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
    total = np.square(X.data, dtype=float).sum() - X.shape[0] * mean @ mean
    return float(np.sqrt(1 - np.vdot(coordinates, coordinates) / total))


def row_choice_error(X: Any, rows: Any) -> float:
    """Of the chosen rows with least-squares weights."""
    basis = np.linalg.qr(X[rows].T)[0]
    return factor_error(X, X @ basis, basis.T)


def orthonormality(Q: Any) -> float:
    return float(np.abs(Q.T @ Q - np.eye(Q.shape[1])).max())
