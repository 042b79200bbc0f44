"""TrainingSelector's score tells of new people and later rows, and it says when it does not."""

import warnings
from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.datasets import load_digits, make_blobs
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor

from fairselect import FitOnSubset, Resampler, TrainingSelector
from tests.estimators.training_cases import brief_networks, people  # noqa: F401

pytestmark = pytest.mark.filterwarnings("error")
X, Y, SEX = people(600, seed=0)
NEAREST = KNeighborsClassifier(1)
DAYS = np.random.default_rng(0).integers(50, size=600)


def visits(n_people, n_visits, n_columns=10, noise=0.05):
    """Near-copies of each person, a coin toss for each person's label, and who is who."""
    rng = np.random.default_rng(0)
    who = rng.permutation(np.repeat(np.arange(n_people), n_visits))
    points = rng.normal(size=(n_people, n_columns))[who] + noise * rng.normal(size=(len(who), n_columns))
    return points, rng.integers(2, size=n_people)[who], who


def watched(y=Y, n_samples=40, **arguments):
    """The selector, the rows that its trials were fitted on, and those that they were scored on."""
    fitted_on, scored_on = [], []

    class Spy(GaussianNB):
        def fit(self, X, y):
            fitted_on.extend(X.index)
            return super().fit(X, y)

        def score(self, X, y):
            scored_on.extend(X.index)
            return super().score(X, y)

    # Given a difficulty, it trains no teacher.
    selector = TrainingSelector(Spy(), n_samples=n_samples).fit(pd.DataFrame(X), y, difficulty=X[:, 2], **arguments)
    return selector, np.unique(fitted_on), np.unique(scored_on)


def test_the_score_is_honest_once_it_is_told_who_is_who():
    points, labels, who = visits(100, 20)
    selector = TrainingSelector(NEAREST, n_samples=300)
    with pytest.warns(UserWarning, match="near-copies.*keep_together"):
        assert selector.fit(points, labels).score_ > 0.9
    assert "near-copies" in str(selector.report())
    assert selector.fit(points, labels, keep_together=who).score_ < 0.7
    assert "of 20 other ids" in str(selector.report()) and "no better than chance" in str(selector.report())


@pytest.mark.parametrize(
    ("shape", "model"),
    [((400, 2), NEAREST), ((15, 60), NEAREST), ((100, 8, 2, 0.003), NEAREST), ((150, 5, 4, 0), KNeighborsRegressor(1))],
)
def test_near_copies_get_a_warning(shape, model):
    points, labels, _ = visits(*shape)
    with pytest.warns(UserWarning, match="near-copies"):
        TrainingSelector(model, n_samples=20).fit(points, labels, difficulty=points[:, 0])


def one_hot():
    rng = np.random.default_rng(0)
    points = np.hstack([np.eye(size)[rng.integers(size, size=1000)] for size in (5, 8, 3)])
    return points, points @ rng.normal(size=16) > 0


@pytest.mark.parametrize(
    ("points", "labels"),
    [load_digits(return_X_y=True), make_blobs(900, 10, centers=20, random_state=0), (X.round(), Y), one_hot()],
    ids=["digits", "clusters", "grid", "categories"],
)
def test_rows_that_are_close_by_nature_get_no_warning(points, labels):
    selector = TrainingSelector(NEAREST, n_samples=40).fit(points, labels, difficulty=np.arange(len(labels)))
    assert "near-copies" not in str(selector.report())


@pytest.mark.parametrize(
    "ids",
    [np.arange(600) // 7, np.arange(600) % 2, np.arange(600).clip(400), (np.arange(600) // 3).clip(0, 60).astype(str)],
    ids=["many", "two", "one large", "text"],
)
def test_no_id_is_on_both_sides(ids):
    selector, fitted_on, scored_on = watched(keep_together=ids, groups=SEX)
    assert 0 < len(scored_on) <= 300 and not set(ids[fitted_on]) & set(ids[scored_on])
    assert abs(selector.group_counts_["f"] - 40 * np.mean(SEX == "f")) < 1


def test_ids_that_are_the_groups_are_held_out_and_still_get_their_rows():
    sites = np.arange(600) % 5
    selector, _, scored_on = watched(keep_together=sites, groups=sites)
    assert len(set(sites[scored_on])) == 1 and selector.group_counts_ == dict.fromkeys(range(5), 8)


@pytest.mark.parametrize(
    "spell",
    [
        lambda days: days,
        lambda days: np.datetime64("2023-12-01") + days,
        lambda days: pd.Series(pd.to_datetime(days, unit="D", utc=True)).dt.tz_convert("Asia/Tokyo"),
        lambda days: pl.Series([date(2023, 12, 1) + timedelta(int(day)) for day in days]),
        lambda days: [f"{date(2023, 12, 1) + timedelta(int(day)):%d/%m/%Y}" for day in days],
    ],
    ids=["numbers", "numpy", "zoned", "polars", "text"],
)
def test_the_latest_days_are_held_out_whole(spell):
    selector, fitted_on, scored_on = watched(time=spell(DAYS))
    assert scored_on.tolist() == np.flatnonzero(DAYS[scored_on].min() <= DAYS).tolist()
    assert DAYS[fitted_on].max() < DAYS[scored_on].min() and abs(len(scored_on) - 120) < 10
    assert f"none of the {len(scored_on)} latest rows" in str(selector.report())


@pytest.mark.parametrize("ids", [np.arange(600) % 20, DAYS // 3], ids=["all along", "in turn"])
def test_ids_and_time_hold_together(ids):
    _, fitted_on, scored_on = watched(keep_together=ids, time=DAYS)
    assert DAYS[fitted_on].max() < DAYS[scored_on].min() and not set(ids[fitted_on]) & set(ids[scored_on])


def test_a_class_or_group_that_comes_late_is_not_lost():
    selector, _, _ = watched(np.where(DAYS > 47, 2, Y), time=DAYS)
    assert selector.group_counts_[2] and "only among the latest rows" in str(selector.report())
    selector, _, _ = watched(time=DAYS, groups=DAYS > 44)
    assert abs(selector.group_counts_[True] - 40 * np.mean(DAYS > 44)) < 1


def test_the_wrappers_pass_ids_and_time_on():
    arguments = {"keep_together": np.arange(600) // 7, "time": DAYS, "difficulty": X[:, 2]}
    selector = TrainingSelector(GaussianNB(), n_samples=30)
    for wrapper in (FitOnSubset(selector, GaussianNB()), Resampler(selector)):
        assert "other ids, later" in wrapper.fit(X, Y, **arguments).selector_.report().totals["Score"]


@pytest.mark.parametrize(
    ("labels", "is_suspect"),
    [
        (np.where(DAYS % 2, -1, Y), True),
        (np.where(DAYS % 2, -1.0, Y), True),
        (np.where(DAYS % 2, "-1", SEX), True),
        (np.where(DAYS % 2, -1, abs(X[:, 0])), True),
        (Y - 1, True),
        (2 * Y - 1, False),
        (X[:, 0].round(1), False),
    ],
)
def test_minus_one_gets_a_warning_where_it_may_mean_no_label(labels, is_suspect):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        TrainingSelector(n_samples=1.0).fit(X, labels)
    assert ["LabelingSelector" in str(warning.message) for warning in caught] == ([True] if is_suspect else [])
