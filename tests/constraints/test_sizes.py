"""The smallest and the largest requests, and groups at the edge."""

import numpy as np
import pytest
from sklearn.base import clone

from fairselect import FairCoverSelector, QuotaSelector, TargetNotReachedWarning
from tests.estimators.cases import (
    COMBINATIONS,
    GROUPS,
    LIMITED,
    TARGETED,
    X,
    combinations,
    counts_table,
    each,
    groups_of,
    no_other_warnings,
)
from tests.estimators.rules import checked_fit

pytestmark = no_other_warnings


def with_limit(selector, limit):
    """The limit is a count of rows, in whichever parameter the selector has for it."""
    names = {"n_samples", "budget", "quotas"} & set(selector.get_params())
    return clone(selector).set_params(**dict.fromkeys(names, limit))


@each(COMBINATIONS)
@pytest.mark.parametrize("algorithm", ["auto", "block"])
def test_one_row(selector, algorithm):
    selector = selector if getattr(selector, "coverage", None) else with_limit(selector, 1)
    fitted = checked_fit(clone(selector).set_params(algorithm=algorithm, certify=True), X[:1])
    assert fitted.indices_.tolist() == [0] or fitted.value_ == 0
    assert fitted.reached_


@each(combinations("fair"))
def test_all_rows(selector):
    for n_samples in (30, 1.0, np.float32(1)):
        fitted = checked_fit(with_limit(selector, n_samples), X, GROUPS)
        assert fitted.indices_.tolist() == list(range(30))
        assert fitted.coverage_ == pytest.approx(1)
        assert fitted.weights_ == pytest.approx(1)
    for n_samples in (31, 10**30):
        with pytest.raises(ValueError, match=r"X has only 30 rows. The largest size that works is 30"):
            with_limit(selector, n_samples).fit(X, GROUPS)


@each(combinations("knapsack", "nonmonotone", "quota"))
def test_a_limit_above_all_rows(selector):
    for limit in (1000, 10**30):
        assert checked_fit(with_limit(selector, limit), X, GROUPS).coverage_ == pytest.approx(1, abs=0.02)


@each(combinations(*TARGETED))
def test_full_coverage(selector):
    fitted = checked_fit(clone(selector).set_params(coverage=1), X, GROUPS)
    assert fitted.reached_
    assert fitted.coverage_ == pytest.approx(1)


@each(combinations(*TARGETED))
def test_a_target_above_all_rows(selector):
    with pytest.warns(TargetNotReachedWarning, match=r"value 1e\+09.*best valid selection found has value.*Lower the"):
        fitted = checked_fit(clone(selector).set_params(coverage=None, threshold=1e9), X, GROUPS)
    assert not fitted.reached_
    assert fitted.coverage_ == pytest.approx(1)
    assert "NOT reached" in str(fitted.report())


@pytest.mark.parametrize(
    ("n_samples", "size"), [(1, 1), (np.int8(1), 1), (1.0, 30), (0.1, 3), (0.02, 1), (0.05, 2), (0.249, 7), (0.999, 30)]
)
def test_an_int_is_a_count_and_a_float_a_fraction(n_samples, size):
    assert len(FairCoverSelector(n_samples=n_samples).fit_transform(X)) == size


@each(combinations("fair"))
def test_a_fraction_that_rounds_to_nothing(selector):
    with pytest.raises(ValueError, match=r"of 30 rows rounds to 0 rows. Use a larger fraction"):
        with_limit(selector, 0.01).fit(X)


@each(combinations("fair"))
def test_more_groups_than_picks(selector):
    with pytest.warns(UserWarning, match="No row was selected from the groups") as caught:
        fitted = checked_fit(with_limit(selector, 2), X, GROUPS)
    (left_out,) = set(GROUPS.tolist()) - set(fitted.selected_groups_)
    assert f"[{left_out!r}]" in str(caught[0].message)


@each(combinations("knapsack", "nonmonotone"))
def test_a_budget_that_buys_no_row(selector):
    for budget in (0, 2):
        with pytest.warns(UserWarning, match=r"No row was selected from the groups \['a', 'b', 'c'\].*Raise the"):
            fitted = checked_fit(with_limit(selector, budget).set_params(certify=True), X, GROUPS)
        assert fitted.transform(X).shape == (0, 8)
        assert fitted.budget_ == fitted.value_ == 0


@each(COMBINATIONS)
def test_a_group_of_one(selector):
    assert checked_fit(selector, X, groups_of({"a": 15, "b": 14, "c": 1})).reached_


@each(combinations("fair"))
def test_a_group_too_small_for_its_share(selector):
    groups = groups_of({"a": 15, "b": 14, "c": 1})
    with pytest.raises(ValueError, match=r"'c' has only 1 of the 3 .*largest size that works is 5.*'balanced'"):
        clone(selector).set_params(shares="equal").fit(X, groups)
    assert checked_fit(clone(selector).set_params(shares="balanced"), X, groups).group_counts_["c"] == 1


def test_a_group_that_runs_out_is_named_as_the_cause():
    with pytest.warns(TargetNotReachedWarning, match="at most 5 rows, since group 'c' runs out"):
        fitted = FairCoverSelector(coverage=0.99, shares="equal").fit(X, groups_of({"a": 15, "b": 14, "c": 1}))
    assert fitted.group_counts_ == {"a": 2, "b": 2, "c": 1}


@each(COMBINATIONS)
def test_each_row_its_own_group(selector):
    assert checked_fit(selector, X, np.arange(30)).reached_


@each({name: selector for name, selector in combinations(*LIMITED).items() if "custom" not in name})
def test_a_thousand_groups(selector):
    selector = with_limit(selector, 1 if isinstance(selector, QuotaSelector) else 1000).set_params(refine=0)
    if isinstance(selector, FairCoverSelector):
        selector.set_params(shares="equal")
    groups = np.arange(1200) % 1000
    fitted = selector.fit(counts_table(1200), groups=groups)
    assert len(fitted.group_counts_) == len(fitted.report().groups) == 1000
    assert np.bincount(groups[fitted.indices_]).max() == 1
    if isinstance(selector, FairCoverSelector):
        assert len(fitted.indices_) == 1000


@each(combinations("fair", "knapsack", "nonmonotone", "quota"))
def test_a_share_of_zero_leaves_a_group_out(selector):
    name = "quotas" if isinstance(selector, QuotaSelector) else "shares"
    fitted = checked_fit(clone(selector).set_params(**{name: {"a": 0, "b": 2, "c": 1}}), X, GROUPS)
    assert fitted.group_counts_["a"] == 0 < len(fitted.indices_)
