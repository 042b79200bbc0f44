"""Selectors x objectives x shares on small random instances, against brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone

from fairselect import FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector, QuotaSelector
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

pytestmark = pytest.mark.filterwarnings("ignore:No row was selected", "ignore::fairselect.TargetNotReachedWarning")
seeded = settings(max_examples=25, derandomize=True, deadline=None, database=None)


class Case:
    def __init__(self, data, objective):
        n_groups = data.draw(st.integers(1, 3))
        self.n_rows = data.draw(st.integers(n_groups + 1, 9))
        self.X, self.groups, self.costs = random_instance(data.draw(st.integers(0, 10**6)), self.n_rows, n_groups)
        self.initial = sorted(data.draw(st.sets(st.integers(0, self.n_rows - 1), max_size=2)))
        self.shares = data.draw(st.sampled_from(["proportional", "equal", {g: g + 1 for g in range(n_groups)}]))
        self.weights = np.arange(n_groups) + 1
        if isinstance(self.shares, str):
            self.weights = np.bincount(self.groups) if self.shares == "proportional" else np.ones(n_groups, int)
        f = plain_formula(objective, self.X, self.groups)
        self.f, self.all = f, [(rows, f(rows)) for rows in subsets(self.n_rows, self.initial)]
        highest = max(value for _, value in self.all)
        self.threshold = max(1e-3, highest * data.draw(st.sampled_from([0.3, 0.62, 0.91, 0.99, 1.0, 1.1])))
        self.slack = 1e-6 * abs(highest) + 1e-9

    def fit(self, selector, **arguments):
        arguments |= {"groups": self.groups, "initial": self.initial}
        self.unrefined = clone(selector).set_params(refine=0).fit(self.X, **arguments)
        selector.set_params(certify=True).fit(self.X, **arguments)
        rows = selector.indices_
        assert (np.diff(rows) > 0).all()
        assert set(self.initial) <= set(rows) == set(selector.ranking_)
        assert selector.value_ == pytest.approx(self.f(rows), abs=self.slack)
        prefixes = [self.f(selector.ranking_[:size]) for size in range(len(rows) + 1)]
        assert selector.gains_ == pytest.approx(np.diff(prefixes), abs=self.slack)
        assert (
            list(selector.group_counts_.values())
            == np.bincount(self.groups[rows], minlength=len(self.weights)).tolist()
        )
        return selector

    def check_limit(self, selector, is_valid):
        assert is_valid(selector.indices_)
        assert selector.bound_ >= max(value for rows, value in self.all if is_valid(rows)) - 1e-9
        assert selector.value_ >= self.unrefined.value_ - self.slack
        assert selector.gap_ >= 0

    def check_target(self, selector, scale_of):
        """``scale_of`` is infinite for a selection that is not valid."""
        assert scale_of(selector.indices_) < np.inf
        if abs(selector.value_ - self.threshold) > self.slack:
            assert selector.reached_ == (selector.value_ > self.threshold)
        optimum = min((scale_of(rows) for rows, value in self.all if value >= self.threshold), default=np.inf)
        assert selector.bound_ <= optimum * (1 + 1e-12)
        if self.unrefined.reached_:
            assert selector.reached_
            assert scale_of(selector.indices_) <= scale_of(self.unrefined.indices_) * (1 + 1e-12)
        if any(value >= self.threshold + self.slack and scale_of(rows) < np.inf for rows, value in self.all):
            assert selector.reached_ or selector.value_ > 0.9 * self.threshold


@pytest.mark.parametrize("name", MONOTONE)
@seeded
@given(data=st.data())
def test_fair_cover(name, data):
    case, tolerance = Case(data, MONOTONE[name]), data.draw(st.sampled_from([0, 0.1, 0.5]))
    bounds, size = exact_bounds(case.weights, tolerance), data.draw(st.integers(1, case.n_rows))
    selector = FairCoverSelector(MONOTONE[name], shares=case.shares, tolerance=tolerance)

    def size_of(rows):
        return len(rows) if len(rows) and is_fair(rows, case.groups, bounds) else np.inf

    if any(size_of(rows) == size for rows, _ in case.all):
        case.check_limit(case.fit(clone(selector).set_params(n_samples=size)), lambda rows: size_of(rows) == size)
    else:
        with pytest.raises(ValueError, match=r"largest size that works|initial"):
            case.fit(clone(selector).set_params(n_samples=size))
    if any(size_of(rows) < np.inf for rows, _ in case.all):
        case.check_target(case.fit(selector.set_params(threshold=case.threshold)), size_of)


@pytest.mark.parametrize(
    ("kind", "name"),
    [(KnapsackPartitionSelector, name) for name in MONOTONE]
    + [(NonmonotoneCoverSelector, name) for name in OBJECTIVES if "-" not in name or "graph" in name],
)
@seeded
@given(data=st.data())
def test_budget_cover(kind, name, data):
    case = Case(data, OBJECTIVES[name])
    costs, priced = np.ones(case.n_rows), {}
    if kind is KnapsackPartitionSelector:
        costs = priced["costs"] = np.floor(case.costs) if data.draw(st.booleans()) else case.costs

    def budget(rows):
        return budget_of(rows, case.groups, costs, case.weights)

    limit = budget(case.initial) + data.draw(st.floats(0, 8))
    selector = case.fit(kind(OBJECTIVES[name], shares=case.shares, budget=limit), **priced)
    case.check_limit(selector, lambda rows: budget(rows) <= limit * (1 + 1e-12))
    selector = case.fit(kind(OBJECTIVES[name], shares=case.shares, threshold=case.threshold), **priced)
    case.check_target(selector, budget)
    assert selector.budget_ == pytest.approx(budget(selector.indices_))


@pytest.mark.parametrize("name", OBJECTIVES)
@seeded
@given(data=st.data())
def test_quotas(name, data):
    case = Case(data, OBJECTIVES[name])
    quotas = np.bincount(case.groups[case.initial], minlength=len(case.weights)) + case.weights % 3
    quotas[0] = max(quotas[0], 1)
    selector = case.fit(QuotaSelector(OBJECTIVES[name], quotas=dict(enumerate(quotas))))
    case.check_limit(selector, lambda rows: (np.bincount(case.groups[rows], minlength=len(quotas)) <= quotas).all())
    paper = clone(selector).set_params(algorithm="block").fit(case.X, groups=case.groups, initial=case.initial)
    assert case.unrefined.value_ >= paper.value_ - case.slack
