"""The public maximisers: the same picks as the plain pseudo-code, and the paper's guarantees against brute force."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

from fairselect import QuotaSelector
from fairselect.algorithms import block_fair_bi, block_greedy, greedy_knapsack_bi, nonmono_bi
from fairselect.objectives import Objective, SetCover, State
from tests.paper.plain import CUT, best_row, best_value, counts, fair_matroid, random_graph
from tests.reference import (
    MONOTONE,
    NONMONOTONE,
    OBJECTIVES,
    budget_of,
    plain_formula,
    plain_greedy,
    random_instance,
    subsets,
)

# No two rows tie under these, so the picks cannot depend on rounding.
UNTIED = ["feature-sqrt", "monotone-cut"]


@pytest.mark.parametrize("name", UNTIED)
@pytest.mark.parametrize("seed", range(4))
def test_knapsack_picks_equal_the_pseudo_code(name, seed):
    X, groups, costs = random_instance(seed, 45, 3)
    f, chosen = plain_formula(MONOTONE[name], X), []
    for _, group in itertools.product(range(3), range(3)):
        spent, affordable = 0, np.flatnonzero((groups == group) & (costs <= 2))
        while spent < 2 and (row := best_row(f, chosen, affordable, costs)) is not None:
            chosen.append(row)
            spent += costs[row]
    result = greedy_knapsack_bi(X, MONOTONE[name], budget=6, groups=groups, costs=costs, shares="equal", epsilon=0.125)
    assert result.indices.tolist() == chosen
    assert result.value == pytest.approx(f(chosen))


@pytest.mark.parametrize("name", UNTIED)
@pytest.mark.parametrize("seed", range(4))
def test_fair_picks_equal_the_pseudo_code(name, seed):
    X, groups, _ = random_instance(seed, 45, 3)
    f, holds, chosen = plain_formula(MONOTONE[name], X), fair_matroid(groups, 0.3, 5), []
    for _ in range(3):
        block = []
        while (row := best_row(f, chosen, [row for row in range(45) if holds([*block, row])])) is not None:
            block.append(row)
            chosen.append(row)
    result = block_fair_bi(X, MONOTONE[name], size=5, groups=groups, shares="equal", tolerance=0.3, epsilon=0.125)
    assert result.indices.tolist() == chosen


@pytest.mark.parametrize("name", UNTIED)
@pytest.mark.parametrize(("variant", "phi"), [("monotone", 2), ("gcd", 3), ("auto", 3)])
def test_block_greedy_picks_equal_the_pseudo_code(name, variant, phi):
    X, groups, quotas = random_instance(0, 50, 2)[0], np.arange(50) % 2, [9, 15]
    f, chosen = plain_formula(MONOTONE[name], X), []
    for _, group in itertools.product(range(phi), range(2)):
        for _ in range(quotas[group] // phi):
            chosen.append(best_row(f, chosen, np.flatnonzero(groups == group)))
    arguments = {"quotas": dict(enumerate(quotas)), "groups": groups, "variant": variant}
    assert block_greedy(X, MONOTONE[name], top_up=False, **arguments).indices.tolist() == chosen
    while (row := best_row(f, chosen, np.flatnonzero((counts(chosen, groups) < quotas)[groups]))) is not None:
        chosen.append(row)
    assert block_greedy(X, MONOTONE[name], **arguments).indices.tolist() == chosen


def random_greedy_distribution(f, groups, sizes, n_rounds):
    """The exact chance of each sequence of picks, with pools padded by dummies of gain 0."""
    chances = {(): 1.0}
    for group in np.tile(np.repeat(range(len(sizes)), sizes), n_rounds):
        following, pool_size = Counter(), sizes[group] * n_rounds
        for chosen, chance in chances.items():
            others = [row for row in np.flatnonzero(groups == group).tolist() if row not in chosen]
            gains = {row: f([*chosen, row]) - f(list(chosen)) for row in others}
            pool = sorted((row for row in others if gains[row] > 1e-12), key=gains.get)[-pool_size:]
            for row in pool:
                following[(*chosen, row)] += chance / pool_size
            if len(pool) < pool_size:
                following[chosen] += chance * (1 - len(pool) / pool_size)
        chances = following
    return chances


@pytest.mark.parametrize("algorithm", ["nonmono_bi", "block_greedy"])
def test_random_picks_have_the_distribution_of_the_pseudo_code(algorithm):
    graph, groups = random_graph(3, 7), np.array([0, 1, 0, 1, 0, 1, 0])
    if algorithm == "nonmono_bi":
        run, arguments, sizes, n_rounds = nonmono_bi, {"budget": 2, "shares": "equal", "epsilon": 0.9}, [1, 1], 2
    else:
        run, arguments, sizes, n_rounds = block_greedy, {"quotas": 2, "top_up": False}, [2, 2], 1
    chances = random_greedy_distribution(plain_formula(CUT, graph), groups, sizes, n_rounds)
    seen = Counter(
        tuple(run(graph, CUT, groups=groups, random_state=seed, **arguments).indices.tolist()) for seed in range(400)
    )
    assert set(seen) <= set(chances)
    assert chisquare([seen[picks] for picks in chances], [400 * chance for chance in chances.values()]).pvalue > 0.001


@pytest.mark.parametrize("seed", range(3))
def test_lazy_random_picks_stay_among_the_best_of_their_group(seed):
    graph, groups = random_graph(seed, 200), np.arange(200) % 2
    picks = nonmono_bi(graph, CUT, budget=8, groups=groups, epsilon=0.4, random_state=seed).indices
    ranks = []
    for step, row in enumerate(picks):
        gains = graph.sum(axis=1) - 2 * graph[:, picks[:step]].sum(axis=1)
        gains[picks[:step]] = -np.inf
        ranks.append((gains[groups == groups[row]] > gains[row]).sum())
    assert groups[picks].tolist() == ([0] * 4 + [1] * 4) * 5
    assert 15 <= max(ranks) < 20


def test_queries_are_counted_and_lazy():
    class Counted(State):
        n_asked = 0

        def __init__(self, X):
            self.X, self.totals = X, np.zeros(X.shape[1])

        def gains(self, candidates):
            Counted.n_asked += len(candidates)
            return np.sqrt(self.totals + self.X[candidates]).sum(axis=1) - self.value

        def add(self, row):
            self.totals = self.totals + self.X[row]
            self.value = np.sqrt(self.totals).sum()

        def remove(self, row):
            raise NotImplementedError

    class CountedObjective(Objective):
        def start(self, X):
            return Counted(X)

    X, groups, _ = random_instance(0, 400, 2, n_columns=60)
    for run, arguments in [
        (nonmono_bi, {"budget": 4, "epsilon": 0.25}),
        (greedy_knapsack_bi, {"budget": 10}),
        (block_fair_bi, {"size": 10}),
        (block_greedy, {"quotas": 20}),
    ]:
        Counted.n_asked = 0
        result = run(X, CountedObjective(), groups=groups, **arguments)
        assert result.n_queries == Counted.n_asked < len(result.indices) * 400 / 2 / 2


@pytest.mark.parametrize("name", MONOTONE)
def test_knapsack_guarantee(name):
    for seed, (epsilon, budget) in enumerate(itertools.product([0.5, 0.3, 0.1], [1.5, 3, 6])):
        X, groups, costs = random_instance(seed, 9, 1 + seed % 3)
        f, shares = plain_formula(MONOTONE[name], X, groups), np.bincount(groups)
        optimum = max(f(rows) for rows in subsets(9) if budget_of(rows, groups, costs, shares) <= budget)
        result = greedy_knapsack_bi(X, MONOTONE[name], budget=budget, groups=groups, costs=costs, epsilon=epsilon)
        assert f(result.indices) >= (1 - epsilon) * optimum
        assert budget_of(result.indices, groups, costs, shares) <= 2 * math.ceil(math.log2(1 / epsilon)) * budget


@pytest.mark.parametrize("name", MONOTONE)
def test_fair_guarantee(name):
    for seed, (epsilon, size) in enumerate(itertools.product([0.5, 0.3, 0.1], [2, 3, 4])):
        X, groups, _ = random_instance(seed, 9, 1 + seed % 3)
        f, holds = plain_formula(MONOTONE[name], X, groups), fair_matroid(groups, 0.2, size)
        result = block_fair_bi(
            X, MONOTONE[name], size=size, groups=groups, shares="equal", tolerance=0.2, epsilon=epsilon
        )
        assert f(result.indices) >= (1 - epsilon) * best_value(f, 9, holds)
        assert holds(result.indices, times=math.ceil(math.log2(1 / epsilon)))


@pytest.mark.parametrize("seed", range(12))
def test_nonmonotone_guarantee_over_seeds(seed):
    epsilon, budget, shares = [0.05, 0.13, 0.3][seed % 3], 2 + seed / 2, np.array([1, 2])
    graph, groups, ones = random_graph(seed, 10), np.arange(10) % 2, np.ones(10)
    f = plain_formula(CUT, graph)
    optimum = best_value(f, 10, lambda rows: budget_of(rows, groups, ones, shares) <= budget)
    results = [
        nonmono_bi(graph, CUT, budget=budget, groups=groups, shares={0: 1, 1: 2}, epsilon=epsilon, random_state=state)
        for state in range(20)
    ]
    assert np.mean([f(result.indices) for result in results]) >= (1 / math.e - epsilon) * optimum


@pytest.mark.parametrize("epsilon", [0.05, 0.13, 0.3])
def test_nonmonotone_size_guarantee_where_every_row_would_gain(epsilon):
    groups, ones = np.arange(400) % 2, np.ones(400)
    result = nonmono_bi(np.eye(400), "set_cover", budget=3, groups=groups, shares={0: 1, 1: 2}, epsilon=epsilon)
    assert 3 < budget_of(result.indices, groups, ones, np.array([1, 2])) <= 2 / epsilon * 3 < 400


@pytest.mark.parametrize("name", MONOTONE)
def test_block_greedy_gets_half(name):
    for seed in range(6):
        X, groups, _ = random_instance(seed, 9, 2 + seed % 2)
        f, quotas = plain_formula(MONOTONE[name], X, groups), 1 + (np.arange(groups.max() + 1) + seed) % 3
        optimum = max(f(rows) for rows in subsets(9) if (counts(rows, groups) <= quotas).all())
        for variant in ("monotone", "gcd"):
            result = block_greedy(X, MONOTONE[name], quotas=dict(enumerate(quotas)), groups=groups, variant=variant)
            assert f(result.indices) >= optimum / 2
            assert (counts(result.indices, groups) == np.minimum(quotas, np.bincount(groups))).all()


def hard_instance(quota):
    """The appendix's example on which greedy gets about half. The optimum is ``quota``."""
    tempting, plain, shared = np.split(np.eye(3 * quota), 3)
    X = np.vstack([tempting + shared, plain, shared, np.tile(shared[0], (quota, 1))])
    return X, np.repeat([0, 1], 2 * quota), SetCover(np.repeat([0.001, 0.5, 0.5], quota))


