"""The fairness of models trained on TrainingSelector's rows, measured by fairlearn on new rows."""

import numpy as np
import pandas as pd
import pytest
from fairlearn.metrics import demographic_parity_difference, true_positive_rate_difference
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from fairselect import TargetNotReachedWarning, TrainingSelector
from fairselect._estimators.training.fairness import Rates
from tests.estimators.training_cases import brief_networks, people  # noqa: F401

# On so few rows, a measured gap is often above its limit by chance.
pytestmark = pytest.mark.filterwarnings("error", "ignore::fairselect.TargetNotReachedWarning")
X, Y, SEX = people(8000, seed=0)
NEW_X, NEW_Y, NEW_SEX = people(20_000, seed=1)
MODEL = LogisticRegression()


def predictions(rows, model=MODEL):
    return clone(model).fit(X[rows], Y[rows]).predict(NEW_X)


@pytest.mark.parametrize(
    ("fairness", "gap"),
    [("demographic_parity", demographic_parity_difference), ("equal_opportunity", true_positive_rate_difference)],
)
def test_the_gap_closes_at_little_cost(fairness, gap):
    selector = TrainingSelector(MODEL, n_samples=300, fairness=fairness).fit(X, Y, groups=SEX)
    ours, plain = predictions(selector.indices_), predictions(slice(None))
    assert gap(NEW_Y, ours, sensitive_features=NEW_SEX) < 0.08 < 0.15 < gap(NEW_Y, plain, sensitive_features=NEW_SEX)
    assert np.mean(ours == NEW_Y) > np.mean(plain == NEW_Y) - 0.04
    low, high = selector.fairness_gap_interval_
    assert low <= gap(NEW_Y, ours, sensitive_features=NEW_SEX) <= high
    assert selector.reached_ == (selector.fairness_gap_ <= 0.05)
    assert f"{selector.fairness_gap_:.3f} (95% interval {low:.3f} to {high:.3f})" in str(selector.report())
    assert abs(selector.group_counts_["f"] - 300 * np.mean(SEX == "f")) < 1


def test_pos_label_names_the_class_whose_rates_count():
    selector = TrainingSelector(MODEL, n_samples=300, fairness="equal_opportunity", pos_label="no", max_gap=0.02)
    rows = selector.fit(X, np.where(Y, "yes", "no"), groups=SEX).indices_
    assert true_positive_rate_difference(1 - NEW_Y, 1 - predictions(rows), sensitive_features=NEW_SEX) < 0.04
    assert "for class 'no'" in str(selector.report())


def test_the_worst_group_and_class_beats_that_of_equal_cells():
    tree = DecisionTreeClassifier(random_state=0)

    def worst(rows):
        return pd.Series(predictions(rows, tree) == NEW_Y).groupby([NEW_SEX, NEW_Y]).mean().min()

    cells = pd.Series(range(len(Y))).groupby([SEX, Y])
    equal = np.mean([worst(cells.sample(75, random_state=seed)) for seed in range(5)])
    selector = TrainingSelector(tree, n_samples=300, fairness="worst_group").fit(X, Y, groups=SEX)
    assert worst(selector.indices_) > equal + 0.04
    assert selector.worst_accuracy_ == pytest.approx(worst(selector.indices_), abs=0.06)
    assert selector.worst_accuracy_interval_[0] < worst(selector.indices_) < selector.worst_accuracy_interval_[1]


def test_the_gap_is_measured_on_rows_that_no_model_saw_before_the_choice_was_made():
    calls = []

    class Spy(LogisticRegression):
        def fit(self, X, y):
            calls.append(X.index)
            return super().fit(X, y)

        def decision_function(self, X):
            calls.append(X.index)
            return super().decision_function(X)

    selector = TrainingSelector(Spy(), n_samples=100, fairness="demographic_parity")
    selector.fit(pd.DataFrame(X[:2000]), Y[:2000], groups=SEX[:2000])
    audit = calls[-1]
    first_use = next(at for at, rows in enumerate(calls) if rows.isin(audit).any())
    assert len(audit) == 400 and all(rows.equals(audit) for rows in calls[first_use:])
    predicted = clone(MODEL).fit(X[selector.indices_], Y[selector.indices_]).predict(X[audit])
    measured = demographic_parity_difference(Y[audit], predicted, sensitive_features=SEX[audit])
    assert selector.fairness_gap_ == pytest.approx(measured)


@pytest.mark.parametrize("rates", [[0.3, 0.3], [0.2, 0.3], [0.2] * 5, [0.02, 0.1, 0.1, 0.25, 0.3]])
@pytest.mark.parametrize("rows_an_id", [1, 5])
def test_the_intervals_hold_the_truth_19_times_in_20(rates, rows_an_id):
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(len(rates)), [30, 400, 50, 200, 100][: len(rates)])
    ids = np.repeat(np.arange(len(groups)), rows_an_id)
    hits = []
    for _ in range(300):
        is_hit = rng.random(len(groups)) < np.array(rates)[groups]
        found = Rates.of(is_hit[ids], groups[ids], len(rates), ids)
        gap, lowest = found.gap_interval, found.lowest_interval
        hits.append([gap[0] <= np.ptp(rates) <= gap[1], lowest[0] <= min(rates) <= lowest[1]])
    assert (np.mean(hits, axis=0) > 0.92).all()


def test_the_interval_of_two_groups_is_newcombes():
    # His example: 56 of 70 against 48 of 80 gives 0.0524 to 0.3339. With either group in the lead, the tail is halved.
    is_hit = np.r_[np.arange(70) < 56, np.arange(80) < 48]
    low, high = Rates.of(is_hit, np.repeat([0, 1], [70, 80]), 2, np.arange(150)).gap_interval
    assert 0.02 < low < 0.0524 and high == pytest.approx(0.3339, abs=1e-4)


def test_a_missed_gap_gets_a_warning():
    class Stubborn(LogisticRegression):
        def predict(self, X):
            return X[:, -1].astype(int)

    with pytest.warns(TargetNotReachedWarning, match=r"max_gap=0.05 was not reached.* gap of 1.000"):
        selector = TrainingSelector(Stubborn(), n_samples=50, fairness="demographic_parity")
        selector.fit(X[:600], Y[:600], groups=SEX[:600])
    assert not selector.reached_ and "NOT within" in str(selector.report())


def test_a_gap_that_cannot_be_measured_gets_a_warning():
    with pytest.warns(TargetNotReachedWarning, match="was not checked"):
        selector = TrainingSelector(n_samples=10, fairness="demographic_parity").fit(X[:30], Y[:30], groups=SEX[:30])
    assert not selector.reached_ and np.isnan(selector.fairness_gap_)
