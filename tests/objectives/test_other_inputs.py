"""``candidates`` and ``existing`` with every objective, and bad values of the optional arguments of ``fit``.

Facility location with all of them together is in solvers/hostile.py.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.datasets import load_digits

from fairselect import FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector, QuotaSelector
from fairselect.objectives import FacilityLocation, FeatureBased, LogDet, SetCover
from tests.reference import OBJECTIVES, plain_formula, random_instance, subsets

pytestmark = pytest.mark.filterwarnings("ignore:No row was selected", "ignore::fairselect.TargetNotReachedWarning")
DIGITS, CLASSES = load_digits(return_X_y=True)


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("algorithm", ["auto", "block"])
def test_candidates_bind_every_selector(name, algorithm):
    objective, (X, groups, costs) = OBJECTIVES[name], random_instance(0, 60, 2)
    shared = {"algorithm": algorithm, "refine": 0.05}
    selectors = [
        QuotaSelector(objective, quotas=3, **shared),
        NonmonotoneCoverSelector(objective, max_trials=2, **shared),
    ]
    if objective.monotone:
        selectors += [FairCoverSelector(objective, n_samples=6, **shared), FairCoverSelector(objective, **shared)]
        selectors += [
            KnapsackPartitionSelector(objective, **goal, **shared) for goal in ({"budget": 9}, {"coverage": 1})
        ]
    f = plain_formula(objective, X, groups)
    for selector in selectors:
        more = {"costs": costs} if isinstance(selector, KnapsackPartitionSelector) else {}
        favourites = clone(selector).fit(X, groups=groups, **more).ranking_[:10]
        candidates = np.setdiff1d(np.arange(50), favourites)
        selector.fit(X, groups=groups, candidates=candidates, **more)
        assert set() < set(selector.indices_) <= set(candidates)
        assert selector.value_ == pytest.approx(f(selector.indices_), rel=1e-6)


@pytest.mark.parametrize(
    "objective", [LogDet(gamma=0.7), LogDet("cosine"), SetCover(), FeatureBased(), FeatureBased("log")]
)
@pytest.mark.parametrize("seed", range(4))
def test_the_value_is_the_gain_over_existing_rows_and_the_bound_holds(objective, seed):
    rows = random_instance(seed, 11, 1, n_columns=20)[0]
    f, candidates = plain_formula(objective, rows), [0, 1, 2, 4, 5, 7]

    def gain(selected):
        return f([*selected, 9, 10]) - f([9, 10])

    selector = FairCoverSelector(objective, n_samples=3, certify=True)
    selector.fit(rows[:9], existing=rows[9:], candidates=candidates)
    best = max(gain(some) for some in subsets(9) if len(some) == 3 and set(some) <= set(candidates))
    assert selector.value_ == pytest.approx(gain(selector.indices_)) == pytest.approx(best)
    assert selector.coverage_ == pytest.approx(best / gain(candidates))
    assert selector.bound_ >= best - 1e-9


@pytest.mark.parametrize("case", ["query", "existing", "candidates", "sample_weight"])
def test_a_graph_follows_the_clients_as_the_dense_plan_does(case):
    is_three = CLASSES == 3
    arguments = {
        "query": DIGITS[is_three] + 0.5,
        "existing": DIGITS[CLASSES < 7][::3],
        "candidates": np.arange(len(DIGITS)) % 3 == 0,
        "sample_weight": np.where(is_three, 100, 1),
    }
    graph, dense = (
        FairCoverSelector(FacilityLocation(n_neighbors=count), n_samples=30).fit(DIGITS, **{case: arguments[case]})
        for count in (16, None)
    )
    assert graph.coverage_ > 0.95 * dense.coverage_


def test_a_weight_counts_like_that_many_copies():
    X, groups, _ = random_instance(0, 40, 3)
    weights = np.random.default_rng(0).integers(1, 4, 40) * np.where(groups == 0, 5, 1)
    weighted = FairCoverSelector(n_samples=10, refine=0).fit(X, groups=groups, sample_weight=weights)
    copied = FairCoverSelector(n_samples=10, refine=0).fit(X.repeat(weights, 0), groups=groups.repeat(weights))
    assert weighted.group_counts_ == copied.group_counts_
    assert weighted.value_ == pytest.approx(copied.value_)


def test_representatives_are_the_nearest_selected_rows_of_the_group():
    selector = FairCoverSelector(n_samples=50, refine=0).fit(DIGITS, CLASSES)
    distances = cdist(DIGITS, DIGITS[selector.indices_]) + 1e9 * (CLASSES[:, None] != CLASSES[selector.indices_])
    assert np.linalg.norm(DIGITS - DIGITS[selector.representative_], axis=1) == pytest.approx(distances.min(axis=1))


FRAME = pd.DataFrame(DIGITS[:40, 20:23], columns=list("abc")).assign(group=np.arange(40) % 2)


def test_other_rows_are_matched_by_column_name_and_need_no_group():
    selector = FairCoverSelector(n_samples=4, group_by="group")
    expected = clone(selector).fit(FRAME, query=FRAME[:5].to_numpy()[:, :3]).indices_.tolist()
    for query in (FRAME[:5], FRAME[:5][["c", "a", "b"]]):
        assert clone(selector).fit(FRAME, query=query).indices_.tolist() == expected


@pytest.mark.parametrize(
    ("objective", "arguments", "message"),
    [
        ("facility_location", {"sample_weight": -np.ones(40)}, "sample_weight has 40 negative"),
        ("facility_location", {"sample_weight": np.full(40, np.nan)}, "sample_weight has 40 NaN"),
        ("facility_location", {"sample_weight": np.zeros(40)}, "zero for every row"),
        ("facility_location", {"sample_weight": np.ones(39)}, "39 entries"),
        ("facility_location", {"candidates": []}, "candidates holds no row"),
        ("facility_location", {"candidates": [0, 2, 4, 6]}, r"groups \[1\] have no candidates"),
        ("facility_location", {"candidates": [0, 1]}, "candidates holds only 2 rows"),
        ("facility_location", {"candidates": [0, 1, 2, 3], "initial": [9]}, r"\[9\], which are not among"),
        ("facility_location", {"query": FRAME.rename(columns={"a": "z"})}, r"lacks \['a'\] and has \['z'\]"),
        ("facility_location", {"query": np.ones((2, 5))}, "query has 5 columns"),
        ("facility_location", {"query": np.ones((0, 3))}, "query has no rows"),
        ("facility_location", {"existing": [3, 4, 5]}, r"X\[existing\]"),
        ("facility_location", {"existing": np.full((1, 3), np.nan)}, "existing contains NaN"),
        ("facility_location", {"scores": np.ones(40)}, "no use for scores"),
        ("log_det", {"query": np.ones((2, 3))}, "LogDet has no use for query"),
        ("set_cover", {"sample_weight": np.ones(40)}, "SetCover has no use for sample_weight"),
    ],
)
def test_bad_arguments_are_refused_by_name(objective, arguments, message):
    with pytest.raises(ValueError, match=message):
        FairCoverSelector(objective, n_samples=4, group_by="group").fit(FRAME, **arguments)
