"""scikit-learn's own checks of an estimator."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.utils import estimator_checks

from fairselect import (
    FairCoverSelector,
    FitOnSubset,
    KnapsackPartitionSelector,
    NonmonotoneCoverSelector,
    QuotaSelector,
    Resampler,
    TableEncoder,
)

MOST_ROWS = FairCoverSelector(n_samples=0.8, refine=0)
ESTIMATORS = [
    FairCoverSelector(refine=0.01),
    FairCoverSelector("feature_based", n_samples=5, refine=0.01),
    KnapsackPartitionSelector(refine=0.01),
    NonmonotoneCoverSelector(refine=0.01),
    QuotaSelector(quotas=3, refine=0.01),
    Resampler(MOST_ROWS),
    FitOnSubset(MOST_ROWS, LogisticRegression()),
    FitOnSubset(MOST_ROWS, Ridge()),
    FitOnSubset(MOST_ROWS, KMeans(2, random_state=0)),
    FitOnSubset(MOST_ROWS, PCA()),
    TableEncoder(),
]
ASSUME_THE_ROW_COUNT_IS_KEPT = {
    "check_transformer_general": "expects as many rows from transform as it was given",
    "check_methods_sample_order_invariance": "indexes transform's result by the positions of all rows",
    "check_methods_subset_invariance": "transforms one row at a time, and expects one row back each time",
    "check_sample_weight_equivalence_on_dense_data": "transforms other rows than were fitted",
    "check_sample_weight_equivalence_on_sparse_data": "transforms other rows than were fitted",
    "check_fit_idempotent": "transforms held-out rows, and expects them all back",
}
NEED_WEIGHTS = {
    f"check_{name}": "an objective that represents no rows refuses sample_weight"
    for name in (
        "sample_weights_pandas_series", "sample_weights_not_an_array", "sample_weights_list", "sample_weights_shape",
        "sample_weights_not_overwritten", "all_zero_sample_weights_error",
    )
}  # fmt: skip


def expected_failures(estimator):
    if getattr(estimator, "objective", None) == "feature_based":
        return ASSUME_THE_ROW_COUNT_IS_KEPT | NEED_WEIGHTS
    return ASSUME_THE_ROW_COUNT_IS_KEPT if hasattr(estimator, "get_support") else {}


@pytest.mark.filterwarnings("ignore:No row was selected")
@estimator_checks.parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "check",
    [
        "transformer_get_feature_names_out", "transformer_get_feature_names_out_pandas", "get_feature_names_out_error",
        "set_output_transform", "set_output_transform_pandas", "global_output_transform_pandas",
        "set_output_transform_polars", "global_set_output_transform_polars",
    ],
)  # fmt: skip
def test_the_checks_that_scikit_learn_runs_only_on_its_own_transformers(check):
    getattr(estimator_checks, f"check_{check}")("TableEncoder", TableEncoder())


@pytest.mark.parametrize("selector", [FairCoverSelector(n_samples=9), QuotaSelector(quotas=3)])
def test_the_order_of_the_rows_does_not_decide_which_are_selected(selector):
    rng = np.random.default_rng(0)
    X, groups, order = rng.normal(size=(150, 4)), np.arange(150) % 3, rng.permutation(150)
    selected = clone(selector).set_params(refine=0).fit(X, groups=groups).indices_
    shuffled = clone(selector).set_params(refine=0).fit(X[order], groups=groups[order]).indices_
    assert sorted(order[shuffled]) == selected.tolist()
