"""The fairness of models trained on TrainingSelector's rows, measured by fairlearn on new rows."""

import numpy as np
import pandas as pd
import pytest
from fairlearn.metrics import demographic_parity_difference, true_positive_rate_difference
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from fairselect import TargetNotReachedWarning, TrainingSelector
from tests.estimators.training_cases import people

pytestmark = pytest.mark.filterwarnings("error")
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
    assert selector.reached_ and f"{selector.fairness_gap_:.3f} ±" in str(selector.report())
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