@pytest.mark.parametrize(("variant", "loss"), [("monotone", 1 / 10), ("gcd", 1 / 100)])
def test_block_greedy_beats_half_where_greedy_cannot(variant, loss):
    X, groups, objective = hard_instance(100)
    result = block_greedy(X, objective, quotas=100, groups=groups, variant=variant, top_up=False)
    assert result.value >= (1 - 1 / math.e - loss) * 100 > 0.501 * 100


@pytest.mark.parametrize("variant", ["gcd", "monotone", "auto"])
@pytest.mark.parametrize("n_extra", [1, 7])
def test_a_group_smaller_than_its_quota_does_not_shorten_the_rounds(variant, n_extra):
    X, groups, objective = hard_instance(100)
    alone = block_greedy(X, objective, quotas=100, groups=groups, variant=variant).value
    X, groups = np.vstack([X, np.zeros((n_extra, X.shape[1]))]), np.append(groups, [2] * n_extra)
    assert block_greedy(X, objective, quotas=100, groups=groups, variant=variant).value == pytest.approx(alone)
    assert variant == "monotone" or alone == pytest.approx(75.05)


@pytest.mark.parametrize("seed", range(3))
def test_nonmonotone_block_greedy_guarantee_over_seeds(seed):
    """The bound is positive only from quotas of 16 up, so the graph is many small parts, each solved by brute force.

    The sum of their best cuts ignores the quotas, so it is at least the optimum.
    """
    parts = [random_graph(20 * seed + part, 6) for part in range(20)]
    graph, groups = np.zeros((120, 120)), np.arange(120) % 2
    for start, part in zip(range(0, 120, 6), parts, strict=True):
        graph[start : start + 6, start : start + 6] = part
    optimum = sum(best_value(plain_formula(CUT, part), 6, lambda rows: True) for part in parts)
    results = [block_greedy(graph, CUT, quotas=49, groups=groups, top_up=False, random_state=n) for n in range(10)]
    assert np.mean([result.value for result in results]) >= (1 - 3 / 7) / math.e * optimum
    assert max(counts(result.indices, groups).max() for result in results) <= 49


