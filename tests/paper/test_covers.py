"""``algorithm="block"`` on the selectors: the guarantees against brute force, and limits."""

import itertools
import math

import numpy as np
import pytest

from fairselect import FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector, QuotaSelector
from tests.paper.plain import CUT
from tests.reference import (
    MONOTONE,
    OBJECTIVES,
    budget_of,
    exact_bounds,
    is_fair,
    plain_formula,
    random_instance,
    subsets,
)

pytestmark = pytest.mark.filterwarnings("ignore:No row was selected")
SETTINGS = list(itertools.product([0.5, 0.3, 0.1], [0.05, 0.2, 1.0]))


def rounds(epsilon):
    return math.ceil(math.log2(1 / epsilon))


def is_off_by_less_than(beta, rows, groups, bounds):
    held = np.bincount(groups[rows], minlength=len(bounds)).tolist()
    return all(
        low * len(rows) - beta < n < high * len(rows) + beta for n, (low, high) in zip(held, bounds, strict=True)
    )


@pytest.mark.parametrize("name", MONOTONE)
def test_knapsack_cover_guarantee(name):
    for seed, (epsilon, alpha) in enumerate(SETTINGS):
        X, groups, costs = random_instance(seed, 8, 1 + seed % 3)
        costs = costs**3 if seed % 2 else np.floor(costs)
        f, shares = plain_formula(MONOTONE[name], X, groups), np.bincount(groups)
        threshold = f(range(8)) * (0.99 - seed % 4 / 5)
        optimum = min(budget_of(rows, groups, costs, shares) for rows in subsets(8) if f(rows) >= threshold)
        selector = KnapsackPartitionSelector(
            MONOTONE[name], threshold=threshold, algorithm="block", epsilon=epsilon, alpha=alpha
        ).fit(X, groups=groups, costs=costs)
        assert selector.value_ == pytest.approx(f(selector.indices_))
        assert selector.value_ >= (1 - epsilon) * threshold
        assert selector.budget_ <= 2 * (1 + alpha) * rounds(epsilon) * optimum
        assert selector.reached_ == (selector.value_ >= threshold)


@pytest.mark.parametrize("name", MONOTONE)
def test_fair_cover_guarantee(name):
    """The threshold is the best value of a few rows, so that no group runs out, as the guarantee assumes."""
    for seed, (epsilon, alpha) in enumerate([(0.5, 0.05), (0.5, 1.0), (0.3, 0.2), (0.25, 0.05), (0.125, 0.2)]):
        X, groups = random_instance(seed, 18, 2)[0], np.arange(18) % 2
        f, bounds, beta = plain_formula(MONOTONE[name], X, groups), exact_bounds([1, 1], 0.4), rounds(epsilon)
        fair = [
            (size, f(list(rows)))
            for size in range(2, 3 + seed % 2)
            for rows in itertools.combinations(range(18), size)
            if is_fair(rows, groups, bounds)
        ]
        threshold = max(value for _, value in fair)
        optimum = min(size for size, value in fair if value >= threshold)
        selector = FairCoverSelector(
            MONOTONE[name], threshold=threshold, tolerance=0.4, algorithm="block", epsilon=epsilon, alpha=alpha
        ).fit(X, groups=groups)
        assert f(selector.indices_) >= (1 - epsilon) * threshold
        assert len(selector.indices_) <= beta * math.ceil((1 + alpha) * optimum)
        assert is_off_by_less_than(beta, selector.indices_, groups, bounds)


