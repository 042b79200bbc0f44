"""The rule for whole counts, against exact fractions and brute force."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone

from fairselect import FairCoverSelector
from tests.estimators.cases import combinations, counts_table, each, groups_of, ignore_empty_groups
from tests.estimators.rules import checked_fit, fair_counts

pytestmark = ignore_empty_groups
seeded = settings(max_examples=40, derandomize=True, deadline=None, database=None)


@st.composite
def problems(draw):
    """Group sizes, shares in any form, and a tolerance."""
    sizes = dict(zip("abcd", draw(st.lists(st.integers(1, 8), min_size=1, max_size=4)), strict=False))
    weights = {label: draw(st.integers(label == "a", 7)) for label in sizes}
    pairs = {}
    for label, weight in weights.items():
        percent = 100 * weight // sum(weights.values())
        low, high = percent - draw(st.integers(0, 12)), percent + draw(st.integers(1, 12))
        pairs[label] = (max(low, 0) / 100, min(high, 100) / 100)
    shares = draw(st.sampled_from(["proportional", "equal", "balanced", weights, pairs]))
    return sizes, shares, draw(st.sampled_from([0, 0.05, 0.1, 0.25, 0.5, 1]))


def fair_splits(sizes, shares, tolerance, size):
    """Every way to split a size among the groups that is fair and that they can supply."""
    ranges = fair_counts(shares, tolerance, sizes, size)
    supplied = [[count for count in ranges[label] if count <= rows] for label, rows in sizes.items()]
    return [split for split in itertools.product(*supplied) if sum(split) == size]


def rows_worth(sizes, worth):
    """Rows whose values just add up, so that the best selection presses against the bounds."""
    groups = groups_of(sizes)
    return np.diag([float(worth[label]) ** 2 for label in groups]), groups


@seeded
@given(problem=problems(), worths=st.permutations([1, 10, 100, 1000]))
def test_every_size_gets_the_best_fair_split_or_the_right_error(problem, worths):
    sizes, shares, tolerance = problem
    X, groups = rows_worth(sizes, dict(zip(sizes, worths, strict=False)))
    splits = {size: fair_splits(sizes, shares, tolerance, size) for size in range(1, len(X) + 1)}
    largest = max(size for size in splits if splits[size])
    for size, fair in splits.items():
        selector = FairCoverSelector("feature_based", n_samples=size, shares=shares, tolerance=tolerance, refine=0)
        if fair:
            assert tuple(selector.fit(X, groups=groups).group_counts_.values()) in fair
            assert selector.value_ == max(np.dot(split, worths[: len(sizes)]) for split in fair)
        else:
            with pytest.raises(ValueError, match=rf"group '.' has only.*largest size that works is {largest}\."):
                selector.fit(X, groups=groups)


@pytest.mark.filterwarnings("ignore::fairselect.TargetNotReachedWarning")
@seeded
@given(problem=problems(), worths=st.permutations([1, 2, 3, 5]), threshold=st.integers(1, 40))
def test_a_target_gets_the_smallest_fair_size(problem, worths, threshold):
    sizes, shares, tolerance = problem
    X, groups = rows_worth(sizes, dict(zip(sizes, worths, strict=False)))
    fair = [split for size in range(1, len(X) + 1) for split in fair_splits(sizes, shares, tolerance, size)]
    enough = [sum(split) for split in fair if np.dot(split, worths[: len(sizes)]) >= threshold]
    selector = FairCoverSelector("feature_based", threshold=threshold, shares=shares, tolerance=tolerance)
    assert tuple(selector.fit(X, groups=groups).group_counts_.values()) in fair
    assert selector.reached_ == bool(enough)
    assert not enough or len(selector.indices_) == min(enough)


@pytest.mark.filterwarnings("ignore::fairselect.TargetNotReachedWarning")
@each(combinations("fair", "fair-target"))
@pytest.mark.parametrize(
    "shares",
    ["proportional", "equal", "balanced", {"a": 1, "b": 2, "c": 2}, {"a": (0, 0.2), "b": (0.5, 1), "c": (0.3, 0.3)}],
    ids=str,
)
def test_every_objective_holds_every_form_of_shares(selector, shares):
    checked_fit(clone(selector).set_params(shares=shares), counts_table(40), groups_of({"a": 24, "b": 12, "c": 4}))


def counts_favouring_a(size, sizes, **parameters):
    X, groups = rows_worth(sizes, {label: 10 - code for code, label in enumerate(sizes)})
    selector = FairCoverSelector("feature_based", n_samples=size, refine=0, **parameters)
    return list(selector.fit(X, groups=groups).group_counts_.values())


def test_float_error_does_not_move_a_bound():
    assert 0.14 * 50 > 7 and 0.58 * 50 < 29
    assert counts_favouring_a(50, {"a": 50, "b": 50}, shares={"a": (0, 1), "b": (0.14, 1)}) == [43, 7]
    assert counts_favouring_a(50, {"a": 50, "b": 50}, shares={"a": (0, 0.58), "b": (0, 1)}) == [29, 21]
    assert counts_favouring_a(50, dict.fromkeys("abcde", 20), shares="equal") == [11, 11, 10, 9, 9]


def test_an_interval_without_a_whole_number_allows_both_neighbours():
    assert counts_favouring_a(5, {"a": 9, "b": 9}, shares="equal") == [3, 2]


def test_counts_that_cannot_add_up_are_rounded_outward():
    # Each interval, 3 to 3.67, holds only 3.
    assert counts_favouring_a(10, dict.fromkeys("abc", 9), shares="equal") == [4, 3, 3]


def test_balanced_takes_small_groups_whole():
    assert counts_favouring_a(23, {"a": 40, "b": 30, "c": 2, "d": 1}, shares="balanced") == [11, 9, 2, 1]


@pytest.mark.parametrize("unit", [1e-300, 0.01, 1, 5e307])
def test_shares_are_normalised(unit):
    assert counts_favouring_a(8, {"a": 9, "b": 9}, shares={"a": unit, "b": 3 * unit}) == [2, 6]


def test_a_single_share_beside_pairs_is_used_as_given():
    assert counts_favouring_a(20, {"a": 20, "b": 20}, shares={"a": 0.5, "b": (0, 1)}) == [11, 9]


@each(combinations("fair"))
def test_every_prefix_of_the_ranking_is_nearly_fair(selector):
    groups = groups_of({"a": 24, "b": 12, "c": 4})
    ranking = clone(selector).set_params(n_samples=20, tolerance=0).fit(counts_table(40), groups).ranking_
    for size in range(1, 21):
        counts = Counter(groups[ranking[:size]])
        assert all(abs(counts[label] - share * size) <= 1 for label, share in {"a": 0.6, "b": 0.3, "c": 0.1}.items())
