"""Every selector with every kind of objective, and small data to run them on."""

import numpy as np
import pytest
from sklearn.base import clone

from fairselect import FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector, QuotaSelector
from fairselect.objectives import CustomObjective, FacilityLocation, FeatureBased, GraphCut, LogDet, SetCover
from tests.reference import saturated_total

OBJECTIVES = {
    "facility": FacilityLocation(),
    "cosine": FacilityLocation(kernel="cosine", within_groups=False),
    "redundancy": FacilityLocation(kernel="rbf", redundancy=1.0),
    "log-det": LogDet(),
    "set-cover": SetCover(),
    "cut": GraphCut(n_neighbors=None),
    "monotone-cut": GraphCut(n_neighbors=None, redundancy=0.4),
    "feature": FeatureBased(),
    "custom": CustomObjective(saturated_total),
}
LIMITED = {
    "fair": FairCoverSelector(n_samples=9),
    "knapsack": KnapsackPartitionSelector(budget=9),
    "nonmonotone": NonmonotoneCoverSelector(budget=9),
    "quota": QuotaSelector(quotas=3),
}
TARGETED = {
    "fair-target": FairCoverSelector(coverage=0.9),
    "knapsack-target": KnapsackPartitionSelector(coverage=0.9),
    "nonmonotone-target": NonmonotoneCoverSelector(coverage=0.9),
}
COMBINATIONS = {
    f"{kind}-{name}": clone(selector).set_params(objective=objective, refine=0.1)
    for kind, selector in (LIMITED | TARGETED).items()
    for name, objective in OBJECTIVES.items()
    if objective.monotone or kind.startswith(("nonmonotone", "quota"))
}

ignore_empty_groups = pytest.mark.filterwarnings("ignore:No row was selected")
no_other_warnings = pytest.mark.filterwarnings("error", "ignore:No row was selected")


def each(selectors):
    """Run a test once for each of these selectors. It must clone before it fits."""
    return pytest.mark.parametrize("selector", selectors.values(), ids=selectors.keys())


def combinations(*kinds):
    """Those of the combinations whose selector is one of these kinds."""
    names = [f"{kind}-{objective}" for kind in kinds for objective in OBJECTIVES]
    return {name: COMBINATIONS[name] for name in names if name in COMBINATIONS}


def counts_table(n_rows=30, n_columns=8, seed=0):
    """Small whole numbers, which every dtype holds exactly, with no empty row."""
    rng = np.random.default_rng(seed)
    X = rng.integers(1, 9, (n_rows, n_columns)) * (rng.random((n_rows, n_columns)) < 0.4)
    X[np.arange(n_rows), rng.integers(n_columns, size=n_rows)] += 1
    return X.astype(float)


def groups_of(sizes):
    """Shuffled labels, from a dict of label to row count."""
    return np.random.default_rng(0).permutation(np.repeat(list(sizes), list(sizes.values())))


X = counts_table()
GROUPS = groups_of({"a": 10, "b": 10, "c": 10})
X.flags.writeable = GROUPS.flags.writeable = False
