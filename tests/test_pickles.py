"""Estimators pickled by earlier releases still open, and give what they gave then.

``python -m tests.test_pickles`` writes the files for a new format. Old ones never change.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose

import sklearn_randla as rl
from sklearn_randla._estimators.estimator import FORMAT_VERSION

from .truth import decaying

FOLDER = Path(__file__).with_name("pickles")
MODELS = {
    "pivoted_qr": rl.RandomizedPivotedQR(3, center=True, include=[2], exclude=[0]),
    "interpolative_samples": rl.RBRPInterpolativeDecomposition(3, axis="samples", center=True),
    "sampler": rl.RBRPSampler(5),
    "prototype_sampler": rl.PrototypeSampler(5),
    "randomized_svd": rl.RandomizedSVD(3, center=True, scale=True, whiten=True),
    "mixed_precision": rl.MixedPrecisionLowRank(3, precision="bfloat16"),
    "quic_svd": rl.QuicSVD(tol=0.1),
    "collinearity": rl.CollinearityFilter(2),
    "imputer": rl.LowRankImputer(3),
    "tall_skinny": rl.TallSkinnySVD(3, center=True, scale=True),
}


def labelled(X):
    return xarray.DataArray(X, dims=("time", "lat"), coords={"lat": np.arange(X.shape[1]) / 2})


def outputs(model, X):
    found = {name: value for name, value in vars(model).items() if name.endswith("_")}
    if hasattr(model, "transform"):
        found["transform"] = model.transform(X)
    if hasattr(model, "inverse_transform"):
        found["inverse_transform"] = model.inverse_transform(found["transform"])
    if hasattr(model, "score"):
        found["score"] = model.score(X)
    if found.pop("indicator_", False) is None:  # the imputer
        found["filled"] = model.transform(np.where(np.eye(*X.shape), np.nan, X))
    if hasattr(model, "partial_fit"):
        found["partial_fit"] = model.partial_fit(X[:5] + 1).singular_values_
    return found


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pkl")), ids=lambda path: path.stem)
def test_an_old_pickle_gives_its_old_output(path):
    saved = pickle.loads(path.read_bytes())
    found = outputs(pickle.loads(saved["model"]), saved["X"])
    for name, expected in saved["outputs"].items():
        if isinstance(expected, str):
            assert found[name] == expected
        else:
            assert_allclose(found[name], expected, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("name", MODELS)
def test_the_current_format_has_a_fixture_that_names_nothing_private(name):
    model = pickle.loads((FOLDER / f"format{FORMAT_VERSION}_{name}.pkl").read_bytes())["model"]
    assert b"sklearn_randla." not in model
    fresh = pickle.loads(pickle.dumps(MODELS[name])).fit(decaying(20, 8))
    old = pickle.loads(model)
    assert vars(fresh).keys() == vars(old).keys()


def test_coordinates_are_kept_from_format_4_on():
    old, new = (
        pickle.loads(pickle.loads((FOLDER / f"format{it}_tall_skinny.pkl").read_bytes())["model"])
        for it in (3, 4)
    )
    reversed_field = labelled(decaying(20, 8))[:, ::-1]
    old.transform(reversed_field)
    with pytest.raises(ValueError, match="coordinate 'lat'"):
        new.transform(reversed_field)


def test_a_newer_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade"):
        rl.QuicSVD().__setstate__({"_format_version": FORMAT_VERSION + 1})


if __name__ == "__main__":
    X = decaying(20, 8) + np.linspace(0, 0.1, 8)
    for name, model in MODELS.items():
        model.set_params(**{it: 0 for it in model.get_params() if it == "random_state"})
        pickled = pickle.dumps(model.fit(labelled(X)), protocol=4)
        with (FOLDER / f"format{FORMAT_VERSION}_{name}.pkl").open("xb") as file:
            pickle.dump({"model": pickled, "X": X, "outputs": outputs(model, X)}, file, protocol=4)
