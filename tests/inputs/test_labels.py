"""Where the groups come from, and what a label may be."""

import datetime
import enum
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_diabetes, load_linnerud
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from fairselect import FairCoverSelector, KnapsackPartitionSelector, QuotaSelector
from fairselect._inputs.labels import holds_classes
from tests.estimators.cases import GROUPS, LIMITED, X, counts_table, each

pytestmark = pytest.mark.filterwarnings("error")
CODES = np.unique(GROUPS, return_inverse=True)[1]
Colour = enum.Enum("Colour", "RED GREEN BLUE")


def labels_found(y=None, **arguments):
    """The labels with their row counts."""
    n_rows = len(arguments["groups"]) if y is None else y.shape[0] if hasattr(y, "shape") else len(y)
    report = QuotaSelector("feature_based", quotas=1, refine=0).fit(counts_table(n_rows), y, **arguments).report()
    return {group.label: group.rows for group in report.groups}


@pytest.mark.parametrize(
    "labels",
    [
        ["a", "b", "c"],
        ["", "é", "日本"],
        [b"a", b"b", b"c"],
        [-7, 0, 2**70],
        [0.5, 1.5, np.inf],
        [("a", 1), ("a", 2), ("b", 1)],
        [frozenset("a"), frozenset("b"), frozenset("ab")],
        list(Colour),
        [datetime.date(2020, month, 1) for month in (1, 2, 3)],
        list(pd.date_range("2020", periods=3)),
        list(pd.interval_range(0, 3)),
    ],
    ids=lambda labels: type(labels[0]).__name__,
)
def test_labels_are_any_hashable_values(labels):
    groups = [labels[code] for code in CODES]
    shares = dict(zip(labels, (1, 2, 3), strict=True))
    for given in (groups, pd.Series(groups)):
        selector = FairCoverSelector(n_samples=6, shares=shares).fit(X, groups=given)
        assert selector.group_counts_ == shares == Counter(selector.transform(groups))
        assert selector.selected_groups_ == selector.transform(groups)
        assert {type(label) for label in selector.group_counts_} == {type(label) for label in labels}


@each(LIMITED)
def test_labels_in_any_container(selector):
    expected = clone(selector).fit(X, groups=GROUPS)
    unused = pd.CategoricalDtype(["z", "c", "b", "a"])
    for groups in (
        GROUPS.tolist(), tuple(GROUPS), GROUPS.astype(object), GROUPS[:, None], GROUPS[:, None].tolist(),
        pd.Series(GROUPS), pd.Series(GROUPS, dtype="string"), pd.Series(GROUPS, dtype=unused), pd.Index(GROUPS),
        pd.Categorical(GROUPS, dtype=unused), pd.array(GROUPS), pd.DataFrame(GROUPS), pl.Series(GROUPS),
        pl.Series(GROUPS, dtype=pl.Enum(["z", "c", "b", "a"])), pl.Series(GROUPS, dtype=pl.Categorical),
    ):  # fmt: skip
        for arguments in ({"groups": groups}, {"y": groups}):
            fitted = clone(selector).fit(X, **arguments)
            assert fitted.group_counts_ == expected.group_counts_
            assert fitted.ranking_.tolist() == expected.ranking_.tolist()


def test_labels_come_back_as_plain_python_values():
    for groups, kind in (
        (CODES.astype(np.uint8), int), (pd.array(CODES, "Int64"), int), (CODES > 0, bool), (GROUPS, str),
        (pd.Series(CODES > 0, dtype="boolean"), bool), (list(CODES), int), (CODES / 2, float),
    ):  # fmt: skip
        assert {type(label) for label in labels_found(groups=groups)} == {kind}


def test_several_columns_mean_their_combinations():
    frame = pd.DataFrame({"team": GROUPS, "odd": np.arange(30) % 2})
    expected = Counter(zip(GROUPS.tolist(), frame.odd.tolist(), strict=True))
    for groups in (
        frame, frame.to_numpy(), frame.to_numpy().tolist(), frame.to_records(index=False),
        pd.MultiIndex.from_frame(frame), pl.DataFrame(frame.to_dict("list")),
    ):  # fmt: skip
        assert labels_found(groups=groups) == expected
    assert labels_found(frame) == expected
    for groups in ([frame.team, frame.odd], (GROUPS, frame.odd.tolist())):
        assert QuotaSelector(quotas=30).fit(X, groups=groups).group_counts_ == expected


