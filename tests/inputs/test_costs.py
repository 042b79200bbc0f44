"""Costs at the edge: free rows, rows that no budget buys, and sums that floats round."""

import numpy as np
import pytest
from sklearn.base import clone

from fairselect import KnapsackPartitionSelector, TargetNotReachedWarning
from tests.estimators.cases import GROUPS, X, combinations, each, no_other_warnings
from tests.estimators.rules import checked_fit

pytestmark = no_other_warnings
COSTS = np.random.default_rng(0).uniform(0.5, 2, 30)


@each(combinations("knapsack", "knapsack-target"))
def test_when_all_rows_are_free(selector):
    fitted = checked_fit(clone(selector).set_params(certify=True), X, GROUPS, costs=np.zeros(30))
    assert fitted.budget_ == 0
    assert fitted.coverage_ >= (selector.coverage or 1) - 1e-9
    assert fitted.gap_ == pytest.approx(0, abs=1e-6)


@each(combinations("knapsack"))
def test_a_budget_of_zero_buys_the_free_rows(selector):
    is_free = np.arange(30) % 5 == 0
    fitted = checked_fit(clone(selector).set_params(budget=0), X, GROUPS, costs=COSTS * ~is_free)
    assert is_free[fitted.indices_].all()
    every_free_row = clone(selector).set_params(budget=0).fit(X, GROUPS, costs=1.0 * ~is_free, initial=is_free)
    assert fitted.value_ == pytest.approx(every_free_row.value_)


@each(combinations("knapsack", "knapsack-target"))
def test_a_group_that_is_free(selector):
    assert checked_fit(selector, X, GROUPS, costs=COSTS * (GROUPS != "a")).group_costs_["a"] == 0


@each(combinations("knapsack"))
def test_a_row_dearer_than_its_groups_budget(selector):
    best = clone(selector).fit(X, GROUPS).ranking_[0]
    assert best not in checked_fit(selector, X, GROUPS, costs=np.where(np.arange(30) == best, 3.01, 1)).indices_


@each(combinations("knapsack"))
def test_a_group_with_no_affordable_row_is_named(selector):
    with pytest.warns(UserWarning, match=r"No row was selected from the groups \[.*'b'\]"):
        checked_fit(selector, X, GROUPS, costs=np.where(GROUPS == "b", 1e6, 1))


@each(combinations("knapsack-target"))
def test_costs_that_span_many_magnitudes(selector):
    assert checked_fit(selector, X, GROUPS, costs=np.logspace(-12, 12, 30)).reached_


@pytest.mark.parametrize("unit", [2.0**-60, 2.0**60])
def test_the_unit_of_the_costs_does_not_matter(unit):
    expected = KnapsackPartitionSelector(refine=0).fit(X, GROUPS, costs=COSTS)
    fitted = KnapsackPartitionSelector(refine=0).fit(X, GROUPS, costs=COSTS * unit)
    assert fitted.budget_ / unit == pytest.approx(expected.budget_)


def test_the_warning_says_why_a_group_gave_no_row():
    selector = KnapsackPartitionSelector("set_cover", budget=4)
    with pytest.warns(UserWarning, match="affordable and needed"):
        selector.fit([[1, 0], [0, 1]], ["a", "b"], costs=[1, 3])
    with pytest.warns(UserWarning, match="None of their rows adds value"):
        selector.fit([[1, 1], [0, 1]], ["a", "b"])


def test_a_target_pays_for_a_dear_row_only_if_it_must():
    tags, costs = np.eye(3), [1, 2, 1e9]
    assert KnapsackPartitionSelector("set_cover", threshold=2).fit(tags, costs=costs).budget_ == 3
    assert KnapsackPartitionSelector("set_cover", threshold=3).fit(tags, costs=costs).budget_ == 1e9 + 3


def test_one_dear_row_beats_a_cheap_one_with_a_better_ratio():
    tags = [[1] + [0] * 9, [0] + [1] * 9]
    assert KnapsackPartitionSelector("set_cover", budget=10).fit(tags, costs=[0.5, 10]).value_ == 9


def test_float_error_does_not_cost_a_row():
    assert KnapsackPartitionSelector("set_cover", budget=0.3).fit(np.eye(5), costs=[0.1] * 5).value_ == 3


def test_the_budget_found_buys_the_same_value():
    found = KnapsackPartitionSelector("set_cover", threshold=12).fit(np.eye(30), GROUPS, costs=COSTS)
    assert (
        KnapsackPartitionSelector("set_cover", budget=found.budget_).fit(np.eye(30), GROUPS, costs=COSTS).value_ >= 12
    )


def test_a_group_without_a_share_gives_only_its_free_rows():
    selector = KnapsackPartitionSelector("set_cover", coverage=1.0, shares={"a": 1, "b": 0})
    with pytest.warns(TargetNotReachedWarning, match="shares keep out rows"):
        selector.fit(np.eye(4), list("aabb"), costs=[1, 1, 0, 1])
    assert selector.indices_.tolist() == [0, 1, 2]


def test_costs_whose_sum_overflows():
    with pytest.raises(ValueError, match=r"costs are too large.*larger unit"):
        KnapsackPartitionSelector().fit(X, costs=np.full(30, 1e308))
