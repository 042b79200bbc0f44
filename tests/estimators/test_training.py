"""TrainingSelector, judged by models that are fitted by hand and scored on rows that it never saw."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from scipy.stats import ks_2samp
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_digits, make_friedman1
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.metrics import balanced_accuracy_score, f1_score, log_loss, make_scorer
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from fairselect import FitOnSubset, Resampler, TrainingSelector
from fairselect._estimators.training import networks
from tests.estimators.training_cases import brief_networks, people  # noqa: F401

pytestmark = pytest.mark.filterwarnings("error")
X, Y, SEX = people(1500, seed=0)
NEW_X, NEW_Y, _ = people(20_000, seed=1)
TREE = DecisionTreeClassifier(random_state=0)
AS_SHIPPED = {name: getattr(networks, name) for name in ("_MOST_CHECKS", "_TEACHER_UNITS", "_PROXY_STEPS")}


def trained(model, rows, X=X, y=Y):
    return clone(model).fit(X[rows], y[rows])


def random_models(model, size, X=X, y=Y):
    rng = np.random.default_rng(0)
    return [trained(model, rng.choice(len(y), size, replace=False), X, y) for _ in range(10)]


@pytest.fixture
def full_networks(monkeypatch):
    for name, value in AS_SHIPPED.items():
        monkeypatch.setattr(networks, name, value)


@pytest.fixture(scope="module")
def fitted():
    return TrainingSelector(TREE, n_samples=120).fit(X, Y, groups=SEX)


def test_the_subset_trains_a_better_model_than_three_times_the_random_rows(fitted):
    random = np.mean([model.score(NEW_X, NEW_Y) for model in random_models(TREE, 360)])
    assert trained(TREE, fitted.indices_).score(NEW_X, NEW_Y) > random + 0.02


def test_the_size_is_exact_and_groups_keep_their_proportions(fitted):
    assert len(fitted.indices_) == 120 and (np.diff(fitted.indices_) > 0).all()
    assert fitted.selected_groups_ == SEX[fitted.indices_].tolist()
    for sex, count in fitted.group_counts_.items():
        assert count == (SEX[fitted.indices_] == sex).sum()
        assert abs(count - 120 * np.mean(sex == SEX)) < 1
    assert (fitted.weights_ == 1).all()


def test_the_report_gives_the_scores_and_the_doubtful_rows_of_each_group_and_class(fitted):
    text = str(fitted.report())
    assert fitted.recipe_ in text and f"{fitted.score_:.4g}" in text and f"{fitted.random_scores_.mean():.4g} ±" in text
    is_doubtful = np.isin(np.arange(len(Y)), fitted.doubtful_)
    assert not is_doubtful[fitted.indices_].any()
    for sex in "fm":
        line = next(line for line in text.splitlines() if line.startswith(f"Set aside in '{sex}'"))
        for label in (0, 1):
            cell = (sex == SEX) & (label == Y)
            assert f"{is_doubtful[cell].sum()} of {cell.sum()} in class {label}" in line
    assert [trial["score"] for trial in fitted.trials_ if trial["chosen"]] == [fitted.score_]


def test_a_fit_repeats_on_any_number_of_threads_and_pickles_without_private_classes(fitted):
    again = clone(fitted).set_params(n_jobs=2).fit(pd.DataFrame(X), pl.Series(Y), groups=list(SEX))
    assert again.indices_.tolist() == fitted.indices_.tolist()
    assert b"fairselect._" not in pickle.dumps(fitted)
    assert str(pickle.loads(pickle.dumps(fitted)).report()) == str(fitted.report())


def test_the_score_is_that_of_the_returned_rows_on_rows_that_no_model_was_fitted_on():
    fitted_on, scored_on = set(), []

    class Spy(GaussianNB):
        def fit(self, X, y):
            fitted_on.update(X.index)
            return super().fit(X, y)

    def scoring(model, X, y):
        scored_on.append(X.index)
        return model.score(X, y)

    frame = pd.DataFrame(X)
    selector = TrainingSelector(Spy(), n_samples=60, scoring=scoring).fit(frame, Y)
    held_out = scored_on[0]
    assert len(held_out) == 300 and not fitted_on & set(np.concatenate(scored_on))
    assert selector.score_ == trained(GaussianNB(), selector.indices_).score(X[held_out], Y[held_out])


def test_flipped_labels_are_set_aside(full_networks):
    pixels, digits = load_digits(return_X_y=True)
    is_flipped = np.arange(len(digits)) % 10 == 0
    noisy = np.where(is_flipped, (digits + np.random.default_rng(0).integers(1, 10, len(digits))) % 10, digits)
    selector = TrainingSelector(KNeighborsClassifier(1), n_samples=100).fit(pixels, noisy)
    assert is_flipped[selector.indices_].sum() <= 1
    assert np.isin(np.flatnonzero(is_flipped), selector.doubtful_).mean() > 0.95


def test_the_users_difficulty_takes_the_teachers_place(monkeypatch):
    monkeypatch.setattr("fairselect._estimators.training.selector.teach", None)
    clean = (X[:, 0] > 0).astype(int)
    is_flipped = np.arange(len(clean)) % 10 == 0
    losses = is_flipped + np.random.default_rng(0).random(len(clean))
    selector = TrainingSelector(TREE, n_samples=100).fit(X, clean ^ is_flipped, difficulty=losses)
    assert "difficulty" in selector.recipe_ and not is_flipped[selector.indices_].any()


def test_regression():
    points, noisy = make_friedman1(2000, n_features=5, noise=3, random_state=0)
    new = make_friedman1(5000, n_features=5, random_state=1)
    tree = DecisionTreeRegressor(random_state=0)
    model = FitOnSubset(TrainingSelector(n_samples=150), tree).fit(points, noisy)
    assert model.score(*new) > np.mean([other.score(*new) for other in random_models(tree, 150, points, noisy)]) + 0.2
    assert model.selector_.group_counts_ == {"all": 150}


def test_log_loss_steers_away_from_an_overconfident_model():
    model = LogisticRegression(C=100)
    padded, new = (np.c_[rows, np.random.default_rng(0).normal(size=(len(rows), 8))] for rows in (X, NEW_X))

    def loss(fitted):
        return log_loss(NEW_Y, fitted.predict_proba(new))

    for_loss, for_accuracy = (
        loss(trained(model, TrainingSelector(model, n_samples=60, scoring=scoring).fit(padded, Y).indices_, padded))
        for scoring in ("neg_log_loss", None)
    )
    assert for_loss < np.mean(list(map(loss, random_models(model, 60, padded)))) < for_accuracy


def test_balanced_accuracy_steers_towards_a_rare_class():
    kept = (NEW_Y == 0) | (np.arange(len(NEW_Y)) % 10 == 0)
    points, labels = NEW_X[kept][:4000], NEW_Y[kept][:4000]
    selector = TrainingSelector(TREE, n_samples=150, scoring="balanced_accuracy").fit(points, labels)
    ours, *random = (
        balanced_accuracy_score(Y, model.predict(X))
        for model in [trained(TREE, selector.indices_, points, labels), *random_models(TREE, 150, points, labels)]
    )
    assert ours > np.mean(random) + 0.1


@pytest.mark.parametrize(
    ("model", "labels"), [(DummyClassifier(), Y), (TREE, np.random.default_rng(0).permutation(Y))], ids=["model", "y"]
)
def test_when_nothing_can_be_learnt_the_result_is_a_stratified_random_sample(model, labels):
    selector = TrainingSelector(model, n_samples=100).fit(X, labels)
    assert "random sample" in selector.recipe_ and selector.recipe_ in str(selector.report())
    assert abs(selector.group_counts_[1] - 100 * labels.mean()) < 1 and not len(selector.doubtful_)


def test_without_an_estimator_the_rows_serve_a_model_that_it_never_saw():
    pixels, digits = load_digits(return_X_y=True)
    names = np.array(list("abcdefghij"))[digits]
    wide = sparse.csr_array(np.tile(pixels[:1200], 4))
    scoring = make_scorer(f1_score, labels=list("abcdefghij"), average="macro")
    rows = TrainingSelector(n_samples=60, scoring=scoring).fit(wide, names[:1200]).indices_
    models = [trained(SVC(), rows, pixels, names), *random_models(SVC(), 60, pixels[:1200], names[:1200])]
    ours, *random = (model.score(pixels[1200:], names[1200:]) for model in models)
    assert ours > np.mean(random) + 0.05


def test_a_raw_frame_reaches_the_estimator_as_it_is():
    frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "sex": SEX, "town": np.resize(["x", "y", "z"], len(Y))})
    frame.index = frame.index[::-1]
    encode = make_column_transformer((OneHotEncoder(), ["sex", "town"]), remainder="passthrough")
    labels = pd.Series(np.where(Y, "yes", "no"), frame.index)
    pipeline = make_pipeline(encode, RidgeClassifier())
    model = FitOnSubset(TrainingSelector(n_samples=0.04, group_by="sex", features="table"), pipeline).fit(frame, labels)
    rows = model.selector_.indices_
    assert model.selector.estimator is None and "Pipeline" in model.selector_.report().title
    assert len(rows) == 60 and list(model.selector_.group_counts_) == ["f", "m"]
    by_hand = clone(pipeline).fit(frame.iloc[rows], labels.iloc[rows])
    np.testing.assert_array_equal(model.decision_function(frame), by_hand.decision_function(frame))
    assert model.selector_.report().drift["a"] == pytest.approx(ks_2samp(X[rows, 0], X[:, 0]).statistic)


def test_in_a_resampler(fitted):
    points, labels = Resampler(clone(fitted)).fit_resample(X, Y, groups=SEX)
    np.testing.assert_array_equal(points, X[fitted.indices_])
    np.testing.assert_array_equal(labels, Y[fitted.indices_])


def test_a_subset_of_most_rows_drops_the_doubtful_ones():
    selector = TrainingSelector(TREE, n_samples=0.85).fit(X, Y)
    assert len(set(selector.indices_)) == 1275 and "then followed on all rows" in str(selector.report())
    assert trained(TREE, selector.indices_).score(NEW_X, NEW_Y) > trained(TREE, slice(None)).score(NEW_X, NEW_Y) + 0.02


@pytest.mark.parametrize("seed", range(8))
def test_any_small_request_gives_distinct_rows_of_every_class_in_proportion_to_the_groups(seed):
    rng = np.random.default_rng(seed)
    n_rows = int(rng.integers(12, 150))
    labels = np.r_[rng.integers(0, 2, n_rows - 3), 2, 2, 3]  # two classes are smaller than the folds
    points = (labels[:, None] + rng.normal(size=(n_rows, 2))).round()  # with many copies
    groups = rng.choice(3, n_rows, p=[0.6, 0.3, 0.1])
    size = int(rng.integers(n_rows // 2, n_rows + 1) if seed % 2 else max(10, n_rows // 4))
    rows = TrainingSelector(TREE if seed % 4 else None, n_samples=size).fit(points, labels, groups=groups).indices_
    assert len(set(rows)) == len(rows) == size and set(labels[rows]) == {0, 1, 2, 3}
    assert (abs(np.bincount(groups[rows], minlength=3) - np.bincount(groups, minlength=3) * size / n_rows) < 1).all()