def test_groups_come_before_y_and_y_before_one_group():
    assert list(FairCoverSelector(n_samples=9).fit(X, CODES % 2, groups=GROUPS).group_counts_) == ["a", "b", "c"]
    assert FairCoverSelector(n_samples=9).fit(X, CODES).group_counts_ == {0: 3, 1: 3, 2: 3}
    assert FairCoverSelector(n_samples=9).fit(X).group_counts_ == {"all": 9}


def test_with_groups_and_classes_a_row_represents_only_its_own_class():
    same_rows, y = np.ones((8, 2)), [0, 0, 0, 1] * 2
    selector = FairCoverSelector(coverage=1.0).fit(same_rows, y, groups=list("aaaabbbb"))
    assert selector.transform(y) == [0, 1, 0, 1]


CLASSES = {
    "floats": np.arange(60.0) % 3,
    "minus-one": np.arange(60) % 2 * 2 - 1,
    "codes": np.array([200, 404, 500] * 5),
    "one-row-each": np.arange(5),
    "thousand": np.arange(3000) % 1000,
    "long-tail": np.repeat(np.arange(100), np.maximum(100 // np.arange(1, 101), 1)),
    "sparse-ids": np.arange(300) % 50 * 1013,
    "declared": pd.Series(np.arange(30) * 1.5, dtype="category"),
}
QUANTITIES = {
    "diabetes": load_diabetes().target,
    "diabetes-ints": load_diabetes().target.astype(int),
    "diabetes-list": load_diabetes().target.astype(int).tolist(),
    "diabetes-head": load_diabetes().target[:15],
    "diabetes-nullable": pd.Series(load_diabetes().target, dtype="Int64"),
    "fractions": np.arange(60) % 3 / 2,
    "with-gaps": np.append(np.linspace(0, 1, 40), np.nan),
    "row-numbers": np.arange(100),
    "ages": np.random.default_rng(0).normal(45, 12, 2000).round(),
    "several-targets": load_linnerud().target,
    "tags": np.random.default_rng(0).random((100, 12)) < 0.3,
    "sparse-tags": sparse.eye(30).tocsr(),
    "lists-of-tags": [["a"], ["a", "b"], []] * 4,
}


@pytest.mark.parametrize("y", CLASSES.values(), ids=CLASSES)
def test_class_labels_in_y_are_the_groups(y):
    assert labels_found(y) == Counter(y.tolist())


@pytest.mark.parametrize("y", QUANTITIES.values(), ids=QUANTITIES)
def test_other_targets_are_not(y):
    with pytest.warns(UserWarning, match="pass groups=y"):
        assert list(labels_found(y)) == ["all"]


@pytest.mark.parametrize(("first", "step"), [(0, 3), (100, 1), (-50, 10)])
def test_many_small_classes_with_evenly_spaced_codes(first, step):
    y = np.repeat(first + step * np.arange(25), [4] * 22 + [2, 9, 30])
    rows = np.random.default_rng(0).normal(size=(len(y), 2))
    assert len(QuotaSelector(quotas=2).fit(rows, y).indices_) == 50


def test_whole_quantities_on_a_grid_are_no_classes():
    random = np.random.default_rng(0)
    for _ in range(100):
        ages, prices = random.integers(18, 48, 100), 5 * random.normal(40, 8, 200).round()
        for y in (ages, prices, np.repeat(random.integers(0, 10_000, 50), 4)):
            assert not holds_classes(y)


def test_one_hot_classes_are_groups():
    assert labels_found(np.eye(3, dtype=int)[CODES]) == {(1, 0, 0): 10, (0, 1, 0): 10, (0, 0, 1): 10}


def with_gaps(values, gap):
    return [gap if row in (4, 9) else value for row, value in enumerate(values.tolist())]


@pytest.mark.parametrize(
    "labels",
    [
        with_gaps(GROUPS, None),
        with_gaps(GROUPS, np.nan),
        np.array(with_gaps(CODES, np.nan)),
        np.ma.masked_less(with_gaps(CODES, -1), 0),
        np.array(with_gaps(CODES, "NaT"), "datetime64[D]"),
        pd.Series(with_gaps(CODES, None), dtype="Int64"),
        pd.array(with_gaps(CODES, None), dtype="Int64"),
        pd.Series(with_gaps(GROUPS, None), dtype="string"),
        pd.Series(with_gaps(GROUPS, None), dtype="category"),
        pd.DataFrame({"a": CODES, "b": with_gaps(GROUPS, None)}),
        list(zip(CODES, with_gaps(GROUPS, None), strict=True)),
        pl.Series(with_gaps(GROUPS, None)),
        pl.Series(with_gaps(CODES, None)),
    ],
)
@pytest.mark.parametrize("name", ["groups", "y"])
def test_missing_labels_are_counted(labels, name):
    with pytest.raises(ValueError, match=f"{name} has 2 missing labels, the first in row 4.*fillna"):
        FairCoverSelector().fit(X, **{name: labels})


def test_mixed_types_stay_apart_with_a_warning():
    with pytest.warns(UserWarning, match="mixed types"):
        assert labels_found(groups=[1, "1", 2.5] * 4) == {1: 4, "1": 4, 2.5: 4}
    assert labels_found(groups=[1, 1.0, 2.5] * 4) == {1: 8, 2.5: 4}


@pytest.mark.parametrize(
    "pair",
    [("Male", "male"), ("Male", " Male"), ("New York", "New\xa0York"), ("é", "e\u0301"), (("F", 1), ("f", 1))],
)
def test_lookalikes_stay_apart_with_a_warning(pair):
    with pytest.warns(UserWarning, match="differ only in case or spaces"):
        assert labels_found(groups=list(pair) * 3) == dict.fromkeys(pair, 3)


def test_a_warning_points_at_the_users_line():
    with pytest.warns(UserWarning, match="case or spaces") as caught:
        make_pipeline(StandardScaler(), FairCoverSelector(n_samples=4)).fit_transform(X, ["a", "A"] * 15)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("groups", "error", "message"),
    [
        ([["a"], ["a", "b"]] * 15, TypeError, "one hashable label for each row"),
        ([{"a"}] * 30, TypeError, "hashable"),
        ("team", TypeError, "group_by='team'"),
        (3, TypeError, "one value for each row"),
        (pd.DataFrame(index=range(30)), ValueError, "no columns"),
    ],
)
def test_what_cannot_be_labels(groups, error, message):
    with pytest.raises(error, match=message):
        FairCoverSelector().fit(X, groups=groups)


INDEXES = {
    "default": pd.RangeIndex(30),
    "ids": pd.Index(np.arange(30) * 7 + 100),
    "names": pd.Index([f"row {row}" for row in range(30)]),
    "repeated": pd.Index(np.arange(30) // 2),
    "multi": pd.MultiIndex.from_product([range(3), range(10)]),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
@pytest.mark.parametrize("name", ["y", "groups", "costs", "initial"])
def test_a_series_in_another_order_is_refused(index, name):
    frame = pd.DataFrame(X, index)
    values = pd.Series({"costs": CODES + 1, "initial": np.arange(30) < 2}.get(name, GROUPS), index)
    expected = KnapsackPartitionSelector().fit(X, **{name: values.to_numpy()}).indices_
    np.testing.assert_array_equal(KnapsackPartitionSelector().fit(frame, **{name: values}).indices_, expected)
    for data, series in ((frame, values[::-1]), (frame[::-1], values)):
        with pytest.raises(ValueError, match=rf"index of {name} differs.*\.loc\[X.index\].*to_numpy"):
            KnapsackPartitionSelector().fit(data, **{name: series})


def test_an_index_that_says_nothing_about_order_is_matched_by_position():
    expected = FairCoverSelector().fit(X, groups=GROUPS).indices_
    pairs = [("default", other) for other in INDEXES] + [("ids", "names"), ("ids", "multi")]
    for pair in pairs:
        for first, second in (pair, pair[::-1]):
            fitted = FairCoverSelector().fit(pd.DataFrame(X, INDEXES[first]), groups=pd.Series(GROUPS, INDEXES[second]))
            np.testing.assert_array_equal(fitted.indices_, expected)
    nullable = pd.Series(GROUPS, INDEXES["ids"].astype("Int64"))
    fitted = FairCoverSelector().fit(pd.DataFrame(X, INDEXES["ids"]), groups=nullable)
    np.testing.assert_array_equal(fitted.indices_, expected)