def test_the_example_where_plain_greedy_gets_two_of_four():
    X, groups = np.eye(4)[["abcd".index(tag) for tag in "abcdabaa"]], np.repeat([0, 1], 4)
    f = plain_formula(SetCover(), X)

    def within_quotas(rows):
        return (counts(rows, groups) <= 2).all()

    assert f(plain_greedy(lambda rows: f(rows) if within_quotas(rows) else -1, 8, 4)) == 2
    assert best_value(f, 8, within_quotas) == 4
    assert QuotaSelector("set_cover", quotas=2, algorithm="block").fit(X, groups=groups).value_ == 3
    assert QuotaSelector("set_cover", quotas=2).fit(X, groups=groups).indices_[:2].tolist() == [2, 3]
    assert QuotaSelector("set_cover", quotas=2).fit(X, groups=groups).value_ == 4


@pytest.mark.parametrize("name", OBJECTIVES)
def test_quota_auto_is_never_worse_than_block(name):
    for seed in range(5):
        X, groups, _ = random_instance(seed, 40, 3)
        selector = QuotaSelector(OBJECTIVES[name], quotas={0: 2 + seed, 1: 4, 2: 6}, random_state=seed)
        block = selector.set_params(algorithm="block").fit(X, groups=groups).value_
        for refine in (0, 0.01):
            assert selector.set_params(algorithm="auto", refine=refine).fit(X, groups=groups).value_ >= block - 1e-9