@pytest.mark.parametrize("seed", range(40))
def test_fair_cover_keeps_shares_and_value_when_groups_run_out(seed):
    X, groups, _ = random_instance(seed, 10, 2 + seed % 2, n_columns=25)
    f, epsilon = plain_formula(MONOTONE["set-cover"], X), [0.5, 0.3, 0.1][seed % 3]
    bounds = exact_bounds([1] * (groups.max() + 1), 0.2)
    threshold = max(f(rows) for rows in subsets(10) if rows and is_fair(rows, groups, bounds))
    selector = FairCoverSelector(
        "set_cover", threshold=threshold, shares="equal", tolerance=0.2, algorithm="block", epsilon=epsilon
    ).fit(X, groups=groups)
    assert is_off_by_less_than(rounds(epsilon), selector.indices_, groups, bounds)
    assert selector.value_ >= (1 - epsilon) * threshold


@pytest.mark.parametrize("name", ["cut", "redundancy", "redundancy-graph", "set-cover", "log-det", "custom"])
def test_nonmonotone_cover_value_guarantee_over_seeds(name):
    for seed, epsilon in enumerate([0.02, 0.05, 0.11, 0.15]):
        X, groups, _ = random_instance(seed, 9, 1 + seed % 3)
        f, shares, ones = plain_formula(OBJECTIVES[name], X, groups), np.bincount(groups), np.ones(9)
        threshold = max(map(f, subsets(9))) * (0.999 - seed / 5)
        selector = NonmonotoneCoverSelector(OBJECTIVES[name], threshold=threshold, algorithm="block", epsilon=epsilon)
        successes = 0
        for state in range(10):
            rows = selector.set_params(random_state=state).fit(X, groups=groups).indices_
            assert selector.budget_ == pytest.approx(budget_of(rows, groups, ones, shares))
            successes += f(rows) >= (1 / math.e - 2 * epsilon) * threshold
        assert successes >= 9


@pytest.mark.parametrize("epsilon", [0.05, 0.11, 0.15])
def test_nonmonotone_cover_budget_guarantee_where_all_rows_would_break_it(epsilon):
    """Two hubs cut 398 edges and no one row does, so the smallest budget is 2."""
    graph = np.zeros((400, 400))
    graph[0, 2::2] = graph[1, 3::2] = 1
    selector = NonmonotoneCoverSelector(CUT, threshold=398, algorithm="block", epsilon=epsilon)
    for state in range(5):
        selector.set_params(random_state=state).fit(graph + graph.T, groups=np.arange(400) % 2)
        assert selector.value_ >= (1 / math.e - 2 * epsilon) * 398
        assert selector.budget_ <= 2.4 / epsilon * 2 < 400


@pytest.mark.parametrize("seed", range(5))
def test_size_guarantees_where_they_are_far_below_all_rows(seed):
    """Among 600 rows of one tag, six planted rows hold all 120 tags: no five rows do, so they are the optimum."""
    rng, groups = np.random.default_rng(seed), np.arange(600) % 3
    X = np.eye(120)[rng.integers(120, size=600)]
    X[3 * rng.choice(199, 6, replace=False) + np.arange(6) % 3] = np.repeat(np.eye(6), 20, axis=1)
    shared = {"threshold": 120, "algorithm": "block", "random_state": seed}
    fair = FairCoverSelector("set_cover", **shared).fit(X, groups=groups)
    assert fair.value_ >= 108 and len(fair.indices_) <= 4 * math.ceil(1.2 * 6)
    knapsack = KnapsackPartitionSelector("set_cover", **shared).fit(X, groups=groups)
    assert knapsack.value_ >= 114 and knapsack.budget_ <= 2 * 1.2 * 5 * 6
    random = NonmonotoneCoverSelector("set_cover", epsilon=0.1, **shared).fit(X, groups=groups)
    assert random.value_ >= (1 / math.e - 0.2) * 120 and random.budget_ <= 2 * 1.2 / 0.1 * 6


