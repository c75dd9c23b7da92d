import pytest
from sklearn.utils import estimator_checks as checks

import sklearn_randla as rl

from .tables import TRANSFORMERS, require_gpu

ESTIMATORS = [
    *(make() for make in TRANSFORMERS.values()),
    rl.RandomizedSVD(1, center=True, whiten=True),
    rl.MixedPrecisionLowRank(precision="bfloat16"),
    rl.RandomizedSVD(center=True, scale=True),
    rl.RandomizedPivotedQR(scale=True),
    rl.CollinearityFilter(),
    rl.LowRankImputer(),
    rl.LowRankImputer(1, add_indicator=True),
    rl.RBRPSampler(),
    rl.PrototypeSampler(),
]
TABLE_TRANSFORMERS = TRANSFORMERS | {
    "filter": rl.CollinearityFilter,
    "imputer": rl.LowRankImputer,
    "incremental": rl.decomposition.IncrementalPCA,
}


@checks.parametrize_with_checks(ESTIMATORS)
def test_scikit_learn_checks(estimator, check):
    if "cupy" in repr(check):
        require_gpu()
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        checks.check_dataframe_column_names_consistency,
        checks.check_get_feature_names_out_error,
        checks.check_global_output_transform_pandas,
        checks.check_param_validation,
        checks.check_set_output_transform,
        checks.check_set_output_transform_pandas,
        checks.check_set_output_transform_polars,
        checks.check_transformer_get_feature_names_out,
        checks.check_transformer_get_feature_names_out_pandas,
    ],
)
@pytest.mark.parametrize("name", TABLE_TRANSFORMERS)
def test_checks_outside_the_default_set(name, check):
    estimator = TABLE_TRANSFORMERS[name]()
    check(type(estimator).__name__, estimator)
