"""scikit-learn's own checks of an estimator."""

import pytest
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.utils.estimator_checks import (
    check_methods_sample_order_invariance,
    parametrize_with_checks,
)

from fairselect import (
    FairCoverSelector,
    FitOnSubset,
    KnapsackPartitionSelector,
    NonmonotoneCoverSelector,
    QuotaSelector,
    Resampler,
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
]
ASSUME_THE_ROW_COUNT_IS_KEPT = {
    "check_transformer_general": "expects as many rows from transform as it was given",
    "check_methods_sample_order_invariance": "indexes transform's result by the positions of all rows",
    "check_methods_subset_invariance": "transforms one row at a time, and expects one row back each time",
    "check_fit_idempotent": "transforms held-out rows, and expects them all back",
}


def expected_failures(estimator):
    return ASSUME_THE_ROW_COUNT_IS_KEPT if hasattr(estimator, "get_support") else {}


@pytest.mark.filterwarnings("ignore:No row was selected")
@parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_a_selector_that_keeps_every_row_does_not_depend_on_their_order():
    check_methods_sample_order_invariance("FairCoverSelector", FairCoverSelector(n_samples=1.0, refine=0))