@pytest.mark.parametrize("name", OBJECTIVES)
def test_limits_hold_and_initial_is_kept(name):
    objective = OBJECTIVES[name]
    for seed in range(4):
        X, groups, costs = random_instance(seed, 30, 3)
        shares, initial, limit = np.bincount(groups), [seed] * (seed % 2), 7 + 4 * seed
        arguments = {"groups": groups, "initial": initial}
        fitted = [NonmonotoneCoverSelector(objective, budget=limit, algorithm="block").fit(X, **arguments)]
        assert budget_of(fitted[-1].indices_, groups, np.ones(30), shares) <= limit + 1e-9
        fitted.append(QuotaSelector(objective, quotas=seed + 2, algorithm="block").fit(X, **arguments))
        assert max(fitted[-1].group_counts_.values()) <= seed + 2
        if objective.monotone:
            selector = KnapsackPartitionSelector(objective, budget=limit + 5, algorithm="block")
            fitted.append(selector.fit(X, costs=costs, **arguments))
            assert budget_of(selector.indices_, groups, costs, shares) <= limit + 5 + 1e-9
            fitted.append(FairCoverSelector(objective, n_samples=limit, algorithm="block").fit(X, **arguments))
            assert len(fitted[-1].indices_) == limit
            assert is_fair(fitted[-1].indices_, groups, exact_bounds(shares, 0.1))
        for selector in fitted:
            assert set(initial) <= set(selector.indices_) and len(selector.indices_) and selector.n_queries_


@pytest.mark.parametrize("seed", range(10))
def test_a_knapsack_limit_keeps_the_guarantee_of_its_blocks(seed):
    X, groups, costs = random_instance(seed, 10, 2, n_columns=30)
    f, costs, shares = plain_formula(MONOTONE["set-cover"], X), costs**3, np.bincount(groups)
    optimum = max(f(rows) for rows in subsets(10) if budget_of(rows, groups, costs, shares) <= 24 / (2 * 2))
    selector = KnapsackPartitionSelector("set_cover", budget=24, algorithm="block", epsilon=0.25)
    assert selector.fit(X, groups=groups, costs=costs).value_ >= 0.75 * optimum


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector])
def test_the_bicriteria_result_is_told_as_it_is(kind):
    selector = kind("set_cover", threshold=205, algorithm="block").fit(np.eye(300), groups=np.arange(300) % 2)
    assert selector.value_ == len(selector.indices_) < 205
    assert not selector.reached_
    assert "NOT reached" in str(selector.report())


@pytest.mark.parametrize("kind", [FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector])
def test_a_coverage_target_is_discounted_on_the_coverage_scale(kind):
    X, groups, _ = random_instance(0, 150, 3)
    fraction = {FairCoverSelector: 0.9, KnapsackPartitionSelector: 0.95}.get(kind, 1 / math.e - 0.1)
    selector = kind(coverage=0.7, algorithm="block").fit(X, groups=groups, initial=[5, 6])
    assert selector.coverage_ >= fraction * 0.7
    assert {5, 6} < set(selector.indices_) and len(selector.indices_) < 150


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *itertools.product([FairCoverSelector, KnapsackPartitionSelector], ["facility", "log-det", "set-cover"]),
        *itertools.product([NonmonotoneCoverSelector], ["redundancy", "cut"]),
    ],
)
def test_auto_needs_no_more_than_block_for_the_same_value(kind, name):
    """The shares are so wide that block's rows are exactly fair too. Otherwise they can be a row fewer."""
    objective, shared = (
        OBJECTIVES[name],
        {"shares": dict.fromkeys(range(3), (0.1, 0.6))} if kind is FairCoverSelector else {},
    )
    X, groups, costs = random_instance(0, 90, 3, n_columns=150)
    arguments = {"groups": groups} | ({"costs": costs} if kind is KnapsackPartitionSelector else {})
    block = kind(objective, coverage=0.8, algorithm="block", **shared).fit(X, **arguments)
    auto = kind(objective, threshold=block.value_, **shared).fit(X, **arguments)
    assert auto.reached_
    assert not shared or is_fair(block.indices_, groups, [(0.1, 0.6)] * 3)
    assert getattr(auto, "budget_", len(auto.indices_)) <= getattr(block, "budget_", len(block.indices_)) + 1e-9
