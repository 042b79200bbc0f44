"""TrainingSelector refuses a bad request before the teacher trains, and divides rows as the plain rule does."""

import dask.array as da
import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import f1_score
from sklearn.naive_bayes import GaussianNB
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import parametrize_with_checks

from fairselect import TrainingSelector
from fairselect._estimators.training.sampling import apportion
from tests.estimators.test_conformance import expected_failures
from tests.estimators.training_cases import brief_networks, people  # noqa: F401

X, Y, SEX = people(200, seed=0)
PARITY = {"fairness": "demographic_parity"}


@pytest.mark.parametrize(
    ("parameters", "arguments", "message"),
    [
        ({}, {"y": None}, "requires y"),
        ({}, {"y": np.ones(200, int)}, "only one class"),
        ({}, {"y": np.full(200, 0.5)}, "same for every row"),
        ({}, {"y": np.c_[Y, Y]}, "several columns"),
        ({}, {"y": Y[1:]}, "y has 199 entries"),
        ({}, {"y": np.r_[np.nan, X[1:, 0]]}, "NaN"),
        ({}, {"X": da.from_array(X)}, "Dask"),
        ({}, {"difficulty": np.r_[np.nan, Y[1:]]}, "difficulty has 1 NaN"),
        ({}, {"difficulty": Y[1:]}, "difficulty has 199 entries"),
        ({}, {"y": [None, *SEX[1:]]}, "LabelingSelector"),
        ({}, {"keep_together": np.ones(200)}, "same for every row"),
        ({}, {"keep_together": [None, *range(199)]}, "keep_together has 1 missing"),
        ({}, {"keep_together": Y[1:]}, "keep_together has 199 entries"),
        ({}, {"time": np.ones(200)}, "same for every row"),
        ({}, {"time": np.r_[np.nan, X[1:, 0]]}, "no date or number in 1 rows"),
        ({}, {"time": SEX}, "dates or numbers"),
        ({}, {"time": X}, "4 columns"),
        ({}, {"time": ["01/02/2020", "02/01/2020"] * 100}, "two ways"),
        ({}, {"group": SEX}, "takes no 'group'"),
        ({"estimator": GaussianNB()}, {"group": SEX}, "argument 'group'"),
        ({"estimator": GaussianNB()}, {"sample_weight": Y[1:]}, "199 entries"),
        ({"n_samples": None}, {}, "needs n_samples"),
        ({"n_samples": 201}, {}, "only 200"),
        ({"n_samples": 1}, {}, "2 classes"),
        ({"estimator": LogisticRegression()}, {"y": X[:, 0]}, "continuous"),
        ({"estimator": Ridge()}, {"y": SEX}, "y must be numbers"),
        ({"estimator": KMeans()}, {}, "classifier or regressor"),
        ({"estimator": SVC}, {}, "parentheses"),
        ({"estimator": SVC(kernel="precomputed")}, {}, "precomputed"),
        ({"estimator": SVC(), "scoring": "neg_log_loss"}, {}, "predict_proba"),
        ({"estimator": Ridge(), "scoring": "accuracy"}, {"y": X[:, 0]}, "scoring fits"),
        ({"scoring": "acuracy"}, {}, "get_scorer_names"),
        ({"scoring": f1_score}, {}, "make_scorer"),
        ({"fairness": "parity"}, {}, "must be one of"),
        ({"max_gap": 5}, {}, "max_gap must be"),
        ({"pos_label": 1}, {}, "applies only"),
        (PARITY, {}, "needs groups"),
        ({"fairness": "worst_group"}, {}, "needs groups"),
        ({"fairness": "worst_group", "n_samples": 3}, {"groups": SEX}, "each of the 4 combinations"),
        (PARITY, {"groups": np.ones(200)}, "at least two"),
        (PARITY, {"groups": SEX, "y": np.arange(200) % 3}, "needs two classes"),
        (PARITY, {"groups": SEX, "y": X[:, 0]}, "regression"),
        (PARITY | {"pos_label": "yes"}, {"groups": SEX}, "not one of y's classes"),
        ({"fairness": "equal_opportunity"}, {"groups": Y}, "rows of class 1"),
    ],
)
def test_a_bad_request_fails_before_the_teacher_trains(parameters, arguments, message, monkeypatch):
    monkeypatch.setattr("fairselect._estimators.training.selector.teach", lambda *_: pytest.fail("It trained."))
    with pytest.raises((TypeError, ValueError), match=message):
        TrainingSelector(**{"n_samples": 20} | parameters).fit(**{"X": X, "y": Y} | arguments)


@parametrize_with_checks([TrainingSelector(GaussianNB(), n_samples=0.5)], expected_failed_checks=expected_failures)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_apportioning_is_the_method_of_largest_remainders_within_bounds():
    assert apportion(10, np.array([47, 16, 37]), np.full(3, 99)).tolist() == [5, 1, 4]
    assert apportion(10, np.array([8, 1, 1]), np.array([4, 9, 9])).tolist() == [4, 3, 3]
    assert apportion(10, np.array([1, 1, 0]), np.array([4, 4, 9])).tolist() == [4, 4, 2]
    rng = np.random.default_rng(0)
    for _ in range(200):
        most = rng.integers(0, 20, 5)
        least = rng.integers(0, most + 1)
        total = rng.integers(least.sum(), most.sum() + 1)
        counts = apportion(total, rng.integers(0, 5, 5), most, least)
        assert counts.sum() == total and (least <= counts).all() and (counts <= most).all()
