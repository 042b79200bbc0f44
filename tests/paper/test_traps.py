"""What the paper's pseudo-code leaves out or gets wrong, one test for each."""

import math
import threading

import numpy as np
import pytest

from fairselect import FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector, QuotaSelector
from fairselect._solvers.bicriteria import blocks
from fairselect._solvers.bicriteria.convert_rand import trial_count
from fairselect.algorithms import block_fair_bi, block_greedy, greedy_knapsack_bi, nonmono_bi
from fairselect.objectives import CustomObjective, GraphCut, LogDet, SetCover
from tests.paper.plain import CUT
from tests.reference import budget_of, random_instance

COVERS = [FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector]


@pytest.mark.parametrize(("epsilon", "n_rounds"), [(0.9, 1), (0.5, 1), (0.3, 2), (0.125, 3), (0.1, 4), (0.05, 5)])
def test_halving_rounds_are_rounded_up(epsilon, n_rounds):
    assert len(greedy_knapsack_bi(np.eye(20), "set_cover", budget=1, epsilon=epsilon).indices) == n_rounds
    assert len(block_fair_bi(np.eye(20), "set_cover", size=1, epsilon=epsilon).indices) == n_rounds


@pytest.mark.parametrize(("epsilon", "n_rounds"), [(0.9, 2), (0.3, 6), (0.1, 20), (0.07, 28)])
def test_random_rounds_are_rounded_down(epsilon, n_rounds):
    assert len(nonmono_bi(np.eye(60), "set_cover", budget=1, epsilon=epsilon).indices) == n_rounds
    assert n_rounds / (n_rounds + 1) * (1 - 1 / n_rounds) ** n_rounds >= 1 / math.e - epsilon


@pytest.mark.parametrize(("budget", "sizes"), [(3.3, [0, 2]), (7.9, [2, 5]), (100, [29, 71])])
def test_block_sizes_are_rounded_down_but_not_by_float_error(budget, sizes):
    groups = np.arange(600) % 2
    result = nonmono_bi(np.eye(600), "set_cover", budget=budget, groups=groups, shares={0: 0.29, 1: 0.71}, epsilon=0.9)
    assert np.bincount(groups[result.indices], minlength=2).tolist() == [2 * size for size in sizes]


def test_dummies_outrank_negative_gains_and_add_nothing():
    edge, chosen = [[0, 1], [1, 0]], set()
    for seed in range(30):
        result = nonmono_bi(edge, CUT, budget=2, random_state=seed)
        assert result.value == len(result.indices) <= 1
        chosen.add(tuple(result.indices))
    assert chosen == {(), (0,), (1,)}


def test_the_paper_asks_for_about_1800_trials():
    assert trial_count(0.05, 0.1) == math.ceil(math.log(10) / math.log(39.7321 / 39.6821)) == 1829


@pytest.fixture
def trials(monkeypatch):
    """The block sizes and thread of each run of nonmono-bi."""
    seen, original = [], blocks.random_blocks

    def spy(selection, sizes, *others):
        seen.append((tuple(sizes.tolist()), threading.current_thread().name))
        original(selection, sizes, *others)

    monkeypatch.setattr(blocks, "random_blocks", spy)
    return seen


def lottery(**parameters):
    """Only row 0 is worth anything, and each trial draws it with a chance of about 0.63."""
    selector = NonmonotoneCoverSelector("set_cover", threshold=1, algorithm="block", **parameters)
    return selector.fit(np.eye(30)[:, :1])


def test_trials_stop_at_the_first_success(trials):
    lengths = []
    for seed in range(20):
        trials.clear()
        assert lottery(random_state=seed, n_jobs=1).indices_.tolist() == [0]
        assert {sizes for sizes, _ in trials} == {(1,)}
        lengths.append(len(trials))
    assert min(lengths) == 1 < max(lengths) < 10


def test_the_user_can_cap_the_trials(trials):
    n_guesses = []
    for seed in range(20):
        trials.clear()
        lottery(random_state=seed, max_trials=1)
        assert len(trials) == len(set(trials))
        n_guesses.append(len(trials))
    assert max(n_guesses) > 1


def test_trials_run_in_parallel_and_n_jobs_changes_nothing(trials):
    for seed in range(20):
        serial, parallel = lottery(random_state=seed, n_jobs=1), lottery(random_state=seed, n_jobs=3)
        assert (serial.indices_.tolist(), serial.n_queries_) == (parallel.indices_.tolist(), parallel.n_queries_)
    assert len({thread for _, thread in trials}) > 1


def test_guesses_that_a_bound_rules_out_are_skipped(trials):
    """A block of k rows gives at most 40 k tags, and the bar is 0.268 of 800."""
    selector = NonmonotoneCoverSelector("set_cover", threshold=800, algorithm="block").fit(np.eye(800))
    assert [sizes for sizes, _ in trials] == [(6,)]
    assert selector.value_ == 240


def test_a_group_with_no_affordable_row_left_ends_its_turn():
    result = greedy_knapsack_bi(
        np.eye(5), "set_cover", budget=10, groups=[0, 0, 0, 1, 1], costs=[1, 1, 50, 50, 50], shares="equal"
    )
    assert result.indices.tolist() == [0, 1]


