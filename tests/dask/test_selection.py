"""Selection from Dask collections, on the synchronous scheduler, against plain formulas and one-process fits."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.datasets import load_digits, make_blobs

from fairselect import (
    FairCoverSelector,
    KnapsackPartitionSelector,
    NonmonotoneCoverSelector,
    QuotaSelector,
    TargetNotReachedWarning,
)
from fairselect.objectives import CustomObjective, FacilityLocation, FeatureBased, GraphCut, LogDet, Mixture, SetCover
from tests import reference

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")

pytestmark = pytest.mark.filterwarnings("ignore:No row was selected")

MONOTONE = {name: f for name, f in reference.MONOTONE.items() if not isinstance(f, GraphCut | CustomObjective)}
NONMONOTONE = {name: f for name, f in reference.NONMONOTONE.items() if not isinstance(f, GraphCut)}
QUICK = {"refine": 0.02}


@pytest.fixture(autouse=True)
def synchronous():
    with dask.config.set(scheduler="synchronous"):
        yield


def chunked(X, n_rows):
    return da.from_array(X, chunks=(n_rows, -1), asarray=False)


def sorted_instance(seed, n_rows=150):
    """Sorted by group, so that most partitions lack most groups."""
    X, groups, costs = reference.random_instance(seed, n_rows, 3)
    return X, np.sort(groups), costs


def assert_value_is_plain(selector, objective, X, groups):
    f = reference.plain_formula(objective, X, groups)
    assert selector.value_ == pytest.approx(f(selector.indices_), rel=1e-6)
    path = [0, *(f(selector.ranking_[: size + 1]) for size in range(len(selector.ranking_)))]
    assert selector.gains_ == pytest.approx(np.diff(path), abs=1e-5 * abs(selector.value_))


@pytest.mark.parametrize("name", MONOTONE)
def test_fair_limit_is_exact_and_scored_on_all_rows(name):
    X, groups, _ = sorted_instance(0)
    selector = FairCoverSelector(MONOTONE[name], n_samples=10, shares={0: 1, 1: 1, 2: 3}, **QUICK)
    alone = clone(selector).fit(X, groups=groups)
    selector.fit(chunked(X, 40), groups=groups)
    assert len(set(selector.indices_)) == 10
    assert reference.is_fair(selector.indices_, groups, reference.exact_bounds([1, 1, 3], 0.1))
    assert_value_is_plain(selector, MONOTONE[name], X, groups)
    # Forcing the same rows on a fit in one process shows that both use one scale.
    forced = clone(selector).fit(X, groups=groups, initial=selector.indices_)
    assert selector.coverage_ == pytest.approx(forced.coverage_, abs=1e-5)
    assert [group.coverage for group in selector.report().groups] == pytest.approx(
        [group.coverage for group in forced.report().groups], abs=1e-5
    )
    assert selector.coverage_ > alone.coverage_ - 0.04


@pytest.mark.parametrize("name", MONOTONE)
def test_targets_are_reached_on_all_rows(name):
    X, groups, costs = sorted_instance(1)
    fair = FairCoverSelector(MONOTONE[name], coverage=0.6, shares="equal", **QUICK).fit(chunked(X, 40), groups)
    assert fair.reached_ and fair.coverage_ >= 0.6 - 1e-6
    assert reference.is_fair(fair.indices_, groups, reference.exact_bounds([1, 1, 1], 0.1))

    f = reference.plain_formula(MONOTONE[name], X, groups)
    knapsack = KnapsackPartitionSelector(MONOTONE[name], threshold=fair.value_, shares="equal", **QUICK)
    knapsack.fit(chunked(X, 40), groups, costs=costs, initial=[3, 149])
    assert knapsack.reached_ and f(knapsack.indices_) >= fair.value_ * (1 - 1e-6)
    assert {3, 149} <= set(knapsack.indices_)
    assert knapsack.budget_ == pytest.approx(reference.budget_of(knapsack.indices_, groups, costs, np.ones(3)))


@pytest.mark.parametrize("name", NONMONOTONE)
@pytest.mark.parametrize("goal", [{"budget": 12}, {"coverage": 0.7}, {"threshold": 80}])
def test_nonmonotone(name, goal):
    X, groups, _ = sorted_instance(2)
    selector = NonmonotoneCoverSelector(NONMONOTONE[name], shares="equal", **goal, **QUICK).fit(chunked(X, 40), groups)
    assert selector.reached_
    assert max(selector.group_counts_.values()) <= goal.get("budget", selector.budget_) / 3 + 1e-9
    assert_value_is_plain(selector, NONMONOTONE[name], X, groups)


@pytest.mark.parametrize("seed", range(25))
def test_constraints_hold_on_random_instances(seed):
    rng = np.random.default_rng(seed)
    n_rows, n_groups = int(rng.integers(4, 90)), int(rng.integers(1, 4))
    X, groups, costs = reference.random_instance(seed, n_rows, n_groups)
    groups, costs = np.sort(groups) if seed % 2 else groups, costs * (rng.random(n_rows) > 0.1)
    cuts = np.sort(rng.integers(n_rows + 1, size=rng.integers(6)))  # some partitions are empty
    D = da.from_array(X, chunks=(tuple(np.diff([0, *cuts, n_rows]).tolist()), -1))
    objective, sizes = list(MONOTONE.values())[seed % len(MONOTONE)], np.bincount(groups)

    size = int(rng.integers(1, n_rows + 1))
    fair = FairCoverSelector(objective, n_samples=size, **QUICK).fit(D, groups=groups)
    assert len(set(fair.indices_)) == size
    assert reference.is_fair(fair.indices_, groups, reference.exact_bounds(sizes, 0.1))

    budget = rng.uniform(0.1, 20)
    knapsack = KnapsackPartitionSelector(objective, budget=budget, **QUICK).fit(D, groups=groups, costs=costs)
    assert reference.budget_of(knapsack.indices_, groups, costs, sizes) <= budget * (1 + 1e-9)

    quotas = dict(enumerate([5, 0, 40][:n_groups]))
    initial = np.flatnonzero(groups == 0)[-2:]
    quota = QuotaSelector(objective, quotas=quotas, **QUICK).fit(D, groups=groups, initial=initial)
    assert quota.group_counts_ == {group: min(count, sizes[group]) for group, count in quotas.items()}
    assert set(initial) <= set(quota.indices_)

    for selector in (fair, knapsack, quota):
        f = reference.plain_formula(objective, X, groups)
        assert selector.value_ == pytest.approx(f(selector.indices_), rel=1e-6)


@pytest.mark.parametrize("goal", [{"n_samples": 60}, {"coverage": 0.75}])
def test_digits_lose_little(goal):
    X, y = load_digits(return_X_y=True)
    alone, split = (FairCoverSelector(**goal).fit(data, y) for data in (X, chunked(X, 200)))
    assert split.coverage_ > alone.coverage_ - 0.02
    assert len(split.indices_) <= 1.15 * len(alone.indices_)


def test_weights_count_the_rows_that_each_pick_stands_for():
    X, groups = make_blobs(3000, centers=4, random_state=0)
    classes = X[:, 0] > np.median(X[:, 0])
    selector = QuotaSelector(quotas=8).fit(chunked(X, 500), classes, groups=groups)
    rows, cells = selector.indices_, 2 * groups + classes
    distances = np.where(cells[:, None] == cells[rows], cdist(X, X[rows]), np.inf)
    served = np.bincount(distances.argmin(axis=1)[np.isfinite(distances.min(axis=1))])
    assert selector.weights_ == pytest.approx(8 * served / np.bincount(groups[rows], served)[groups[rows]])


@pytest.mark.parametrize("kernel", ["euclidean", "rbf", "cosine"])
def test_scale_of_many_rows_is_that_of_one_process(kernel):
    X, y = make_blobs(5000, 6, centers=5, random_state=0)
    X = (X + 1e3 * (kernel != "cosine")).astype(np.float32)
    selector = FairCoverSelector(FacilityLocation(kernel), n_samples=20, refine=0).fit(chunked(X, 900), y)
    forced = clone(selector).fit(X, y, initial=selector.indices_)
    assert (selector.value_, selector.coverage_) == pytest.approx((forced.value_, forced.coverage_), rel=1e-5)


def test_many_partitions_merge_in_a_tree_and_no_task_joins_most_rows(monkeypatch):
    from fairselect._core import rows
    from fairselect._dask import pool

    joined, stack = [], rows.stack
    monkeypatch.setattr(rows, "stack", lambda parts: joined.append(sum(map(len, parts))) or stack(parts))
    monkeypatch.setattr(pool, "_MERGE_ROWS", 600)
    X, y = make_blobs(12_000, 3, centers=3, random_state=0)
    selector = FairCoverSelector(n_samples=60).fit(chunked(X, 300), y)
    assert "from 40 partitions through 2 levels of merges" in selector.report().totals["Plan"]
    assert max(joined) <= len(X) / 3
    assert selector.coverage_ > FairCoverSelector(n_samples=60, refine=0).fit(X, y).coverage_ - 0.01


def test_best_rows_may_all_lie_in_one_partition():
    X = np.zeros((2000, 31))
    X[:, 30], X[1000:1030, :30] = 1, np.eye(30)
    for goal in ({"n_samples": 30}, {"coverage": 1.0}):
        selector = FairCoverSelector(SetCover(), **goal, **QUICK).fit(chunked(X, 50))
        assert selector.indices_.tolist() == list(range(1000, 1030))


def test_pool_grows_until_the_target_is_within_reach():
    X = sparse.eye_array(900, format="csr")[np.random.default_rng(0).permutation(3000) % 900]
    selector = FairCoverSelector(SetCover(), coverage=1.0, refine=0).fit(chunked(sparse.csr_matrix(X), 400))
    assert (len(selector.indices_), selector.value_) == (900, 900)


def test_dear_row_that_the_target_needs():
    X, costs = np.zeros((3000, 2)), np.ones(3000)
    X[:, 0], X[1234, 1], costs[1234] = 1, 1, 1e6
    selector = KnapsackPartitionSelector(SetCover(), coverage=1.0, **QUICK).fit(chunked(X, 500), costs=costs)
    assert selector.reached_ and selector.budget_ == pytest.approx(1e6, rel=1e-5)


def test_small_share_that_the_target_needs():
    """Five rows of a group whose share is 0.5% call for a large selection, though no other row gains."""
    X, groups = np.zeros((2000, 6)), np.arange(2000) >= 1990
    X[:, 0], X[-5:, 1:] = 1, np.eye(5)
    alone, split = (FairCoverSelector(SetCover(), coverage=1.0, refine=0).fit(D, groups) for D in (X, chunked(X, 500)))
    assert split.reached_ and len(split.indices_) == len(alone.indices_)


def test_large_budget_gathers_no_more_than_can_be_useful():
    X = np.eye(5)[np.arange(3000) % 5]
    selector = KnapsackPartitionSelector(SetCover(), budget=1e9, refine=0).fit(chunked(X, 500))
    assert selector.value_ == 5
    assert int(selector.report().totals["Plan"].split()[1].replace(",", "")) < 2000


def test_unreachable_target_warns():
    X, groups, _ = sorted_instance(3)
    with pytest.warns(TargetNotReachedWarning, match="All rows together reach only 12"):
        selector = FairCoverSelector(SetCover(), threshold=13, **QUICK).fit(chunked(X, 40), groups)
    assert not selector.reached_ and selector.value_ == 12


def test_equal_rows():
    selector = FairCoverSelector(n_samples=7).fit(da.ones((100, 3), chunks=(30, 3)))
    assert len(set(selector.indices_)) == 7 and selector.coverage_ == 1
    assert len(FairCoverSelector().fit(da.ones((100, 3), chunks=(30, 3))).indices_) == 1


def test_papers_algorithm_says_what_its_guarantee_covers():
    X, groups, _ = sorted_instance(4)
    selector = QuotaSelector(quotas=4, algorithm="block").fit(chunked(X, 40), groups)
    assert_value_is_plain(selector, FacilityLocation(), X, groups)
    assert "best selection of candidates" in str(selector.report())


@pytest.mark.parametrize(
    ("selector", "reason"),
    [
        (NonmonotoneCoverSelector(GraphCut()), "edges to the rows of every other partition"),
        (FairCoverSelector(CustomObjective(reference.saturated_total)), "handed the whole of X"),
        (FairCoverSelector(FacilityLocation("precomputed")), "precomputed"),
        (FairCoverSelector(LogDet("precomputed")), "precomputed"),
        (FairCoverSelector(Mixture([(1, "set_cover"), (1, LogDet("precomputed"))])), "it holds LogDet"),
        (FairCoverSelector(certify=True), "would not hold for all rows"),
    ],
)
def test_what_cannot_be_split_is_refused_before_reading(selector, reason):
    unreadable = da.from_delayed(dask.delayed(pytest.fail)("X was read"), (9, 9), float)
    with pytest.raises(ValueError, match=reason):
        selector.fit(unreadable)


def test_objectives_check_every_partition():
    X = np.ones((100, 2))
    X[95, 1] = -1
    with pytest.raises(ValueError, match="Negative values"):
        FairCoverSelector(FeatureBased(), n_samples=3).fit(chunked(X, 10))


def test_pool_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr("fairselect._utils.memory.machine_memory", lambda: 10_000)
    with pytest.raises(ValueError, match=r"candidates .* Select fewer rows"):
        FairCoverSelector(SetCover(), n_samples=50).fit(da.ones((100, 3), chunks=(30, 3)))


def test_import_loads_no_dask():
    code = "import sys, fairselect; sys.exit('dask' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
