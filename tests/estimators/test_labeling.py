"""LabelingSelector, judged by counting rows and by models that are fitted by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsClassifier, NearestCentroid
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC

from fairselect import LabelingSelector
from fairselect._estimators.labeling import batch

pytestmark = pytest.mark.filterwarnings("error")

X = np.random.default_rng(0).normal(size=(400, 2))
TRUTH = (X[:, 0] > 0).astype(int)
IS_KNOWN = np.arange(400) < 40
Y = np.where(IS_KNOWN, TRUTH, -1)
NAMES = np.array(["no", "yes"])[TRUTH]
GROUPS = np.array(["a", "a", "a", "b"] * 100)


def select(X=X, y=Y, estimator=None, n_samples=10, groups=None, probabilities=None, **parameters):
    selector = LabelingSelector(estimator, n_samples=n_samples, **parameters)
    return selector.fit(X, y, groups=groups, probabilities=probabilities)


def test_its_labels_teach_more_than_random_ones():
    pixels, digits = load_digits(return_X_y=True)
    pool, truth, model = pixels[:1000] / 16, digits[:1000], LogisticRegression()

    def accuracy(rows):
        return clone(model).fit(pool[rows], truth[rows]).score(pixels[1000:] / 16, digits[1000:])

    y = np.full(1000, -1)
    for _ in range(3):
        rows = select(pool, y, model, 20).indices_
        assert (y[rows] == -1).all()
        y[rows] = truth[rows]
    at_random = [accuracy(np.random.default_rng(seed).choice(1000, 60, replace=False)) for seed in range(5)]
    assert accuracy(y >= 0) > max(at_random) + 0.02


@pytest.mark.parametrize(
    "y",
    [
        np.where(IS_KNOWN, TRUTH, np.nan),
        np.where(IS_KNOWN, NAMES, "-1"),
        np.where(IS_KNOWN, NAMES, ""),
        np.where(IS_KNOWN, NAMES.astype(object), -1),
        np.where(IS_KNOWN, TRUTH.astype(bool).astype(object), None).tolist(),
        np.ma.masked_array(TRUTH, ~IS_KNOWN),
        *(pd.Series(NAMES, dtype=dtype).where(IS_KNOWN) for dtype in (object, "string", "category")),
        pd.Series(TRUTH, dtype="Int64").where(IS_KNOWN),
    ],
)
def test_every_mark_for_no_label_gives_the_same_batch(y):
    assert select(y=y).indices_.tolist() == select().indices_.tolist()


def test_minus_one_beside_gaps_is_a_value_for_a_regressor_and_a_warning_for_a_classifier():
    y = np.where(IS_KNOWN, 2.0 * TRUTH - 1, np.nan)
    assert select(y=y, estimator=Ridge()).report().totals["Labelled"].startswith("40 ")
    assert select(y=np.where(IS_KNOWN, X[:, 0], -1), estimator=Ridge()).report().totals["Labelled"].startswith("40 ")
    with pytest.warns(UserWarning, match="both gaps and -1"):
        assert select(y=y, estimator=SVC()).report().totals["Labelled"].startswith(f"{TRUTH[:40].sum()} ")


@pytest.mark.parametrize(
    ("labels", "reading"),
    [(np.arange(40) * 37 % 77, "40 classes"), (np.arange(40) + 25, "quantity"), (X[:40, 0], "quantity")],
)
def test_without_an_estimator_the_labels_tell_the_task(labels, reading):
    assert reading in select(y=np.r_[labels, np.full(360, np.nan)]).report().totals["Labelled"]


@pytest.mark.parametrize("y", [None, [None] * 60, [0] + [-1] * 59, ["cat"] * 5 + [None] * 55])
def test_without_two_classes_it_shows_each_kind_that_has_no_label(y):
    kinds = np.repeat(np.arange(6), 10)
    rows = 10 * np.eye(6)[kinds] + np.random.default_rng(0).normal(0, 0.1, (60, 6))
    first = int(y is not None and y[0] is not None)
    selector = select(rows, y, LogisticRegression(), 6 - first)
    assert kinds[selector.indices_].tolist() == list(range(first, 6))
    assert np.isnan(selector.score_)


@pytest.mark.parametrize("estimator", [None, SVC(), NearestCentroid(), KNeighborsClassifier()])
@pytest.mark.parametrize("container", [np.array, sparse.csr_array, pd.DataFrame])
def test_the_batch_lies_near_the_boundary(estimator, container):
    rows = select(container(X), estimator=estimator).indices_
    assert np.median(np.abs(X[rows, 0])) < 0.5 * np.median(np.abs(X[:, 0]))


@pytest.mark.parametrize("y", [None, Y])
def test_given_probabilities_take_the_place_of_the_model(y):
    positive = 1 / (1 + np.exp(-5 * (X[:, 1] - 1)))
    rows = select(y=y, probabilities=positive).indices_
    assert np.abs(X[rows, 1] - 1).mean() < 0.4
    assert select(y=y, probabilities=np.c_[1 - positive, positive]).indices_.tolist() == rows.tolist()


def test_rows_that_differ_only_in_length_are_told_apart():
    line = np.linspace(-1, 1, 600)
    picked = line[LabelingSelector(n_samples=10).fit(line[:, None]).indices_]
    assert abs(line[:, None] - picked).min(axis=1).max() < 0.25


def test_the_unit_of_a_column_does_not_matter():
    assert select(X * [1, 2**12]).indices_.tolist() == select(X * [2**9, 1]).indices_.tolist()


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_copies_are_never_selected_even_when_nothing_else_is_left(container):
    originals = np.arange(150) % 50
    with pytest.warns(UserWarning, match="Only 10 of the 25"):
        selector = select(container(X[originals]), Y[:150], n_samples=25)
    assert sorted(originals[selector.indices_]) == list(range(40, 50))


def test_when_all_rows_have_labels_it_selects_none_and_says_so():
    with pytest.warns(UserWarning, match="every row has a label"):
        selector = select(y=TRUTH)
    assert selector.transform(X).shape == (0, 2)
    assert "0 of 400" in selector.report().to_html(X)


@pytest.mark.parametrize(
    ("shares", "size", "counts"),
    [
        ("equal", 10, [0, 10]),  # of the 40 labelled rows, 30 are in a
        ("equal", 40, [10, 30]),
        ("balanced", 260, [170, 90]),
        ("proportional", 20, [15, 5]),
        ({"a": 1, "b": 0}, 7, [7, 0]),
        ({"a": (0.9, 1), "b": (0.1, 0.1)}, 60, [60, 0]),
    ],
)
def test_shares_count_the_rows_labelled_so_far(shares, size, counts):
    selector = select(groups=GROUPS, shares=shares, n_samples=size, tolerance=0)
    assert [(GROUPS[selector.indices_] == label).sum() for label in "ab"] == counts
    assert list(selector.group_counts_.values()) == counts
    assert any("still outside" in note for note in selector.report().notes) == (size in (7, 10))


def test_a_group_that_runs_out_gives_all_it_has():
    with pytest.warns(UserWarning, match=r"\['b'\] have too few new rows"):
        assert select(groups=GROUPS, shares="equal", n_samples=260).group_counts_ == {"a": 170, "b": 90}


def test_the_scores_are_on_unseen_rows_and_by_group():
    noisy = np.where(GROUPS == "b", np.random.default_rng(1).integers(2, size=400), TRUTH)
    apart = np.c_[X[:, 0], X[:, 1] + 100 * (GROUPS == "b")]
    selector = select(apart, np.where(np.arange(400) < 300, noisy, -1), KNeighborsClassifier(1), groups=GROUPS)
    scores, report = selector.group_scores_, selector.report()
    assert scores["a"] > 0.9
    assert 0.3 < scores["b"] < 0.7  # it would be 1 on the rows that were learnt
    assert selector.score_ == pytest.approx(0.75 * scores["a"] + 0.25 * scores["b"])
    assert [(group.labelled, group.score) for group in report.groups] == [(225, scores["a"]), (75, scores["b"])]
    assert "not test scores" in str(report)


def test_a_regressor_is_scored_by_r2():
    y = np.where(IS_KNOWN, 3 * X[:, 0] + X[:, 1], np.nan)
    assert select(y=y, estimator=Ridge(1e-6)).score_ == pytest.approx(1)
    assert 0.5 < select(y=y).score_ < 1


def test_an_estimator_gets_the_raw_frame_or_else_the_encoded_one():
    frame = pd.DataFrame({"x": X[:, 0], "colour": np.where(X[:, 1] > 0, "red", "blue"), "group": GROUPS})
    by_name = make_column_transformer((OneHotEncoder(), ["colour", "group"]), remainder="passthrough")
    for estimator in (make_pipeline(by_name, LogisticRegression()), LogisticRegression()):
        selector = select(frame, estimator=estimator, features="table", group_by="group")
        assert selector.score_ > 0.8
        assert selector.transform(frame).equals(frame.iloc[selector.indices_])


def test_many_rows_go_through_a_pool_that_keeps_the_doubtful_ones(monkeypatch):
    monkeypatch.setattr(batch, "_LEAST_POOL", 50)
    positive = 1 / (1 + np.exp(-5 * X[:, 0]))
    selector = select(groups=GROUPS, shares="equal", tolerance=0, n_samples=5, probabilities=positive)
    assert "among 50 of the 360 new rows" in str(selector.report())
    assert selector.group_counts_ == {"a": 0, "b": 5}
    assert np.abs(X[selector.indices_, 0]).mean() < 0.4


def test_gaps_in_unlabelled_rows_alone_send_the_estimator_to_the_encoded_frame():
    frame = pd.DataFrame({"x": X[:, 0], "z": np.where(np.arange(400) < 390, X[:, 1], np.nan)})
    assert select(frame, estimator=LogisticRegression(), features="table").score_ > 0.8


def test_of_very_many_labels_the_model_sees_a_part_and_all_count(monkeypatch):
    monkeypatch.setattr("fairselect._estimators.labeling.selector._MOST_ROWS_LEARNT", 50)
    selector = select(y=np.where(np.arange(400) < 380, TRUTH, -1), n_samples=20)
    assert selector.indices_.tolist() == list(range(380, 400))
    assert selector.report().groups[0].labelled == 380
    assert "of the labelled rows." in " ".join(selector.report().notes)
    assert selector.score_ > 0.8


def test_it_pickles_and_ends_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), LabelingSelector(SVC(), n_samples=0.05)).fit(X, Y)
    again = pickle.loads(pickle.dumps(pipeline))[-1]
    assert len(again.indices_) == 20
    assert again.indices_.tolist() == clone(pipeline).fit(X, Y)[-1].indices_.tolist()
    assert str(again.report()) == str(pipeline[-1].report())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_samples": None}, "needs n_samples"),
        ({"y": Y[:9]}, "y has 9 entries"),
        ({"y": np.c_[Y, Y]}, "several columns"),
        ({"y": np.where(IS_KNOWN, X[:, 0], -1), "estimator": SVC()}, "continuous"),
        ({"estimator": StandardScaler()}, "classifier or regressor"),
        ({"estimator": KNeighborsClassifier(50)}, "failed with the 40 labelled rows"),
        ({"probabilities": X}, "softmax"),
        ({"probabilities": np.full((9, 2), 0.5)}, "probabilities has 9 entries"),
        ({"probabilities": np.full(400, 0.5), "estimator": Ridge()}, "regressor"),
        ({"shares": {"a": 1, "c": 1}, "groups": GROUPS}, "match no group"),
        ({"shares": "equal"}, "pass groups"),
    ],
)
def test_a_bad_request_is_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        select(**arguments)