def test_a_cost_equal_to_the_share_is_affordable():
    shares = {0: 0.29, 1: 0.71}
    assert (
        greedy_knapsack_bi(np.eye(2), "set_cover", budget=100, groups=[0, 1], costs=[29, 71], shares=shares).value == 2
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("costs", "threshold", "rows", "budget"),
    [([0, 0, 0, 0], 4, [0, 1, 2, 3], 0), ([0, 5, 0, 7], 2, [0, 2], 0), ([0, 5, 0, 70], 3, [0, 1, 2], 5)],
)
def test_zero_costs(costs, threshold, rows, budget):
    selector = KnapsackPartitionSelector("set_cover", threshold=threshold, algorithm="block").fit(
        np.eye(4), costs=costs
    )
    assert (selector.indices_.tolist(), selector.budget_) == (rows, budget)


def test_the_budget_comes_from_the_selection():
    X, groups, costs = random_instance(0, 60, 3, n_columns=80)
    selector = KnapsackPartitionSelector("set_cover", coverage=0.9, shares="equal", algorithm="block")
    selector.fit(X, groups=groups, costs=costs)
    assert selector.budget_ == pytest.approx(budget_of(selector.indices_, groups, costs, np.ones(3)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", COVERS)
@pytest.mark.parametrize("objective", [SetCover(), LogDet(), CustomObjective(lambda X, rows: 0.0)])
@pytest.mark.parametrize("shares", ["proportional", "equal", {0: 1, 1: 0, 2: 5}])
def test_guessing_ends_when_the_target_is_out_of_reach(kind, objective, shares):
    X, groups, _ = random_instance(1, 25, 3)
    selector = kind(objective, threshold=1e6, shares=shares, algorithm="block").fit(X, groups=groups)
    assert not selector.reached_
    assert selector.value_ > 0 or isinstance(objective, CustomObjective)
    assert not isinstance(shares, dict) or selector.group_counts_[1] == 0


@pytest.mark.parametrize("threshold", [37, 100, 1e9])
def test_guessing_ends_when_no_cut_reaches_the_target(threshold, trials):
    selector = NonmonotoneCoverSelector(CUT, threshold=threshold, algorithm="block").fit(1 - np.eye(12))
    assert 0 < selector.value_ <= 36 and not selector.reached_
    assert len(trials) < 50


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", COVERS)
@pytest.mark.parametrize("parameters", [{"alpha": 1e-300}, {"alpha": 1e300}, {"epsilon": 1e-4}, {"epsilon": 0.999}])
@pytest.mark.parametrize("threshold", [6, 1e6])
def test_extreme_parameters_end(kind, parameters, threshold):
    selector = kind("set_cover", threshold=threshold, algorithm="block", **parameters)
    selector.fit(np.eye(12), groups=np.arange(12) % 2)
    fraction = 1 / math.e - 2 * selector.epsilon if kind is NonmonotoneCoverSelector else 1 - selector.epsilon
    assert selector.value_ >= min(fraction * threshold, 1 if kind is NonmonotoneCoverSelector else 12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("alpha", [0.2, 1e-9])
def test_costs_over_hundreds_of_orders_of_magnitude(alpha):
    selector = KnapsackPartitionSelector("set_cover", threshold=3, algorithm="block", alpha=alpha)
    assert selector.fit(np.eye(4), costs=[1e-150, 1, 1e100, 1e150]).indices_.tolist() == [0, 1, 2]


def test_an_epsilon_that_promises_nothing_is_noted():
    assert "promises no part of the target" in str(lottery(epsilon=0.2).report())
    assert "promises no part of the target" not in str(lottery().report())


@pytest.mark.parametrize("quotas", [1, 2, 3, {0: 1, 1: 5}, {0: 0, 1: 3}])
@pytest.mark.parametrize("variant", ["monotone", "gcd", "nonmonotone"])
def test_quotas_under_four_still_get_a_round(quotas, variant):
    groups, wanted = np.arange(40) % 2, list(quotas.values()) if isinstance(quotas, dict) else [quotas] * 2
    result = block_greedy(np.eye(40), "set_cover", quotas=quotas, groups=groups, variant=variant, top_up=False)
    assert np.bincount(groups[result.indices], minlength=2).tolist() == wanted


def test_the_random_subroutine_draws_from_its_own_group_and_adds_the_drawn_row():
    """Group 1 has the ten best rows. In group 0, the first draw is any of its three best."""
    groups, objective, firsts = np.repeat([0, 1], 10), SetCover(np.arange(1, 21)), set()
    for seed in range(30):
        rows = block_greedy(
            np.eye(20), objective, quotas=3, groups=groups, variant="nonmonotone", top_up=False, random_state=seed
        ).indices
        assert groups[rows].tolist() == [0, 0, 0, 1, 1, 1] and len(set(rows)) == 6
        firsts.add(rows[0])
    assert firsts == {7, 8, 9}


def test_block_greedy_takes_the_random_variant_for_a_cut():
    selectors = [QuotaSelector(CUT, quotas=9, algorithm="block", random_state=seed) for seed in range(5)]
    graph = 1 - np.eye(12)
    assert {selector.fit(graph).value_ for selector in selectors} == {36}
    assert len({tuple(selector.indices_) for selector in selectors}) > 1


def test_the_max_cut_on_twitch_is_a_monotone_cover():
    """The paper's formula counts the edges with a selected end, so both ends of one do not undo it."""
    triangle, edges_touched = 1 - np.eye(3), GraphCut(kernel="precomputed", redundancy=0.5)
    for objective in (edges_touched, SetCover()):
        selector = KnapsackPartitionSelector(objective, threshold=3, algorithm="block")
        assert selector.fit(triangle, initial=[0, 1, 2]).value_ == 3
    with pytest.raises(ValueError, match="NonmonotoneCoverSelector"):
        KnapsackPartitionSelector(CUT, threshold=3, algorithm="block").fit(triangle)
