"""Drop-ins pickled by earlier releases still open, and give what they gave then.

``python -m tests.test_drop_in_pickles`` writes the files for a new format. Old ones never change.
"""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import InconsistentVersionWarning

from sklearn_randla.decomposition import PCA, IncrementalPCA, TruncatedSVD

FOLDER = Path(__file__).with_name("pickles") / "drop_ins"
NEWEST_FORMAT = 4
X = np.random.default_rng(0).standard_normal((30, 5)) * [9, 5, 3, 2, 1] + 1
MODELS = {
    "pca": (PCA(3), X),
    "whitened_pca": (PCA(3, whiten=True), X),
    "whitened_pca_of_few_rows": (PCA(whiten=True), X[:4]),
    "pca_of_constant_columns": (PCA(), np.insert(X, [1, 3], [0.1, 7], axis=1).astype("float32")),
    "incremental_pca": (IncrementalPCA(3, whiten=True), X),
    "truncated_svd": (TruncatedSVD(3, random_state=0), X),
}

pytestmark = pytest.mark.filterwarnings(
    "ignore::scipy.linalg.LinAlgWarning",  # for the constant columns
    "ignore::sklearn.exceptions.InconsistentVersionWarning",
)


def outputs(model, X):
    found = {name: value for name, value in vars(model).items() if name.endswith("_")}
    found["transform"] = model.transform(X)
    found["inverse_transform"] = model.inverse_transform(found["transform"])
    if isinstance(model, PCA) and len(X) > X.shape[1]:  # or rounding decides the scores
        found["score_samples"] = model.score_samples(X)
        found["get_covariance"] = model.get_covariance()
    if isinstance(model, IncrementalPCA):
        found["partial_fit"] = model.partial_fit(X[:5] + 1).singular_values_
    return found


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pkl")), ids=lambda path: path.stem)
def test_an_old_pickle_gives_its_old_output(path):
    saved = pickle.loads(path.read_bytes())
    found = outputs(pickle.loads(saved["model"]), saved["X"])
    tolerance = 1000 * np.finfo(saved["X"].dtype).eps
    for name, expected in saved["outputs"].items():
        assert_allclose(found[name], expected, rtol=tolerance, atol=tolerance, err_msg=name)


@pytest.mark.parametrize("name", MODELS)
def test_the_newest_format_has_a_fixture_that_names_nothing_private(name):
    model, data = MODELS[name]
    fresh = clone(model).fit(data)
    saved = pickle.loads((FOLDER / f"format{NEWEST_FORMAT}_{name}.pkl").read_bytes())
    assert vars(pickle.loads(saved["model"])).keys() == vars(fresh).keys()
    assert b"sklearn_randla._" not in pickle.dumps(fresh)
    assert b"decomposition._" not in pickle.dumps(fresh)


@pytest.mark.parametrize("name", ["pca", "truncated_svd"])
def test_only_another_scikit_learn_warns(monkeypatch, name):
    model = clone(MODELS[name][0]).fit(X)
    pickled = pickle.dumps(model)
    unversioned = pickle.loads((FOLDER / f"format3_{name}.pkl").read_bytes())["model"]
    with warnings.catch_warnings(action="error"):
        assert vars(pickle.loads(pickled)).keys() == vars(model).keys()
        pickle.loads(unversioned)
    monkeypatch.setattr(sklearn, "__version__", "99.0")
    with pytest.warns(InconsistentVersionWarning, match="99.0"):
        pickle.loads(pickled)


if __name__ == "__main__":
    for name, (model, data) in MODELS.items():
        saved = {"model": pickle.dumps(model.fit(data), protocol=4), "X": data}
        with (FOLDER / f"format{NEWEST_FORMAT}_{name}.pkl").open("xb") as file:
            pickle.dump(saved | {"outputs": outputs(model, data)}, file, protocol=4)
