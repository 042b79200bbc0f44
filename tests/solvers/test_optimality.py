"""Local search and certificates on public instances whose optima are known."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import load_digits

from benchmarks import datasets, exact
from fairselect import FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector
from fairselect.objectives import GraphCut, SetCover

X, y = load_digits(return_X_y=True)


def n_covered(sets, rows):
    return np.count_nonzero(sets[rows].sum(axis=0))


def test_a_fair_cover_of_corel_is_within_three_percent_of_its_bound():
    tags = datasets.corel5k()
    groups = np.random.default_rng(7).integers(5, size=tags.shape[0])
    selector = FairCoverSelector(SetCover(), threshold=300, shares="equal", certify=True).fit(tags, groups=groups)
    shares = np.bincount(groups[selector.indices_]) / len(selector.indices_)
    assert n_covered(tags, selector.indices_) >= 300
    assert 0.18 <= shares.min() <= shares.max() <= 0.22
    assert selector.bound_ <= len(selector.indices_) <= 1.03 * selector.bound_


@pytest.mark.parametrize("name", ["scp42", "scp61"])
def test_weighted_covers_come_within_two_percent_of_the_proven_optimum(name):
    sets, costs = datasets.orlib(name)
    selector = KnapsackPartitionSelector(SetCover(), coverage=1.0, certify=True).fit(sets, costs=costs)
    assert n_covered(sets, selector.indices_) == sets.shape[1]
    assert selector.bound_ <= datasets.ORLIB_OPTIMA[name] <= costs[selector.indices_].sum()
    assert selector.budget_ <= 1.02 * datasets.ORLIB_OPTIMA[name]


def test_a_cut_comes_within_one_percent_of_the_best_known():
    graph = datasets.gset("G14")
    chosen = NonmonotoneCoverSelector(GraphCut(kernel="precomputed"), budget=800).fit(graph).get_support()
    assert chosen @ graph @ ~chosen >= 0.99 * datasets.GSET_BEST_KNOWN["G14"]


@pytest.mark.parametrize("seed", range(3))
def test_a_knapsack_cover_and_its_bound_enclose_the_exact_solver(seed):
    rng = np.random.default_rng(seed)
    sets, groups, costs = (rng.random((60, 40)) < 0.08) * 1.0, rng.integers(3, size=60), rng.uniform(0.1, 10, 60)
    optimum = exact.knapsack_cover(sets, groups, costs, 32, seconds=60).best
    selector = KnapsackPartitionSelector(SetCover(), threshold=32, shares="equal", certify=True)
    selector.fit(sets, groups=groups, costs=costs)
    assert selector.bound_ <= optimum * (1 + 1e-6)
    assert optimum * (1 - 1e-3) <= selector.budget_ <= optimum * 1.03


def test_facility_location_is_proven_within_one_percent():
    assert FairCoverSelector(n_samples=50, certify=True).fit(X).gap_ < 0.01


@pytest.mark.parametrize(
    "selector",
    [
        FairCoverSelector(n_samples=60),
        FairCoverSelector("log_det", n_samples=30),
        NonmonotoneCoverSelector("graph_cut", budget=300),
        NonmonotoneCoverSelector(budget=40),
    ],
    ids=str,
)
def test_more_refine_buys_more_and_repeats(selector):
    none, some, more, again = (clone(selector).set_params(refine=refine).fit(X, y) for refine in (0, 0.05, 0.2, 0.2))
    assert none.value_ <= some.value_ <= more.value_
    assert none.value_ < more.value_
    assert more.indices_.tolist() == again.indices_.tolist()


@pytest.mark.parametrize("goal", [{"coverage": 1.0}, {"budget": 2e6}])
@pytest.mark.filterwarnings("ignore:No row was selected")
def test_a_row_that_adds_nothing_is_dropped_even_if_the_budget_has_room_for_it(goal):
    selector = KnapsackPartitionSelector(SetCover(), shares="equal", **goal)
    assert selector.fit([[1, 0], [1, 1]], groups=["a", "b"], costs=[1, 1e6]).indices_.tolist() == [1]