def test_quota_auto_is_never_worse_on_the_hard_instance():
    X, groups, objective = hard_instance(20)
    block = QuotaSelector(objective, quotas=20, algorithm="block").fit(X, groups=groups)
    assert QuotaSelector(objective, quotas=20, refine=0).fit(X, groups=groups).value_ >= block.value_ > 0.6 * 20


@pytest.mark.parametrize(
    ("run", "arguments", "message"),
    [
        (nonmono_bi, {"budget": None}, "budget must be"),
        (nonmono_bi, {"budget": -1}, "budget must be"),
        (nonmono_bi, {"budget": 2, "epsilon": 0}, "epsilon must be"),
        (greedy_knapsack_bi, {"budget": np.inf}, "budget must be"),
        (greedy_knapsack_bi, {"budget": 2, "costs": [1, -1, 1]}, "costs"),
        (greedy_knapsack_bi, {"budget": 2, "shares": "balanced"}, "shares must be"),
        (greedy_knapsack_bi, {"budget": 2, "objective": NONMONOTONE["cut"]}, "monotone"),
        (block_fair_bi, {"size": 4}, "more than the 3 rows"),
        (block_fair_bi, {"size": 1.5}, "size must be"),
        (block_greedy, {"quotas": 1, "variant": "fast"}, "variant must be"),
        (block_greedy, {"quotas": 1, "variant": "gcd", "objective": NONMONOTONE["cut"]}, "monotone"),
        (block_greedy, {"quotas": -1}, "quotas must be"),
    ],
)
def test_bad_arguments_are_named(run, arguments, message):
    with pytest.raises(ValueError, match=message):
        run(np.eye(3), **{"objective": "set_cover"} | arguments)
