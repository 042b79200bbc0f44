"""Rows that must be in the result."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import clone

from fairselect import FairCoverSelector, KnapsackPartitionSelector, QuotaSelector
from tests.estimators.cases import (
    COMBINATIONS,
    GROUPS,
    LIMITED,
    TARGETED,
    X,
    combinations,
    each,
    groups_of,
    ignore_empty_groups,
)
from tests.estimators.rules import checked_fit

pytestmark = ignore_empty_groups
ROWS = [2, 11, 29]
MASK = np.isin(np.arange(30), ROWS)


@each(COMBINATIONS)
def test_initial_rows_are_kept_and_counted(selector):
    fitted = checked_fit(selector, X, GROUPS, initial=ROWS)
    assert set(ROWS) <= set(fitted.indices_)
    from_sparse = checked_fit(selector, sparse.csr_array(X), GROUPS, initial=MASK)
    assert set(ROWS) <= set(from_sparse.indices_)
    assert from_sparse.value_ == pytest.approx(fitted.value_)


@each(COMBINATIONS)
def test_the_papers_algorithms_keep_them_too(selector):
    selector = clone(selector).set_params(algorithm="block")
    if "max_trials" in selector.get_params():
        selector.set_params(max_trials=2)
    assert set(ROWS) <= set(selector.fit(X, GROUPS, initial=ROWS).indices_)


@each(LIMITED)
def test_every_form_of_initial(selector):
    expected = clone(selector).fit(X, GROUPS, initial=ROWS).ranking_.tolist()
    for initial in (
        tuple(ROWS), set(ROWS), ROWS[::-1] * 2, np.array(ROWS, np.uint8), np.array(ROWS, object), pd.Series(ROWS),
        pd.Series(ROWS, dtype="Int64"), pd.Index(ROWS), pl.Series(ROWS), dict.fromkeys(ROWS).keys(), np.where(MASK),
        MASK, MASK.tolist(), MASK.astype(object), pd.Series(MASK), pd.Series(MASK, dtype="boolean"), pl.Series(MASK),
    ):  # fmt: skip
        assert clone(selector).fit(X, GROUPS, initial=initial).ranking_.tolist() == expected
    nothing = clone(selector).fit(X, GROUPS).ranking_.tolist()
    for initial in ([], set(), np.zeros(30, bool), range(0)):
        assert clone(selector).fit(X, GROUPS, initial=initial).ranking_.tolist() == nothing
    assert 7 in clone(selector).fit(X, GROUPS, initial=7).indices_


@each(combinations(*LIMITED))
def test_initial_may_use_up_the_limit(selector):
    rows = sorted(row for label in "abc" for row in np.flatnonzero(label == GROUPS)[:3])
    assert checked_fit(selector, X, GROUPS, initial=rows).indices_.tolist() == rows


@each(combinations(*LIMITED))
def test_initial_that_breaks_the_limit(selector):
    with pytest.raises(ValueError, match=r"initial.*group 'b'.*Shorten initial, or raise"):
        clone(selector).fit(X, GROUPS, initial=np.flatnonzero(GROUPS == "b")[:4])


@pytest.mark.filterwarnings("ignore::fairselect.TargetNotReachedWarning")
@each(combinations(*TARGETED))
def test_a_target_grows_around_a_lopsided_initial(selector):
    rows = np.flatnonzero(GROUPS == "b")[:8]
    assert set(rows) <= set(checked_fit(selector, X, GROUPS, initial=rows).indices_)


@pytest.mark.filterwarnings("ignore::fairselect.TargetNotReachedWarning")
@each(combinations(*TARGETED))
def test_all_rows_as_initial(selector):
    assert len(checked_fit(selector, X, GROUPS, initial=np.ones(30, bool)).indices_) == 30


def test_the_size_and_budget_that_an_error_names_work():
    rows = np.flatnonzero(GROUPS == "b")[:4]
    with pytest.raises(ValueError, match="raise n_samples to 10"):
        FairCoverSelector(n_samples=6).fit(X, GROUPS, initial=rows)
    assert FairCoverSelector(n_samples=10).fit(X, GROUPS, initial=rows).group_counts_["b"] == 4
    with pytest.raises(ValueError, match="raise budget to") as caught:
        KnapsackPartitionSelector(budget=0.1).fit(X, GROUPS, initial=rows, costs=np.full(30, 1 / 9))
    budget = float(str(caught.value).split()[-1].rstrip("."))
    assert budget == pytest.approx(4 / 3)
    fitted = KnapsackPartitionSelector(budget=budget).fit(X, GROUPS, initial=rows, costs=np.full(30, 1 / 9))
    assert fitted.group_counts_["b"] == 4


def test_initial_that_no_size_allows():
    groups = groups_of({"a": 27, "b": 3})
    with pytest.raises(ValueError, match="No fair selection contains initial: its 27 rows of group 'a'"):
        FairCoverSelector(shares="equal").fit(X, groups, initial=groups == "a")


@each(LIMITED | TARGETED)
def test_initial_from_a_group_without_a_share(selector):
    name = "quotas" if isinstance(selector, QuotaSelector) else "shares"
    with pytest.raises(ValueError, match=r"initial.*group 'b', whose (share|quota) is 0"):
        clone(selector).set_params(**{name: {"a": 4, "b": 0, "c": 4}}).fit(
            X, GROUPS, initial=[np.argmax(GROUPS == "b")]
        )


@pytest.mark.parametrize(
    ("initial", "error", "message"),
    [
        ([30], ValueError, r"\[30\].*from 0 to 29"),
        ([-1], ValueError, r"\[-1\].*from 0 to 29"),
        (MASK[1:], ValueError, "29 entries, but X has 30 rows"),
        (MASK.astype(int), ValueError, "looks like a mask"),
        ([1.5], TypeError, "row positions"),
        (["row 2"], TypeError, r"X.index.isin"),
        (X[:2], TypeError, "row positions"),
        ([[1], [2, 3]], TypeError, "row positions"),
        (True, TypeError, "row positions"),
        ([1, None], TypeError, "row positions"),
        (pd.array([None] + [True] * 29, "boolean"), TypeError, "row positions"),
    ],
)
def test_what_cannot_be_initial(initial, error, message):
    with pytest.raises(error, match=message):
        FairCoverSelector().fit(X, initial=initial)


def test_index_labels_are_not_taken_for_positions():
    frame = pd.DataFrame(X, index=np.arange(30)[::-1])
    with pytest.raises(TypeError, match=r"X.index.isin\(initial\)"):
        FairCoverSelector().fit(frame, initial=frame.index[:3])
