"""Drop-ins pickled by earlier releases still open, and give what they gave then.

``python -m tests.test_drop_in_pickles 5`` writes the files of format 5. Old ones never change.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_randla.decomposition import PCA, TruncatedSVD

FOLDER = Path(__file__).with_name("pickles") / "drop_ins"
X = np.random.default_rng(0).standard_normal((30, 5)) * [9, 5, 3, 2, 1] + 1
MODELS = {
    "pca": (PCA(3), X),
    "whitened_pca": (PCA(3, whiten=True), X),
    "pca_of_constant_columns": (PCA(), np.insert(X, [1, 3], [0.1, 7], axis=1).astype("float32")),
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
    if isinstance(model, PCA):
        found["score_samples"] = model.score_samples(X)
        found["get_covariance"] = model.get_covariance()
    return found


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pkl")), ids=lambda path: path.stem)
def test_an_old_pickle_gives_its_old_output(path):
    saved = pickle.loads(path.read_bytes())
    found = outputs(pickle.loads(saved["model"]), saved["X"])
    tolerance = 1000 * np.finfo(saved["X"].dtype).eps
    for name, expected in saved["outputs"].items():
        assert_allclose(found[name], expected, rtol=tolerance, atol=tolerance, err_msg=name)


if __name__ == "__main__":
    for name, (model, data) in MODELS.items():
        saved = {"model": pickle.dumps(model.fit(data), protocol=4), "X": data}
        with (FOLDER / f"format{sys.argv[1]}_{name}.pkl").open("xb") as file:
            pickle.dump(saved | {"outputs": outputs(model, data)}, file, protocol=4)
